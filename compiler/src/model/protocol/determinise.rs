//! The subset construction on protocols. It gives a party's local type, and an inferred protocol.

use std::collections::{HashMap, HashSet};

use super::{Edge, Graph, Party, Payload, State, StateId};

/// Two states that can both come next, with no label to tell them apart.
#[derive(Clone, Copy, Debug)]
pub struct Conflict(pub StateId, pub StateId);

/// Bounds the construction, which can be exponential.
const MOST_STATES: usize = 200_000;

impl Graph {
    /// The local type of `party`: the steps that involve it, with the branches of others' choices merged.
    pub fn project(&mut self, starts: &[StateId], party: Party) -> Result<StateId, Conflict> {
        self.determinise(starts, Some(party))
    }

    /// The least protocol that allows every path from `starts`.
    pub fn least(&mut self, starts: &[StateId]) -> Result<StateId, Conflict> {
        self.determinise(starts, None)
    }

    fn determinise(&mut self, starts: &[StateId], party: Option<Party>) -> Result<StateId, Conflict> {
        let mut made = HashMap::new();
        let mut waiting = Vec::new();
        let start = self.state_for(starts, party, &mut made, &mut waiting);
        while let Some((state, heads)) = waiting.pop() {
            if made.len() > MOST_STATES {
                return Err(Conflict(heads[0], heads[heads.len() - 1]));
            }
            let (from, to, groups) = self.merge_steps(&heads, party)?;
            let edges = groups
                .into_iter()
                .map(|(edge, next)| Edge { next: self.state_for(&next, party, &mut made, &mut waiting), ..edge })
                .collect();
            self.states[state] = State::Step { from, to, edges };
        }
        Ok(start)
    }

    fn state_for(
        &mut self,
        starts: &[StateId],
        party: Option<Party>,
        made: &mut HashMap<Vec<StateId>, StateId>,
        waiting: &mut Vec<(StateId, Vec<StateId>)>,
    ) -> StateId {
        let heads = self.heads(starts, party);
        if heads.iter().all(|head| *head == Graph::END) {
            return Graph::END;
        }
        *made.entry(heads.clone()).or_insert_with(|| {
            let state = self.add(State::End);
            waiting.push((state, heads));
            state
        })
    }

    /// The first steps from `starts` that involve `party`, or any party, and the end if it can come first.
    pub fn heads(&self, starts: &[StateId], party: Option<Party>) -> Vec<StateId> {
        let (mut seen, mut waiting, mut heads) = (HashSet::new(), starts.to_vec(), Vec::new());
        while let Some(state) = waiting.pop() {
            if !seen.insert(state) {
                continue;
            }
            match self.states[state] {
                State::End => heads.push(state),
                State::Step { from, to, .. } if party.is_none_or(|party| party == from || party == to) => heads.push(state),
                _ => waiting.extend(self.successors(state)),
            }
        }
        heads.sort();
        heads
    }

    /// The one step that all `heads` make, with what follows each of its edges.
    fn merge_steps(&self, heads: &[StateId], party: Option<Party>) -> Result<(Party, Party, Groups), Conflict> {
        let first = heads[heads.len() - 1];
        let State::Step { from, to, edges: first_edges } = &self.states[first] else { return Err(Conflict(first, first)) };
        let mut groups: Groups = Vec::new();
        for &head in heads {
            let conflict = Conflict(head, first);
            let State::Step { from: sender, to: receiver, edges } = &self.states[head] else { return Err(conflict) };
            let shared = |edge: &Edge| first_edges.iter().any(|other| self.one_message(edge, other, party.is_some()));
            let identical = edges.len() == first_edges.len() && edges.iter().all(shared);
            let labels = edges.iter().chain(first_edges).all(|edge| edge.payload == Payload::Label);
            if (sender, receiver) != (from, to) || !(identical || labels && party != Some(*from)) {
                return Err(conflict);
            }
            for edge in edges {
                match groups.iter_mut().find(|(other, _)| self.one_message(edge, other, party.is_some())) {
                    Some((_, next)) => next.push(edge.next),
                    None => groups.push((edge.clone(), vec![edge.next])),
                }
            }
        }
        Ok((*from, *to, groups))
    }

    /// Inference names each delegated rest anew, so there it is enough that the same party moves.
    fn one_message(&self, edge: &Edge, other: &Edge, declared: bool) -> bool {
        match (&edge.payload, &other.payload) {
            (Payload::Party(_, party), Payload::Party(_, other_party)) if !declared => party == other_party,
            _ => edge.matches(other, declared),
        }
    }
}

type Groups = Vec<(Edge, Vec<StateId>)>;
