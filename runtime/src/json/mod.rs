//! JSON, by the code that the simulator uses too.

pub(crate) use chorgen_values::excerpt;
pub use chorgen_values::json::Invalid;
pub(crate) use chorgen_values::json::*;
