//! Which labels a frame may hold where it is tested. Tests of different labels merge only if neither can find the other's:
//! the side condition of "Omission Failures in Choreographic Programming".
//!
//! A sender does not wait, so a label counts whether it is sent before the test or after it, in any run that passes the test.

use std::collections::{BTreeSet, HashMap, HashSet};

use indexmap::IndexSet;

use super::walk::{Analysis, StatementId, walk};
use crate::model::{
    Body, BodyId, Expr, ExprKind, HandleOperation, Operation, ProcessId, ProcessKind, Program, Statement, StatementKind, VarId,
};
use crate::variants::one_of;

/// A statement that tests the receiving end in this variable, or a call that passes it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Test {
    pub body: BodyId,
    pub statement: StatementId,
    pub end: VarId,
}

#[derive(Default)]
pub struct Labels {
    /// `None` if nothing is known of the frame.
    held: HashMap<Test, Option<BTreeSet<String>>>,
    /// What a procedure may send on one of its parameters.
    sent: HashMap<VarId, BTreeSet<String>>,
}

impl Labels {
    pub fn may_hold(&mut self, program: &Program, test: Test, label: &str) -> bool {
        if !self.held.contains_key(&test) {
            let held = self.held_at(program, test);
            self.held.insert(test, held);
        }
        self.held[&test].as_ref().is_none_or(|held| held.contains(label))
    }

    /// Follows the frame from `test` up through the callers, to where it is declared.
    fn held_at(&mut self, program: &Program, test: Test) -> Option<BTreeSet<String>> {
        let (mut tests, mut held, mut done) = (IndexSet::from([test]), BTreeSet::new(), 0);
        while let Some(&test) = tests.get_index(done) {
            let body = &program.bodies[test.body];
            let senders = match body.parameters.iter().position(|parameter| parameter.variable == test.end) {
                Some(position) => {
                    tests.extend(callers(program, test.body, position)?);
                    // Any end that another process is given may be this frame's.
                    let others = body.parameters.iter().filter(|parameter| parameter.at != body.parameters[position].at);
                    others.map(|parameter| parameter.variable).collect()
                }
                None => vec![declared_sender(body, test.end)?],
            };
            let (rounds, found) = Default::default();
            let mut run = Run { labels: self, program, test, senders, is_followed: done > 0, rounds, held: found };
            walk(&mut run, &body.block.statements, Events::new());
            held.extend(run.held);
            done += 1;
        }
        Some(held)
    }

    fn sent_by(&mut self, program: &Program, callee: BodyId, parameter: VarId) -> &BTreeSet<String> {
        self.sent.entry(parameter).or_insert_with(|| {
            let (mut ends, mut sent, mut done) = (IndexSet::from([(callee, parameter)]), BTreeSet::new(), 0);
            while let Some(&(body, end)) = ends.get_index(done) {
                program.bodies[body].block.each_statement(&mut |statement| match &statement.kind {
                    StatementKind::TrySelect { frame, label, .. } if variable_of(frame) == Some(end) => {
                        sent.insert(label.clone());
                    }
                    StatementKind::Call(call) => {
                        let pairs = program.bodies[call.body].parameters.iter().zip(&call.arguments);
                        let passed = pairs.filter(|(_, argument)| variable_of(argument) == Some(end));
                        ends.extend(passed.map(|(parameter, _)| (call.body, parameter.variable)));
                    }
                    _ => {}
                });
                done += 1;
            }
            sent
        })
    }
}

/// The variable that holds an end, or the ends for a whole list.
fn variable_of(end: &Expr) -> Option<VarId> {
    match &end.kind {
        ExprKind::Variable(variable) => Some(*variable),
        ExprKind::Apply(Operation::Handle(HandleOperation::FrameOf), operands) => variable_of(operands.first()?),
        _ => None,
    }
}

fn declared_sender(body: &Body, end: VarId) -> Option<VarId> {
    let mut sender = None;
    body.block.each_statement(&mut |statement| match statement.kind {
        StatementKind::Frame { from, to } if to.1 == end => sender = Some(from.1),
        _ => {}
    });
    sender
}

/// Each call of `callee`, with the end that it passes at `position`.
fn callers(program: &Program, callee: BodyId, position: usize) -> Option<Vec<Test>> {
    let mut calls = Vec::new();
    for (id, body) in program.bodies.iter().enumerate() {
        body.block.each_statement(&mut |statement| match &statement.kind {
            StatementKind::Call(call) if call.body == callee => {
                let end = call.arguments.get(position).and_then(variable_of);
                calls.push(end.map(|end| Test { body: BodyId(id), statement: StatementId::of(statement), end }));
            }
            _ => {}
        });
    }
    calls.into_iter().collect()
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Tested,
    Sent(String),
}

/// Whose frame an event concerned. Each round of a `for` over a list has another member, and so another frame.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Whose {
    Anyone,
    Present(ProcessId),
    Earlier(ProcessId),
}

/// What may have happened since the frame was declared.
type Events = BTreeSet<(Event, Whose)>;

/// One walk over the body of a test.
struct Run<'r> {
    labels: &'r mut Labels,
    program: &'r Program,
    test: Test,
    senders: Vec<VarId>,
    /// The test is a call, and the walk over its callee has seen what one run of it sends.
    is_followed: bool,
    /// The statements inside each member's `for`.
    rounds: HashMap<ProcessId, HashSet<StatementId>>,
    held: BTreeSet<String>,
}

impl Run<'_> {
    /// The member of a `for` that is at one end of the frame which `at` holds.
    fn member(&self, at: ProcessId, end: &Expr) -> Option<ProcessId> {
        let body = &self.program.bodies[self.test.body];
        let address = match &end.kind {
            ExprKind::Apply(_, operands) => operands.get(1).and_then(variable_of),
            _ => None,
        };
        let faced = body.addresses.iter().find(|(.., variable)| Some(*variable) == address).map(|(_, faced, _)| *faced);
        faced.into_iter().chain([at]).find(|process| matches!(body.processes[*process].kind, ProcessKind::Member(_)))
    }

    fn events(&mut self, statement: &Statement) -> Vec<(Event, Option<ProcessId>)> {
        let (program, is_test, mut events) = (self.program, StatementId::of(statement) == self.test.statement, Vec::new());
        let sends = |end: &Expr| variable_of(end).is_some_and(|end| self.senders.contains(&end));
        match &statement.kind {
            StatementKind::TrySelect { at, frame, label } if sends(frame) => {
                events.push((Event::Sent(label.clone()), self.member(*at, frame)))
            }
            StatementKind::If { choice, condition, .. } | StatementKind::While { choice, condition, .. } if is_test => {
                events.push((Event::Tested, condition.children().first().and_then(|end| self.member(choice.at, end))))
            }
            StatementKind::Call(call) => {
                for (parameter, argument) in program.bodies[call.body].parameters.iter().zip(&call.arguments) {
                    let member = self.member(call.processes[parameter.at.0].process, argument);
                    if sends(argument) {
                        let sent = self.labels.sent_by(program, call.body, parameter.variable);
                        events.extend(sent.iter().map(|label| (Event::Sent(label.clone()), member)));
                    } else if is_test && variable_of(argument) == Some(self.test.end) {
                        events.push((Event::Tested, member));
                    }
                }
            }
            one_of!(StatementKind: Send | Select | SelectWith | Carried | Assign | Hole | If | Match | Either | While | Loop
                | ForValues | ForProcesses | Break | Continue | Return | Spawn | Introduce | Start | Delegate | Branch
                | Frame | TrySend | TrySelect | TryReceive | Serve | Clone | Link | Correlate | Input | Undo | Halt
                | Sharing) => {}
        }
        events
    }

    /// Whose frame an earlier event concerned, as seen from `statement`.
    fn seen_from(&self, statement: &Statement, whose: Whose) -> Whose {
        let (Whose::Present(member) | Whose::Earlier(member)) = whose else { return whose };
        match statement.kind {
            StatementKind::ForProcesses { member: next, .. } if next == member => Whose::Earlier(member),
            _ if self.rounds.get(&member).is_some_and(|inside| inside.contains(&StatementId::of(statement))) => whose,
            _ => Whose::Anyone,
        }
    }
}

impl Analysis for Run<'_> {
    type Facts = Events;

    fn meet(events: &mut Events, other: &Events) {
        events.extend(other.iter().cloned());
    }

    fn apply(&mut self, statement: &Statement, mut past: Events) -> Option<Events> {
        match &statement.kind {
            StatementKind::Frame { to, .. } if to.1 == self.test.end => return Some(Events::new()),
            StatementKind::ForProcesses { member, body, .. } => {
                let inside = self.rounds.entry(*member).or_default();
                body.each_statement(&mut |inner| _ = inside.insert(StatementId::of(inner)));
            }
            _ => {}
        }
        if past.iter().any(|(_, whose)| self.seen_from(statement, *whose) != *whose) {
            past = past.into_iter().map(|(event, whose)| (event, self.seen_from(statement, whose))).collect();
        }
        let events = self.events(statement);
        let present: Events =
            events.iter().map(|(event, member)| (event.clone(), member.map_or(Whose::Anyone, Whose::Present))).collect();
        for (event, member) in &events {
            let beside = past.iter().chain(present.iter().filter(|_| !self.is_followed));
            for (other, _) in beside.filter(|(_, whose)| Some(*whose) != member.map(Whose::Earlier)) {
                if let (Event::Tested, Event::Sent(label)) | (Event::Sent(label), Event::Tested) = (event, other) {
                    self.held.insert(label.clone());
                }
            }
        }
        past.extend(present);
        Some(past)
    }
}
