//! Equality of protocols, up to the unfolding of recursion.

use std::collections::{HashMap, HashSet};

use super::{Edge, Graph, Party, Payload, State, StateId};

impl Graph {
    pub fn same(&self, first: StateId, second: StateId) -> bool {
        first == second || self.bisimilar(first, second, true, |a, b| a == b)
    }

    /// The party of `second` for each party of `first` that makes the two equal, given the pair `known`.
    pub fn renaming(&self, first: StateId, second: StateId, known: (Party, Party)) -> Option<HashMap<Party, Party>> {
        let mut forward = HashMap::from([known]);
        let mut backward = HashMap::from([(known.1, known.0)]);
        let pair = |a, b| *forward.entry(a).or_insert(b) == b && *backward.entry(b).or_insert(a) == a;
        self.bisimilar(first, second, true, pair).then_some(forward)
    }

    /// Whether, in two binary sessions, each party receives just what the other sends. Operations may differ in name.
    pub fn dual(&self, first: (StateId, Party), second: (StateId, Party)) -> bool {
        self.bisimilar(first.0, second.0, false, |a, b| (a == first.1) != (b == second.1))
    }

    fn bisimilar(&self, first: StateId, second: StateId, names: bool, mut pair: impl FnMut(Party, Party) -> bool) -> bool {
        let mut seen = HashSet::new();
        let mut waiting = vec![(first, second)];
        while let Some((a, b)) = waiting.pop() {
            if !seen.insert((a, b)) {
                continue;
            }
            match (&self.states[a], &self.states[b]) {
                (State::End, State::End) => {}
                (State::Step { from, to, edges }, State::Step { from: other_from, to: other_to, edges: others }) => {
                    if !pair(*from, *other_from) || !pair(*to, *other_to) || edges.len() != others.len() {
                        return false;
                    }
                    for edge in edges {
                        let Some(other) = others.iter().find(|other| edge.matches(other, names)) else { return false };
                        waiting.push((edge.next, other.next));
                    }
                }
                _ => return false,
            }
        }
        true
    }
}

impl Edge {
    /// Whether the two are the same message. A label always goes by its name; an operation does if `names` is set.
    pub fn matches(&self, other: &Edge, names: bool) -> bool {
        self.payload == other.payload && (self.name == other.name || !names && self.payload != Payload::Label)
    }
}
