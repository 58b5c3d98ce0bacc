//! Lets large byte strings pass by the encoder: the encoding holds their length, and they travel apart, uncopied.
//!
//! serde has no way to hand a serializer a shared buffer, so they go through a thread-local list.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::mem::ManuallyDrop;

use bytes::Bytes;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Below this, a copy is cheaper than another piece in a write.
const APART_FROM: usize = 16 << 10;

type Apart = Option<VecDeque<Bytes>>;

// It is empty between uses, and a thread-local without a destructor is quicker to reach.
thread_local!(static APART: ManuallyDrop<RefCell<Apart>> = const { ManuallyDrop::new(RefCell::new(None)) });

#[inline]
fn apart<R>(work: impl FnOnce(&mut Apart) -> R) -> R {
    APART.with(|apart| work(&mut apart.borrow_mut()))
}

/// Gives the list back, also after a panic.
struct Lent<'a>(&'a mut VecDeque<Bytes>);

impl Drop for Lent<'_> {
    #[inline]
    fn drop(&mut self) {
        // An empty list that has no room is the same as the one that was left in its place.
        match apart(Option::take) {
            Some(own) if own.capacity() > 0 => *self.0 = own,
            unused => std::mem::forget(unused),
        }
    }
}

/// Runs an encoding that adds to `blobs`, or a decoding that takes from them. Calls must not nest.
#[inline]
pub fn with<R>(blobs: &mut VecDeque<Bytes>, work: impl FnOnce() -> R) -> R {
    std::mem::forget(apart(|apart| apart.replace(std::mem::take(blobs))));
    let _lent = Lent(blobs);
    work()
}

struct Inline<'a>(&'a [u8]);

impl Serialize for Inline<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0)
    }
}

pub fn serialize<S: Serializer>(bytes: &Bytes, serializer: S) -> Result<S::Ok, S::Error> {
    let is_apart =
        bytes.len() >= APART_FROM && apart(|blobs| blobs.as_mut().map(|blobs| blobs.push_back(bytes.clone())).is_some());
    if is_apart { (bytes.len(), Inline(&[])) } else { (0, Inline(bytes)) }.serialize(serializer)
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Bytes, D::Error> {
    let (length, inline) = <(usize, &[u8])>::deserialize(deserializer)?;
    if length == 0 {
        return Ok(Bytes::copy_from_slice(inline));
    }
    apart(|blobs| take(blobs.as_mut()?, length)).ok_or_else(|| D::Error::custom("a byte string is missing"))
}

/// From a link, a batch's blobs arrive as one piece.
fn take(blobs: &mut VecDeque<Bytes>, length: usize) -> Option<Bytes> {
    let first = blobs.front_mut().filter(|first| first.len() >= length)?;
    if first.len() == length { blobs.pop_front() } else { Some(first.split_to(length)) }
}
