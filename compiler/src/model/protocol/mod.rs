//! Protocols as graphs: a state is what remains of a protocol, and recursion is a cycle.

mod advance;
mod compare;
mod determinise;
mod print;

pub use advance::{Taken, Wanted};
pub use determinise::Conflict;
pub use print::Printer;

use std::collections::{BTreeSet, HashSet};

use super::ids::id;
use super::{ProtocolId, Type};
use crate::source::Span;

id!(StateId => State);

/// A position in a protocol's list of parties.
pub type Party = usize;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum State {
    End,
    /// `from` sends one of the edges to `to`. Only labels have siblings.
    Step {
        from: Party,
        to: Party,
        edges: Vec<Edge>,
    },
    /// Any of these may follow. It occurs only while a protocol is being built or inferred.
    Any(Vec<StateId>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Edge {
    /// The operation, or the label.
    pub name: String,
    pub payload: Payload,
    pub span: Span,
    pub next: StateId,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Payload {
    Label,
    Value(Type),
    /// A delegated party: `Rest@Party`.
    Party(ProtocolId, Party),
}

#[derive(Clone, Debug)]
pub struct Graph {
    pub states: Vec<State>,
}

impl Default for Graph {
    fn default() -> Self {
        Graph { states: vec![State::End] }
    }
}

impl Graph {
    pub const END: StateId = StateId(0);

    pub fn add(&mut self, state: State) -> StateId {
        self.states.push(state);
        StateId(self.states.len() - 1)
    }

    /// Adds `next` to what may follow the `Any` state `open`.
    pub fn extend(&mut self, open: StateId, next: StateId) {
        if let State::Any(successors) = &mut self.states[open] {
            successors.push(next);
        }
    }

    pub fn successors(&self, state: StateId) -> Vec<StateId> {
        match &self.states[state] {
            State::End => Vec::new(),
            State::Step { edges, .. } => edges.iter().map(|edge| edge.next).collect(),
            State::Any(successors) => successors.clone(),
        }
    }

    /// Every state that `starts` lead to, and they themselves.
    pub fn reachable(&self, starts: &[StateId]) -> Vec<StateId> {
        let mut seen = HashSet::new();
        let mut found: Vec<StateId> = starts.iter().copied().filter(|start| seen.insert(*start)).collect();
        let mut done = 0;
        while let Some(&state) = found.get(done) {
            found.extend(self.successors(state).into_iter().filter(|next| seen.insert(*next)));
            done += 1;
        }
        found
    }

    /// The parties with which `party` still exchanges a message, in order.
    pub fn partners(&self, starts: &[StateId], party: Party) -> Vec<Party> {
        let partner = |state| match self.states[state] {
            State::Step { from, to, .. } if from == party => Some(to),
            State::Step { from, to, .. } if to == party => Some(from),
            _ => None,
        };
        self.reachable(starts).into_iter().filter_map(partner).collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// Whether a party is delegated in what remains.
    pub fn delegates(&self, start: StateId) -> bool {
        self.reachable(&[start]).into_iter().any(|state| match &self.states[state] {
            State::Step { edges, .. } => edges.iter().any(|edge| matches!(edge.payload, Payload::Party(..))),
            _ => false,
        })
    }
}
