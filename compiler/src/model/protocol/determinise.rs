//! The subset construction on protocols. It gives a party's local type, and an inferred protocol.

use std::collections::{HashMap, HashSet};

use super::{Move, Party, Payload, ProtocolGraph, State, StateId};

/// Two states that can both come next, with no label to tell them apart.
#[derive(Clone, Copy, Debug)]
pub struct Conflict(pub StateId, pub StateId);

/// Bounds the construction, which can be exponential.
const MOST_STATES: usize = 200_000;

/// Which steps are kept.
#[derive(Clone, Copy)]
enum Kept<'k> {
    All,
    Of(Party),
    /// All but those between two of these parties.
    Beside(&'k [Party]),
}

/// Each message, with all that can follow it.
type Groups = Vec<(Move, Vec<StateId>)>;

impl ProtocolGraph {
    /// The local type of `party`: the steps that involve it, with the branches of others' choices merged.
    pub fn project(&mut self, starts: &[StateId], party: Party) -> Result<StateId, Conflict> {
        self.determinise(starts, Kept::Of(party))
    }

    /// The least protocol that allows every path from `starts`.
    pub fn least(&mut self, starts: &[StateId]) -> Result<StateId, Conflict> {
        self.determinise(starts, Kept::All)
    }

    /// What is left without the steps among `parties`.
    pub(crate) fn beside(&mut self, starts: &[StateId], parties: &[Party]) -> Result<StateId, Conflict> {
        self.determinise(starts, Kept::Beside(parties))
    }

    fn determinise(&mut self, starts: &[StateId], kept: Kept) -> Result<StateId, Conflict> {
        let mut made = HashMap::new();
        let mut waiting = Vec::new();
        let start = self.state_for(starts, kept, &mut made, &mut waiting);
        while let Some((state, heads)) = waiting.pop() {
            if made.len() > MOST_STATES {
                return Err(Conflict(heads[0], heads[heads.len() - 1]));
            }
            let mut moves = Vec::new();
            for (mut step, next) in self.merge_steps(&heads, kept)? {
                step.edge.next = self.state_for(&next, kept, &mut made, &mut waiting);
                moves.push(step);
            }
            self.states[state] = self.state_of(moves);
        }
        Ok(start)
    }

    fn state_for(
        &mut self,
        starts: &[StateId],
        kept: Kept,
        made: &mut HashMap<Vec<StateId>, StateId>,
        waiting: &mut Vec<(StateId, Vec<StateId>)>,
    ) -> StateId {
        let heads = self.first_kept(starts, kept);
        if heads.iter().all(|head| *head == ProtocolGraph::END) {
            return ProtocolGraph::END;
        }
        *made.entry(heads.clone()).or_insert_with(|| {
            let state = self.add(State::End);
            waiting.push((state, heads));
            state
        })
    }

    /// The first steps from `starts` that involve `party`, or any party, and the end if it can come first.
    pub fn heads(&self, starts: &[StateId], party: Option<Party>) -> Vec<StateId> {
        self.first_kept(starts, party.map_or(Kept::All, Kept::Of))
    }

    fn first_kept(&self, starts: &[StateId], kept: Kept) -> Vec<StateId> {
        let (mut seen, mut waiting, mut heads) = (HashSet::new(), starts.to_vec(), Vec::new());
        while let Some(state) = waiting.pop() {
            let is_head = match (&self.states[state], kept) {
                _ if !seen.insert(state) => continue,
                (State::Any(_), _) => false,
                (State::End, _) | (_, Kept::All) => true,
                (State::Step { from, to, .. }, Kept::Of(party)) => [*from, *to].contains(&party),
                (State::Step { from, to, .. }, Kept::Beside(parties)) => !(parties.contains(from) && parties.contains(to)),
                (State::Choice { from, .. }, Kept::Of(party)) => *from == party,
                (State::Choice { from, .. }, Kept::Beside(parties)) => !parties.contains(from),
            };
            if is_head { heads.push(state) } else { waiting.extend(self.successors(state)) }
        }
        heads.sort();
        heads
    }

    /// The one step that all `heads` make. Labels of one sender add up to a choice, unless it is the sender that must tell
    /// which of the heads it is at.
    fn merge_steps(&self, heads: &[StateId], kept: Kept) -> Result<Groups, Conflict> {
        let first = heads[heads.len() - 1];
        let (first_moves, declared) = (self.moves(first), !matches!(kept, Kept::All));
        let Some(from) = first_moves.first().map(|step| step.from) else { return Err(Conflict(first, first)) };
        let mut groups: Groups = Vec::new();
        for &head in heads {
            let moves = self.moves(head);
            let shared = |step: &Move| first_moves.iter().any(|other| one_message(step, other, declared));
            let identical = moves.len() == first_moves.len() && moves.iter().all(shared);
            let labels = moves.iter().chain(&first_moves).all(|step| step.from == from && step.edge.payload.is_label());
            if moves.is_empty() || !(identical || labels && !matches!(kept, Kept::Of(party) if party == from)) {
                return Err(Conflict(head, first));
            }
            for step in moves {
                let same_label = |other: &Move| labels && other.to == step.to && other.edge.name == step.edge.name;
                match groups.iter_mut().find(|(other, _)| one_message(&step, other, declared) || same_label(other)) {
                    Some((other, next)) if one_message(&step, other, declared) => next.push(step.edge.next),
                    Some(_) => return Err(Conflict(head, heads[0])),
                    None => groups.push((step.clone(), vec![step.edge.next])),
                }
            }
        }
        Ok(groups)
    }
}

/// Inference names each delegated rest anew, so there it is enough that the same party moves.
fn one_message(step: &Move, other: &Move, declared: bool) -> bool {
    (step.from, step.to) == (other.from, other.to)
        && match (&step.edge.payload, &other.edge.payload) {
            (Payload::Party(_, party), Payload::Party(_, other_party)) if !declared => party == other_party,
            _ => step.edge.matches(&other.edge, declared),
        }
}
