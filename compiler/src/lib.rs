//! The `chorgen` compiler. `docs/architecture.md` describes its stages.

pub mod check;
pub mod diagnostic;
pub mod emit;
pub mod model;
pub mod projection;
pub mod source;
pub mod syntax;
