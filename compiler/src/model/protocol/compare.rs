//! Equality of protocols, up to the unfolding of recursion.

use std::collections::{HashMap, HashSet};

use super::{Edge, Move, Party, ProtocolGraph, StateId};

type Renaming = HashMap<Party, Party>;
type Pairs = Vec<(StateId, StateId)>;
type Seen = HashSet<(StateId, StateId)>;

/// Bounds the search for a renaming, beyond which two protocols count as different.
const MOST_GUESSES: usize = 10_000;

impl ProtocolGraph {
    pub fn same(&self, first: StateId, second: StateId) -> bool {
        first == second || self.bisimilar(first, second, true, |a, b| a == b)
    }

    /// The party of `second` for each party of `first` that makes the two equal, given the pair `known`.
    pub fn renaming(&self, first: StateId, second: StateId, known: (Party, Party)) -> Option<HashMap<Party, Party>> {
        self.rename(Renaming::from([known]), vec![(first, second)], HashSet::new(), &mut { MOST_GUESSES })
    }

    /// The same for a party that has no local type: whole protocols are compared, and each of `states` must be the first.
    pub(crate) fn same_whole(
        &mut self,
        (first, own): (StateId, Party),
        (states, party): (&[StateId], Party),
    ) -> Option<Renaming> {
        self.project(&[first], own).err()?;
        let mut renamings = states.iter().map(|state| self.renaming(first, *state, (own, party)));
        renamings.next()?.filter(|renaming| renamings.all(|other| other.as_ref() == Some(renaming)))
    }

    /// A choice may send one label to several receivers. Which is which can show only later, so each is tried.
    fn rename(&self, mut renaming: Renaming, mut waiting: Pairs, mut seen: Seen, guesses: &mut usize) -> Option<Renaming> {
        while let Some((a, b)) = waiting.pop() {
            let (moves, others) = (self.moves(a), self.moves(b));
            if seen.contains(&(a, b)) {
                continue;
            } else if moves.len() != others.len() {
                return None;
            }
            for step in &moves {
                let fits = |other: &&Move| step.edge.matches(&other.edge, true) && may_pair(&renaming, step, other);
                match others.iter().filter(fits).collect::<Vec<_>>().as_slice() {
                    [only] => {
                        renaming.extend([(step.from, only.from), (step.to, only.to)]);
                        waiting.push((step.edge.next, only.edge.next));
                    }
                    several => {
                        waiting.push((a, b));
                        return several.iter().find_map(|other| {
                            *guesses = guesses.checked_sub(1)?;
                            let guess = renaming.clone().into_iter().chain([(step.to, other.to)]).collect();
                            self.rename(guess, waiting.clone(), seen.clone(), guesses)
                        });
                    }
                }
            }
            seen.insert((a, b));
        }
        Some(renaming)
    }

    /// Whether, in two binary sessions, each party receives just what the other sends. Operations may differ in name.
    pub fn dual(&self, first: (StateId, Party), second: (StateId, Party)) -> bool {
        self.bisimilar(first.0, second.0, false, |a, b| (a == first.1) != (b == second.1))
    }

    fn bisimilar(&self, first: StateId, second: StateId, names: bool, pair: impl Fn(Party, Party) -> bool) -> bool {
        let mut seen = HashSet::new();
        let mut waiting = vec![(first, second)];
        while let Some((a, b)) = waiting.pop() {
            if !seen.insert((a, b)) {
                continue;
            }
            let (moves, others) = (self.moves(a), self.moves(b));
            if moves.len() != others.len() {
                return false;
            }
            for step in &moves {
                let same = |other: &&Move| {
                    pair(step.from, other.from) && pair(step.to, other.to) && step.edge.matches(&other.edge, names)
                };
                let Some(other) = others.iter().find(same) else { return false };
                waiting.push((step.edge.next, other.edge.next));
            }
        }
        true
    }
}

fn may_pair(renaming: &Renaming, step: &Move, other: &Move) -> bool {
    [(step.from, other.from), (step.to, other.to)].into_iter().all(|(a, b)| match renaming.get(&a) {
        Some(known) => *known == b,
        None => renaming.values().all(|taken| *taken != b),
    })
}

impl Edge {
    /// Whether the two are the same message. A label always goes by its name; an operation does if `names` is set.
    pub fn matches(&self, other: &Edge, names: bool) -> bool {
        self.payload == other.payload && (self.name == other.name || !names && !self.payload.is_label())
    }
}
