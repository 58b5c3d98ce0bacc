//! A session as an argument: the callee performs exactly its parameter's protocol, and the caller goes on after that.

use std::collections::{BTreeSet, HashMap, HashSet};

use petgraph::graphmap::DiGraphMap;

use super::BodyChecker;
use super::calls::Site;
use super::names::Here;
use super::session::Progress;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::protocol::{Edge, Move, Party, ProtocolGraph, StateId};
use crate::model::{Expr, ProcessId, ProtocolId};
use crate::source::Span;
use crate::syntax::ast::Name;

/// Bounds the different states in which a session may meet one step of a recursive protocol.
const MOST_MEETINGS: usize = 256;

impl BodyChecker<'_, '_> {
    /// Advances the session past `protocol` among `members`, and returns their lines in the callee's order. `slot` is the
    /// parameter's position.
    pub(super) fn pass_session(
        &mut self,
        site: &mut Site,
        slot: usize,
        name: &Name,
        protocol: ProtocolId,
        members: &[Here],
    ) -> Option<Vec<Expr>> {
        let (position, procedure) = (self.session(name)?, site.instance.procedure);
        self.check_passed_once(site, position, name, members)?;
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
        let moved: Vec<usize> = (0..members.len()).filter(|own| self.checker.effects.moves(procedure, slot, *own)).collect();
        if !moved.is_empty() && progress.states().iter().any(|state| *state != ProtocolGraph::END) {
            let message = format!("this call may delegate or link `{}`, but the session goes on after it", name.text);
            let error = Diagnostic::error(Kind::Ownership, "session-moved", name.span, message);
            self.break_session(position, error.help("let the procedure's protocol cover all that remains"));
            return None;
        }
        if progress != Progress::Broken {
            self.note_passed(position, (procedure, site.instance.sessions.len()), start, &parties);
            self.keep_order_through(position, start, &parties, name.span);
        }
        site.instance.sessions.push(self.state.sessions[position].exposure);
        let live = self.session_mut(position);
        live.progress = progress;
        // A declared protocol has ended, so nobody can go on with it.
        if let Progress::Inferring(_) = live.progress {
            moved.iter().for_each(|own| live.holders[parties[*own]] = None);
            live.former.extend(moved.iter().map(|own| (members[*own].id(), name.span)));
        }
        let mut lines = Vec::new();
        for (own, member) in members.iter().enumerate() {
            for other in self.graph().partners(&[start], own) {
                let line = self.line(position, member.id(), parties[own], parties[other]);
                lines.extend(line.map(|line| self.read(line, name.span)));
            }
        }
        Some(lines)
    }

    /// The callee could use two parameters in either order, or give one away and go on with the other.
    fn check_passed_once(&mut self, site: &mut Site, position: usize, name: &Name, members: &[Here]) -> Option<()> {
        let (id, members): (_, Vec<ProcessId>) = (self.state.sessions[position].id, members.iter().map(Here::id).collect());
        for (_, earlier, others) in site.sessions.iter().filter(|(session, ..)| *session == id) {
            let overlap = members.iter().any(|member| others.contains(member));
            let report = if overlap { Diagnostic::error } else { Diagnostic::warning };
            let found =
                report(Kind::Ownership, "session-twice", name.span, format!("`{}` is two arguments of this call", name.text));
            let found =
                found.label(*earlier, "it is also passed here").help("pass it once, with a protocol that covers both parts");
            if overlap {
                self.break_session(position, found);
                return None;
            }
            self.report(found);
        }
        site.sessions.push((id, name.span, members));
        Some(())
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
        copies.get(&ProtocolGraph::END).copied().unwrap_or_else(|| self.open_after(&[]))
    }
}

/// What remains of `states` after every path through `steps`. The error is a step, and the state that refuses it.
fn perform(
    graph: &mut ProtocolGraph,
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
        let moves = graph.moves(step);
        // The callee may select just some labels, but must offer all of an outsider's.
        let is_offer = moves.first().is_some_and(|first| is_outsider(parties[first.from]));
        if earlier.len() > MOST_MEETINGS || is_offer && graph.moves(state).len() > moves.len() {
            return Err((step, state));
        }
        for Move { from, to, edge } in moves {
            let taken = graph.take(state, parties[from], parties[to], edge.wanted()).map_err(|found| (step, found))?;
            if !taken.edges.iter().all(|other| edge.matches(other, true)) {
                return Err((step, state));
            }
            waiting.push((edge.next, taken.remains));
        }
    }
    Ok(met.remove(&ProtocolGraph::END).unwrap_or_else(|| beside_endless(graph, steps, &met, parties)))
}

/// What remains after a call that performs `steps`, which never end: the steps of the parties that do not stay in it.
fn beside_endless(
    graph: &mut ProtocolGraph,
    steps: StateId,
    met: &HashMap<StateId, Vec<StateId>>,
    parties: &[Party],
) -> Vec<StateId> {
    let edges = |state: StateId| graph.moves(state).into_iter().map(move |step| (state, step.edge.next));
    let steps: DiGraphMap<StateId, ()> = graph.reachable(&[steps]).into_iter().flat_map(edges).collect();
    let is_closed = |cycle: &HashSet<StateId>| cycle.iter().all(|step| steps.neighbors(*step).all(|next| cycle.contains(&next)));
    let cycles = petgraph::algo::kosaraju_scc(&steps).into_iter().map(HashSet::from_iter);
    let endless: BTreeSet<StateId> = cycles.filter(is_closed).flatten().collect();
    let staying: Vec<Party> =
        endless.iter().flat_map(|step| graph.moves(*step)).flat_map(|step| [parties[step.from], parties[step.to]]).collect();
    let states: Vec<StateId> = endless.iter().filter_map(|step| met.get(step)).flatten().copied().collect();
    graph.beside(&states, &staying).map_or(states, |state| vec![state])
}
