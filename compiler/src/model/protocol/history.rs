//! Where a protocol stands after the messages that a project's own parties have seen. Each party is checked against its
//! local type, so the text may have a message ahead of its turn. This finds those that an outsider cannot have sent yet.

use std::collections::{BTreeSet, HashSet};

use super::{Move, Party, Payload, ProtocolGraph, State, StateId};

/// Bounds the search for a path that explains the messages ahead. Beyond it, they count as explained.
const MOST_STEPS: usize = 20_000;

/// A message, as far as the order of a protocol depends on it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Seen {
    pub from: Party,
    pub to: Party,
    pub name: String,
}

/// How the messages that are ahead stand to the steps that they have overtaken.
#[derive(Default)]
pub(crate) struct Overtaking {
    /// The position of a message from an outsider or of a delegation to one, and an own party that must send something first.
    pub awaits: BTreeSet<(usize, Party)>,
    /// Whether a message to an outsider has overtaken one from it.
    pub passes_outsider: bool,
}

impl Seen {
    /// The same message in a protocol that includes this one's among `parties`.
    pub fn among(&self, parties: &[Party]) -> Seen {
        Seen { from: parties[self.from], to: parties[self.to], name: self.name.clone() }
    }
}

impl Move {
    pub(crate) fn seen(&self) -> Seen {
        Seen { from: self.from, to: self.to, name: self.edge.name.clone() }
    }
}

/// The next steps from a state, and how many of the messages ahead lead to it.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Position {
    state: StateId,
    passed: Vec<bool>,
}

enum Turn {
    /// Between two outsiders, or the opening of a choice.
    Unseen,
    /// The message at this position among those ahead.
    Ahead(usize),
    /// Not in the text so far.
    Pending,
}

impl ProtocolGraph {
    /// The states from which the protocol goes on with a step that is not in the text so far. Each comes with which of the
    /// messages ahead lie before it.
    pub(crate) fn catch_up(&self, state: StateId, ahead: &[&Seen], outsiders: &[Party]) -> Vec<(StateId, Vec<bool>)> {
        let (mut seen, mut resting) = (HashSet::new(), Vec::new());
        let mut waiting = vec![Position { state, passed: vec![false; ahead.len()] }];
        while let Some(position) = waiting.pop() {
            if seen.insert(position.clone()) {
                match self.turn(&position, ahead, outsiders) {
                    (Turn::Pending, _) => resting.push((position.state, position.passed)),
                    (_, next) => waiting.extend(next),
                }
            }
        }
        resting
    }

    /// `None` if no path from `state` has all the messages ahead.
    pub(crate) fn overtaking(&self, state: StateId, ahead: &[&Seen], outsiders: &[Party]) -> Option<Overtaking> {
        // Pairs of a party and an own one for whose message it waits, and the outsiders that have a message yet to send.
        let (waits, sending, awaits) = (BTreeSet::<(Party, Party)>::new(), BTreeSet::new(), BTreeSet::new());
        let mut waiting = vec![(Position { state, passed: vec![false; ahead.len()] }, waits, sending, awaits, false)];
        let (mut seen, mut found) = (HashSet::new(), None::<Overtaking>);
        while let Some(path) = waiting.pop() {
            if seen.len() > MOST_STEPS {
                return Some(found.unwrap_or_default());
            } else if !seen.insert(path.clone()) {
                continue;
            }
            let (position, mut waits, mut sending, mut awaits, mut passes) = path;
            if position.passed.iter().all(|passed| *passed) {
                let found = found.get_or_insert_default();
                found.awaits.extend(awaits);
                found.passes_outsider |= passes;
                continue;
            }
            let (turn, next) = self.turn(&position, ahead, outsiders);
            if let State::Step { from, to, ref edges } = self.states[position.state] {
                let mut awaited: Vec<Party> = waits.iter().filter(|(party, _)| *party == from).map(|(_, own)| *own).collect();
                match (turn, outsiders.contains(&from)) {
                    (Turn::Pending, true) => _ = sending.insert(from),
                    (Turn::Pending, false) => awaited.push(from),
                    (Turn::Ahead(at), true) => awaits.extend(awaited.iter().map(|own| (at, *own))),
                    (Turn::Ahead(at), false) => {
                        passes |= sending.contains(&to);
                        // An outsider plays a party only once it has come to the step that delegates it.
                        let delegates = matches!(edges[0].payload, Payload::Party(..)) && outsiders.contains(&to);
                        awaits.extend(waits.iter().filter(|(party, _)| delegates && *party == to).map(|(_, own)| (at, *own)));
                    }
                    (Turn::Unseen, _) => {}
                }
                waits.extend(awaited.into_iter().map(|own| (to, own)));
            }
            waiting.extend(next.into_iter().map(|next| (next, waits.clone(), sending.clone(), awaits.clone(), passes)));
        }
        found
    }

    /// Between two parties, the text has the protocol's order.
    fn turn(&self, position: &Position, ahead: &[&Seen], outsiders: &[Party]) -> (Turn, Vec<Position>) {
        let at = |state: StateId| Position { state, passed: position.passed.clone() };
        let all = || self.successors(position.state).into_iter().map(at).collect();
        let (from, to, edges) = match &self.states[position.state] {
            State::End => return (Turn::Pending, Vec::new()),
            State::Step { from, to, edges } if !(outsiders.contains(from) && outsiders.contains(to)) => (*from, *to, edges),
            State::Step { .. } | State::Choice { .. } | State::Any(_) => return (Turn::Unseen, all()),
        };
        let between = |message: &Seen| [(from, to), (to, from)].contains(&(message.from, message.to));
        let Some(first) = (0..ahead.len()).find(|at| !position.passed[*at] && between(ahead[*at])) else {
            return (Turn::Pending, all());
        };
        let taken = edges.iter().filter(|edge| ahead[first].from == from && ahead[first].name == edge.name);
        let mut next: Vec<Position> = taken.map(|edge| at(edge.next)).collect();
        next.iter_mut().for_each(|next| next.passed[first] = true);
        (Turn::Ahead(first), next)
    }
}
