//! The order among a project's own parties in a session with outsiders: which messages the text has ahead of their turn, and
//! for whom those must wait.

use std::collections::{BTreeSet, HashMap};

use super::BodyChecker;
use super::state::State;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::ProcessId;
use crate::model::protocol::{Party, ProtocolGraph, Seen, StateId};
use crate::source::Span;

/// Bounds the places that are followed at once, and the messages ahead of each.
const MOST_PLACES: usize = 64;
const MOST_AHEAD: usize = 64;

/// Where in its protocol a session may be, as a whole.
#[derive(Clone, PartialEq)]
pub struct Place {
    state: StateId,
    /// The messages that the text has had before their turn.
    pub ahead: Vec<Ahead>,
}

#[derive(Clone, PartialEq)]
pub struct Ahead {
    message: Seen,
    pub span: Span,
    /// The own parties that have to send something before this message can come.
    pub awaits: BTreeSet<Party>,
    /// The processes that cannot go on before it has come.
    pub held_up: BTreeSet<ProcessId>,
}

impl Place {
    pub fn at(state: StateId) -> Place {
        Place { state, ahead: Vec::new() }
    }

    pub fn early(&self) -> impl Iterator<Item = &Ahead> {
        self.ahead.iter().filter(|ahead| !ahead.awaits.is_empty())
    }
}

pub fn add_places<'p>(places: &mut Vec<Place>, more: impl IntoIterator<Item = &'p Place>) {
    for place in more {
        if !places.contains(place) && places.len() < MOST_PLACES {
            places.push(place.clone());
        }
    }
}

/// Keeps what a loop's rounds have left waiting, though the session is at the same step after any number of them.
pub fn add_rounds(state: &mut State, rounds: &[State]) {
    for (position, round) in rounds.iter().flat_map(|round| round.sessions.iter().enumerate()) {
        let early: Vec<&Place> = round.places.iter().filter(|place| place.early().next().is_some()).collect();
        if let Some(session) = state.sessions.get_mut(position).filter(|_| !early.is_empty()) {
            add_places(&mut std::rc::Rc::make_mut(session).places, early);
        }
    }
}

impl BodyChecker<'_, '_> {
    /// Notes a message of the session.
    pub(super) fn keep_order(&mut self, position: usize, message: &Seen, span: Span) {
        let places = self.state.sessions[position].places.clone();
        if !places.is_empty() {
            self.session_mut(position).places = self.places_after(position, &places, message, span);
            self.check_held_up(span);
        }
        if places.iter().any(|place| place.ahead.len() == MOST_AHEAD) {
            let text = format!("more than {MOST_AHEAD} messages stand ahead of their turn, so their order is no longer checked");
            self.report(Diagnostic::warning(Kind::Limit, "far-out-of-order", span, text).help("follow the protocol's order"));
        }
    }

    /// Notes the messages of a call that performs the protocol at `start` among `parties`.
    pub(super) fn keep_order_through(&mut self, position: usize, start: StateId, parties: &[Party], span: Span) {
        let outsiders = self.outsiders(position);
        let mut met: HashMap<StateId, Vec<Place>> = HashMap::new();
        let mut waiting: Vec<_> = self.state.sessions[position].places.iter().map(|place| (start, place.clone())).collect();
        while let Some((step, place)) = waiting.pop() {
            let earlier = met.entry(step).or_default();
            if earlier.contains(&place) || earlier.len() == MOST_PLACES {
                continue;
            }
            earlier.push(place.clone());
            for step in self.graph().moves(step) {
                let message = step.seen().among(parties);
                let places = match outsiders.contains(&message.from) && outsiders.contains(&message.to) {
                    true => vec![place.clone()],
                    false => self.places_after(position, std::slice::from_ref(&place), &message, span),
                };
                let early = places.iter().flat_map(Place::early).filter(|ahead| ahead.span == span);
                let sender = early.flat_map(|ahead| &ahead.awaits).copied().find(|party| parties.contains(party));
                if let Some(sender) = sender.and_then(|party| self.state.sessions[position].holders[party]) {
                    return self.report_deadlock(position, span, sender, span);
                }
                waiting.extend(places.into_iter().map(|place| (step.edge.next, place)));
            }
        }
        // Where the call never ends, the other parties go on from any point in it.
        let mut met: Vec<_> = met.into_iter().collect();
        met.sort_by_key(|(step, _)| *step);
        let ends = met.first().is_some_and(|(step, _)| *step == ProtocolGraph::END);
        let mut places = Vec::new();
        add_places(&mut places, met.iter().take(if ends { 1 } else { usize::MAX }).flat_map(|(_, places)| places));
        self.session_mut(position).places = places;
    }

    fn places_after(&mut self, position: usize, places: &[Place], message: &Seen, span: Span) -> Vec<Place> {
        let (outsiders, session) = (self.outsiders(position), self.state.sessions[position].clone());
        let held_up = session.holders[message.to].map(|receiver| self.owner(receiver)).into_iter().collect();
        let new = Ahead { message: message.clone(), span, awaits: BTreeSet::new(), held_up };
        let (program, mut after) = (&mut self.checker.data.program, Vec::new());
        for place in places.iter().filter(|place| place.ahead.len() < MOST_AHEAD) {
            let all: Vec<&Ahead> = place.ahead.iter().chain([&new]).collect();
            let messages: Vec<&Seen> = all.iter().map(|ahead| &ahead.message).collect();
            for (state, passed) in program.graph.catch_up(place.state, &messages, &outsiders) {
                let mut ahead: Vec<Ahead> =
                    all.iter().zip(passed).filter(|(_, passed)| !passed).map(|(ahead, _)| (*ahead).clone()).collect();
                let messages: Vec<&Seen> = ahead.iter().map(|ahead| &ahead.message).collect();
                let Some(overtaking) = program.graph.overtaking(state, &messages, &outsiders) else { continue };
                program.sessions[session.id].reordered |= overtaking.passes_outsider;
                ahead.iter_mut().for_each(|ahead| ahead.awaits.clear());
                overtaking.awaits.into_iter().for_each(|(at, party)| _ = ahead[at].awaits.insert(party));
                add_places(&mut after, [&Place { state, ahead }]);
            }
        }
        let early = after.iter().flat_map(Place::early).find(|ahead| ahead.span == span && ahead.message == *message);
        if let Some(party) = early.and_then(|ahead| ahead.awaits.first()).filter(|_| outsiders.contains(&message.from)) {
            let parties = &program.protocols[session.protocol].parties;
            let text = format!("`{}` can have this only after `{}` has sent its message", parties[message.to], parties[*party]);
            self.report(Diagnostic::warning(Kind::Protocol, "early-receive", span, text).help("follow the protocol's order"));
        }
        after
    }
}
