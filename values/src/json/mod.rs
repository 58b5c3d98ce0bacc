//! Reads and writes JSON. No number changes on the way unless its type is `Float`, and an error names the field.
//!
//! serde_json writes the text. The reader is this crate's, because serde_json rounds a number before a type can see its digits.

mod canonical;
mod invalid;
mod number;
mod raw;
mod reader;
mod scanner;
#[cfg(test)]
mod tests;
pub(crate) mod value;
mod writer;

use std::marker::PhantomData;

use serde::de::{DeserializeSeed, IgnoredAny};
use serde::{Deserialize, Serialize};

use crate::Outcome;
pub use canonical::{Numbers, canonical};
pub use invalid::{Invalid, unknown_variant};
pub use raw::Raw;
use scanner::Scanner;

/// The byte-order mark of UTF-8.
pub const MARK: &[u8] = b"\xEF\xBB\xBF";

/// What follows a message's value if that holds a `Some` which is written `null`, as `None` is. Then comes the value once more,
/// with each `Some(x)` written `[x]`.
pub const EXACT: &str = r#","exact":"#;

/// Parses text whose depth is known to be within a limit.
pub fn parse<'a, T: Deserialize<'a>>(text: &'a [u8]) -> Result<T, Invalid> {
    parse_as(PhantomData, text)
}

/// Like [`parse`], for a type that is known only as the program runs.
pub fn parse_as<'a, S: DeserializeSeed<'a>>(seed: S, text: &'a [u8]) -> Result<S::Value, Invalid> {
    Scanner::read_all(text, |scanner| seed.deserialize(scanner))
}

/// Parses what [`write_message`] writes.
pub fn parse_message<'a, T: Deserialize<'a>>(text: &'a [u8]) -> Result<T, Invalid> {
    Scanner::read_all(text, |scanner| {
        let plain = T::deserialize(&mut *scanner)?;
        scanner.lists_somes = scanner.take(EXACT);
        if scanner.lists_somes { T::deserialize(scanner) } else { Ok(plain) }
    })
}

/// Compact JSON.
pub fn write(value: &(impl Serialize + ?Sized)) -> Outcome<String> {
    writer::write(value, &writer::Somes::default())
}

/// A message's value, with its [`EXACT`] form if it needs one.
pub fn write_message(value: &(impl Serialize + ?Sized)) -> Outcome<String> {
    let mut somes = writer::Somes::default();
    let plain = writer::write(value, &somes)?;
    somes.listed = somes.hidden.get();
    Ok(if somes.listed { plain + EXACT + &writer::write(value, &somes)? } else { plain })
}

/// A map's key as a member's name. One that is not text becomes its own JSON, as text.
pub fn key(key: &impl Serialize) -> Outcome<String> {
    let json = write(key)?;
    if json.starts_with('"') { parse(json.as_bytes()).map_err(|invalid| invalid.reason) } else { Ok(json) }
}

/// The JSON in a request's body, if it nests no deeper than `depth`. An empty body stands for `{}`.
pub fn body(text: &[u8], depth: usize) -> Result<&[u8], Invalid> {
    let text = shallow(without_mark(text), depth)?;
    Ok(if text.trim_ascii_start().is_empty() { b"{}" } else { text })
}

/// The text, if it nests no deeper than `depth`.
pub fn shallow(text: &[u8], depth: usize) -> Result<&[u8], Invalid> {
    let too_deep = || Invalid::new("", format!("the JSON nests deeper than the limit of {depth}"));
    within_depth(text, depth).then_some(text).ok_or_else(too_deep)
}

/// A body that must be an object.
pub fn object(body: &[u8]) -> Result<&[u8], Invalid> {
    if body.trim_ascii_start().starts_with(b"{") {
        return Ok(body);
    }
    parse::<IgnoredAny>(body)?;
    Err(Invalid::new("", "the body must be a JSON object"))
}

/// The text after any byte-order mark.
pub fn without_mark(text: &[u8]) -> &[u8] {
    text.strip_prefix(MARK).unwrap_or(text)
}

/// Whether lists and objects nest no deeper than `limit`.
pub fn within_depth(text: &[u8], limit: usize) -> bool {
    if text.len() <= limit || memchr::memchr2_iter(b'[', b'{', text).nth(limit).is_none() {
        return true;
    }
    let (mut depth, mut quoted, mut escaped) = (0usize, false, false);
    for &byte in text {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if quoted => escaped = true,
            b'"' => quoted = !quoted,
            b'[' | b'{' if !quoted => {
                depth += 1;
                if depth > limit {
                    return false;
                }
            }
            b']' | b'}' if !quoted => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    true
}
