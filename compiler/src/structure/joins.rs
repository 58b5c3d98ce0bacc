//! Finds where the paths out of a choice or a loop meet again.
//!
//! Any answer would be correct, since `nest` copies whatever a path cannot jump to. A good one avoids the copies.

use super::unlabelled::Scoped;
use std::collections::{BTreeSet, HashMap};

pub struct Joins<'a, G> {
    graph: &'a G,
    /// Each node's position in reverse postorder. An edge that does not lead to a later one closes a cycle.
    order: Vec<usize>,
    pub closes_cycle: Vec<bool>,
}

/// What lies beyond a choice or a loop.
#[derive(Default)]
pub struct Beyond {
    /// For a node, the earliest one that all paths to it pass and that could follow the construct. It may be itself.
    gates: HashMap<usize, Option<usize>>,
    /// The gates that several paths reach, in order.
    pub meetings: Vec<usize>,
    /// The other gates, in order.
    pub exits: Vec<usize>,
}

impl Beyond {
    /// The gate of `node`, if any path reaches it.
    pub fn gate(&self, node: Option<usize>) -> Option<usize> {
        node.and_then(|node| self.gates.get(&node).map(|gate| gate.unwrap_or(node)))
    }
}

impl<'a, G: Scoped> Joins<'a, G> {
    pub fn new(graph: &'a G) -> Self {
        let reached = graph.reverse_postorder();
        let (order, mut closes_cycle) = (graph.ranks(&reached), vec![false; graph.size()]);
        for node in reached {
            graph.next(node).iter().for_each(|&next| closes_cycle[next] |= order[next] <= order[node]);
        }
        Joins { graph, order, closes_cycle }
    }

    /// The nodes on the cycles through `head` that pass none of the `outer` loops' heads.
    pub fn loop_body(&self, head: usize, outer: &[usize]) -> BTreeSet<usize> {
        let returns = self.graph.leading_to(|node| node == head, |node| !outer.contains(&node));
        let (mut body, mut waiting) = (BTreeSet::new(), vec![head]);
        while let Some(node) = waiting.pop() {
            waiting.extend(self.graph.next(node).iter().filter(|next| returns[**next] && body.insert(**next)));
        }
        body
    }

    /// Follows the edges that leave `inside`, as far as `stops`. A gate has no more in scope than `first` has.
    pub fn beyond(&self, first: usize, inside: &BTreeSet<usize>, stops: &[usize]) -> Beyond {
        let graph = self.graph;
        let mut beyond = Beyond::default();
        let mut arrivals: HashMap<usize, Vec<Option<usize>>> = HashMap::new();
        let mut frontier = BTreeSet::new();
        let mut edges: Vec<(usize, Option<usize>)> =
            inside.iter().flat_map(|node| graph.next(*node)).map(|next| (*next, None)).collect();
        loop {
            for (next, gate) in edges.drain(..) {
                if (stops.contains(&next) || !inside.contains(&next)) && !beyond.gates.contains_key(&next) {
                    arrivals.entry(next).or_default().push(gate);
                    frontier.insert((stops.contains(&next), self.order[next], next));
                }
            }
            let Some((is_stop, _, node)) = frontier.pop_first() else { return beyond };
            let from = arrivals.remove(&node).unwrap_or_default();
            let inherited = from[0].filter(|_| from.iter().all(|gate| *gate == from[0]));
            let is_own_gate = inherited.is_none() && graph.can_follow(node, first) && !is_stop;
            beyond.gates.insert(node, inherited.or(is_own_gate.then_some(node)));
            if is_own_gate && from.len() > 1 && !graph.is_best_repeated(node) {
                beyond.meetings.push(node);
                if frontier.is_empty() {
                    return beyond;
                }
            } else if is_own_gate {
                beyond.exits.push(node);
            }
            edges.extend(graph.next(node).iter().filter(|_| !is_stop).map(|next| (*next, beyond.gates[&node])));
        }
    }
}
