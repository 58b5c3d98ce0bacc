//! Choices, loops and jumps.

use super::{Exit, Lower};
use crate::flow::StatementId;
use crate::model::{self, Block, Expr, ExprKind, Handle, HandleOperation, Operation, ProcessId, Statement, StatementKind, Type};
use crate::projection::endpoint::{Action, Port};
use crate::projection::graph::{Cause, Choice, Kind, Loop};
use crate::variants::one_of;

/// A loop whose body is being lowered.
pub struct Open {
    /// Its position among the graph's loops.
    pub position: usize,
    pub head: usize,
    breaks: Vec<Exit>,
    /// The list and its member, if it goes over processes.
    pub rounds: Option<(ProcessId, ProcessId)>,
}

pub fn labels(names: &[&str]) -> Vec<String> {
    names.iter().map(|name| name.to_string()).collect()
}

fn cause(at: ProcessId, condition: &Expr) -> Cause {
    let mut tests_frame = false;
    condition.walk(&mut |expr| {
        tests_frame |=
            matches!(expr.kind, ExprKind::Apply(Operation::Handle(HandleOperation::Sent | HandleOperation::Received(_)), _));
    });
    if tests_frame { Cause::Frame(at) } else { Cause::Process(at) }
}

impl<'p> Lower<'_, 'p> {
    pub(super) fn control(&mut self, statement: &'p Statement) {
        let numbered = |word: &str, count: usize| (1..=count).map(|number| format!("{word}_{number}")).collect();
        let (choice, cause, action, labels) = match &statement.kind {
            StatementKind::If { choice, condition, .. } => {
                (choice, cause(choice.at, condition), Action::If { condition: condition.clone() }, labels(&["yes", "no"]))
            }
            StatementKind::Match { choice, value, arms } => {
                let patterns = arms.iter().map(|(pattern, _)| pattern.clone()).collect();
                (choice, cause(choice.at, value), Action::Match { value: value.clone(), patterns }, numbered("case", arms.len()))
            }
            StatementKind::Either { choice, branches } => {
                (choice, Cause::Process(choice.at), Action::Either, numbered("way", branches.len()))
            }
            StatementKind::Branch { from, choice, route, arms } => {
                let Some(port) = self.ports(*from, choice.at, route).1 else { return };
                let labels: Vec<String> = arms.iter().map(|(label, _)| label.clone()).collect();
                (
                    choice,
                    Cause::Process(choice.at),
                    Action::Offer { from: Port { operation: None, ..port }, labels: labels.clone() },
                    labels,
                )
            }
            one_of!(StatementKind: Send | Select | SelectWith | Carried | Assign | Call | Hole | While | Loop | ForValues
                | ForProcesses | Break | Continue | Return | Spawn | Introduce | Start | Delegate | Frame | TrySend
                | TrySelect | TryReceive | Serve | Clone | Link | Correlate | Input | Undo | Halt
                | Sharing) => return self.loop_or_jump(statement),
        };
        self.span = choice.span;
        let position = self.choice(statement, 0, cause, vec![(choice.at, action)], labels);
        let blocks = statement.blocks();
        self.branches(position, |lower, branch| lower.block(blocks[branch]));
    }

    fn loop_or_jump(&mut self, statement: &'p Statement) {
        match &statement.kind {
            StatementKind::While { choice, condition, body } => self.decided_loop(
                statement,
                choice,
                cause(choice.at, condition),
                Action::If { condition: condition.clone() },
                body,
            ),
            StatementKind::ForValues { choice, variable, values, body } => {
                let item = if let Type::List(item) = &values.ty { item.clone() } else { Box::new(Type::Error) };
                let iterator = self.local(statement, 0, choice.at, "items", Type::Handle(Handle::Iterator(item)));
                self.span = choice.span;
                self.act(choice.at, Action::Iterate { iterator, over: values.clone() });
                self.decided_loop(statement, choice, cause(choice.at, values), Action::Next { iterator, item: *variable }, body);
            }
            StatementKind::ForProcesses { list, member, indexes, body } => {
                self.for_processes(statement, *list, *member, indexes, body)
            }
            StatementKind::Loop(body) => {
                let head = self.node(Kind::Pass, 1);
                self.open_loop(head, None);
                self.block(body);
                self.exits = self.close_loop();
            }
            StatementKind::Break => {
                let exits = std::mem::take(&mut self.exits);
                self.loops.last_mut().into_iter().for_each(|innermost| innermost.breaks.extend(&exits));
            }
            StatementKind::Continue => {
                self.loops.last().map(|innermost| innermost.head).into_iter().for_each(|head| self.lead_to(head))
            }
            one_of!(StatementKind: Send | Select | SelectWith | Carried | Assign | Call | Hole | If | Match | Either
                | Return | Spawn | Introduce | Start | Delegate | Branch | Frame | TrySend | TrySelect | TryReceive | Serve
                | Clone | Link | Correlate | Input | Undo | Halt | Sharing) => {}
        }
    }

    /// Adds a choice's node. Its branches follow.
    pub(super) fn choice(
        &mut self,
        statement: &Statement,
        number: usize,
        cause: Cause,
        deciders: Vec<(ProcessId, Action)>,
        labels: Vec<String>,
    ) -> usize {
        let (position, id) = (self.graph.choices.len(), StatementId::of(statement));
        let node = self.node(Kind::Choice(position), labels.len());
        self.exits.clear();
        let (known, sharing) = (self.projector.connections.before.get(&id).cloned().unwrap_or_default(), self.sharing.clone());
        let choice = Choice {
            key: (id, number),
            node,
            statement: statement.span,
            deciders,
            cause,
            labels,
            branches: Vec::new(),
            known,
            sharing,
        };
        self.graph.choices.push(choice);
        position
    }

    /// Lowers one branch. The inferred selections stand before its first node, and share that node's place.
    pub(super) fn branch(&mut self, position: usize, fill: impl FnOnce(&mut Self)) {
        let choice = &self.graph.choices[position];
        let (node, branch, key) = (choice.node, choice.branches.len(), choice.key);
        let label = choice.labels[branch].clone();
        self.span = self.graph.nodes[node].span;
        self.exits = vec![(node, branch)];
        let first = self.node(Kind::Pass, 1);
        self.graph.statements.push((first, (key.0, self.graph.choices[position].statement)));
        let hops = self.projector.decisions.told.get(&key).cloned().unwrap_or_default();
        let acts = hops.into_iter().flat_map(|hop| self.selection(hop, &label)).collect();
        self.graph.insert(node, branch, first, acts);
        fill(self);
        self.graph.choices[position].branches.push(first..self.graph.nodes.len());
    }

    pub(super) fn branches(&mut self, position: usize, mut fill: impl FnMut(&mut Self, usize)) {
        let mut after = Vec::new();
        for branch in 0..self.graph.choices[position].labels.len() {
            self.branch(position, |lower| fill(lower, branch));
            after.append(&mut self.exits);
        }
        self.exits = after;
    }

    /// A receive that may have a deadline with an `else`.
    pub(super) fn wait(&mut self, statement: &Statement, who: ProcessId, action: Action, otherwise: Option<&'p Block>) {
        let Some(otherwise) = otherwise else { return self.act(who, action) };
        self.span.end = otherwise.span.start.clamp(self.span.start, self.span.end);
        let position = self.choice(statement, 0, Cause::Process(who), vec![(who, action)], labels(&["in_time", "late"]));
        self.branches(position, |lower, branch| {
            Some(otherwise).filter(|_| branch == 1).into_iter().for_each(|block| lower.block(block))
        });
    }

    fn decided_loop(&mut self, statement: &Statement, choice: &model::Choice, cause: Cause, action: Action, body: &'p Block) {
        self.span = choice.span;
        let position = self.choice(statement, 0, cause, vec![(choice.at, action)], labels(&["again", "done"]));
        self.repeat(position, None, |lower| lower.block(body));
    }

    /// Lowers a loop whose head is the choice at `position`.
    pub(super) fn repeat(&mut self, position: usize, rounds: Option<(ProcessId, ProcessId)>, fill: impl FnOnce(&mut Self)) {
        let opened = self.open_loop(self.graph.choices[position].node, rounds);
        self.graph.loops[opened].rounds = rounds.map(|_| position);
        self.branch(position, fill);
        let breaks = self.close_loop();
        self.branch(position, |_| {});
        self.exits.extend(breaks);
    }

    fn open_loop(&mut self, head: usize, rounds: Option<(ProcessId, ProcessId)>) -> usize {
        let position = self.graph.loops.len();
        self.graph.loops.push(Loop {
            text: head..usize::MAX,
            outer: self.loops.last().map(|outer| outer.position),
            rounds: None,
        });
        self.loops.push(Open { position, head, breaks: Vec::new(), rounds });
        position
    }

    /// Returns the ways out by `break`.
    fn close_loop(&mut self) -> Vec<Exit> {
        let Some(open) = self.loops.pop() else { return Vec::new() };
        self.lead_to(open.head);
        self.graph.loops[open.position].text.end = self.graph.nodes.len();
        open.breaks
    }

    /// Each process returns its own results, and the addresses that it has learned.
    pub(super) fn return_values(&mut self, values: &[Expr]) {
        for process in (0..self.body.listed).map(ProcessId) {
            let own = self.body.results.iter().zip(values).filter(|((at, _), _)| *at == process);
            let mut own: Vec<Expr> = own.map(|(_, value)| value.clone()).collect();
            let learned = self.projector.interfaces[&self.id][process.0].learned.clone();
            own.extend(learned.into_iter().map(|other| self.peer(process, other)));
            for who in std::iter::once(process).chain(self.present_member(process)).filter(|_| !own.is_empty()) {
                self.act(who, Action::Return(own.clone()));
            }
        }
        self.node(Kind::End, 0);
    }
}
