//! Correlated inputs: processes claim values, and requests that carry those values queue for them.

mod claims;
mod fields;

pub(crate) use claims::Claims;
pub use fields::Correlation;
pub(crate) use fields::read;
