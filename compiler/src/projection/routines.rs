//! Builds the routines. Each node of one is a set of places in the body's graph at which the process may be, as far as
//! it can tell: the subset construction. Merging has shown that all places of a set have the same action.

use std::collections::HashMap;

use super::Projector;
use super::endpoint::{Accept, Action, Node, NodeId, Projection, Routine, RoutineId, RoutineKind};
use super::forward::Forwarder;
use super::graph::Child;
use super::merge::{child, label_test};
use super::view::{Head, Point, Step};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{BodyId, BodyKind, MemberKind, ProcessId, RoleId, StatementKind, Type, VarId};
use crate::source::Span;
use crate::variants::one_of;

/// Bounds one routine, as a multiple of its body's graph. Only contrived merges come near it.
const MOST_GROWTH: usize = 64;

/// The routines so far, and those whose nodes are still to be built.
#[derive(Default)]
pub struct Routines {
    done: Projection,
    waiting: Vec<(RoutineId, Vec<Head>)>,
    /// A routine is made for each role that runs it, as the members of `[a, b]` can differ in theirs.
    called: HashMap<(usize, RoleId), RoutineId>,
    launched: HashMap<(Vec<Point>, RoleId), RoutineId>,
}

/// The nodes of one routine.
#[derive(Default)]
struct Nodes {
    nodes: Vec<Node>,
    made: HashMap<Vec<Head>, NodeId>,
    waiting: Vec<(NodeId, Vec<Head>)>,
}

impl Nodes {
    fn add(&mut self, span: Span, action: Action, next: Vec<NodeId>) -> NodeId {
        self.nodes.push(Node { span, action, next });
        NodeId(self.nodes.len() - 1)
    }
}

impl Projector<'_> {
    pub(super) fn routines(&mut self) -> Projection {
        let mut routines = Routines::default();
        for (id, body) in self.program.bodies.iter().enumerate().map(|(id, body)| (BodyId(id), body)) {
            let Some((root, parameters)) = self.views.graphs.get(&id).and_then(|graph| graph.root.clone()) else { continue };
            let results = body.results.iter().map(|(_, ty)| ty.clone()).collect();
            let routine = self.declare(&mut routines, (id, root, self.role(id, root)), RoutineKind::Root, parameters, results);
            routines.waiting.push((routine, vec![self.views.start(id, root)]));
            match (body.kind, body.block.statements.first().map(|statement| &statement.kind)) {
                (BodyKind::Accept(channel), Some(StatementKind::Start(start))) => {
                    let outside = |party: &usize| matches!(start.members[*party].kind, MemberKind::Extern);
                    let lines =
                        start.internal().flat_map(|(own, member)| member.lines.iter().map(move |(other, _)| (own, *other)));
                    routines.done.accepts.push(Accept {
                        body: id,
                        channel,
                        routine,
                        lines: lines.filter(|(_, other)| outside(other)).collect(),
                    });
                }
                _ => routines.done.entries.push((id, routine)),
            }
        }
        while let Some((routine, starts)) = routines.waiting.pop() {
            let nodes = self.nodes(&mut routines, routine, &starts);
            routines.done.routines[routine].nodes = nodes;
        }
        routines.done.routines.iter_mut().for_each(super::tidy::mark_tail_calls);
        super::tidy::drop_unused_addresses(&mut routines.done);
        routines.done
    }

    fn declare(
        &self,
        routines: &mut Routines,
        (id, process, role): (BodyId, ProcessId, RoleId),
        kind: RoutineKind,
        mut parameters: Vec<VarId>,
        results: Vec<Type>,
    ) -> RoutineId {
        let body = &self.program.bodies[id];
        let process = &body.processes[process];
        let span = if kind == RoutineKind::Launched { process.span } else { body.span };
        parameters.iter_mut().for_each(|parameter| *parameter = self.leader(id, *parameter));
        let process = process.name.clone();
        routines.done.routines.push(Routine { body: id, process, role, span, kind, parameters, results, nodes: Vec::new() });
        RoutineId(routines.done.routines.len() - 1)
    }

    fn role(&self, body: BodyId, process: ProcessId) -> RoleId {
        self.program.bodies[body].processes[process].role.unwrap_or(RoleId(0))
    }

    pub(super) fn leader(&self, body: BodyId, variable: VarId) -> VarId {
        self.renamings.get(&body).map_or(variable, |renaming| renaming.leader(variable))
    }

    fn nodes(&mut self, routines: &mut Routines, routine: RoutineId, starts: &[Head]) -> Vec<Node> {
        let Routine { body, span, role, ref results, .. } = routines.done.routines[routine];
        let (has_results, mut nodes) = (!results.is_empty(), Nodes::default());
        self.node_for(&mut nodes, starts, span);
        while let Some((node, heads)) = nodes.waiting.pop() {
            if nodes.nodes.len() > MOST_GROWTH * self.views.graphs[&body].nodes.len() {
                let error = Diagnostic::error(Kind::Limit, "merge-too-large", span, "merging these branches gives too much code");
                self.errors.push((body, error.help("send a different label in each branch, so that nothing has to be merged")));
                break;
            }
            let points: Vec<Point> =
                heads.iter().filter_map(|head| if let Head::At(point) = head { Some(*point) } else { None }).collect();
            if !points.is_empty() {
                nodes.nodes[node] = self.merged(routines, &mut nodes, &points, role);
            } else if heads.contains(&Head::End) && !has_results {
                nodes.nodes[node].action = Action::Return(Vec::new());
            }
        }
        nodes.nodes
    }

    fn node_for(&mut self, nodes: &mut Nodes, starts: &[Head], span: Span) -> NodeId {
        let mut heads = self.views.heads(starts);
        if heads.len() > 1 {
            heads.retain(|head| *head != Head::Idle);
        }
        nodes.made.get(&heads).copied().unwrap_or_else(|| {
            let node = nodes.add(span, Action::Idle, Vec::new());
            nodes.made.insert(heads.clone(), node);
            nodes.waiting.push((node, heads));
            node
        })
    }

    /// The one node for the actions at `points`.
    fn merged(&mut self, routines: &mut Routines, nodes: &mut Nodes, points: &[Point], role: RoleId) -> Node {
        let steps: Vec<Step> = points.iter().filter_map(|point| self.views.step(*point)).collect();
        let (body, span) = (points[0].body, steps[0].span);
        let renamed = |step: &Step| {
            let mut action = step.action.clone();
            action.rename(&mut |variable| *variable = self.leader(body, *variable));
            action
        };
        let mut action = renamed(&steps[0]);
        // What follows each outcome, by its label or its number.
        let mut outcomes: indexmap::IndexMap<String, Vec<Head>> = indexmap::IndexMap::new();
        let mut tests: indexmap::IndexMap<String, Action> = indexmap::IndexMap::new();
        for step in &steps {
            let tested = label_test(step.action).map(|(_, label)| format!("[{label}]"));
            tests.extend(tested.clone().map(|label| (label, renamed(step))));
            for (position, next) in step.next.iter().enumerate() {
                let key = match (step.action, &tested) {
                    (Action::Offer { labels, .. }, _) => labels[position].clone(),
                    (_, Some(label)) if position == 0 => label.clone(),
                    _ => position.to_string(),
                };
                outcomes.entry(key).or_default().push(*next);
            }
        }
        let forwarder = if let Some(Child::Forwarder(forwarder)) = child(&steps[0]) { Some(forwarder.clone()) } else { None };
        match &mut action {
            Action::Offer { labels, .. } => *labels = outcomes.keys().cloned().collect(),
            Action::Call { routine, .. } => *routine = self.called(routines, routine.0, role),
            Action::Launch { routine, .. } => *routine = self.launched(routines, points, forwarder, role, span),
            one_of!(Action: Assign | Send | Receive | Select | SelectWith | Carried | If | Match | Either | Iterate | Next
                | Idle | TailCall | Return | Place | NewSession | OpenLine | Meet | Delegate | Adopt | Request | Expose
                | Enter | Frame | TrySend | TrySelect | TryReceive | Serve | Hold | Inherit | Correlate | Input | Undo) => {}
        }
        let next: indexmap::IndexMap<String, NodeId> =
            outcomes.into_iter().map(|(key, heads)| (key, self.node_for(nodes, &heads, span))).collect();
        // Tests of different labels become a chain, which ends in their merged `else`.
        let Some((first, test)) = tests.shift_remove_index(0) else {
            return Node { span, action, next: next.into_values().collect() };
        };
        let otherwise = tests
            .into_iter()
            .rev()
            .fold(next["1"], |otherwise, (label, test)| nodes.add(span, test, vec![next[&label], otherwise]));
        Node { span, action: test, next: vec![next[&first], otherwise] }
    }

    fn called(&mut self, routines: &mut Routines, callee: usize, role: RoleId) -> RoutineId {
        if let Some(routine) = routines.called.get(&(callee, role)) {
            return *routine;
        }
        let (body, process) = self.callees[callee];
        let interface = &self.interfaces[&body][process.0];
        let parameters = interface.parameters(self.program, &mut self.variables, body, process);
        let results = interface.results(self.program, &mut self.variables, body, process);
        let routine = self.declare(routines, (body, process, role), RoutineKind::Called, parameters, results);
        routines.called.insert((callee, role), routine);
        routines.waiting.push((routine, vec![self.views.start(body, process)]));
        routine
    }

    fn launched(
        &mut self,
        routines: &mut Routines,
        launches: &[Point],
        forwarder: Option<Forwarder>,
        parent: RoleId,
        span: Span,
    ) -> RoutineId {
        let body = launches[0].body;
        let started = |launch: &Point| match child(&self.views.step(*launch)?)? {
            Child::Process(process, parameters) => {
                Some((*process, parameters.clone(), self.views.child_start(*launch, *process)))
            }
            Child::Forwarder(_) => None,
        };
        let children: Vec<_> = launches.iter().filter_map(started).collect();
        let (process, parameters) =
            children.first().map_or((launches[0].process, Vec::new()), |(process, parameters, _)| (*process, parameters.clone()));
        let role = if forwarder.is_some() { parent } else { self.role(body, process) };
        if let Some(routine) = routines.launched.get(&(launches.to_vec(), role)) {
            return *routine;
        }
        let id = self.declare(routines, (body, process, role), RoutineKind::Launched, parameters, Vec::new());
        routines.launched.insert((launches.to_vec(), role), id);
        match forwarder {
            Some(forwarder) => {
                let routine = &mut routines.done.routines[id];
                (routine.parameters, routine.nodes) = forwarder.build(self.program, &mut self.variables, span);
                (routine.process, routine.span) = (format!("{}_forwarder", routine.process), span);
            }
            None => routines.waiting.push((id, children.into_iter().map(|(.., start)| start).collect())),
        }
        id
    }
}
