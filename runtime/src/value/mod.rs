//! The language's values, and its operators and built-in functions as generated code calls them.

mod arithmetic;
#[cfg(feature = "recursion")]
mod boxed;
mod builtins;
mod bytes;
mod duration;
mod json;
mod map;
#[cfg(feature = "recursion")]
mod recursion;
#[cfg(test)]
mod tests;

pub use self::bytes::Bytes;
#[doc(hidden)]
pub use arithmetic::*;
#[cfg(feature = "recursion")]
pub use boxed::Boxed;
#[doc(hidden)]
pub use builtins::*;
pub use duration::Duration;
pub use json::Json;
pub use map::Map;
#[cfg(feature = "recursion")]
#[doc(hidden)]
pub use recursion::nested;
