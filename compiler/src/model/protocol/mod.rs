//! Protocols as graphs: a state is what remains of a protocol, and recursion is a cycle.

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
}
