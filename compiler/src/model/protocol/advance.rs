//! Taking one message out of what remains of a protocol.

use std::collections::HashMap;

use super::{Edge, Graph, Party, Payload, State, StateId};

/// The kind of message that a statement sends.
#[derive(Clone, Copy, Debug)]
pub enum Wanted<'a> {
    Value,
    Label(&'a str),
    Party,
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

impl Graph {
    /// Takes the first message that involves either party. It overtakes the steps of other parties, as the swap
    /// relation on global types allows. The error is the state that stands in the way.
    pub fn take(&mut self, state: StateId, from: Party, to: Party, wanted: Wanted) -> Result<Taken, StateId> {
        let mut search = Search { from, to, wanted, edges: Vec::new(), copies: HashMap::new() };
        let remains = self.remove(state, &mut search)?;
        if search.edges.is_empty() { Err(Graph::END) } else { Ok(Taken { edges: search.edges, remains }) }
    }

    fn remove(&mut self, state: StateId, search: &mut Search) -> Result<StateId, StateId> {
        let State::Step { from, to, edges } = &self.states[state] else { return Err(state) };
        let (from, to) = (*from, *to);
        if [from, to].iter().any(|party| [search.from, search.to].contains(party)) {
            let fits = |edge: &&Edge| match (search.wanted, &edge.payload) {
                (Wanted::Value, Payload::Value(_)) | (Wanted::Party, Payload::Party(..)) => true,
                (Wanted::Label(label), Payload::Label) => label == edge.name,
                _ => false,
            };
            let edge = edges.iter().find(fits).filter(|_| (from, to) == (search.from, search.to)).ok_or(state)?;
            search.edges.push(edge.clone());
            return Ok(edge.next);
        }
        if let Some(copy) = search.copies.get(&state) {
            return Ok(*copy);
        }
        let mut edges = edges.clone();
        let copy = self.add(State::End);
        search.copies.insert(state, copy);
        for edge in &mut edges {
            edge.next = self.remove(edge.next, search)?;
        }
        self.states[copy] = State::Step { from, to, edges };
        Ok(copy)
    }
}
