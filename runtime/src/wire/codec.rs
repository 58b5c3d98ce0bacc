//! Values as bytes, in the postcard format.

use std::cell::Cell;
use std::collections::VecDeque;
use std::fmt;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{MESSAGE_CEILING, blob};
use crate::failure::{At, Fault, Run};
use crate::settings::Limits;

/// Bytes that are not what the format allows there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Malformed(pub &'static str);

impl fmt::Display for Malformed {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.0)
    }
}

impl From<Malformed> for std::io::Error {
    fn from(malformed: Malformed) -> Self {
        std::io::Error::new(std::io::ErrorKind::InvalidData, malformed)
    }
}

impl std::error::Error for Malformed {}

struct Append<'a>(&'a mut Vec<u8>);

impl postcard::ser_flavors::Flavor for Append<'_> {
    type Output = ();

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        self.0.extend_from_slice(bytes);
        Ok(())
    }

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

pub(super) fn append<T: Serialize + ?Sized>(
    value: &T,
    inline: &mut Vec<u8>,
    blobs: &mut VecDeque<Bytes>,
) -> Result<(), Malformed> {
    blob::with(blobs, || postcard::serialize_with_flavor(value, Append(inline)))
        .map_err(|_| Malformed("a value is nested too deeply to be sent"))
}

/// Adds a value to `bytes`, with its large byte strings in line.
#[cfg(feature = "durable")]
pub(crate) fn append_whole<T: Serialize + ?Sized>(value: &T, bytes: &mut Vec<u8>) -> postcard::Result<()> {
    postcard::serialize_with_flavor(value, Append(bytes))
}

/// Decodes one value from the front of `inline` and `blobs`.
pub(super) fn take<T: DeserializeOwned>(inline: &mut &[u8], blobs: &mut VecDeque<Bytes>) -> Result<T, Malformed> {
    let (value, rest) =
        blob::with(blobs, || postcard::take_from_bytes(inline)).map_err(|_| Malformed("a value cannot be decoded"))?;
    *inline = rest;
    Ok(value)
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Blob(#[serde(with = "blob")] Bytes);

/// An encoded value.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Payload {
    inline: Blob,
    blobs: Vec<Blob>,
}

impl Payload {
    /// What a queued message costs beyond its bytes.
    const OVERHEAD: usize = 96;
    const SCRATCH_BYTES: usize = 64 << 10;

    pub fn encode<T: Serialize + ?Sized>(value: &T) -> Result<Payload, Malformed> {
        thread_local!(static SCRATCH: Cell<Vec<u8>> = const { Cell::new(Vec::new()) });
        let (mut inline, mut blobs) = (SCRATCH.take(), VecDeque::new());
        append(value, &mut inline, &mut blobs)?;
        // A small value is built in place and allocated once, at its size. A large one keeps its buffer.
        let inline = if inline.capacity() > Self::SCRATCH_BYTES {
            inline.into()
        } else {
            let copy = Bytes::copy_from_slice(&inline);
            inline.clear();
            SCRATCH.set(inline);
            copy
        };
        let blobs = if blobs.is_empty() { Vec::new() } else { blobs.into_iter().map(Blob).collect() };
        Ok(Payload { inline: Blob(inline), blobs })
    }

    pub fn decode<T: DeserializeOwned>(self) -> Result<T, Malformed> {
        let mut inline = &self.inline.0[..];
        let mut blobs = if self.blobs.is_empty() { VecDeque::new() } else { self.blobs.into_iter().map(|blob| blob.0).collect() };
        let value = take(&mut inline, &mut blobs)?;
        if inline.is_empty() { Ok(value) } else { Err(Malformed("a value is longer than its type")) }
    }

    /// The string that the value begins with, such as a label.
    pub fn leading_text(&self) -> Option<&str> {
        postcard::from_bytes(&self.inline.0).ok()
    }

    #[cfg(feature = "durable")]
    pub fn pieces(&self) -> impl Iterator<Item = &[u8]> {
        std::iter::once(&self.inline).chain(&self.blobs).map(|blob| &blob.0[..])
    }

    pub fn size(&self) -> usize {
        self.inline.0.len() + self.blobs.iter().map(|blob| blob.0.len()).sum::<usize>()
    }

    /// Why it cannot be a message, if it is too large.
    pub fn oversize(&self, limits: &Limits) -> Option<String> {
        let limit = limits.message_bytes.min(MESSAGE_CEILING);
        (self.size() > limit).then(|| format!("a message of {} bytes is above the limit `message_bytes` of {limit}", self.size()))
    }

    pub fn fit(&self, limits: &Limits, at: At) -> Run<()> {
        self.oversize(limits).map_or(Ok(()), |detail| Err(Fault::new(at, detail)))
    }

    /// What it counts for in a queue.
    pub fn weight(&self) -> usize {
        self.size() + Self::OVERHEAD
    }
}
