//! Ways through a choreography's statements.

use super::{Block, Expr, Statement, StatementKind, Via};
use crate::variants::one_of;

/// Lists the blocks directly inside a statement, by shared or by unique reference.
macro_rules! blocks {
    ($kind:expr, $iter:ident) => {
        match $kind {
            StatementKind::Send { otherwise, .. } | StatementKind::Input { otherwise, .. } => otherwise.$iter().collect(),
            StatementKind::If { then, otherwise, .. } => vec![then, otherwise],
            StatementKind::Match { arms, .. } => arms.$iter().map(|(_, block)| block).collect(),
            StatementKind::Branch { arms, .. } => arms.$iter().map(|(_, block)| block).collect(),
            StatementKind::Either { branches, .. } => branches.$iter().collect(),
            StatementKind::Hole(body)
            | StatementKind::Loop(body)
            | StatementKind::While { body, .. }
            | StatementKind::ForValues { body, .. }
            | StatementKind::ForProcesses { body, .. } => vec![body],
            one_of!(StatementKind: Select | SelectWith | Carried | Assign | Call | Break | Continue | Return | Spawn
                | Introduce | Start | Delegate | Frame | TrySend | TrySelect | TryReceive | Serve | Clone | Link | Correlate
                | Undo | Halt | Sharing) => Vec::new(),
        }
    };
}

impl Statement {
    pub fn blocks(&self) -> Vec<&Block> {
        blocks!(&self.kind, iter)
    }

    /// The statement's own expressions, without those of its blocks.
    pub fn expressions_mut(&mut self) -> Vec<&mut Expr> {
        match &mut self.kind {
            StatementKind::Send { value, to, .. } => {
                value.iter_mut().chain(to.iter_mut().filter_map(|to| to.within.as_mut())).collect()
            }
            StatementKind::Assign { value, .. }
            | StatementKind::SelectWith { value, .. }
            | StatementKind::If { condition: value, .. }
            | StatementKind::Match { value, .. }
            | StatementKind::While { condition: value, .. }
            | StatementKind::ForValues { values: value, .. }
            | StatementKind::TrySelect { frame: value, .. }
            | StatementKind::Correlate { value, .. }
            | StatementKind::Undo { value, .. } => vec![value],
            StatementKind::Call(call) => call.arguments.iter_mut().collect(),
            StatementKind::Return(values) => values.iter_mut().collect(),
            StatementKind::Spawn { children, .. } => children.iter_mut().filter_map(|(_, count)| count.as_mut()).collect(),
            StatementKind::Start(super::Start { via: Via::Request(channel), .. }) => vec![channel],
            StatementKind::TrySend { frame, value, .. } => vec![frame, value],
            StatementKind::TryReceive { frame, within, .. } => std::iter::once(frame).chain(within).collect(),
            StatementKind::Input { to, .. } => to.within.iter_mut().collect(),
            one_of!(StatementKind: Select | Carried | Hole | Either | Loop | ForProcesses | Break | Continue | Introduce
                | Start | Delegate | Branch | Frame | Serve | Clone | Link | Halt | Sharing) => Vec::new(),
        }
    }
}

impl Block {
    /// Visits every statement, nested ones too, in the order of the text.
    pub fn each_statement<'a>(&'a self, visit: &mut impl FnMut(&'a Statement)) {
        for statement in &self.statements {
            visit(statement);
            statement.blocks().into_iter().for_each(|block| block.each_statement(visit));
        }
    }

    pub fn each_statement_mut(&mut self, visit: &mut impl FnMut(&mut Statement)) {
        for statement in &mut self.statements {
            visit(statement);
            let blocks: Vec<&mut Block> = blocks!(&mut statement.kind, iter_mut);
            blocks.into_iter().for_each(|block| block.each_statement_mut(visit));
        }
    }
}
