//! Control flow as a graph of statements: `lower` makes one from blocks, and `write` makes blocks of one.

mod lower;
mod write;

pub use lower::{Lowering, Unfolded, lower};
pub use write::write;

use crate::syntax::ast::{Statement, StatementKind};
use std::rc::Rc;

#[derive(Clone, Default)]
pub struct StatementGraph {
    pub nodes: Vec<Node>,
    pub start: usize,
}

#[derive(Clone)]
pub struct Node {
    pub form: Form,
    /// Its blocks are empty, except for a call's fillings.
    pub statement: Rc<Statement>,
    pub next: Vec<usize>,
    /// The nodes whose sessions, frames and processes are in scope here.
    pub scopes: Rc<[usize]>,
    /// Only in a graph from `lower`.
    pub origin: Origin,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Form {
    /// One successor.
    Do,
    /// One successor for each block, except that a deadline's are in time and late. A `while` is an `if`.
    Choose,
    /// Begins a `for`. One successor.
    Enter,
    /// The successors are for another round of the `for`, and for its end.
    Next,
    /// Does nothing, and is written as nothing.
    Skip,
    /// A `return`, or a call of `fail`.
    End,
}

/// Where a node's statement stood.
#[derive(Clone, Copy, Default)]
pub struct Origin {
    pub depth: usize,
    /// The innermost loop around it, as the range of its nodes.
    pub round: Option<(usize, usize)>,
    /// For a choice, the range of the nodes in its blocks.
    pub arms: (usize, usize),
    /// Whether it is the first thing that a loop does.
    pub heads_loop: bool,
}

impl Node {
    pub fn new(form: Form, statement: Statement) -> Node {
        Node { form, statement: Rc::new(statement), next: Vec::new(), scopes: Rc::new([]), origin: Origin::default() }
    }

    pub fn is_plain_return(&self) -> bool {
        matches!(&self.statement.kind, StatementKind::Return(values) if values.is_empty())
    }

    /// Whether it returns the results of a tail call, through variables that no text names.
    pub fn is_tail_return(&self) -> bool {
        let is_made = |value: &crate::syntax::ast::Located| value.value.span.range().is_empty();
        matches!(&self.statement.kind, StatementKind::Return(values) if !values.is_empty() && values.iter().all(is_made))
    }
}

impl StatementGraph {
    /// Adds nodes that do `statements` and go on to `next`, and gives the first.
    pub fn lead_in(&mut self, statements: &[Statement], next: usize) -> usize {
        statements.iter().rev().fold(next, |next, statement| {
            let scopes = self.nodes[next].scopes.clone();
            self.nodes.push(Node { next: vec![next], scopes, ..Node::new(Form::Do, statement.clone()) });
            self.nodes.len() - 1
        })
    }

    /// Makes every path to the node `at` do `statements` first. No scope may begin there.
    pub fn put_before(&mut self, at: usize, statements: &[Statement]) {
        if !statements.is_empty() {
            self.nodes.push(self.nodes[at].clone());
            self.lead_in(statements, self.nodes.len() - 1);
            self.nodes.swap_remove(at);
        }
    }

    /// For each node, whether it leads to one for which `is_goal` holds.
    pub fn leading_to(&self, is_goal: impl Fn(&Node) -> bool) -> Vec<bool> {
        let mut before = vec![Vec::new(); self.nodes.len()];
        self.nodes.iter().zip(0..).for_each(|(node, at)| node.next.iter().for_each(|next| before[*next].push(at)));
        let mut leads: Vec<bool> = self.nodes.iter().map(is_goal).collect();
        let mut waiting: Vec<usize> = (0..leads.len()).filter(|at| leads[*at]).collect();
        while let Some(at) = waiting.pop() {
            waiting.extend(before[at].iter().filter(|earlier: &&usize| !std::mem::replace(&mut leads[**earlier], true)));
        }
        leads
    }
}
