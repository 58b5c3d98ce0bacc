//! Ways through the blocks inside a statement.

use super::ast::{Block, Statement, StatementKind as S};
use crate::variants::one_of;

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
            one_of!(S: Select | SelectWith | Assign | Evaluate | Hole | Break | Continue | Return | TailCall | Spawn
                | Introduce | Start | Delegate | Frame | TrySend | TrySelect | TryReceive | Serve | Clone | Kill | Link
                | Correlate | Undo | Error) => Vec::new(),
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

impl Block {
    /// Visits every statement, nested ones and those of fillings too, in the order of the text.
    pub(crate) fn each_statement<'a>(&'a self, visit: &mut impl FnMut(&'a Statement)) {
        for statement in &self.statements {
            visit(statement);
            statement.kind.blocks().into_iter().for_each(|block| block.each_statement(visit));
        }
    }

    pub(crate) fn each_statement_mut(&mut self, visit: &mut impl FnMut(&mut Statement)) {
        for statement in &mut self.statements {
            visit(statement);
            statement.kind.blocks_mut().into_iter().for_each(|block| block.each_statement_mut(visit));
        }
    }
}
