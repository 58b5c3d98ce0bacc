//! Finds loops and joins along each path, for a graph whose layout would need a jump out of two loops.
//!
//! The layout fixes one header for a cycle with several ways in. Here the header depends on the path and on the joins before it,
//! which nests some graphs that the layout cannot. The vertices are numbered in reverse postorder.

use super::Nester;
use std::collections::{BTreeSet, HashMap};

/// What lies beyond a choice or a loop.
#[derive(Default)]
struct Beyond {
    /// For a vertex, the earliest one that all paths to it pass and that could follow the construct. It may be itself.
    gates: HashMap<usize, Option<usize>>,
    /// The gates that several paths reach, in order.
    meetings: Vec<usize>,
    /// The other gates, in order.
    exits: Vec<usize>,
}

impl Beyond {
    /// The gate of `vertex`, if any path reaches it.
    fn gate(&self, vertex: Option<usize>) -> Option<usize> {
        vertex.and_then(|at| self.gates.get(&at).map(|gate| gate.unwrap_or(at)))
    }
}

impl Nester<'_> {
    /// If an edge leads back to `header`, the vertices on the cycles through it that pass no open loop's header.
    pub(super) fn loop_body(&self, header: usize) -> BTreeSet<usize> {
        let vertices = &self.graph.vertices;
        let (mut returning, mut body) = (BTreeSet::new(), BTreeSet::new());
        if vertices[header].previous.iter().any(|from| *from >= header) {
            let mut waiting = vec![header];
            while let Some(at) = waiting.pop() {
                let allowed = vertices[at].previous.iter().filter(|from| self.loops.iter().all(|(open, _)| open != *from));
                waiting.extend(allowed.filter(|from| returning.insert(**from)));
            }
            waiting.push(header);
            while let Some(at) = waiting.pop() {
                waiting.extend(vertices[at].next.iter().filter(|to| returning.contains(*to) && body.insert(**to)));
            }
        }
        body
    }

    pub(super) fn search_after_loop(&self, header: usize, until: Option<usize>) -> Option<usize> {
        let (beyond, outer) = (self.beyond(header, &self.loop_body(header), until), self.loops.last());
        let outward = [outer.map(|(header, _)| *header), until, outer.and_then(|(_, after)| *after)];
        let own_exit = self.graph.vertices[header].next.iter().find(|next| beyond.exits.contains(next));
        let found = outward.into_iter().find_map(|stop| beyond.gate(stop));
        found.or(beyond.meetings.last().or(own_exit).or(beyond.exits.last()).copied())
    }

    pub(super) fn search_join(&self, choice: usize, until: Option<usize>) -> Option<usize> {
        let beyond = self.beyond(choice, &BTreeSet::from([choice]), until);
        beyond.meetings.iter().rev().copied().find(|meeting| beyond.gate(until).is_none_or(|gate| gate == *meeting))
    }

    /// Follows the edges that leave `inside`, as far as the stops. A gate has no more in scope than `first` has.
    fn beyond(&self, first: usize, inside: &BTreeSet<usize>, until: Option<usize>) -> Beyond {
        let (vertices, stops) = (&self.graph.vertices, self.stops(until));
        let (mut beyond, mut frontier) = (Beyond::default(), BTreeSet::new());
        let mut arrivals: HashMap<usize, Vec<Option<usize>>> = HashMap::new();
        let mut edges: Vec<_> = inside.iter().flat_map(|at| &vertices[*at].next).map(|next| (*next, None)).collect();
        loop {
            for (next, gate) in edges.drain(..) {
                if (stops.contains(&next) || !inside.contains(&next)) && !beyond.gates.contains_key(&next) {
                    arrivals.entry(next).or_default().push(gate);
                    frontier.insert((stops.contains(&next), next));
                }
            }
            let Some((is_stop, at)) = frontier.pop_first() else { return beyond };
            let from = arrivals.remove(&at).unwrap_or_default();
            let inherited = from[0].filter(|_| from.iter().all(|gate| *gate == from[0]));
            let is_own_gate = inherited.is_none() && self.can_follow(at, first) && !is_stop;
            beyond.gates.insert(at, inherited.or(is_own_gate.then_some(at)));
            if is_own_gate && from.len() > 1 && !self.node(at).is_best_repeated {
                beyond.meetings.push(at);
                if frontier.is_empty() {
                    return beyond;
                }
            } else if is_own_gate {
                beyond.exits.push(at);
            }
            edges.extend(vertices[at].next.iter().filter(|_| !is_stop).map(|next| (*next, beyond.gates[&at])));
        }
    }
}
