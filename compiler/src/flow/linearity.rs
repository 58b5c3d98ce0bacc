//! Linearity, after "Deadlock-freedom-by-design": two starts on one channel must not race. The members of a start are
//! marked, marks travel with messages, and every running member of the next start must have one.
//!
//! Only the latest start is followed. Its members carry the marks of all earlier ones, and so pass those on too.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::CallGraph;
use super::walk::{Analysis, walk};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{
    Block, BodyId, Call, ChannelId, Delegation, ProcessId, ProcessKind, Program, Route, SessionId, Start, Statement,
    StatementKind,
};
use crate::source::Span;
use crate::variants::one_of;

/// A process of ours, or an `extern` in one session: an outsider need not keep any order between two.
type Holder = (ProcessId, Option<SessionId>);

fn own(process: ProcessId) -> Holder {
    (process, None)
}

#[derive(Clone, Default)]
struct Marks {
    /// The latest start. Before the first, nobody needs a mark.
    start: Option<Span>,
    marked: BTreeSet<Holder>,
    /// Whether some path has passed a start since this body began.
    restarted: bool,
}

impl PartialEq for Marks {
    fn eq(&self, other: &Self) -> bool {
        self.start.is_some() == other.start.is_some() && self.marked == other.marked && self.restarted == other.restarted
    }
}

impl Marks {
    fn has(&self, process: ProcessId) -> bool {
        self.marked.contains(&own(process))
    }

    fn pass(&mut self, from: Holder, to: Holder) {
        if self.marked.contains(&from) {
            self.marked.insert(to);
        }
    }

    /// A process that starts in a loop keeps nothing from the round before.
    fn inherit(&mut self, parent: ProcessId, child: ProcessId) {
        self.marked.remove(&own(child));
        self.pass(own(parent), own(child));
    }
}

/// A body, its `reordered` session parameters, whether there has been a start, and its marked parameters.
type Context = (BodyId, Vec<SessionId>, bool, BTreeSet<Holder>);

struct Races<'r> {
    program: &'r Program,
    channel: ChannelId,
    body: BodyId,
    /// The body's session parameters whose order a caller does not keep.
    reordered: Vec<SessionId>,
    /// The marks at each context's end. A recursive call reads the last round's, at first none.
    ends: HashMap<Context, Marks>,
    /// A call that never ends holds up only the processes that stay in it. The others leave it on the way, with what holds
    /// in the present body's endless loops, or at the recursive calls of these contexts.
    in_endless_loops: Option<Marks>,
    endless: HashSet<Context>,
    visited: HashSet<Context>,
    changed: bool,
    errors: Vec<Diagnostic>,
}

pub fn check(program: &Program, call_graph: &CallGraph) -> Vec<Diagnostic> {
    let mut contested: BTreeSet<(ChannelId, BodyId)> = BTreeSet::new();
    for &body in call_graph.groups.iter().flatten() {
        program.bodies[body].block.each_statement(&mut |statement| {
            if let StatementKind::Start(start) = &statement.kind {
                contested.extend(start.meeting_place().map(|channel| (channel, body)));
            }
        });
    }
    let mut waiting: Vec<_> = contested.iter().copied().collect();
    while let Some((channel, body)) = waiting.pop() {
        waiting.extend(call_graph.callers(body).map(|caller| (channel, caller)).filter(|reaches| contested.insert(*reaches)));
    }
    let roots: HashSet<BodyId> = call_graph.roots.iter().copied().collect();
    let mut errors = Vec::new();
    for (channel, body) in contested.into_iter().filter(|(_, body)| roots.contains(body)) {
        let (reordered, ends, in_endless_loops, endless, visited) = Default::default();
        let mut races = Races {
            program,
            channel,
            body,
            reordered,
            ends,
            in_endless_loops,
            endless,
            visited,
            changed: true,
            errors: Vec::new(),
        };
        while std::mem::take(&mut races.changed) {
            races.visited.clear();
            races.errors.clear();
            races.run(body, Vec::new(), Marks::default());
            if !races.changed {
                let endless = races.visited.iter().filter(|context| !races.ends.contains_key(context));
                races.changed = endless.filter(|context| races.endless.insert((*context).clone())).count() > 0;
            }
        }
        errors.extend(races.errors);
    }
    errors
}

impl Races<'_> {
    fn run(&mut self, body: BodyId, reordered: Vec<SessionId>, marks: Marks) -> Option<Marks> {
        let context = (body, reordered.clone(), marks.start.is_some(), marks.marked.clone());
        if !self.visited.insert(context.clone()) {
            return self.ends.get(&context).cloned().or(self.endless.contains(&context).then_some(marks));
        }
        let caller = (
            std::mem::replace(&mut self.body, body),
            std::mem::replace(&mut self.reordered, reordered),
            self.in_endless_loops.take(),
        );
        let returned = walk(self, &self.program.bodies[body].block.statements, marks);
        let earlier = self.ends.get(&context);
        let end = [returned, self.in_endless_loops.take(), earlier.cloned()].into_iter().flatten().reduce(met);
        (self.body, self.reordered, self.in_endless_loops) = caller;
        if end.as_ref() != earlier {
            self.changed = true;
            self.ends.extend(end.clone().map(|end| (context, end)));
        }
        end
    }

    fn is_reordered(&self, session: SessionId) -> bool {
        self.program.sessions[session].reordered || self.reordered.contains(&session)
    }

    fn holder(&self, process: ProcessId, session: SessionId) -> Holder {
        (process, Some(session).filter(|_| self.program.bodies[self.body].processes[process].kind == ProcessKind::Extern))
    }

    fn message(&self, from: ProcessId, to: ProcessId, route: &Route, marks: &mut Marks) {
        match *route {
            Route::Direct => marks.pass(own(from), own(to)),
            // What the outsider sends next need not follow this message.
            Route::Session { session, .. } if self.is_reordered(session) && self.holder(to, session).1.is_some() => {}
            Route::Session { session, .. } => marks.pass(self.holder(from, session), self.holder(to, session)),
        }
    }

    fn start(&mut self, start: &Start, span: Span, marks: &mut Marks) {
        let running: Vec<ProcessId> = start.running().map(|(_, process)| process).collect();
        let members: Vec<Holder> = start.members.iter().map(|member| self.holder(member.process, start.session)).collect();
        if start.meeting_place() == Some(self.channel) {
            if let (Some(earlier), Some(late)) = (marks.start, running.iter().find(|process| !marks.has(**process))) {
                self.errors.push(self.race(*late, earlier, span));
            }
            *marks = Marks { start: Some(span), marked: members.into_iter().collect(), restarted: true };
            return;
        }
        let marked = match start.meeting_place() {
            Some(_) => running.iter().any(|process| marks.has(*process)),
            None => start.leader().is_some_and(|leader| marks.has(leader)),
        };
        for member in members {
            if marked {
                marks.marked.insert(member);
            } else if !running.contains(&member.0) {
                marks.marked.remove(&member);
            }
        }
    }

    /// The outsiders of a session that comes from one are unknown, and one that takes a party goes on where the giver was.
    fn delegate(&self, Delegation { session, from, to, route, .. }: &Delegation, marks: &mut Marks) {
        if self.holder(*from, *session).1.is_some() {
            marks.marked.retain(|(_, held)| *held != Some(*session));
        } else if self.holder(*to, *session).1.is_some() {
            marks.marked.remove(&(*to, Some(*session)));
            marks.pass(own(*from), (*to, Some(*session)));
        }
        self.message(*from, *to, route, marks);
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
        let is_marked = |outer: ProcessId| body.named(outer).iter().all(|member| marks.has(*member));
        let sessions = || self.program.bodies[call.body].sessions.iter().zip(&call.sessions);
        let outsiders: Vec<(Holder, Holder)> = passed()
            .flat_map(|(inner, outer)| sessions().map(move |(theirs, ours)| ((inner, Some(*theirs)), (outer, Some(*ours)))))
            .collect();
        let mut marked: BTreeSet<Holder> = passed().filter(|(_, outer)| is_marked(*outer)).map(|(inner, _)| own(inner)).collect();
        marked.extend(outsiders.iter().filter(|(_, outer)| marks.marked.contains(outer)).map(|(inner, _)| *inner));
        let reordered = sessions().filter(|(_, ours)| self.is_reordered(**ours)).map(|(theirs, _)| *theirs).collect();
        let end = self.run(call.body, reordered, Marks { start: marks.start, marked, restarted: false });
        let is_list = |process: ProcessId| matches!(body.processes[process].kind, ProcessKind::List | ProcessKind::Named { .. });
        let skippable = passed().any(|(_, outer)| is_list(outer));
        let Some(end) = end else { return skippable.then_some(marks) };
        let skipped = skippable.then(|| marks.clone());
        if end.restarted {
            marks = Marks { start: end.start, marked: BTreeSet::new(), restarted: true };
        }
        let gained = passed().filter(|(inner, _)| end.has(*inner) && call.processes[inner.0].is_whole());
        let gained: Vec<ProcessId> = gained.map(|(_, outer)| outer).collect();
        marks.marked.extend(gained.iter().flat_map(|outer| body.named(*outer)).map(own));
        marks.marked.extend(outsiders.iter().filter(|(inner, _)| end.marked.contains(inner)).map(|(_, outer)| *outer));
        if let Some(mut skipped) = skipped {
            // The one list of a skipped call is empty, so all its members are marked.
            if passed().filter(|(_, outer)| is_list(*outer)).count() == 1 && skipped.start.is_some() {
                skipped
                    .marked
                    .extend(gained.into_iter().filter(|process| is_list(*process)).flat_map(|list| body.named(list)).map(own));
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

fn met(mut marks: Marks, other: Marks) -> Marks {
    Races::meet(&mut marks, &other);
    marks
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
                to.iter().for_each(|to| self.message(*from, to.process, &to.route, &mut marks))
            }
            StatementKind::Select { from, to, .. } => {
                to.iter().filter(|(to, _)| !is_list(*to)).for_each(|(to, route)| self.message(*from, *to, route, &mut marks))
            }
            StatementKind::Branch { from, choice, route, .. } => self.message(*from, choice.at, route, &mut marks),
            StatementKind::Delegate(delegation) => self.delegate(delegation, &mut marks),
            StatementKind::Introduce { by, first, second } => {
                [first, second].into_iter().for_each(|to| marks.pass(own(*by), own(*to)))
            }
            StatementKind::Spawn { parent, children } => children.iter().for_each(|(child, _)| marks.inherit(*parent, *child)),
            StatementKind::ForProcesses { list, member, .. } => marks.inherit(*list, *member),
            StatementKind::Start(start) => self.start(start, statement.span, &mut marks),
            StatementKind::Call(call) => return self.call(call, marks),
            one_of!(StatementKind: Send | Carried | Assign | Hole | If | Match | Either | While | Loop | ForValues | Break
                | Continue | Return | Frame | TrySend | TrySelect | TryReceive | Serve | Clone | Link | Correlate | Input
                | Undo | Halt | Sharing) => {}
        }
        Some(marks)
    }

    fn endless(&mut self, head: &Marks) {
        self.in_endless_loops = self.in_endless_loops.take().into_iter().chain([head.clone()]).reduce(met);
    }

    fn after_all_rounds(&mut self, statement: &Statement, round: &Marks, marks: &mut Marks) {
        if let StatementKind::ForProcesses { list, member, body, .. } = &statement.kind
            && round.has(*member)
            && !self.may_start(body, &mut HashSet::new())
        {
            marks.marked.insert(own(*list));
        }
    }
}
