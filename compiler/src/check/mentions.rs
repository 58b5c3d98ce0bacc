//! What can be read off a choreography's text before it is checked.

use std::collections::BTreeSet;

use crate::syntax::ast::{Argument, Block, Body, Call, Expr, ExprKind, LocalKind, Name, Source, Statement, StatementKind};
use crate::variants::one_of;

/// The call that a statement makes, or may make.
pub fn call_of(statement: &Statement) -> Option<Call> {
    match &statement.kind {
        StatementKind::Call { call, .. } | StatementKind::TailCall(call) => Some(call.clone()),
        StatementKind::Assign { value, .. } => value.as_call(),
        one_of!(StatementKind: Send | Select | SelectWith | Evaluate | Hole | If | Match | Either | While | Loop | ForValues
            | ForProcesses | Break | Continue | Return | Spawn | Introduce | Start | Delegate | Branch | Frame | TrySend
            | TrySelect | TryReceive | Serve | Clone | Kill | Link | Correlate | Undo | Error) => None,
    }
}

/// Whether the block uses `name` as a process.
pub fn acts(block: &Block, name: &str) -> bool {
    Mentions::of([block]).processes.contains(name)
}

/// The names that blocks use at each process: variables and frames, and perhaps more.
#[derive(Default)]
pub struct Mentions {
    pub names: BTreeSet<(String, String)>,
    pub processes: BTreeSet<String>,
    /// Each member of a `for` over processes, with its list.
    pub members: BTreeSet<(String, String)>,
    /// The bare names among calls' arguments, frames included.
    pub arguments: BTreeSet<String>,
    /// Whether there is a `hole`, or a call that may pass fillings on.
    pub holes: bool,
}

impl Mentions {
    pub fn of<'a>(blocks: impl IntoIterator<Item = &'a Block>) -> Mentions {
        let mut mentions = Mentions::default();
        blocks.into_iter().for_each(|block| block.each_statement(&mut |statement| mentions.statement(statement)));
        mentions
    }

    fn name(&mut self, at: &Name, name: &Name) {
        self.processes.insert(at.text.clone());
        self.names.insert((at.text.clone(), name.text.clone()));
    }

    fn statement(&mut self, statement: &Statement) {
        if let Some(call) = call_of(statement) {
            self.holes = true;
            self.call(&call);
        }
        match &statement.kind {
            StatementKind::Send { from, to, deadline, .. } => {
                from.value.iter().for_each(|value| self.expr(&from.name, value));
                for target in to {
                    target.variable.iter().for_each(|variable| self.name(&target.name, variable));
                    deadline.iter().for_each(|deadline| self.expr(&target.name, &deadline.after));
                }
            }
            StatementKind::SelectWith { from, to, .. } => {
                from.value.iter().for_each(|value| self.expr(&from.name, value));
                to.iter().for_each(|target| target.variable.iter().for_each(|variable| self.name(&target.name, variable)));
            }
            StatementKind::Branch { to, arms, .. } => {
                arms.iter().flat_map(|arm| &arm.variable).for_each(|variable| self.name(to, variable))
            }
            StatementKind::Assign { place, value, .. }
            | StatementKind::Correlate { place, value }
            | StatementKind::ForValues { place, values: value, .. } => {
                self.name(&place.at, &place.variable);
                self.expr(&place.at, value);
            }
            StatementKind::Evaluate(located)
            | StatementKind::Undo(located)
            | StatementKind::If { condition: located, .. }
            | StatementKind::While { condition: located, .. } => self.expr(&located.at, &located.value),
            StatementKind::Match { value, arms } => {
                self.expr(&value.at, &value.value);
                arms.iter().for_each(|(pattern, _)| self.pattern(&value.at, pattern));
            }
            StatementKind::Return(values) => values.iter().for_each(|located| self.expr(&located.at, &located.value)),
            StatementKind::Call { bindings, .. } => bindings.iter().for_each(|place| self.name(&place.at, &place.variable)),
            StatementKind::Spawn { parent, children } => {
                children.iter().flat_map(|child| &child.count).for_each(|n| self.expr(parent, n))
            }
            StatementKind::Start { via: Some(Source { name, value: Some(value) }), .. } => self.expr(name, value),
            StatementKind::TrySend { value, frame } => {
                self.name(&value.at, frame);
                self.expr(&value.at, &value.value);
            }
            StatementKind::TrySelect { from, frame, .. } => self.name(from, frame),
            StatementKind::TryReceive { frame, to, within } => {
                std::iter::once(frame).chain(&to.variable).for_each(|name| self.name(&to.name, name));
                within.iter().for_each(|within| self.expr(&to.name, within));
            }
            StatementKind::ForProcesses { member, list, .. } => _ = self.members.insert((member.text.clone(), list.text.clone())),
            StatementKind::Hole(_) => self.holes = true,
            one_of!(StatementKind: Select | Either | Loop | Break | Continue | TailCall | Introduce | Start | Delegate
                | Frame | Serve | Clone | Kill | Link | Error) => {}
        }
    }

    fn call(&mut self, call: &Call) {
        for argument in &call.arguments {
            match written(argument) {
                ([at], Some(value)) => self.expr(at, value),
                (names, _) => self.arguments.extend(names.iter().map(|name| name.text.clone())),
            }
        }
    }

    fn pattern(&mut self, at: &Name, pattern: &crate::syntax::ast::Pattern) {
        use crate::syntax::ast::PatternKind;
        match &pattern.kind {
            PatternKind::Path(path, None) => path.iter().for_each(|name| self.name(at, name)),
            PatternKind::Path(_, Some(inner)) | PatternKind::Tuple(inner) => {
                inner.iter().for_each(|inner| self.pattern(at, inner))
            }
            PatternKind::Literal(_) => {}
        }
    }

    fn expr(&mut self, at: &Name, expr: &Expr) {
        self.processes.insert(at.text.clone());
        match &expr.kind {
            ExprKind::Literal(_) | ExprKind::Error => {}
            ExprKind::Path(path) => path.iter().for_each(|name| self.name(at, name)),
            ExprKind::Apply(_, inner) | ExprKind::List(inner) | ExprKind::Tuple(inner) => {
                inner.iter().for_each(|e| self.expr(at, e))
            }
            ExprKind::Record(_, fields) => {
                for (name, value) in fields {
                    match value {
                        Some(value) => self.expr(at, value),
                        None => self.name(at, name),
                    }
                }
            }
            ExprKind::Parenthesized(inner)
            | ExprKind::Field(inner, _)
            | ExprKind::Element(inner, _)
            | ExprKind::Unary(_, inner) => self.expr(at, inner),
            ExprKind::Index(first, second) | ExprKind::Binary(_, first, second) => {
                [first, second].iter().for_each(|e| self.expr(at, e))
            }
            ExprKind::If { condition, then, otherwise } => {
                std::iter::once(condition).chain(otherwise).for_each(|inner| self.expr(at, inner));
                self.body(at, then);
            }
            ExprKind::Match { value, cases } => {
                std::iter::once(&**value).chain(cases.iter().map(|(_, case)| case)).for_each(|inner| self.expr(at, inner))
            }
            ExprKind::Block(body) => self.body(at, body),
        }
    }

    fn body(&mut self, at: &Name, body: &Body) {
        for local in &body.locals {
            let (name, value, inner) = match &local.kind {
                LocalKind::Set { name, value, .. } => (Some(name), value, None),
                LocalKind::Discard(value) => (None, value, None),
                LocalKind::While { condition, body } => (None, condition, Some(body)),
                LocalKind::For { name, values, body } => (Some(name), values, Some(body)),
            };
            name.into_iter().for_each(|name| self.name(at, name));
            self.expr(at, value);
            inner.into_iter().for_each(|inner| self.body(at, inner));
        }
        body.value.iter().for_each(|value| self.expr(at, value));
    }
}

/// What stands inside any `head` and `tail`: the names, and the value if it is `p.e`.
pub fn written(argument: &Argument) -> (&[Name], Option<&Expr>) {
    match argument {
        Argument::Source(source) => (std::slice::from_ref(&source.name), source.value.as_ref()),
        Argument::List(_, names) => (names, None),
        Argument::Head(_, inner) | Argument::Tail(_, inner) => written(inner),
    }
}
