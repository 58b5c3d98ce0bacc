//! Nested steps as the statements that a person would write: with `while`, `for` and tail calls, and no needless jump.

use super::{Form, StatementGraph};
use crate::extract::catalog::Catalog;
use crate::extract::parts::{assign, empty_block, name, variable};
use crate::source::Span;
use crate::structure::unlabelled::{Scoped, Step, Unnestable, jumps, nest};
use crate::syntax::ast::{StatementKind as S, *};
use crate::variants::one_of;
use std::collections::HashSet;

/// An arm with more steps than this goes after its choice if it can, so that nesting does not pile up.
const LONG_ARM: usize = 12;

struct Writer<'a> {
    graph: &'a StatementGraph,
    catalog: &'a Catalog<'a>,
    /// The `for` loops that do something when their list ends, or that have been unrolled. They count by hand.
    counted: HashSet<Span>,
}

/// A filling may not `return`, so `is_filling` makes its paths run off the end.
pub fn write(graph: &StatementGraph, span: Span, is_filling: bool, catalog: &Catalog) -> Result<Block, Unnestable> {
    let scoped = graph.nodes.iter().map(|node| Scoped {
        span: node.statement.span,
        next: &node.next,
        scopes: &node.scopes,
        is_deadline: matches!(node.statement.kind, S::Send { .. }),
        is_best_repeated: node.is_plain_return() || node.is_tail_return(),
    });
    let steps =
        nest(&scoped.collect::<Vec<_>>(), graph.start, graph.nodes.iter().position(|node| is_filling && node.is_plain_return()))?;
    let mut writer = Writer { graph, catalog, counted: HashSet::new() };
    writer.find_counted(&steps);
    let mut statements = writer.statements(&steps);
    drop_last(&mut statements, &|kind| matches!(kind, S::Return(values) if values.is_empty()));
    Ok(Block { span, statements })
}

/// Drops the jump that ends each path, where the path would go there anyway.
fn drop_last(statements: &mut Vec<Statement>, is_needless: &impl Fn(&StatementKind) -> bool) {
    statements.pop_if(|last| is_needless(&last.kind));
    let Some(Statement {
        kind: last @ (S::If { .. } | S::Match { .. } | S::Either { .. } | S::Branch { .. } | S::Send { .. }),
        ..
    }) = statements.last_mut()
    else {
        return;
    };
    last.blocks_mut().into_iter().for_each(|block| drop_last(&mut block.statements, is_needless));
    drop_empty_else(last);
}

fn drop_empty_else(kind: &mut StatementKind) {
    if let S::If { otherwise, .. } = kind {
        otherwise.take_if(|block| block.statements.is_empty());
    }
}

/// Counts steps, but not far beyond `enough`.
fn length(steps: &[Step], enough: usize) -> usize {
    steps.iter().take(enough + 1).fold(0, |sum, step| match step {
        _ if sum >= enough => sum + 1,
        Step::Choose(_, arms) => arms.iter().fold(sum + 1, |sum, arm| sum + length(arm, enough.saturating_sub(sum))),
        Step::Loop(_, body) => sum + 1 + length(body, enough - sum - 1),
        _ => sum + 1,
    })
}

/// The test and the rounds of a loop that begins by deciding whether to go on.
fn tested(body: &[Step]) -> Option<(usize, &[Step])> {
    let [Step::Choose(test, arms)] = body else { return None };
    matches!(arms.as_slice(), [_, end] if matches!(end.as_slice(), [Step::Break(_)])).then(|| (*test, arms[0].as_slice()))
}

impl Writer<'_> {
    /// The `Enter` and the rounds of a whole `for`, if `steps` begin with one.
    fn whole_for<'s>(&self, steps: &'s [Step]) -> Option<(&Statement, &'s [Step])> {
        let [Step::Do(enter), Step::Loop(_, body), ..] = steps else { return None };
        let (test, rounds) = tested(body)?;
        let (enter, test) = (&self.graph.nodes[*enter], &self.graph.nodes[test]);
        (enter.form == Form::Enter && test.form == Form::Next && enter.statement.span == test.statement.span)
            .then_some((&enter.statement, rounds))
    }

    fn find_counted(&mut self, mut steps: &[Step]) {
        while let [step, rest @ ..] = steps {
            if let Some((_, rounds)) = self.whole_for(steps) {
                self.find_counted(rounds);
                steps = &rest[1..];
                continue;
            }
            match step {
                Step::Loop(_, body) => self.find_counted(body),
                Step::Choose(_, arms) => arms.iter().for_each(|arm| self.find_counted(arm)),
                _ => {}
            }
            if let Step::Do(node) | Step::Choose(node, _) = step
                && matches!(self.graph.nodes[*node].form, Form::Enter | Form::Next)
            {
                self.counted.insert(self.graph.nodes[*node].statement.span);
            }
            steps = rest;
        }
    }

    fn statements(&self, steps: &[Step]) -> Vec<Statement> {
        let mut written = Vec::new();
        self.extend(&mut written, steps);
        written
    }

    fn extend(&self, written: &mut Vec<Statement>, mut steps: &[Step]) {
        while let [step, rest @ ..] = steps {
            if let Some((statement, rounds)) =
                self.whole_for(steps).filter(|(statement, _)| !self.counted.contains(&statement.span))
            {
                written.push(filled(statement.clone(), [self.rounds(rounds)]));
                steps = &rest[1..];
                continue;
            }
            match step {
                Step::Do(node) | Step::End(node) => self.single(written, *node),
                Step::Choose(node, arms) => self.choice(written, *node, arms),
                Step::Loop(span, body) => written.push(self.repetition(*span, body)),
                Step::Break(span) => written.push(Statement { span: *span, kind: S::Break }),
                Step::Continue(span) => written.push(Statement { span: *span, kind: S::Continue }),
            }
            steps = rest;
        }
    }

    fn rounds(&self, steps: &[Step]) -> Vec<Statement> {
        let mut body = self.statements(steps);
        drop_last(&mut body, &|kind| matches!(kind, S::Continue));
        body
    }

    fn repetition(&self, span: Span, body: &[Step]) -> Statement {
        let test = tested(body).map(|(test, rounds)| (&self.graph.nodes[test].statement.kind, rounds));
        let (kind, rounds) = match test {
            Some((S::If { condition, .. }, rounds)) => {
                (S::While { condition: condition.clone(), body: empty_block(span) }, rounds)
            }
            _ => (S::Loop(empty_block(span)), body),
        };
        filled(Statement { span, kind }, [self.rounds(rounds)])
    }

    fn single(&self, written: &mut Vec<Statement>, node: usize) {
        let node = &self.graph.nodes[node];
        let span = node.statement.span;
        match (node.form, &node.statement.kind) {
            (Form::Enter, S::ForValues { place, values, .. }) => {
                let zero = Expr { span, kind: ExprKind::Literal(Literal::Int(0)) };
                written.push(assign(&place.at, &self.catalog.fresh("items", span), values.clone()));
                written.push(assign(&place.at, &self.catalog.fresh("position", span), zero));
            }
            (Form::Enter | Form::Skip, _) => {}
            (_, S::Return(values)) if node.is_tail_return() && written.last().is_some_and(|last| binds(&last.kind, values)) => {
                if let Some(Statement { span, kind: S::Call { call, .. } }) = written.pop() {
                    written.push(Statement { span, kind: S::TailCall(call) });
                }
            }
            _ => written.push(Statement::clone(&node.statement)),
        }
    }

    /// The arm that is written after the choice instead of in it. All others end in a jump.
    fn hoisted(&self, kind: &StatementKind, arms: &[Vec<Step>]) -> Option<usize> {
        let others_jump = |arm: &usize| arms.iter().zip(0..).all(|(other, position)| position == *arm || jumps(other));
        let is_guard = |arm: &[Step]| length(arm, 4) <= 3 && !matches!(arm.last(), Some(Step::Continue(_)));
        match kind {
            S::Send { .. } => Some(0),
            S::ForProcesses { .. } => Some(1),
            S::If { .. } if others_jump(&1) && is_guard(&arms[0]) => Some(1),
            one_of!(S: Select | SelectWith | Assign | Evaluate | Call | Hole | If | Match | Either | While | Loop
                | ForValues | Break | Continue | Return | TailCall | Spawn | Introduce | Start | Delegate | Branch | Frame
                | TrySend | TrySelect | TryReceive | Serve | Clone | Kill | Link | Correlate | Undo | Error) => {
                let longest = (0..arms.len()).max_by_key(|arm| length(&arms[*arm], 10 * LONG_ARM));
                longest.filter(|arm| length(&arms[*arm], LONG_ARM) > LONG_ARM).filter(others_jump)
            }
        }
    }

    fn choice(&self, written: &mut Vec<Statement>, node: usize, arms: &[Vec<Step>]) {
        let statement = Statement::clone(&self.graph.nodes[node].statement);
        let hoisted = self.hoisted(&statement.kind, arms);
        let mut blocks: Vec<_> =
            arms.iter().zip(0..).map(|(arm, at)| if Some(at) == hoisted { Vec::new() } else { self.statements(arm) }).collect();
        let mut statement = match &statement.kind {
            S::Send { .. } => filled(statement, blocks.pop()),
            S::ForValues { place, .. } => {
                let (test, advance) = self.counting(place, statement.span);
                blocks[0].splice(0..0, advance);
                filled(test, blocks)
            }
            _ => filled(statement, blocks),
        };
        drop_empty_else(&mut statement.kind);
        written.push(statement);
        hoisted.into_iter().for_each(|arm| self.extend(written, &arms[arm]));
    }

    /// `if p.(position < len(items))`, and `p.x = items[position]; p.position = position + 1;`
    fn counting(&self, place: &Place, span: Span) -> (Statement, [Statement; 2]) {
        let (items, position) = (self.catalog.fresh("items", span), self.catalog.fresh("position", span));
        let expr = |kind| Expr { span, kind };
        let count = expr(ExprKind::Apply(vec![name("len", items.span)], vec![variable(&items)]));
        let with_position = |operator, right| expr(ExprKind::Binary(operator, Box::new(variable(&position)), Box::new(right)));
        let condition = Located { at: place.at.clone(), value: with_position(BinaryOp::Less, count) };
        let test = Statement { span, kind: S::If { condition, then: empty_block(span), otherwise: Some(empty_block(span)) } };
        let item = expr(ExprKind::Index(Box::new(variable(&items)), Box::new(variable(&position))));
        let next = with_position(BinaryOp::Add, expr(ExprKind::Literal(Literal::Int(1))));
        (test, [assign(&place.at, &place.variable, item), assign(&place.at, &position, next)])
    }
}

/// Whether `kind` is a call whose results are `values`.
fn binds(kind: &StatementKind, values: &[Located]) -> bool {
    let S::Call { bindings, fillings, .. } = kind else { return false };
    let same = |(place, value): (&Place, &Located)| {
        place.at.text == value.at.text && matches!(&value.value.kind, ExprKind::Path(path) if path[0].text == place.variable.text)
    };
    fillings.is_empty() && bindings.len() == values.len() && bindings.iter().zip(values).all(same)
}

fn filled(mut statement: Statement, blocks: impl IntoIterator<Item = Vec<Statement>>) -> Statement {
    statement.kind.blocks_mut().into_iter().zip(blocks).for_each(|(block, statements)| block.statements = statements);
    statement
}
