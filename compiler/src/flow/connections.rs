//! Connection typing, after "Procedural Choreographies": a direct message needs two processes that know each other.
//! What each procedure needs and adds is inferred from the callees up; what it can count on, from the callers down.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use super::walk::{Analysis, walk};
use super::{CallGraph, StatementId};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Body, BodyId, BodyKind, Call, ProcessId, ProcessKind, Program, Route, Start, Statement, StatementKind};
use crate::source::Span;
use crate::variants::one_of;

/// Two processes, the lower first. A list with itself means that its members know each other.
pub type Pair = (ProcessId, ProcessId);

pub fn pair(a: ProcessId, b: ProcessId) -> Pair {
    (a.min(b), a.max(b))
}

/// Who knows whom at some point.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Known(Arc<BTreeSet<Pair>>);

impl Known {
    /// Whoever knows a list knows each of its members.
    pub fn knows(&self, body: &Body, a: ProcessId, b: ProcessId) -> bool {
        let (list_a, list_b) = (body.owner(a), body.owner(b));
        (list_a != list_b || a == b)
            && [(a, b), (list_a, b), (a, list_b), (list_a, list_b)].iter().any(|(a, b)| self.0.contains(&pair(*a, *b)))
    }

    pub fn pairs(&self) -> impl Iterator<Item = Pair> {
        self.0.iter().copied()
    }

    fn add(&mut self, a: ProcessId, b: ProcessId) {
        if !self.0.contains(&pair(a, b)) {
            Arc::make_mut(&mut self.0).insert(pair(a, b));
        }
    }

    /// Every listed process knows every other.
    fn complete(body: &Body) -> Known {
        let own = || (0..body.listed).map(ProcessId).filter(|process| body.processes[*process].kind != ProcessKind::Extern);
        let pairs = own().flat_map(|a| own().map(move |b| (a, b)));
        Known(Arc::new(pairs.filter(|(a, b)| a < b || a == b && body.processes[*a].kind == ProcessKind::List).collect()))
    }
}

/// What a procedure does with the connections among its process parameters.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Summary {
    /// Each with a statement that needs it.
    pub needs: BTreeMap<Pair, Span>,
    /// Made on every path.
    pub adds: BTreeSet<Pair>,
}

#[derive(Debug, Default)]
pub struct Connections {
    pub summaries: HashMap<BodyId, Summary>,
    /// What every caller provides.
    pub available: HashMap<BodyId, Known>,
    /// What holds before each choice, loop and call.
    pub before: HashMap<StatementId, Known>,
}

/// Infers the summaries, and returns each error with its body.
pub fn infer(program: &Program, call_graph: &CallGraph) -> (Connections, Vec<(BodyId, Diagnostic)>) {
    let (mut connections, mut errors) = (Connections::default(), BTreeMap::new());
    let endless = super::endless::bodies(program, call_graph);
    for group in &call_graph.groups {
        // What holds on every way out holds for free where there is none. But the processes that do not stay in an endless
        // call go on, and would wait for such addresses. So its recursive calls and its loops add nothing.
        let assumed = |id: BodyId| if endless.contains(&id) { Known::default() } else { Known::complete(&program.bodies[id]) };
        for &id in group {
            connections.summaries.insert(id, Summary { needs: BTreeMap::new(), adds: assumed(id).pairs().collect() });
        }
        let recurs = call_graph.callers(group[0]).any(|caller| group.contains(&caller));
        call_graph.settle(group, |id| {
            let body = &program.bodies[id];
            let start = if body.kind == BodyKind::Entry { Known::complete(body) } else { Known::default() };
            let mut typing = Typing::new(program, body, &connections.summaries);
            let returned = walk(&mut typing, &body.block.statements, start).filter(|_| !(recurs && endless.contains(&id)));
            let returned = returned.unwrap_or_else(|| assumed(id));
            let Typing { needs, errors: found, .. } = typing;
            errors.insert(id, found);
            let summary = Summary { needs, adds: returned.pairs().filter(|(_, second)| second.0 < body.listed).collect() };
            let earlier = connections.summaries.insert(id, summary.clone()).unwrap_or_default();
            earlier.adds != summary.adds || !earlier.needs.keys().eq(summary.needs.keys())
        });
    }
    (connections, errors.into_iter().flat_map(|(id, errors)| errors.into_iter().map(move |error| (id, error))).collect())
}

impl Connections {
    /// Works out `available` and `before`, for bodies without connection errors.
    pub fn spread(&mut self, program: &Program, call_graph: &CallGraph) {
        self.spread_and_compare(program, call_graph);
    }

    /// Also returns the procedures to which two calls provide different connections.
    pub(crate) fn spread_and_compare(&mut self, program: &Program, call_graph: &CallGraph) -> HashSet<BodyId> {
        let mut differing = HashSet::new();
        self.available = call_graph.roots.iter().map(|root| (*root, Known::complete(&program.bodies[*root]))).collect();
        for group in call_graph.groups.iter().rev() {
            let mut waiting: Vec<BodyId> = group.iter().copied().filter(|id| self.available.contains_key(id)).collect();
            while let Some(id) = waiting.pop() {
                let mut typing = Typing::new(program, &program.bodies[id], &self.summaries);
                walk(&mut typing, &program.bodies[id].block.statements, self.available[&id].clone());
                self.before.extend(typing.before);
                for (callee, mut provided) in typing.calls {
                    let earlier = self.available.get(&callee).cloned();
                    differing.extend(Some(callee).filter(|_| earlier.as_ref().is_some_and(|earlier| *earlier != provided)));
                    earlier.iter().for_each(|earlier| Typing::meet(&mut provided, earlier));
                    if earlier.as_ref() != Some(&provided) {
                        self.available.insert(callee, provided);
                        waiting.extend(Some(callee).filter(|callee| group.contains(callee)));
                    }
                }
            }
        }
        differing
    }
}

/// Whether a connection that the callee adds between two of its parameters holds in the caller too. An empty list skips
/// the call, so a connection holds only if it involves each list as a whole: then a skipped call leaves nobody to connect.
pub fn carries_over(body: &Body, call: &Call, (a, b): Pair) -> bool {
    let kind = |position: usize| body.processes[call.processes[position].process].kind;
    let lists: Vec<usize> = (0..call.processes.len()).filter(|position| kind(*position) == ProcessKind::List).collect();
    if lists.is_empty() {
        return !(0..call.processes.len()).any(|position| matches!(kind(position), ProcessKind::Named { .. }));
    }
    lists.iter().all(|list| [a.0, b.0].contains(list) && call.processes[*list].is_whole())
}

/// What a connection between two of the callee's parameters comes to in the caller.
fn passed_pairs(body: &Body, call: &Call, (a, b): Pair) -> Vec<(ProcessId, ProcessId)> {
    let [firsts, seconds] = [a, b].map(|parameter| body.named(call.processes[parameter.0].process));
    let all = firsts.iter().flat_map(|first| seconds.iter().map(move |second| (*first, *second)));
    all.filter(|(first, second)| first != second || body.processes[*first].kind == ProcessKind::List).collect()
}

struct Typing<'t> {
    program: &'t Program,
    body: &'t Body,
    summaries: &'t HashMap<BodyId, Summary>,
    needs: BTreeMap<Pair, Span>,
    errors: Vec<Diagnostic>,
    before: Vec<(StatementId, Known)>,
    /// What each call provides, among the callee's parameters.
    calls: Vec<(BodyId, Known)>,
}

impl<'t> Typing<'t> {
    fn new(program: &'t Program, body: &'t Body, summaries: &'t HashMap<BodyId, Summary>) -> Self {
        Typing { program, body, summaries, needs: BTreeMap::new(), errors: Vec::new(), before: Vec::new(), calls: Vec::new() }
    }

    /// `cause` is the statement inside a callee that needs the connection.
    fn require(&mut self, known: &mut Known, a: ProcessId, b: ProcessId, span: Span, cause: Option<Span>) {
        if known.knows(self.body, a, b) {
            return;
        }
        let lists = pair(self.body.owner(a), self.body.owner(b));
        if self.body.kind == BodyKind::Procedure && lists.1.0 < self.body.listed && (lists.0 != lists.1 || a == b) {
            self.needs.entry(lists).or_insert(cause.unwrap_or(span));
            return;
        }
        let name = |process: ProcessId| &self.body.processes[process].name;
        let message = match a == b {
            true => format!("the members of `{}` do not know each other", name(a)),
            false => format!("`{}` and `{}` do not know each other", name(a), name(b)),
        };
        let mut error = Diagnostic::error(Kind::Connection, "strangers", span, message);
        if let Some(cause) = cause {
            error = error.label(cause, "the procedure needs them to, here");
        }
        let mut others = (0..self.body.processes.len()).map(ProcessId).filter(|other| ![a, b].contains(other));
        let common = others.find(|other| known.knows(self.body, *other, a) && known.knows(self.body, *other, b));
        self.errors.push(error.help(match common {
            Some(common) => format!("connect them first: `{} introduces {}, {};`", name(common), name(lists.0), name(lists.1)),
            None => "a process that knows both can connect them: `p introduces q, r;`".into(),
        }));
        known.add(a, b);
    }

    fn message(&mut self, known: &mut Known, from: ProcessId, to: ProcessId, route: &Route, span: Span) {
        if matches!(route, Route::Direct) {
            self.require(known, from, to, span, None);
        }
    }

    fn start(&mut self, known: &mut Known, start: &Start, span: Span) {
        if let (None, Some(leader)) = (start.meeting_place(), start.leader()) {
            let invited = start.running().filter(|(_, running)| *running != leader);
            invited.for_each(|(_, invited)| self.require(known, leader, invited, span, None));
        }
        for (party, member) in start.internal() {
            start.internal().filter(|(other, _)| *other < party).for_each(|(_, other)| known.add(member.process, other.process));
        }
    }

    fn call(&mut self, known: &mut Known, call: &Call, span: Span) {
        let (summary, body) = (&self.summaries[&call.body], self.body);
        let passed = |pair: Pair| passed_pairs(body, call, pair).into_iter();
        for (needed, cause) in &summary.needs {
            passed(*needed).for_each(|(a, b)| self.require(known, a, b, span, Some(*cause)));
        }
        let possible = Known::complete(&self.program.bodies[call.body]);
        let provided = possible.pairs().filter(|pair| passed(*pair).all(|(a, b)| known.knows(body, a, b))).collect();
        self.calls.push((call.body, Known(Arc::new(provided))));
        let added = summary.adds.iter().copied().filter(|added| carries_over(body, call, *added));
        added.flat_map(passed).for_each(|(a, b)| known.add(a, b));
    }
}

impl Analysis for Typing<'_> {
    type Facts = Known;

    fn meet(known: &mut Known, other: &Known) {
        if !Arc::ptr_eq(&known.0, &other.0) && !known.0.is_subset(&other.0) {
            known.0 = Arc::new(known.0.intersection(&other.0).copied().collect());
        }
    }

    fn apply(&mut self, statement: &Statement, mut known: Known) -> Option<Known> {
        let span = statement.span;
        let has_list =
            |call: &Call| call.processes.iter().any(|passed| self.body.processes[passed.process].kind == ProcessKind::List);
        if !statement.blocks().is_empty() || matches!(&statement.kind, StatementKind::Call(call) if has_list(call)) {
            self.before.push((StatementId::of(statement), known.clone()));
        }
        match &statement.kind {
            StatementKind::Send { from, to, .. } | StatementKind::SelectWith { from, to, .. } => {
                to.iter().for_each(|to| self.message(&mut known, *from, to.process, &to.route, span))
            }
            StatementKind::Select { from, to, .. } => {
                to.iter().for_each(|(to, route)| self.message(&mut known, *from, *to, route, span))
            }
            StatementKind::Spawn { parent, children } => children.iter().for_each(|(child, _)| known.add(*parent, *child)),
            StatementKind::Introduce { by, first, second } => {
                [first, second].into_iter().for_each(|other| self.require(&mut known, *by, *other, span, None));
                known.add(*first, *second);
            }
            StatementKind::Start(start) => self.start(&mut known, start, span),
            StatementKind::Call(call) => self.call(&mut known, call, span),
            StatementKind::Frame { from, to } => self.require(&mut known, from.0, to.0, span, None),
            StatementKind::Serve { holder, servers } => {
                servers.iter().for_each(|server| self.require(&mut known, *holder, server.process, span, None))
            }
            one_of!(StatementKind: Carried | Assign | Hole | If | Match | Either | While | Loop | ForValues | ForProcesses
                | Break | Continue | Return | Delegate | Branch | TrySend | TrySelect | TryReceive | Clone | Link
                | Correlate | Input | Undo | Halt | Sharing) => {}
        }
        Some(known)
    }
}
