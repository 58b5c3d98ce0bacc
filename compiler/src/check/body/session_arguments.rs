//! A session as an argument: the callee performs exactly its parameter's protocol, and the caller goes on after that.

use std::collections::HashMap;

use super::Walker;
use super::names::Here;
use super::session::Progress;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::protocol::{Edge, Graph, Move, Party, StateId};
use crate::model::{Expr, ProtocolId};
use crate::source::Span;
use crate::syntax::ast::Name;

/// Bounds the different states in which a session may meet one step of a recursive protocol.
const MOST_MEETINGS: usize = 256;

impl Walker<'_, '_> {
    /// Advances the session past `protocol` among `members`, and returns their lines in the callee's order.
    pub(super) fn pass_session(
        &mut self,
        name: &Name,
        protocol: ProtocolId,
        members: &[Here],
        consumed: bool,
    ) -> Option<(usize, Vec<Expr>)> {
        let position = self.session(name)?;
        let parties: Vec<Party> = members.iter().map(|member| self.party(position, *member)).collect::<Option<_>>()?;
        let start = self.checker.data.program.protocols[protocol].start;
        let mut progress = self.state.sessions[position].progress.clone();
        if self.checker.broken_protocols.contains(&protocol) {
            progress = Progress::Broken;
        }
        if let Progress::Inferring(open) = progress {
            progress = Progress::Inferring(self.splice(open, start, &parties));
        }
        let outsiders = self.outsiders(position);
        for (own, states) in progress.tracks(&parties) {
            let steps = match own.and_then(|own| parties.iter().position(|party| *party == own)) {
                Some(party) => self.local_type(protocol, &[start], party, name.span)?,
                None => start,
            };
            match perform(self.graph(), steps, states, &parties, |party| outsiders.contains(&party)) {
                Ok(remains) => *states = remains,
                Err((step, found)) => {
                    let swap = self.swap(position, protocol, members, &parties);
                    return self.cannot_perform(position, protocol, (step, found), swap, name.span);
                }
            }
        }
        if consumed && progress.states().iter().any(|state| *state != Graph::END) {
            let message = format!("this call may delegate or link `{}`, but the session goes on after it", name.text);
            let error = Diagnostic::error(Kind::Ownership, "session-moved", name.span, message);
            self.break_session(position, error.help("let the procedure's protocol cover all that remains"));
            return None;
        }
        self.session_mut(position).progress = progress;
        let mut lines = Vec::new();
        for (own, member) in members.iter().enumerate() {
            for other in self.graph().partners(&[start], own) {
                let line = self.line(position, member.id(), parties[own], parties[other]);
                lines.extend(line.map(|line| self.read(line, name.span)));
            }
        }
        Some((position, lines))
    }

    /// Help for a member that the call gives another party of the session's own protocol.
    fn swap(&self, position: usize, protocol: ProtocolId, members: &[Here], parties: &[Party]) -> Option<String> {
        let (session, names) = (&self.state.sessions[position], &self.checker.data.program.protocols[protocol].parties);
        let (wanted, &played) = parties.iter().enumerate().find(|(wanted, played)| wanted != *played)?;
        let (member, name) = (&members[wanted].name.text, &session.name);
        (session.protocol == protocol).then(|| {
            format!("the call makes `{member}` the party `{}`, but in `{name}` it is `{}`", names[wanted], names[played])
        })
    }

    fn cannot_perform<T>(
        &mut self,
        position: usize,
        protocol: ProtocolId,
        (step, found): (StateId, StateId),
        swap: Option<String>,
        span: Span,
    ) -> Option<T> {
        let session = self.state.sessions[position].clone();
        let name = &self.checker.data.program.protocols[protocol].name;
        let message = format!("the procedure performs `{name}`, but `{}` does not go on with that", session.name);
        let error = self.with_next_step(
            Diagnostic::error(Kind::Protocol, "wrong-session-argument", span, message),
            session.protocol,
            found,
        );
        let help = format!("the procedure comes to `{}`, which the session does not allow there", self.show_step(protocol, step));
        self.break_session(position, error.help(swap.unwrap_or(help)));
        None
    }

    /// Adds a copy of the protocol at `start` to one that is being inferred, and returns the open state after it.
    fn splice(&mut self, open: StateId, start: StateId, parties: &[Party]) -> StateId {
        let originals = self.graph().reachable(&[start]);
        let copies: HashMap<StateId, StateId> = originals.iter().map(|state| (*state, self.open_after(&[]))).collect();
        for original in originals {
            let copy = |Move { from, to, edge }| Move {
                from: parties[from],
                to: parties[to],
                edge: Edge { next: copies[&edge.next], ..edge },
            };
            let moves = self.graph().moves(original);
            if !moves.is_empty() {
                self.graph().states[copies[&original]] = self.graph().state_of(moves.into_iter().map(copy));
            }
        }
        self.graph().extend(open, copies[&start]);
        copies.get(&Graph::END).copied().unwrap_or_else(|| self.open_after(&[]))
    }
}

/// What remains of `states` after every path through `steps`. The error is a step, and the state that refuses it.
fn perform(
    graph: &mut Graph,
    steps: StateId,
    states: &[StateId],
    parties: &[Party],
    is_outsider: impl Fn(Party) -> bool,
) -> Result<Vec<StateId>, (StateId, StateId)> {
    let mut met: HashMap<StateId, Vec<StateId>> = HashMap::new();
    let mut waiting: Vec<(StateId, StateId)> = states.iter().map(|state| (steps, *state)).collect();
    while let Some((step, state)) = waiting.pop() {
        let earlier = met.entry(step).or_default();
        if earlier.iter().any(|earlier| graph.same(*earlier, state)) {
            continue;
        }
        earlier.push(state);
        let (moves, allowed) = (graph.moves(step), graph.moves(state));
        // An outsider may send any label that the session allows, and none that only the callee knows.
        let is_offer = moves.first().is_some_and(|first| first.edge.payload.is_label() && is_outsider(parties[first.from]));
        let is_in = |step: &Move, moves: &[Move]| moves.iter().any(|other| other.edge.name == step.edge.name);
        if earlier.len() > MOST_MEETINGS || is_offer && (allowed.is_empty() || !allowed.iter().all(|step| is_in(step, &moves))) {
            return Err((step, state));
        }
        for Move { from, to, edge } in moves.into_iter().filter(|step| !is_offer || is_in(step, &allowed)) {
            let taken = graph.take(state, parties[from], parties[to], edge.wanted()).map_err(|found| (step, found))?;
            if !taken.edges.iter().all(|other| edge.matches(other, true)) {
                return Err((step, state));
            }
            waiting.push((edge.next, taken.remains));
        }
    }
    // A protocol without an end leaves nothing to do after the call.
    Ok(met.remove(&Graph::END).unwrap_or_else(|| vec![Graph::END]))
}
