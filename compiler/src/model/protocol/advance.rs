//! Taking one message out of what remains of a protocol.

use std::collections::HashMap;

use super::{Edge, Party, Payload, ProtocolGraph, State, StateId};

/// The kind of message that a statement sends.
#[derive(Clone, Copy, Debug)]
pub enum Wanted<'a> {
    Value,
    /// With a value or without.
    Label(&'a str),
    Party,
}

impl Edge {
    pub(crate) fn wanted(&self) -> Wanted<'_> {
        match self.payload {
            Payload::Label | Payload::LabelWith(_) => Wanted::Label(&self.name),
            Payload::Value(_) => Wanted::Value,
            Payload::Party(..) => Wanted::Party,
        }
    }

    pub(crate) fn fits(&self, wanted: Wanted) -> bool {
        match (wanted, self.wanted()) {
            (Wanted::Value, Wanted::Value) | (Wanted::Party, Wanted::Party) => true,
            (Wanted::Label(label), Wanted::Label(own)) => label == own,
            _ => false,
        }
    }
}

pub struct Taken {
    /// The protocol's steps for the message: one for each branch of the choices that it overtakes.
    pub edges: Vec<Edge>,
    pub remains: StateId,
}

struct Search<'a> {
    from: Party,
    to: Party,
    wanted: Wanted<'a>,
    edges: Vec<Edge>,
    copies: HashMap<StateId, StateId>,
}

impl ProtocolGraph {
    /// Takes the first message that involves either party. It overtakes the steps of other parties, as the swap
    /// relation on global types allows. The error is the state that stands in the way.
    pub fn take(&mut self, state: StateId, from: Party, to: Party, wanted: Wanted) -> Result<Taken, StateId> {
        let mut search = Search { from, to, wanted, edges: Vec::new(), copies: HashMap::new() };
        let remains = self.remove(state, &mut search)?;
        if search.edges.is_empty() { Err(ProtocolGraph::END) } else { Ok(Taken { edges: search.edges, remains }) }
    }

    fn remove(&mut self, state: StateId, search: &mut Search) -> Result<StateId, StateId> {
        let (mut moves, parties) = (self.moves(state), [search.from, search.to]);
        if moves.is_empty() || moves.iter().any(|step| parties.contains(&step.from) || parties.contains(&step.to)) {
            let step = moves.into_iter().find(|step| [step.from, step.to] == parties && step.edge.fits(search.wanted));
            let edge = step.ok_or(state)?.edge;
            let next = edge.next;
            search.edges.push(edge);
            return Ok(next);
        }
        if let Some(copy) = search.copies.get(&state) {
            return Ok(*copy);
        }
        let copy = self.add(State::End);
        search.copies.insert(state, copy);
        for step in &mut moves {
            step.edge.next = self.remove(step.edge.next, search)?;
        }
        self.states[copy] = self.state_of(moves);
        Ok(copy)
    }
}
