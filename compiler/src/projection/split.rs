//! Cuts long routines into several that end in a tail call of the next, because rustc's time and memory for one `async fn`
//! grow with the square of its length.
//!
//! A cut is made at a node that dominates all that can follow it. So the body of a loop stays in one piece.

use std::collections::{BTreeSet, HashMap};

use indexmap::IndexSet;
use petgraph::algo::dominators::simple_fast;
use petgraph::graphmap::DiGraphMap;

use super::endpoint::{Action, Node, NodeId, Projection, Routine, RoutineId, RoutineKind};
use crate::model::{Expr, ExprKind, Program, VarId};

/// The actions after which a routine is cut at the next chance.
const PIECE: usize = 64;

pub struct Split {
    /// Every routine keeps its id, and the further pieces follow.
    pub projection: Projection,
    /// For each routine, the one that it was cut from, or itself.
    pub origins: Vec<RoutineId>,
}

pub fn split(program: &Program, projection: &Projection) -> Split {
    split_for_journals(program, projection, |_| false).0
}

/// A routine that `is_journaled` has the same loops however it is cut or numbered: its tail calls of itself stay in its first
/// piece, and its nodes follow its [`Routine::walk`]. For each piece of one, this also gives its nodes' positions in that walk.
pub(crate) fn split_for_journals(
    program: &Program,
    projection: &Projection,
    is_journaled: impl Fn(RoutineId) -> bool,
) -> (Split, HashMap<RoutineId, Vec<usize>>) {
    let mut split = Split { projection: projection.clone(), origins: (0..projection.routines.len()).map(RoutineId).collect() };
    let mut steps = HashMap::new();
    for (id, routine) in (0..).map(RoutineId).zip(&projection.routines) {
        let walk = is_journaled(id).then(|| routine.walk());
        if routine.nodes.len() <= PIECE && walk.is_none() {
            continue;
        }
        let cutter = Cutter::new(program, routine, walk.is_some().then_some(id));
        let step = |node: &NodeId| walk.as_ref().and_then(|walk| walk.get_index_of(node));
        let mut waiting = vec![(id, NodeId(0))];
        while let Some((piece, start)) = waiting.pop() {
            let (mut members, assigned) = cutter.members(start, &split.projection.routines[piece].parameters);
            members.sort_by_cached_key(step);
            steps.extend(walk.is_some().then(|| (piece, members.iter().filter_map(step).collect())));
            split.projection.routines[piece.0].nodes = cutter.piece(&members, &assigned, |cut, parameters| {
                let next = RoutineId(split.origins.len());
                split.origins.push(id);
                split.projection.routines.push(cutter.head(cut, parameters));
                waiting.push((next, cut));
                next
            });
        }
    }
    (split, steps)
}

/// What is assigned on every path to each node.
type Assigned = HashMap<NodeId, BTreeSet<VarId>>;

struct Cutter<'a> {
    program: &'a Program,
    routine: &'a Routine,
    /// Each node's position in a walk of the dominator tree, so that what it dominates comes right after it.
    positions: Vec<usize>,
    /// The ascending positions at which each variable is mentioned.
    mentions: HashMap<VarId, Vec<usize>>,
    /// The nodes that begin a piece, each with the last position that it dominates.
    cuts: HashMap<NodeId, usize>,
}

impl<'a> Cutter<'a> {
    /// No cut is made above a tail call of `looping`.
    fn new(program: &'a Program, routine: &'a Routine, looping: Option<RoutineId>) -> Cutter<'a> {
        let nodes = &routine.nodes;
        let edges = nodes.iter().enumerate().flat_map(|(from, node)| node.next.iter().map(move |to| (from, to.0)));
        let mut graph = DiGraphMap::<usize, ()>::from_edges(edges);
        graph.add_node(0);
        let dominators = simple_fast(&graph, 0);
        let mut children = vec![vec![]; nodes.len()];
        (1..nodes.len()).for_each(|node| dominators.immediate_dominator(node).into_iter().for_each(|up| children[up].push(node)));
        let (mut order, mut positions, mut waiting) = (vec![], vec![0; nodes.len()], vec![0]);
        let (mut mentions, mut makers) = (HashMap::<_, Vec<_>>::new(), HashMap::<_, Vec<_>>::new());
        while let Some(node) = waiting.pop() {
            positions[node] = order.len();
            nodes[node]
                .action
                .mentioned()
                .into_iter()
                .for_each(|variable| mentions.entry(variable).or_default().push(order.len()));
            if let Action::Iterate { iterator: made, .. } | Action::Place { peer: made, .. } = nodes[node].action {
                makers.entry(made).or_default().push(node);
            }
            order.push(node);
            waiting.extend(&children[node]);
        }

        // For what each node dominates: its last position, the positions that it leads to, and its size without further pieces.
        let (mut last, mut reach, mut size) = (positions.clone(), vec![(0, 0); nodes.len()], vec![0; nodes.len()]);
        let mut cuts = HashMap::new();
        for &node in order.iter().rev() {
            let tied = tied_to(&nodes[node].action).and_then(|variable| makers.get(&variable)).into_iter().flatten().copied();
            let repeats = matches!(nodes[node].action, Action::TailCall { routine, .. } if Some(routine) == looping);
            let own = nodes[node].next.iter().map(|next| next.0).chain(tied).chain(repeats.then_some(0));
            let own = own.map(|other| (positions[other], positions[other]));
            let all = own.chain(children[node].iter().map(|&child| reach[child]));
            reach[node] = all.fold((positions[node], positions[node]), |a, b| (a.0.min(b.0), a.1.max(b.1)));
            last[node] = children[node].iter().map(|&child| last[child]).fold(last[node], usize::max);
            size[node] = 1 + children[node].iter().map(|&child| size[child]).sum::<usize>();
            // Consecutive `correlate` statements take effect together, so they stay in one piece.
            let may_cut = node != 0 && !routine.is_in_correlate(NodeId(node));
            if may_cut && size[node] >= PIECE && positions[node] <= reach[node].0 && reach[node].1 <= last[node] {
                cuts.insert(NodeId(node), last[node]);
                size[node] = 1;
            }
        }
        Cutter { program, routine, positions, mentions, cuts }
    }

    /// A piece that has no nodes yet.
    fn head(&self, cut: NodeId, parameters: Vec<VarId>) -> Routine {
        let Routine { body, role, process, results, nodes, .. } = self.routine;
        let (process, results, span) = (process.clone(), results.clone(), nodes[cut].span);
        Routine { body: *body, role: *role, process, span, kind: RoutineKind::Called, parameters, results, nodes: vec![] }
    }

    /// The nodes from `start` up to the next cuts, `start` first.
    fn members(&self, start: NodeId, parameters: &[VarId]) -> (IndexSet<NodeId>, Assigned) {
        let is_end = |node: NodeId| node != start && self.cuts.contains_key(&node);
        let (mut members, mut waiting) = (IndexSet::from([start]), vec![start]);
        let mut assigned = HashMap::from([(start, parameters.iter().copied().collect::<BTreeSet<_>>())]);
        while let Some(node) = waiting.pop() {
            let Node { action, next, .. } = &self.routine.nodes[node];
            for (edge, &next) in next.iter().enumerate() {
                let mut known = assigned[&node].clone();
                known.extend(action.assigned_on(edge).into_iter().chain(action.surely_set()));
                assigned.get(&next).into_iter().for_each(|before| known.retain(|variable| before.contains(variable)));
                members.insert(next);
                if assigned.insert(next, known.clone()) != Some(known) && !is_end(next) {
                    waiting.push(next);
                }
            }
        }
        (members, assigned)
    }

    /// `go_on` makes the piece for a cut, given its parameters.
    fn piece(
        &self,
        members: &IndexSet<NodeId>,
        assigned: &Assigned,
        mut go_on: impl FnMut(NodeId, Vec<VarId>) -> RoutineId,
    ) -> Vec<Node> {
        let copy = |&id: &NodeId| {
            let node = &self.routine.nodes[id];
            if id == members[0] || !self.cuts.contains_key(&id) {
                return Node {
                    next: node.next.iter().filter_map(|next| members.get_index_of(next)).map(NodeId).collect(),
                    ..node.clone()
                };
            }
            let needed: Vec<VarId> =
                assigned[&id].iter().copied().filter(|&variable| self.is_mentioned_from(id, variable)).collect();
            let read = |&variable: &VarId| Expr {
                span: node.span,
                ty: self.program.variables[variable].ty.clone(),
                kind: ExprKind::Variable(variable),
            };
            let arguments = needed.iter().map(read).collect();
            Node { span: node.span, action: Action::TailCall { routine: go_on(id, needed), arguments }, next: vec![] }
        };
        members.iter().map(copy).collect()
    }

    fn is_mentioned_from(&self, cut: NodeId, variable: VarId) -> bool {
        let positions = self.mentions.get(&variable).map_or(&[][..], Vec::as_slice);
        let first = positions.partition_point(|&position| position < self.positions[cut.0]);
        positions.get(first).is_some_and(|&position| position <= self.cuts[&cut])
    }
}

/// The variable that must be made in the same routine as this action.
fn tied_to(action: &Action) -> Option<VarId> {
    match action {
        Action::Next { iterator: variable, .. }
        | Action::Launch { peer: Expr { kind: ExprKind::Variable(variable), .. }, .. } => Some(*variable),
        _ => None,
    }
}
