//! Which bodies the later stages look at, and in which order.

use std::collections::HashSet;

use petgraph::Direction;
use petgraph::graphmap::DiGraphMap;

use crate::model::{BodyId, BodyKind, Program, StatementKind};

pub struct CallGraph {
    calls: DiGraphMap<BodyId, ()>,
    /// The entries and `accept`s, and the procedures that none of them reaches.
    pub roots: Vec<BodyId>,
    /// What the roots reach, in groups that call each other. Callees come first.
    pub groups: Vec<Vec<BodyId>>,
}

impl CallGraph {
    /// `wanted` tells which procedures are worth a look even if nothing calls them.
    pub fn of(program: &Program, wanted: impl Fn(BodyId) -> bool) -> CallGraph {
        let mut call_graph = CallGraph { calls: DiGraphMap::new(), roots: Vec::new(), groups: Vec::new() };
        let (mut reached, mut texts) = (HashSet::new(), HashSet::new());
        for (id, body) in program.bodies.iter().enumerate().map(|(id, body)| (BodyId(id), body)) {
            if body.kind == BodyKind::Procedure && (texts.contains(&body.span) || !wanted(id)) {
                continue;
            }
            call_graph.roots.push(id);
            let mut waiting = vec![id];
            while let Some(caller) = waiting.pop() {
                if reached.insert(caller) {
                    texts.insert(program.bodies[caller].span);
                    call_graph.calls.add_node(caller);
                    program.bodies[caller].block.each_statement(&mut |statement| {
                        if let StatementKind::Call(call) = &statement.kind {
                            call_graph.calls.add_edge(caller, call.body, ());
                            waiting.push(call.body);
                        }
                    });
                }
            }
        }
        call_graph.groups = petgraph::algo::kosaraju_scc(&call_graph.calls);
        call_graph
    }

    pub fn callers(&self, body: BodyId) -> impl Iterator<Item = BodyId> {
        self.calls.neighbors_directed(body, Direction::Incoming)
    }

    /// `bodies`, and all that they call or all that call them.
    pub(crate) fn around(&self, bodies: impl IntoIterator<Item = BodyId>, direction: Direction) -> HashSet<BodyId> {
        let mut waiting: Vec<BodyId> = bodies.into_iter().collect();
        let mut found: HashSet<BodyId> = waiting.iter().copied().collect();
        while let Some(body) = waiting.pop() {
            waiting.extend(self.calls.neighbors_directed(body, direction).filter(|next| found.insert(*next)));
        }
        found
    }

    /// Leaves out the bodies for which `faulty` holds, and all that call them.
    pub fn without(&mut self, faulty: impl Fn(BodyId) -> bool) {
        let mut dropped = HashSet::new();
        for group in &self.groups {
            if group.iter().any(|body| faulty(*body) || self.calls.neighbors(*body).any(|callee| dropped.contains(&callee))) {
                dropped.extend(group.iter().copied());
            }
        }
        self.groups.retain(|group| !dropped.contains(&group[0]));
        self.roots.retain(|root| !dropped.contains(root));
        let orphans = self.groups.iter().filter(|group| {
            let called = |body: &BodyId| self.callers(*body).any(|caller| !dropped.contains(&caller) && !group.contains(&caller));
            !group.iter().any(|body| called(body) || self.roots.contains(body))
        });
        let orphans: Vec<BodyId> = if dropped.is_empty() { Vec::new() } else { orphans.map(|group| group[0]).collect() };
        self.roots.extend(orphans);
    }

    /// Runs `update` on each body of a group, and again on the callers in the group of each that it says has changed.
    pub fn settle(&self, group: &[BodyId], mut update: impl FnMut(BodyId) -> bool) {
        let members: HashSet<BodyId> = group.iter().copied().collect();
        let mut waiting: indexmap::IndexSet<BodyId> = group.iter().copied().collect();
        while let Some(body) = waiting.pop() {
            if update(body) {
                waiting.extend(self.callers(body).filter(|caller| members.contains(caller)));
            }
        }
    }
}
