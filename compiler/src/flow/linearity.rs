//! Linearity, after "Deadlock-freedom-by-design": two starts on one channel must not race. The members of a start are
//! marked, marks travel with messages, and every running member of the next start must have one.
//!
//! Only the latest start is followed. Its members carry the marks of all earlier ones, and so pass those on too.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::Plan;
use super::walk::{Analysis, walk};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Block, BodyId, Call, ChannelId, ProcessId, ProcessKind, Program, Start, Statement, StatementKind, Via};
use crate::source::Span;

#[derive(Clone, Default)]
struct Marks {
    /// The latest start. Before the first, nobody needs a mark.
    start: Option<Span>,
    marked: BTreeSet<ProcessId>,
    /// Whether some path has passed a start since this body began.
    restarted: bool,
}

impl PartialEq for Marks {
    fn eq(&self, other: &Self) -> bool {
        self.start.is_some() == other.start.is_some() && self.marked == other.marked && self.restarted == other.restarted
    }
}

impl Marks {
    fn pass(&mut self, from: ProcessId, to: ProcessId) {
        if self.marked.contains(&from) {
            self.marked.insert(to);
        }
    }

    /// A process that starts in a loop keeps nothing from the round before.
    fn inherit(&mut self, parent: ProcessId, child: ProcessId) {
        self.marked.remove(&child);
        self.pass(parent, child);
    }
}

/// A body, whether there has been a start, and its marked parameters.
type Context = (BodyId, bool, BTreeSet<ProcessId>);

struct Races<'r> {
    program: &'r Program,
    channel: ChannelId,
    body: BodyId,
    /// The marks at each context's end. A recursive call reads the last round's, at first none.
    ends: HashMap<Context, Option<Marks>>,
    visited: HashSet<Context>,
    changed: bool,
    errors: Vec<Diagnostic>,
}

pub fn check(program: &Program, plan: &Plan) -> Vec<Diagnostic> {
    let mut contested: BTreeSet<(ChannelId, BodyId)> = BTreeSet::new();
    for &body in plan.groups.iter().flatten() {
        program.bodies[body].block.each_statement(&mut |statement| {
            if let StatementKind::Start(start) = &statement.kind {
                contested.extend(start.meeting_place().map(|channel| (channel, body)));
            }
        });
    }
    let mut waiting: Vec<_> = contested.iter().copied().collect();
    while let Some((channel, body)) = waiting.pop() {
        waiting.extend(plan.callers(body).map(|caller| (channel, caller)).filter(|reaches| contested.insert(*reaches)));
    }
    let roots: HashSet<BodyId> = plan.roots.iter().copied().collect();
    let mut errors = Vec::new();
    for (channel, body) in contested.into_iter().filter(|(_, body)| roots.contains(body)) {
        let mut races =
            Races { program, channel, body, ends: HashMap::new(), visited: HashSet::new(), changed: true, errors: Vec::new() };
        while std::mem::take(&mut races.changed) {
            races.visited.clear();
            races.errors.clear();
            races.run(body, Marks::default());
        }
        errors.extend(races.errors);
    }
    errors
}

impl Races<'_> {
    fn run(&mut self, body: BodyId, marks: Marks) -> Option<Marks> {
        let context = (body, marks.start.is_some(), marks.marked.clone());
        if self.visited.insert(context.clone()) {
            let caller = std::mem::replace(&mut self.body, body);
            let mut end = walk(self, &self.program.bodies[body].block.statements, marks);
            self.body = caller;
            let earlier = self.ends.get(&context).cloned().flatten();
            if let (Some(end), Some(earlier)) = (&mut end, &earlier) {
                Self::meet(end, earlier);
            }
            if end.is_some() && end != earlier {
                self.changed = true;
                self.ends.insert(context.clone(), end);
            }
        }
        self.ends.get(&context).cloned().flatten()
    }

    fn start(&mut self, start: &Start, span: Span, marks: &mut Marks) {
        let running: Vec<ProcessId> = start.running().map(|(_, process)| process).collect();
        let members = || start.internal().map(|(_, member)| member.process);
        if start.meeting_place() == Some(self.channel) {
            if let (Some(earlier), Some(late)) = (marks.start, running.iter().find(|process| !marks.marked.contains(process))) {
                self.errors.push(self.race(*late, earlier, span));
            }
            *marks = Marks { start: Some(span), marked: members().collect(), restarted: true };
            return;
        }
        let sources = if matches!(start.via, Via::Invitation) { &running[..1] } else { &running[..] };
        let marked = sources.iter().any(|process| marks.marked.contains(process));
        for member in members() {
            if marked {
                marks.marked.insert(member);
            } else if !running.contains(&member) {
                marks.marked.remove(&member);
            }
        }
    }

    fn race(&self, late: ProcessId, earlier: Span, span: Span) -> Diagnostic {
        let (name, channel) = (&self.program.bodies[self.body].processes[late].name, &self.program.channels[self.channel].name);
        let message = format!("`{name}` could reach `{channel}` early, and meet the members of another start");
        let text = if earlier == span { "this start can race with its own earlier run" } else { "this start can race with it" };
        Diagnostic::error(Kind::Linearity, "racing-starts", span, message)
            .label(earlier, text)
            .help(format!("let a member of the earlier start send `{name}` a message first, or use another channel"))
    }

    fn call(&mut self, call: &Call, mut marks: Marks) -> Option<Marks> {
        let passed = || call.processes.iter().enumerate().map(|(position, passed)| (ProcessId(position), passed.process));
        let body = &self.program.bodies[self.body];
        let is_marked = |outer: ProcessId| body.named(outer).iter().all(|member| marks.marked.contains(member));
        let marked = passed().filter(|(_, outer)| is_marked(*outer)).map(|(inner, _)| inner).collect();
        let end = self.run(call.body, Marks { start: marks.start, marked, restarted: false });
        let is_list = |process: ProcessId| matches!(body.processes[process].kind, ProcessKind::List | ProcessKind::Named { .. });
        let skippable = passed().any(|(_, outer)| is_list(outer));
        let Some(end) = end else { return skippable.then_some(marks) };
        let skipped = skippable.then(|| marks.clone());
        if end.restarted {
            marks = Marks { start: end.start, marked: BTreeSet::new(), restarted: true };
        }
        let whole = |inner: ProcessId| call.processes[inner.0].tails == 0 && !call.processes[inner.0].head;
        let gained: Vec<ProcessId> =
            passed().filter(|(inner, _)| end.marked.contains(inner) && whole(*inner)).map(|(_, outer)| outer).collect();
        marks.marked.extend(&gained);
        if let Some(mut skipped) = skipped {
            // The one list of a skipped call is empty, so all its members are marked.
            if passed().filter(|(_, outer)| is_list(*outer)).count() == 1 && skipped.start.is_some() {
                skipped.marked.extend(gained.iter().filter(|process| is_list(**process)));
            }
            Self::meet(&mut marks, &skipped);
        }
        Some(marks)
    }

    /// Whether the block may start a session on the channel, itself or in a call.
    fn may_start(&self, block: &Block, seen: &mut HashSet<BodyId>) -> bool {
        let mut found = false;
        block.each_statement(&mut |statement| match &statement.kind {
            StatementKind::Start(start) => found |= start.meeting_place() == Some(self.channel),
            StatementKind::Call(call) if seen.insert(call.body) => {
                found |= self.may_start(&self.program.bodies[call.body].block, seen)
            }
            _ => {}
        });
        found
    }
}

impl Analysis for Races<'_> {
    type Facts = Marks;

    fn meet(marks: &mut Marks, other: &Marks) {
        match (marks.start, other.start) {
            (_, None) => {}
            (None, _) => (marks.start, marks.marked) = (other.start, other.marked.clone()),
            _ => marks.marked.retain(|process| other.marked.contains(process)),
        }
        marks.restarted |= other.restarted;
    }

    fn apply(&mut self, statement: &Statement, mut marks: Marks) -> Option<Marks> {
        let is_list = |process: ProcessId| self.program.bodies[self.body].processes[process].kind == ProcessKind::List;
        match &statement.kind {
            StatementKind::Send { from, to, otherwise: None, .. } | StatementKind::SelectWith { from, to, .. } => {
                to.iter().for_each(|to| marks.pass(*from, to.process))
            }
            StatementKind::Select { from, to, .. } => {
                to.iter().filter(|(to, _)| !is_list(*to)).for_each(|(to, _)| marks.pass(*from, *to))
            }
            StatementKind::Delegate(delegation) => marks.pass(delegation.from, delegation.to),
            StatementKind::Introduce { by, first, second } => [first, second].into_iter().for_each(|to| marks.pass(*by, *to)),
            StatementKind::Spawn { parent, children } => children.iter().for_each(|(child, _)| marks.inherit(*parent, *child)),
            StatementKind::ForProcesses { list, member, .. } => marks.inherit(*list, *member),
            StatementKind::Start(start) => self.start(start, statement.span, &mut marks),
            StatementKind::Call(call) => return self.call(call, marks),
            _ => {}
        }
        Some(marks)
    }

    fn after_all_rounds(&mut self, statement: &Statement, round: &Marks, marks: &mut Marks) {
        if let StatementKind::ForProcesses { list, member, body, .. } = &statement.kind
            && round.marked.contains(member)
            && !self.may_start(body, &mut HashSet::new())
        {
            marks.marked.insert(*list);
        }
    }
}
