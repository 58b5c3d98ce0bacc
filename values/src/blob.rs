//! Lets large byte strings pass by the encoder: the encoding holds their length, and they travel apart, uncopied.
//!
//! serde has no way to hand a serializer a shared buffer, so they go through a thread-local list.

use std::cell::RefCell;
use std::collections::VecDeque;

use bytes::Bytes;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Below this, a copy is cheaper than another piece in a write.
const APART_FROM: usize = 16 << 10;

thread_local!(static APART: RefCell<Option<VecDeque<Bytes>>> = const { RefCell::new(None) });

/// Runs an encoding that adds to `blobs`, or a decoding that takes from them.
pub fn with<R>(blobs: &mut VecDeque<Bytes>, work: impl FnOnce() -> R) -> R {
    APART.set(Some(std::mem::take(blobs)));
    let result = work();
    *blobs = APART.take().unwrap_or_default();
    result
}

struct Inline<'a>(&'a [u8]);

impl Serialize for Inline<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0)
    }
}

pub fn serialize<S: Serializer>(bytes: &Bytes, serializer: S) -> Result<S::Ok, S::Error> {
    let apart = bytes.len() >= APART_FROM
        && APART.with_borrow_mut(|blobs| blobs.as_mut().map(|blobs| blobs.push_back(bytes.clone())).is_some());
    if apart { (bytes.len(), Inline(&[])) } else { (0, Inline(bytes)) }.serialize(serializer)
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Bytes, D::Error> {
    let (apart, inline) = <(usize, &[u8])>::deserialize(deserializer)?;
    if apart == 0 {
        return Ok(Bytes::copy_from_slice(inline));
    }
    APART.with_borrow_mut(|blobs| take(blobs.as_mut()?, apart)).ok_or_else(|| D::Error::custom("a byte string is missing"))
}

/// From a link, a batch's blobs arrive as one piece.
fn take(blobs: &mut VecDeque<Bytes>, length: usize) -> Option<Bytes> {
    let first = blobs.front_mut().filter(|first| first.len() >= length)?;
    if first.len() == length { blobs.pop_front() } else { Some(first.split_to(length)) }
}
