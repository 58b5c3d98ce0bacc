//! The keys of `[project]` that concern durable instances.

use crate::model::{BodyId, BodyKind, Program};
use serde::Deserialize;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Durability {
    /// Whether every entry and `accept` is durable.
    #[serde(rename = "durable")]
    pub all: bool,
    /// The request's headers that a journal may keep.
    #[serde(rename = "durable_headers")]
    pub headers: Vec<String>,
}

impl Durability {
    pub(crate) fn apply(&self, program: &mut Program) {
        let roots = program.bodies.iter().enumerate().filter(|(_, body)| self.all && body.kind != BodyKind::Procedure);
        program.durable.extend(roots.map(|(at, _)| BodyId(at)));
    }
}
