//! What values mean: their types, operators, built-in functions, text and JSON.
//!
//! The simulator and the services both compute with this crate, so they cannot disagree. It knows no program, process or socket.
//! A role's Rust finds the types in `chorgen_runtime::value`.

pub mod arithmetic;
pub mod blob;
#[cfg(feature = "recursion")]
mod boxed;
pub mod builtins;
mod bytes;
mod duration;
pub mod json;
mod map;
#[cfg(feature = "recursion")]
pub mod recursion;
#[cfg(test)]
mod tests;

pub use self::bytes::Bytes;
#[cfg(feature = "recursion")]
pub use boxed::Boxed;
pub use duration::Duration;
pub use json::value::Json;
pub use map::Map;

/// An operation's value, or why it has none. The caller knows the source position.
pub type Outcome<T> = Result<T, String>;

/// Shortens text from outside, so that an error never repeats a whole body.
pub fn excerpt(text: &str) -> String {
    const KEPT: usize = 150;
    match (text.char_indices().nth(KEPT), text.char_indices().nth_back(KEPT)) {
        (Some((head, _)), Some((tail, _))) if head < tail => format!("{}…{}", &text[..head], &text[tail..]),
        _ => text.to_owned(),
    }
}
