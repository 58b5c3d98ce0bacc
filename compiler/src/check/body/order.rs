//! The order among a project's own parties in a session with outsiders. A process that waits for an outsider's message
//! ahead of its turn must not hold up the party whose message the outsider needs first.

use std::collections::{BTreeSet, HashMap};

use super::Walker;
use super::state::State;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::protocol::{Graph, Party, Seen, StateId};
use crate::model::{ProcessId, ProcessKind, Route, SessionId, StatementKind, owner};
use crate::source::Span;

/// Bounds the places that are followed at once, and the messages ahead of each.
const MOST_PLACES: usize = 64;
const MOST_AHEAD: usize = 256;

/// Where in its protocol a session may be, as a whole.
#[derive(Clone, PartialEq)]
pub struct Place {
    state: StateId,
    /// The messages that the text has had before their turn.
    ahead: Vec<Ahead>,
}

#[derive(Clone, PartialEq)]
struct Ahead {
    message: Seen,
    span: Span,
    /// The own parties that have to send something before this message can come.
    awaits: BTreeSet<Party>,
    /// The processes that cannot go on before it has come.
    held_up: BTreeSet<ProcessId>,
}

impl Place {
    pub fn at(state: StateId) -> Place {
        Place { state, ahead: Vec::new() }
    }

    fn early(&self) -> impl Iterator<Item = &Ahead> {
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

impl Walker<'_, '_> {
    /// Notes a message of the session.
    pub(super) fn keep_order(&mut self, position: usize, message: &Seen, span: Span) {
        let places = self.state.sessions[position].places.clone();
        if !places.is_empty() {
            self.session_mut(position).places = self.places_after(position, &places, message, span);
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
        let ends = met.first().is_some_and(|(step, _)| *step == Graph::END);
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
        if let Some(party) = early.and_then(|ahead| ahead.awaits.first()) {
            let parties = &program.protocols[session.protocol].parties;
            let text = format!("`{}` can have this only after `{}` has sent its message", parties[message.to], parties[*party]);
            self.report(Diagnostic::warning(Kind::Protocol, "early-receive", span, text).help("follow the protocol's order"));
        }
        after
    }

    /// Follows who waits for whom after a statement.
    pub(super) fn hold_up_by(&mut self, kind: &StatementKind, span: Span) {
        if self.state.sessions.iter().all(|session| session.places.iter().all(|place| place.early().next().is_none())) {
            return;
        }
        let everyone = || (0..self.processes.len()).map(ProcessId).collect();
        // What an outsider does next in the message's own session is for the protocol to say.
        let outside = |to: ProcessId, route: &Route| match route {
            Route::Session { session, .. } if self.kind(to) == ProcessKind::Extern => Some(*session),
            _ => None,
        };
        let waits: Vec<(Vec<ProcessId>, Vec<ProcessId>, Option<SessionId>)> = match kind {
            StatementKind::Send { from, to, .. } | StatementKind::SelectWith { from, to, .. } => {
                to.iter().map(|to| (vec![*from], vec![to.process], outside(to.process, &to.route))).collect()
            }
            StatementKind::Select { from, to, .. } => {
                to.iter().map(|(to, route)| (vec![*from], vec![*to], outside(*to, route))).collect()
            }
            StatementKind::Delegate(moved) => vec![(vec![moved.from], vec![moved.to], None)],
            StatementKind::Introduce { by, first, second } => vec![(vec![*by], vec![*first, *second], None)],
            StatementKind::Spawn { parent, children } => {
                vec![(vec![*parent], children.iter().map(|(child, _)| *child).collect(), None)]
            }
            StatementKind::Serve { holder, servers } => {
                vec![(servers.iter().map(|server| server.process).collect(), vec![*holder], None)]
            }
            StatementKind::Start(start) => {
                let members: Vec<ProcessId> = start.members.iter().map(|member| member.process).chain(start.leader()).collect();
                vec![(members.clone(), members, None)]
            }
            StatementKind::Link { by: at, .. } | StatementKind::TrySend { at, .. } | StatementKind::TrySelect { at, .. } => {
                vec![(vec![*at], everyone(), None)]
            }
            _ => Vec::new(),
        };
        for (first, others, exempt) in waits {
            self.hold_up(&first, |session, _| if exempt == Some(session) { Vec::new() } else { others.clone() }, span);
        }
    }

    /// Inside a call, any of its processes may wait for any other.
    pub(super) fn hold_up_in_call(&mut self, processes: &[ProcessId], span: Span) {
        let own: Vec<ProcessId> =
            processes.iter().copied().filter(|process| self.kind(*process) != ProcessKind::Extern).collect();
        self.hold_up(&own, |_, _| own.clone(), span);
    }

    /// Whoever shares no session with the decider may come to wait for a selection.
    pub(super) fn hold_up_at_choice(&mut self, decider: ProcessId, span: Span) {
        let count = self.processes.len();
        let strangers = |_, members: &[Option<ProcessId>]| {
            let shares = |process: &ProcessId| members.contains(&Some(decider)) && members.contains(&Some(*process));
            (0..count).map(ProcessId).filter(|process| !shares(process)).collect()
        };
        self.hold_up(&[decider], strangers, span);
    }

    /// What holds up one of `first` holds up the `others` too. They are asked for by session and its members.
    fn hold_up(&mut self, first: &[ProcessId], others: impl Fn(SessionId, &[Option<ProcessId>]) -> Vec<ProcessId>, span: Span) {
        for position in 0..self.state.sessions.len() {
            let (session, processes) = (self.state.sessions[position].clone(), &self.processes);
            let holds = |ahead: &Ahead| {
                !ahead.awaits.is_empty() && first.iter().any(|process| ahead.held_up.contains(&owner(processes, *process)))
            };
            if !session.places.iter().flat_map(|place| &place.ahead).any(holds) {
                continue;
            }
            let (others, mut places) = (others(session.id, &session.holders), session.places.clone());
            for ahead in places.iter_mut().flat_map(|place| &mut place.ahead).filter(|ahead| holds(ahead)) {
                ahead.held_up.extend(others.iter().map(|other| owner(processes, *other)));
            }
            let stuck = places.iter().flat_map(Place::early).find_map(|ahead| {
                let mut senders = ahead.awaits.iter().filter_map(|party| session.holders[*party]);
                Some((ahead.span, senders.find(|sender| ahead.held_up.contains(&owner(processes, *sender)))?))
            });
            match stuck {
                Some((receive, sender)) => self.report_deadlock(position, receive, sender, span),
                None => self.session_mut(position).places = places,
            }
        }
    }

    fn report_deadlock(&mut self, position: usize, receive: Span, sender: ProcessId, cause: Span) {
        self.session_mut(position).places.clear();
        let sender = self.name(sender);
        let message = format!("this waits for an outsider that waits for `{sender}`");
        let error = Diagnostic::error(Kind::Protocol, "outsider-deadlock", receive, message)
            .label(cause, format!("from here on `{sender}` may wait for that, with its own message not yet sent"))
            .help("follow the protocol's order");
        if !self.broken {
            self.report(error);
        }
    }
}
