//! Reads the parts of a request that several kinds of route need.

use crate::json::{self, Invalid};
use http::request::Parts;
use serde::Deserialize;
use std::borrow::Cow;

pub(crate) fn query<'a>(request: &'a Parts, name: &str) -> Option<Cow<'a, str>> {
    url::form_urlencoded::parse(request.uri.query()?.as_bytes()).find(|(given, _)| given == name).map(|(_, value)| value)
}

/// Parses a body that must be an object.
pub(crate) fn object<'a, T: Deserialize<'a>>(body: &'a [u8]) -> Result<T, Invalid> {
    json::parse(json::object(body)?)
}

/// The number that the last segment of a URL spells in 32 hexadecimal digits.
pub(crate) fn hex_segment(path: &str) -> Option<u128> {
    let digits = path.rsplit('/').next().filter(|digits| digits.len() == 32 && !digits.starts_with('+'))?;
    u128::from_str_radix(digits, 16).ok()
}
