//! What an operator can set: variables, and flags of the same names.

mod limits;

pub use limits::Limits;
