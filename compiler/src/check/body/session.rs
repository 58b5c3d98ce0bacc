//! A session in scope: who plays its parties, and what remains of its protocol.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::BodyChecker;
use super::order::{Place, add_places};
use super::state::State;
use crate::check::duties::Slot;
use crate::check::instance::Exposure;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::protocol::{self, Edge, Party, Payload, Printer, ProtocolGraph, Seen, StateId, Wanted};
use crate::model::{Handle, ProcessId, ProcessKind, ProtocolId, SessionId, SessionPoint, StatementKind, Type, VarId};
use crate::source::Span;
use crate::syntax::ast::Name;

#[derive(Clone)]
pub struct Live {
    pub id: SessionId,
    pub name: String,
    pub span: Span,
    pub protocol: ProtocolId,
    /// For each party. `None` once nobody does, or if that depends on the path.
    pub holders: Vec<Option<ProcessId>>,
    /// The processes that have given up their party, and where.
    pub former: Vec<(ProcessId, Span)>,
    pub progress: Progress,
    pub exposure: Exposure,
    /// Followed only where outsiders stand between several parties of our own.
    pub places: Vec<Place>,
    /// For each path to here: the last recursive call that has taken it, if any.
    pub recursions: BTreeSet<Option<Slot>>,
}

/// Branches may leave a session in different states. What follows them must then fit each.
#[derive(Clone, PartialEq)]
pub enum Progress {
    Global(Vec<StateId>),
    /// With `extern` parties, each of our own is checked against its local type.
    Local(Vec<(Party, Vec<StateId>)>),
    /// The open state from which the next steps follow.
    Inferring(StateId),
    /// An error has been reported, and the session is no longer followed.
    Broken,
}

impl Progress {
    pub fn states(&self) -> Vec<StateId> {
        match self {
            Progress::Global(states) => states.clone(),
            Progress::Local(parts) => parts.iter().flat_map(|(_, states)| states).copied().collect(),
            Progress::Inferring(_) | Progress::Broken => Vec::new(),
        }
    }

    pub fn has_ended(&self) -> bool {
        matches!(self, Progress::Global(_) | Progress::Local(_)) && self.states().iter().all(|state| *state == ProtocolGraph::END)
    }

    /// The sets of states that a message between these parties advances.
    pub fn tracks(&mut self, parties: &[Party]) -> Vec<(Option<Party>, &mut Vec<StateId>)> {
        match self {
            Progress::Global(states) => vec![(None, states)],
            Progress::Local(parts) => {
                parts.iter_mut().filter(|(own, _)| parties.contains(own)).map(|(own, s)| (Some(*own), s)).collect()
            }
            Progress::Inferring(_) | Progress::Broken => Vec::new(),
        }
    }
}

impl Live {
    pub fn new(id: SessionId, name: &Name, protocol: ProtocolId, holders: Vec<Option<ProcessId>>, progress: Progress) -> Live {
        let (span, name, recursions) = (name.span, name.text.clone(), [None].into());
        let (former, exposure, places) = Default::default();
        Live { id, name, span, protocol, holders, former, progress, exposure, places, recursions }
    }

    /// From here on, its own parties follow their local types, from these states of the whole protocol.
    pub fn watch_order(&mut self, states: &[StateId]) {
        if self.places.is_empty() && matches!(&self.progress, Progress::Local(parts) if parts.len() > 1) {
            self.places = states.iter().copied().map(Place::at).collect();
        }
    }

    pub fn party_of(&self, process: ProcessId) -> Option<Party> {
        self.holders.iter().position(|holder| *holder == Some(process))
    }
}

impl BodyChecker<'_, '_> {
    pub(super) fn graph(&mut self) -> &mut ProtocolGraph {
        &mut self.checker.data.program.graph
    }

    pub(super) fn session_mut(&mut self, position: usize) -> &mut Live {
        Rc::make_mut(&mut self.state.sessions[position])
    }

    /// The parties that an `extern` plays.
    pub(super) fn outsiders(&self, position: usize) -> Vec<Party> {
        let holders = self.state.sessions[position].holders.iter().enumerate();
        holders
            .filter(|(_, holder)| holder.is_some_and(|holder| self.kind(holder) == ProcessKind::Extern))
            .map(|(party, _)| party)
            .collect()
    }

    /// The positions of the sessions that this text can name.
    pub(super) fn visible_sessions(&self) -> std::ops::Range<usize> {
        self.names.fence.as_ref().map_or(0, |fence| fence.sessions)..self.state.sessions.len()
    }

    pub(super) fn find_session(&self, name: &str) -> Option<usize> {
        self.visible_sessions().rev().find(|position| self.state.sessions[*position].name == name)
    }

    pub(super) fn session(&mut self, name: &Name) -> Option<usize> {
        if let Some(position) = self.find_session(&name.text) {
            let declaration = self.state.sessions[position].span;
            self.data().index.references.push((name.span, declaration));
            return Some(position);
        }
        self.check_not_forbidden(name)?;
        let known = self.visible_sessions().map(|position| self.state.sessions[position].name.as_str());
        let error =
            Diagnostic::error(Kind::Name, "unknown-session", name.span, format!("there is no session `{}` here", name.text));
        let error = error.suggest(&name.text, known, "a session is in scope from its `start` to the end of that block");
        if self.broken { None } else { self.refuse(error) }
    }

    /// The variable in which `process`, as party `own`, holds its line to party `other`.
    pub(super) fn line(&mut self, position: usize, process: ProcessId, own: Party, other: Party) -> Option<VarId> {
        if self.kind(process) == ProcessKind::Extern {
            return None;
        }
        let (session, program) = (&self.state.sessions[position], &mut self.checker.data.program);
        Some(*self.lines.entry((session.id, process, own, other)).or_insert_with(|| {
            let name = format!("{}_{}", session.name, program.protocols[session.protocol].parties[other]);
            program.add_variable(name, Type::Handle(Handle::Line), session.span)
        }))
    }

    /// The step at `state`, with the parties' names.
    pub(super) fn show_step(&self, protocol: ProtocolId, state: StateId) -> String {
        let data = &self.checker.data;
        Printer { program: &data.program, parties: &data.program.protocols[protocol].parties, show_type: &|ty| data.show(ty) }
            .step(state)
    }

    /// Points at the step that the protocol has next.
    pub(super) fn with_next_step(&self, error: Diagnostic, protocol: ProtocolId, state: StateId) -> Diagnostic {
        match self.checker.data.program.graph.moves(state).first() {
            Some(step) => error.label(step.edge.span, format!("`{}` comes next", self.show_step(protocol, state))),
            None => error,
        }
    }

    /// Takes one message out of the session, and returns the protocol's steps for it: none if it is not followed.
    pub(super) fn advance(&mut self, position: usize, (from, to): (Party, Party), wanted: Wanted, span: Span) -> Vec<Edge> {
        let mut progress = self.state.sessions[position].progress.clone();
        let mut edges = Vec::new();
        for (_, states) in progress.tracks(&[from, to]) {
            for state in states.iter_mut() {
                match self.graph().take(*state, from, to, wanted) {
                    Ok(taken) => {
                        *state = taken.remains;
                        edges.extend(taken.edges);
                    }
                    Err(blocking) => {
                        self.unexpected(position, (from, to), wanted, blocking, span);
                        return Vec::new();
                    }
                }
            }
            states.sort();
            states.dedup();
        }
        self.session_mut(position).progress = progress;
        let names: BTreeSet<&String> = edges.iter().map(|edge| &edge.name).collect();
        for (number, message) in names.into_iter().map(|name| Seen { from, to, name: name.clone() }).enumerate() {
            if number == 0 {
                self.keep_order(position, &message, span);
            }
            self.note_performed(position, message);
        }
        edges
    }

    pub(super) fn unexpected(
        &mut self,
        position: usize,
        (from, to): (Party, Party),
        wanted: Wanted,
        blocking: StateId,
        span: Span,
    ) {
        let session = self.state.sessions[position].clone();
        let protocol = &self.checker.data.program.protocols[session.protocol];
        let what = match wanted {
            Wanted::Value => "a value".to_string(),
            Wanted::Label(label) => format!("the label `{label}`"),
            Wanted::Party => "a delegation".to_string(),
        };
        let message = format!(
            "`{}` does not let `{}` send {what} to `{}` here",
            protocol.name, protocol.parties[from], protocol.parties[to]
        );
        let error = Diagnostic::error(Kind::Protocol, "unexpected-message", span, message);
        let error = match blocking {
            ProtocolGraph::END => {
                error.help(format!("`{}` has no more such messages; `in direct` sends one outside it", session.name))
            }
            _ => {
                self.with_next_step(error, session.protocol, blocking).help("follow the protocol's order, or change the protocol")
            }
        };
        self.break_session(position, error);
    }

    /// Reports an error, after which the session's state is not known.
    pub(super) fn break_session(&mut self, position: usize, error: Diagnostic) {
        self.session_mut(position).progress = Progress::Broken;
        if !self.broken {
            self.report(error);
        }
    }

    /// Adds a step to a protocol that is being inferred.
    pub(super) fn record(&mut self, position: usize, (from, to): (Party, Party), name: &str, payload: Payload, span: Span) {
        if let Progress::Inferring(open) = self.state.sessions[position].progress {
            let next = self.open_after(&[]);
            let step = self.graph().add(protocol::State::Step {
                from,
                to,
                edges: vec![Edge { name: name.into(), payload, span, next }],
            });
            self.graph().extend(open, step);
            self.session_mut(position).progress = Progress::Inferring(next);
        }
    }

    pub(super) fn open_after(&mut self, earlier: &[StateId]) -> StateId {
        let open = self.graph().add(protocol::State::Any(Vec::new()));
        earlier.iter().for_each(|state| self.graph().extend(*state, open));
        open
    }

    /// The state in which a loop's rounds begin. An inferred protocol gets a point to which it can recur.
    pub(super) fn loop_head(&mut self) -> State {
        for position in 0..self.state.sessions.len() {
            if let Progress::Inferring(open) = self.state.sessions[position].progress {
                self.session_mut(position).progress = Progress::Inferring(self.open_after(&[open]));
            }
        }
        self.state.clone()
    }

    /// The sessions from `first` on end here.
    pub(super) fn end_sessions(&mut self, first: usize, span: Span) -> Vec<Diagnostic> {
        let mut errors = Vec::new();
        for (position, session) in self.state.sessions.clone().into_iter().enumerate().skip(first) {
            self.note_ending(position);
            if let (Progress::Inferring(open), false) = (&session.progress, self.state.doomed) {
                self.graph().extend(*open, ProtocolGraph::END);
            }
            if let Some(state) = session.progress.states().into_iter().find(|state| *state != ProtocolGraph::END) {
                let error = Diagnostic::error(
                    Kind::Protocol,
                    "unfinished-session",
                    span,
                    format!("`{}` has not ended here", session.name),
                );
                let error = self.with_next_step(error.label(session.span, "it starts here"), session.protocol, state);
                let moved = |error: Diagnostic, (process, span): &(ProcessId, Span)| {
                    error.label(*span, format!("after this, the messages of `{}` are not the session's", self.name(*process)))
                };
                errors.push(
                    session
                        .former
                        .iter()
                        .fold(error, moved)
                        .help("a session must reach its protocol's end on every path out of its block"),
                );
            }
        }
        errors
    }

    /// Whether whatever can follow `session` can follow `other`.
    pub(super) fn covers(&self, session: &Live, other: &Live) -> bool {
        let graph = &self.checker.data.program.graph;
        let within =
            |all: &[StateId], some: &[StateId]| some.iter().all(|state| all.iter().any(|known| graph.same(*known, *state)));
        let same_progress = match (&session.progress, &other.progress) {
            (Progress::Broken, _) | (_, Progress::Broken) => return true,
            (Progress::Inferring(_), Progress::Inferring(_)) => true,
            (Progress::Global(all), Progress::Global(some)) => within(all, some),
            (Progress::Local(all), Progress::Local(some)) => all.iter().zip(some).all(|(a, b)| a.0 == b.0 && within(&a.1, &b.1)),
            _ => false,
        };
        same_progress && session.holders == other.holders
    }

    pub(super) fn repeat_sessions(&mut self, head: &State, span: Span) -> Vec<Diagnostic> {
        let mut errors = Vec::new();
        for (first, now) in head.sessions.iter().zip(self.state.sessions.clone()) {
            if let (Progress::Inferring(start), Progress::Inferring(open)) = (&first.progress, &now.progress) {
                self.graph().extend(*open, *start);
            }
            if Rc::ptr_eq(first, &now) || self.covers(first, &now) {
                continue;
            }
            errors.push(match now.former.last().filter(|_| first.holders != now.holders) {
                Some((process, moved)) => self.moved_in_some(&now.name, *process, *moved, span, "in the next round"),
                None => {
                    let message = format!("a round of this loop leaves `{}` at another step than it found it", now.name);
                    let error = Diagnostic::error(Kind::Protocol, "loop-changes-session", span, message);
                    let error = now
                        .progress
                        .states()
                        .first()
                        .map_or(error.clone(), |next| self.with_next_step(error, now.protocol, *next));
                    error.help("a loop follows a recursive protocol, and each round ends where the protocol recurs")
                }
            });
        }
        errors
    }

    fn moved_in_some(&self, session: &str, process: ProcessId, moved: Span, span: Span, when: &str) -> Diagnostic {
        let message = format!("`{}` may no longer hold `{session}` {when}", self.name(process));
        Diagnostic::error(Kind::Ownership, "session-moved", span, message)
            .label(moved, "it gives the session up here")
            .help("finish the moved party's part on the path that moves it")
    }

    pub(super) fn join_session(&mut self, position: usize, other: &Rc<Live>, span: Span) {
        let session = self.state.sessions[position].clone();
        if Rc::ptr_eq(&session, other) {
            return;
        }
        let union = |a: &[StateId], b: &[StateId]| a.iter().chain(b).copied().collect::<BTreeSet<_>>().into_iter().collect();
        let progress = match (&session.progress, &other.progress) {
            (Progress::Broken, _) | (_, Progress::Broken) => Some(Progress::Broken),
            (a, b) if a == b || a.has_ended() && b.has_ended() => Some(a.clone()),
            (Progress::Inferring(a), Progress::Inferring(b)) => Some(Progress::Inferring(self.open_after(&[*a, *b]))),
            (Progress::Global(a), Progress::Global(b)) => Some(Progress::Global(union(a, b))),
            (Progress::Local(a), Progress::Local(b)) if a.iter().map(|part| part.0).eq(b.iter().map(|part| part.0)) => {
                Some(Progress::Local(a.iter().zip(b).map(|(a, b)| (a.0, union(&a.1, &b.1))).collect()))
            }
            _ => None,
        };
        let states = [session.progress.states(), other.progress.states()].concat();
        let contested = |party: &Party| session.holders[*party] != other.holders[*party];
        let contested: Vec<Party> = (0..session.holders.len()).filter(contested).collect();
        let matters = contested.iter().any(|party| !self.checker.data.program.graph.partners(&states, *party).is_empty());

        let joined = self.session_mut(position);
        joined.former.extend(other.former.iter().filter(|former| !session.former.contains(former)));
        contested.iter().for_each(|party| joined.holders[*party] = None);
        add_places(&mut joined.places, &other.places);
        joined.recursions.extend(&other.recursions);
        joined.exposure.outside |= other.exposure.outside;
        joined.exposure.forwarded |= other.exposure.forwarded;
        match (progress.filter(|progress| !matters || *progress == Progress::Broken), joined.former.last().copied()) {
            (Some(progress), _) => joined.progress = progress,
            (None, moved) => {
                let (process, moved) = moved.unwrap_or((ProcessId(0), span));
                self.break_session(position, self.moved_in_some(&session.name, process, moved, span, "after this choice"));
            }
        }
    }

    /// Tells projection, before a choice, between which processes it may not add a selection.
    pub(super) fn note_sharing(&mut self, span: Span) {
        let sessions =
            self.visible_sessions().map(|position| self.state.sessions[position].holders.iter().flatten().copied().collect());
        let groups: Vec<Vec<ProcessId>> = sessions.chain(self.forbidden_groups()).collect();
        let pairs = groups.iter().flat_map(|group| group.iter().flat_map(move |a| group.iter().map(move |b| (*a, *b))));
        let pairs: Vec<_> = pairs.filter(|(a, b)| a < b).collect::<BTreeSet<_>>().into_iter().collect();
        if pairs != self.sharing {
            self.sharing = pairs.clone();
            self.push(span, StatementKind::Sharing(pairs));
        }
    }

    pub(super) fn index_sessions(&mut self, span: Span) {
        for position in self.visible_sessions() {
            let session = &self.state.sessions[position];
            if !session.progress.has_ended() {
                let holders = session.holders.iter().map(|holder| holder.map(|process| self.name(process).to_string())).collect();
                let point = SessionPoint { span, session: session.id, holders, remains: session.progress.states() };
                self.data().index.sessions.push(point);
            }
        }
    }
}
