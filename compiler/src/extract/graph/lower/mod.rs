//! Blocks to a graph.

mod unfolded;

pub use unfolded::Unfolded;

use super::{Form, Node, Origin, StatementGraph};
use crate::extract::catalog::Catalog;
use crate::extract::parts::{empty_block, hollow, variable};
use crate::format;
use crate::source::Span;
use crate::syntax::ast::{StatementKind as S, *};
use crate::variants::one_of;
use std::collections::HashMap;
use std::rc::Rc;

/// What lowering needs to know besides the block.
#[derive(Clone, Copy)]
pub struct Lowering<'a> {
    pub catalog: &'a Catalog<'a>,
    /// The process that holds each result.
    pub results: &'a [Name],
    /// The statements to put at the start of a branch of the choice at a span, or after the selection there.
    pub inserted: &'a dyn Fn(Span, usize) -> Vec<Statement>,
    /// What to lower in place of a call.
    pub unfold: &'a dyn Fn(&Call) -> Option<Unfolded>,
}

/// A successor that is still to be filled in: a node, and a position in its `next`.
type Edge = (usize, usize);

struct Lowerer<'a> {
    lowering: Lowering<'a>,
    nodes: Vec<Node>,
    /// The edges that lead to the next node.
    open: Vec<Edge>,
    scopes: Rc<[usize]>,
    depth: usize,
    /// Each enclosing loop's first node, with the edges that leave it.
    loops: Vec<(usize, Vec<Edge>)>,
    /// The calls whose callees are being lowered in their place.
    calls: Vec<unfolded::OpenCall>,
}

/// Drops what cannot be reached. A tail call becomes a call and a `return`.
pub fn lower(block: Block, lowering: Lowering) -> StatementGraph {
    let mut lowerer = Lowerer {
        lowering,
        nodes: Vec::new(),
        open: Vec::new(),
        scopes: Rc::new([]),
        depth: 0,
        loops: Vec::new(),
        calls: Vec::new(),
    };
    let end = Span { start: block.span.end.saturating_sub(1).max(block.span.start), ..block.span };
    lowerer.skip(block.span);
    lowerer.statements(block.statements);
    lowerer.statements(vec![Statement { span: end, kind: S::Return(Vec::new()) }]);
    without_skips(lowerer.nodes)
}

fn without_skips(mut nodes: Vec<Node>) -> StatementGraph {
    let past_skips = |nodes: &[Node], mut at: usize| {
        let mut seen = Vec::new();
        while nodes[at].form == Form::Skip && !seen.contains(&at) {
            seen.push(at);
            at = nodes[at].next[0];
        }
        at
    };
    for at in 0..nodes.len() {
        nodes[at].next = nodes[at].next.iter().map(|next| past_skips(&nodes, *next)).collect();
        if nodes[at].form == Form::Skip && nodes[at].origin.round.is_some_and(|(first, _)| at <= first + 1) {
            let first = nodes[at].next[0];
            nodes[first].origin.heads_loop |= nodes[first].origin.round.is_some();
        }
    }
    StatementGraph { start: nodes[0].next[0], nodes }
}

/// For each word from the first `frame` on, the last of `statements` that has it.
fn last_uses(statements: &[Statement]) -> HashMap<String, usize> {
    let mut last_uses = HashMap::new();
    for (position, statement) in statements.iter().enumerate().skip_while(|(_, first)| !matches!(first.kind, S::Frame { .. })) {
        let text = format::statement(statement);
        last_uses.extend(text.split(|c| !unicode_ident::is_xid_continue(c)).map(|word| (word.to_owned(), position)));
    }
    last_uses
}

impl Lowerer<'_> {
    fn add(&mut self, form: Form, statement: Statement, successors: usize) -> usize {
        let at = self.nodes.len();
        self.lead_to(at);
        let origin = Origin { depth: self.depth, heads_loop: form == Form::Enter, ..Origin::default() };
        let scopes = if form == Form::End { Rc::new([]) } else { self.scopes.clone() };
        self.nodes.push(Node { next: vec![at; successors], scopes, origin, ..Node::new(form, statement) });
        self.open.extend((successors == 1).then_some((at, 0)));
        at
    }

    fn skip(&mut self, span: Span) -> usize {
        self.add(Form::Skip, Statement { span, kind: S::Loop(empty_block(span)) }, 1)
    }

    fn lead_to(&mut self, target: usize) {
        self.open.drain(..).for_each(|(node, position)| self.nodes[node].next[position] = target);
    }

    fn statements(&mut self, statements: Vec<Statement>) {
        let scopes = self.scopes.clone();
        let last_uses = last_uses(&statements);
        for (position, statement) in statements.into_iter().enumerate() {
            if !self.open.is_empty() {
                self.statement(statement);
            }
            // A frame's scope ends with its last use, so that paths which declared it apart can meet again soon.
            let lasts = |start: &usize| match &self.nodes[*start].statement.kind {
                S::Frame { name, .. } => scopes.contains(start) || last_uses.get(&name.text).is_some_and(|last| *last > position),
                _ => true,
            };
            if !self.scopes.iter().all(lasts) {
                self.scopes = self.scopes.iter().copied().filter(lasts).collect();
            }
        }
        self.scopes = scopes;
    }

    fn insert(&mut self, span: Span, branch: usize) {
        (self.lowering.inserted)(span, branch).into_iter().for_each(|statement| _ = self.add(Form::Do, statement, 1));
    }

    /// Lowers successor `position` of the choice `at`, and gives the edges that come out of it.
    fn arm(&mut self, at: usize, position: usize, statements: Vec<Statement>) -> Vec<Edge> {
        self.open = vec![(at, position)];
        self.depth += 1;
        if self.nodes[at].form != Form::Skip {
            self.insert(self.nodes[at].statement.span, position);
        }
        self.statements(statements);
        self.depth -= 1;
        std::mem::take(&mut self.open)
    }

    fn statement(&mut self, mut statement: Statement) {
        let span = statement.span;
        self.lowering.catalog.expose_call(&mut statement.kind);
        if self.unfolds(&statement) {
            return;
        }
        match &mut statement.kind {
            S::Break | S::Continue if !self.loops.is_empty() => {
                let innermost = self.loops.len() - 1;
                match statement.kind {
                    S::Break => self.loops[innermost].1.append(&mut self.open),
                    _ => self.lead_to(self.loops[innermost].0),
                }
            }
            S::Return(_) | S::Break | S::Continue => _ = self.add(Form::End, statement, 0),
            S::TailCall(call) => self.tail_call(call.clone(), span),
            S::Loop(_) | S::While { .. } | S::ForValues { .. } | S::ForProcesses { .. } => self.repeat(statement),
            S::If { otherwise, .. } => {
                otherwise.get_or_insert_with(|| empty_block(span));
                self.choose(statement);
            }
            S::Match { .. }
            | S::Either { .. }
            | S::Branch { .. }
            | S::Send { deadline: Some(Deadline { otherwise: Some(_), .. }), .. } => {
                self.choose(statement);
            }
            S::Select { .. } | S::SelectWith { .. } => {
                self.add(Form::Do, statement, 1);
                self.insert(span, 0);
            }
            kind if self.lowering.catalog.fails(kind) => _ = self.add(Form::End, statement, 0),
            kind @ one_of!(S: Send | Assign | Evaluate | Call | Hole | Spawn | Introduce | Start | Delegate | Frame
                | TrySend | TrySelect | TryReceive | Serve | Clone | Kill | Link | Correlate | Undo | Error) => {
                let opens_scope = matches!(
                    kind,
                    S::Start { .. } | S::Spawn { .. } | S::Frame { .. } | S::Link { .. } | S::Delegate { declared: Some(_), .. }
                );
                let at = self.add(Form::Do, statement, 1);
                if opens_scope {
                    self.scopes = self.scopes.iter().copied().chain([at]).collect();
                }
            }
        }
    }

    fn tail_call(&mut self, call: Call, span: Span) {
        let Lowering { catalog, results, .. } = self.lowering;
        let place = |(at, position): (&Name, usize)| {
            let stem = if position == 0 { "result".to_owned() } else { format!("result_{position}") };
            Place { at: at.clone(), variable: catalog.fresh(&stem, at.span) }
        };
        let bindings: Vec<Place> = results.iter().zip(0..).map(place).collect();
        let values = bindings.iter().map(|place| Located { at: place.at.clone(), value: variable(&place.variable) }).collect();
        let steps = [S::Call { bindings, call, fillings: Vec::new() }, S::Return(values)];
        self.statements(steps.map(|kind| Statement { span, kind }).into());
    }

    fn choose(&mut self, mut statement: Statement) {
        let mut arms = hollow(&mut statement);
        if let S::Send { .. } = statement.kind {
            arms.insert(0, empty_block(statement.span));
        }
        let at = self.add(Form::Choose, statement, arms.len());
        self.open = arms.into_iter().zip(0..).flat_map(|(arm, position)| self.arm(at, position, arm.statements)).collect();
        self.nodes[at].origin.arms = (at + 1, self.nodes.len());
    }

    /// The nodes from `first` on are a loop.
    fn close_round(&mut self, first: usize) {
        let round = (first, self.nodes.len());
        self.nodes[first..].iter_mut().for_each(|node| _ = node.origin.round.get_or_insert(round));
    }

    fn repeat(&mut self, mut statement: Statement) {
        let (span, first) = (statement.span, self.nodes.len());
        let body = hollow(&mut statement).pop().map_or(Vec::new(), |body| body.statements);
        let test = match statement.kind {
            S::Loop(_) => None,
            S::While { condition, body } => Some((
                Form::Choose,
                Statement { span, kind: S::If { condition, then: body, otherwise: Some(empty_block(span)) } },
            )),
            _ => {
                self.add(Form::Enter, statement.clone(), 1);
                Some((Form::Next, statement))
            }
        };
        let head = self.skip(span);
        self.loops.push((head, Vec::new()));
        let test = test.map(|(form, statement)| self.add(form, statement, 2));
        self.open = self.arm(test.unwrap_or(head), 0, body);
        self.lead_to(head);
        self.close_round(first);
        let breaks = self.loops.pop().map_or(Vec::new(), |(_, breaks)| breaks);
        self.open = test.map_or(Vec::new(), |test| self.arm(test, 1, Vec::new()));
        self.open.extend(breaks);
    }
}
