//! How a run ends: with a result, with compensations after a failure, or with an account of what is stuck.

use std::collections::HashMap;

use super::messages::QueueId;
use super::process::{Process, Wait};
use super::{Launched, Machine};
use crate::model::{Expr, Type};
use crate::sim::data::{Outcome, Value, Variables, to_json};
use crate::sim::{Event, EventKind, Participant, Problem, ProblemKind, Run, Start};
use crate::source::Span;

/// A report names this many processes or messages.
const NOTES: usize = 20;

pub(super) struct Compensation<'p> {
    process: usize,
    expr: &'p Expr,
    variables: Variables,
}

impl<'p> Machine<'p> {
    pub(super) fn register(&mut self, process: &mut Process<'p>, expr: &'p Expr) {
        let variables = process.top().variables.used_by(expr);
        self.compensations.push(Compensation { process: process.address, expr, variables });
    }

    pub(super) fn finish(mut self, outcome: Outcome<()>) -> Run {
        self.name_participants();
        let result = match outcome {
            Ok(()) => self.check_all_ended().and_then(|()| self.check_all_taken()),
            Err(limit) if limit.kind == ProblemKind::Limit => self.check_none_stuck().and(Err(limit)),
            Err(problem) => Err(problem),
        };
        let result = result.map(|()| self.answer()).map_err(|mut problem| {
            problem.role = self.trace.participants[problem.process].role.clone();
            if problem.kind == ProblemKind::Failure {
                problem.notes.extend(self.compensate());
            }
            *problem
        });
        Run { result, trace: self.trace }
    }

    fn answer(&self) -> String {
        let Start::Entry(root, _) = self.simulation.start else { return to_json(self.program, &Value::unit(), &Type::UNIT) };
        match (self.result.as_deref(), self.projection.routines[root].results.first()) {
            (Some([value]), Some(ty)) => to_json(self.program, value, ty),
            _ => to_json(self.program, &Value::unit(), &Type::UNIT),
        }
    }

    fn name_participants(&mut self) {
        let mut counts = HashMap::new();
        for launched in &self.launched {
            let (name, role): (&str, &str) = match *launched {
                Launched::NotYet => ("?", "?"),
                Launched::Routine(routine) => {
                    let routine = &self.projection.routines[routine];
                    (&routine.process, &self.program.roles[routine.role].name)
                }
                Launched::Outsider(protocol, party) => (&self.program.protocols[protocol].parties[party], "extern"),
            };
            let count = counts.entry(name).and_modify(|count| *count += 1).or_insert(1);
            let name = if *count == 1 { name.to_owned() } else { format!("{name}#{count}") };
            self.trace.participants.push(Participant { name, role: role.to_owned() });
        }
    }

    fn name(&self, address: usize) -> &str {
        &self.trace.participants[address].name
    }

    /// Runs every compensation, newest first, and returns a note for each that fails.
    fn compensate(&mut self) -> Vec<(Span, String)> {
        let mut notes = Vec::new();
        self.evaluator.now = self.now;
        while let Some(Compensation { process, expr, mut variables }) = self.compensations.pop() {
            self.evaluator.process = process;
            self.trace.record(Event { time: self.evaluator.now, process, span: expr.span, kind: EventKind::Compensating });
            if let Err(problem) = self.evaluator.evaluate(expr, &mut variables) {
                notes.push((problem.span, format!("a compensation of `{}` failed: {}", self.name(process), problem.detail)));
            }
            for effect in self.evaluator.effects.drain(..) {
                self.trace.record(effect);
            }
        }
        notes
    }

    /// Each process that waits, with what for and where.
    fn waiting(&self) -> Vec<(usize, Wait, Span)> {
        let place = |process: &Process<'p>| match (process.paused_at, &process.outsider) {
            (Some((_, span)), _) => Some(span),
            (None, Some(outsider)) => Some(outsider.span),
            (None, None) => Some(process.stack.last()?.node().span),
        };
        let all = self.processes.iter().flatten().filter(|process| !self.waits_outside(process));
        all.filter_map(|process| Some((process.address, process.waiting?, place(process)?))).collect()
    }

    fn check_all_ended(&self) -> Outcome<()> {
        let mut waiting = self.waiting();
        let any = |kind: fn(&Wait) -> bool| waiting.iter().any(|(_, wait, _)| kind(wait));
        let (kind, detail) = if any(|wait| matches!(wait, Wait::Input(_))) {
            (ProblemKind::Outside, "no input ever arrives in the simulator; give this one a `within`, or use `chorgen run`")
        } else if waiting.iter().all(|(address, ..)| self.is_outsider(*address)) {
            (ProblemKind::Deadlock, "the project has ended, and leaves an outsider waiting")
        } else if any(|wait| *wait == Wait::Forever) && self.stuck().is_empty() {
            (ProblemKind::Deadlock, "no process can go on, because of a loop that never ends")
        } else if self.paused.is_empty() {
            (ProblemKind::Deadlock, "no process can go on")
        } else {
            (ProblemKind::Deadlock, "no process can go on, in a schedule in which sends wait for their receivers")
        };
        waiting.sort_by_key(|(_, wait, _)| !matches!(wait, Wait::Input(_)));
        self.report(&waiting, kind, detail)
    }

    fn check_none_stuck(&self) -> Outcome<()> {
        let (mut waiting, stuck) = (self.waiting(), self.stuck());
        waiting.retain(|(address, ..)| stuck.contains(address));
        self.report(&waiting, ProblemKind::Deadlock, "some wait for ever, while others go on")
    }

    fn report(&self, waiting: &[(usize, Wait, Span)], kind: ProblemKind, detail: &str) -> Outcome<()> {
        let Some(&(process, _, span)) = waiting.first() else { return Ok(()) };
        let note = |&(address, wait, span)| {
            let who = if self.is_outsider(address) { "the outsider " } else { "" };
            (span, format!("{who}`{}` {}", self.name(address), self.describe(wait)))
        };
        let notes = waiting.iter().take(NOTES).map(note).collect();
        Err(Box::new(Problem { process, notes, ..*Problem::new(kind, span, detail) }))
    }

    fn is_outsider(&self, address: usize) -> bool {
        matches!(self.launched[address], Launched::Outsider(..))
    }

    fn describe(&self, wait: Wait) -> String {
        let other = |address: usize| match self.processes[address] {
            Some(_) => format!("`{}`", self.name(address)),
            None => format!("`{}`, which has ended", self.name(address)),
        };
        match wait {
            Wait::Message(QueueId::Direct { from, .. }) => format!("waits for a message from {}", other(from)),
            Wait::Receiver(QueueId::Direct { to, .. }) => format!("waits to hand a message to {}", other(to)),
            Wait::Message(QueueId::Line { from, .. }) => format!("waits for a message from party {} of a session", from + 1),
            Wait::Receiver(QueueId::Line { to, .. }) => format!("waits to hand a message to party {} of a session", to + 1),
            Wait::Channel(channel) => format!("waits for the other members at `{}`", self.program.channels[channel].name),
            Wait::Server(server) => format!("waits for {} to become a server", other(server)),
            Wait::Input(input) => format!("waits for the input `{}`", self.program.inputs[input].name),
            Wait::Time | Wait::Frame => "waits for time to pass".to_owned(),
            Wait::Forever => "is in a loop that never ends".to_owned(),
        }
    }

    fn check_all_taken(&self) -> Outcome<()> {
        let mut left: Vec<_> = self.queues.iter().filter_map(|(id, queue)| Some((id, queue.messages.front()?))).collect();
        left.retain(|(id, _)| !self.is_outside(**id));
        left.sort_by_key(|(id, _)| **id);
        let Some((_, first)) = left.first() else { return Ok(()) };
        let mut problem = Problem::new(ProblemKind::Mismatch, first.span, "every process has ended, but messages are left");
        problem.process = first.sender;
        for (_, message) in left.iter().take(NOTES) {
            let content = message.body.content(self.program);
            problem.notes.push((message.span, format!("no one took this from `{}`{content}", self.name(message.sender))));
        }
        Err(problem)
    }
}
