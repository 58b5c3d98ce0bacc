//! The value of type `Bytes`.

use std::ops::{Add, AddAssign, Deref};

use base64::Engine;
use base64::display::Base64Display;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::blob;

/// Bytes that are cheap to clone. They read as a `[u8]`, and are base64 in JSON and when displayed.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Bytes(pub(super) bytes::Bytes);

impl Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl AsRef<[u8]> for Bytes {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

/// Takes a `Vec<u8>`, a `String`, a `bytes::Bytes` and the like, without copying.
impl<T> From<T> for Bytes
where
    bytes::Bytes: From<T>,
{
    fn from(source: T) -> Bytes {
        Bytes(source.into())
    }
}

impl From<Bytes> for Vec<u8> {
    fn from(bytes: Bytes) -> Vec<u8> {
        bytes.0.into()
    }
}

/// Bytes that nothing shares grow in place.
impl AddAssign<&Bytes> for Bytes {
    fn add_assign(&mut self, more: &Bytes) {
        let mut all = Vec::from(std::mem::take(&mut self.0));
        all.extend_from_slice(more);
        self.0 = all.into();
    }
}

impl Add<&Bytes> for Bytes {
    type Output = Bytes;

    fn add(mut self, more: &Bytes) -> Bytes {
        self += more;
        self
    }
}

impl std::fmt::Display for Bytes {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        Base64Display::new(self, &STANDARD).fmt(formatter)
    }
}

impl Serialize for Bytes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.serialize_str(&STANDARD.encode(self))
        } else {
            blob::serialize(&self.0, serializer)
        }
    }
}

impl<'de> Deserialize<'de> for Bytes {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Bytes, D::Error> {
        if !deserializer.is_human_readable() {
            return blob::deserialize(deserializer).map(Bytes);
        }
        let decoded = STANDARD.decode(String::deserialize(deserializer)?);
        decoded.map(Bytes::from).map_err(|error| de::Error::custom(format_args!("expected base64: {error}")))
    }
}
