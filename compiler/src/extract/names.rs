//! The variables, constants and frames that a block names.

use crate::syntax::ast::{StatementKind as S, *};
use crate::variants::one_of;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sort {
    Assigned,
    /// In an expression or a pattern, where it may be a constant.
    Value,
    Frame,
}

type Visit<'v> = &'v mut dyn FnMut(&mut Name, Sort);

/// It takes `sent` and `received` for the built-in tests.
pub fn each_name(block: &mut Block, visit: Visit) {
    block.each_statement_mut(&mut |Statement { kind, .. }| statement(kind, visit));
}

fn statement(kind: &mut StatementKind, visit: Visit) {
    let mut assigned: Vec<&mut Name> = Vec::new();
    let mut values: Vec<&mut Expr> = Vec::new();
    fn arguments(call: &mut Call) -> impl Iterator<Item = &mut Expr> {
        call.arguments.iter_mut().filter_map(|argument| super::parts::source_mut(argument)?.value.as_mut())
    }
    match kind {
        S::Send { from, to, deadline, .. } => {
            values.extend(from.value.iter_mut().chain(deadline.iter_mut().map(|deadline| &mut deadline.after)));
            assigned.extend(to.iter_mut().filter_map(|target| target.variable.as_mut()));
        }
        S::SelectWith { from, to, .. } => {
            values.extend(&mut from.value);
            assigned.extend(to.iter_mut().filter_map(|target| target.variable.as_mut()));
        }
        S::Branch { arms, .. } => assigned.extend(arms.iter_mut().filter_map(|arm| arm.variable.as_mut())),
        S::Assign { place, value, .. } | S::Correlate { place, value } | S::ForValues { place, values: value, .. } => {
            assigned.push(&mut place.variable);
            values.push(value);
        }
        S::Evaluate(located) | S::Undo(located) | S::If { condition: located, .. } | S::While { condition: located, .. } => {
            values.push(&mut located.value)
        }
        S::Match { value, arms } => {
            values.push(&mut value.value);
            arms.iter_mut().for_each(|(case, _)| pattern(case, visit));
        }
        S::Call { bindings, call, .. } => {
            assigned.extend(bindings.iter_mut().map(|place| &mut place.variable));
            values.extend(arguments(call));
        }
        S::TailCall(call) => values.extend(arguments(call)),
        S::Return(results) => values.extend(results.iter_mut().map(|result| &mut result.value)),
        S::Start { via, .. } => values.extend(via.iter_mut().filter_map(|via| via.value.as_mut())),
        S::Frame { name: frame, .. } | S::TrySelect { frame, .. } => visit(frame, Sort::Frame),
        S::TrySend { value, frame } => {
            visit(frame, Sort::Frame);
            values.push(&mut value.value);
        }
        S::TryReceive { frame, to, within } => {
            visit(frame, Sort::Frame);
            assigned.extend(&mut to.variable);
            values.extend(within);
        }
        one_of!(S: Select | Hole | Either | Loop | ForProcesses | Break | Continue | Spawn | Introduce | Delegate | Serve
            | Clone | Kill | Link | Error) => {}
    }
    assigned.into_iter().for_each(|name| visit(name, Sort::Assigned));
    values.into_iter().for_each(|value| expr(value, visit));
}

fn expr(Expr { kind, .. }: &mut Expr, visit: Visit) {
    match kind {
        ExprKind::Path(path) if path.len() == 1 => visit(&mut path[0], Sort::Value),
        ExprKind::Apply(path, operands) if matches!(&path[..], [test] if test.text == "sent" || test.text == "received") => {
            operands.iter_mut().take(1).for_each(|frame| expr(frame, &mut |name, _| visit(name, Sort::Frame)))
        }
        ExprKind::Apply(_, operands) | ExprKind::List(operands) | ExprKind::Tuple(operands) => {
            operands.iter_mut().for_each(|operand| expr(operand, visit))
        }
        ExprKind::Record(_, fields) => {
            fields.iter_mut().for_each(|(field, value)| expr(value.get_or_insert_with(|| super::parts::variable(field)), visit))
        }
        ExprKind::Parenthesized(inner) | ExprKind::Field(inner, _) | ExprKind::Element(inner, _) | ExprKind::Unary(_, inner) => {
            expr(inner, visit)
        }
        ExprKind::Index(first, second) | ExprKind::Binary(_, first, second) => {
            [first, second].into_iter().for_each(|operand| expr(operand, visit))
        }
        ExprKind::If { condition, then, otherwise } => {
            std::iter::once(condition).chain(otherwise).for_each(|operand| expr(operand, visit));
            body(then, visit);
        }
        ExprKind::Match { value, cases } => {
            expr(value, visit);
            for (case, value) in cases {
                pattern(case, visit);
                expr(value, visit);
            }
        }
        ExprKind::Block(inner) => body(inner, visit),
        ExprKind::Path(_) | ExprKind::Literal(_) | ExprKind::Error => {}
    }
}

fn body(Body { locals, value, .. }: &mut Body, visit: Visit) {
    for Local { kind, .. } in locals {
        let (name, value, inner) = match kind {
            LocalKind::Set { name, value, .. } => (Some(name), value, None),
            LocalKind::Discard(value) => (None, value, None),
            LocalKind::While { condition, body } => (None, condition, Some(body)),
            LocalKind::For { name, values, body } => (Some(name), values, Some(body)),
        };
        name.into_iter().for_each(|name| visit(name, Sort::Assigned));
        expr(value, visit);
        inner.into_iter().for_each(|inner| body(inner, visit));
    }
    value.iter_mut().for_each(|value| expr(value, visit));
}

fn pattern(Pattern { kind, .. }: &mut Pattern, visit: Visit) {
    match kind {
        PatternKind::Path(path, None) if path.len() == 1 => visit(&mut path[0], Sort::Value),
        PatternKind::Path(_, Some(inner)) | PatternKind::Tuple(inner) => inner.iter_mut().for_each(|inner| pattern(inner, visit)),
        PatternKind::Path(..) | PatternKind::Literal(_) => {}
    }
}
