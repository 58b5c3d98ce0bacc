//! The blocks inside a statement.

use super::ast::{Block, StatementKind as S};

/// One body for both kinds of reference.
macro_rules! blocks {
    ($kind:expr, $iter:ident, $($reference:tt)+) => {
        match $kind {
            S::Send { deadline, .. } => deadline.$iter().flat_map(|deadline| $($reference)+ deadline.otherwise).collect(),
            S::Call { fillings: arms, .. } | S::Branch { arms, .. } => arms.$iter().map(|arm| $($reference)+ arm.block).collect(),
            S::If { then, otherwise, .. } => std::iter::once(then).chain(otherwise).collect(),
            S::Match { arms, .. } => arms.$iter().map(|(_, block)| block).collect(),
            S::Either { branches, .. } => branches.$iter().collect(),
            S::While { body, .. } | S::Loop(body) | S::ForValues { body, .. } | S::ForProcesses { body, .. } => vec![body],
            _ => Vec::new(),
        }
    };
}

impl S {
    /// In the order of the source.
    pub fn blocks(&self) -> Vec<&Block> {
        blocks!(self, iter, &)
    }

    pub fn blocks_mut(&mut self) -> Vec<&mut Block> {
        blocks!(self, iter_mut, &mut)
    }
}
