//! Protocols as graphs: a state is what remains of a protocol, and recursion is a cycle.

mod advance;
mod compare;
mod determinise;
mod history;
mod print;

pub use advance::{Taken, Wanted};
pub use determinise::Conflict;
pub(crate) use history::Seen;
pub use print::Printer;

use std::collections::{BTreeSet, HashSet};

use indexmap::IndexMap;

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
    /// `from` takes one of these `Step`s, which are its labels for different receivers.
    Choice {
        from: Party,
        steps: Vec<StateId>,
    },
}

/// One message that a state allows.
#[derive(Clone, Debug)]
pub(crate) struct Move {
    pub from: Party,
    pub to: Party,
    pub edge: Edge,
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
    /// A label that carries a value.
    LabelWith(Type),
}

impl Payload {
    pub(crate) fn is_label(&self) -> bool {
        matches!(self, Payload::Label | Payload::LabelWith(_))
    }

    /// The type of the value that it carries.
    pub(crate) fn ty(&self) -> Option<&Type> {
        match self {
            Payload::Value(ty) | Payload::LabelWith(ty) => Some(ty),
            Payload::Label | Payload::Party(..) => None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct ProtocolGraph {
    pub states: Vec<State>,
}

#[doc(hidden)]
pub use ProtocolGraph as Graph;

impl Default for ProtocolGraph {
    fn default() -> Self {
        ProtocolGraph { states: vec![State::End] }
    }
}

impl ProtocolGraph {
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
            State::Any(successors) | State::Choice { steps: successors, .. } => successors.clone(),
        }
    }

    /// The messages of a step or a choice. All have one sender.
    pub(crate) fn moves(&self, state: StateId) -> Vec<Move> {
        match &self.states[state] {
            State::Step { from, to, edges } => {
                edges.iter().map(|edge| Move { from: *from, to: *to, edge: edge.clone() }).collect()
            }
            State::Choice { steps, .. } => steps.iter().flat_map(|step| self.moves(*step)).collect(),
            State::End | State::Any(_) => Vec::new(),
        }
    }

    /// Every message that can come at `start` or later.
    pub(crate) fn all_moves(&self, start: StateId) -> impl Iterator<Item = Move> {
        let steps = self.reachable(&[start]).into_iter().filter(|state| matches!(self.states[*state], State::Step { .. }));
        steps.flat_map(|step| self.moves(step))
    }

    /// The state that allows just these messages of one sender.
    pub(crate) fn state_of(&mut self, moves: impl IntoIterator<Item = Move>) -> State {
        let mut by_pair: IndexMap<(Party, Party), Vec<Edge>> = IndexMap::new();
        moves.into_iter().for_each(|Move { from, to, edge }| by_pair.entry((from, to)).or_default().push(edge));
        let Some((&(from, _), _)) = by_pair.first() else { return State::End };
        let mut steps: Vec<State> = by_pair.into_iter().map(|((from, to), edges)| State::Step { from, to, edges }).collect();
        if steps.len() == 1 {
            return steps.remove(0);
        }
        State::Choice { from, steps: steps.into_iter().map(|step| self.add(step)).collect() }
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
