//! The `chorgen` compiler. `docs/internals/architecture.md` describes its stages.

pub mod assist;
pub mod check;
pub mod cli;
pub mod compile;
pub mod compose;
pub mod diagnostic;
pub mod diagram;
pub mod emit;
mod endpoints;
mod extract;
pub mod flow;
pub mod format;
pub mod launch;
pub mod lsp;
pub mod manifest;
pub mod model;
pub mod project;
pub mod projection;
pub mod sim;
pub mod source;
mod structure;
pub mod syntax;
mod variants;
#[doc(hidden)]
pub mod versions;
pub mod workspace;
