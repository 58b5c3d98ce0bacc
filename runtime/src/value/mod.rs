//! The language's values, and its operators and built-in functions as generated code calls them.

mod located;

#[cfg(feature = "recursion")]
pub use chorgen_values::Boxed;
#[doc(hidden)]
pub use chorgen_values::arithmetic::{Amount, Number};
#[doc(hidden)]
pub use chorgen_values::builtins::{Length, contains, contains_bytes, float, insert, join, keys, len, max, min, push, sorted};
pub use chorgen_values::{Bytes, Duration, Json, Map};
#[doc(hidden)]
pub use located::*;
/// Says what type a value has, where Rust could not tell.
#[doc(hidden)]
pub use std::convert::identity as typed;
