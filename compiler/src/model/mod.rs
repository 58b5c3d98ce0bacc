//! The checked program: every name resolved, every expression typed, every generic instantiated.

mod choreography;
mod expr;
mod ids;
mod index;
mod program;
pub mod protocol;
mod types;
mod visit;

pub use choreography::*;
pub use expr::*;
pub use ids::*;
pub use index::*;
pub use program::*;
pub use types::*;
