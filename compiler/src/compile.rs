//! Runs the passes, from syntax trees to a projection.

use crate::diagnostic::Diagnostic;
use crate::model::{Index, Program};
use crate::projection::endpoint::Projection;
use crate::syntax::ast;

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    pub explicit_selections: bool,
}

#[derive(Debug, Default)]
pub struct Compilation {
    pub program: Program,
    pub index: Index,
    /// It is there if there is no error.
    pub projection: Option<Projection>,
    pub diagnostics: Vec<Diagnostic>,
}

/// Compiles the first of `packages`. The others are its dependencies.
pub fn compile(_packages: &[ast::Package], _options: Options) -> Compilation {
    Compilation::default()
}
