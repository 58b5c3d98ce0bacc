//! Who waits for whom, while a message stands ahead of its turn. Whoever it holds up must not be the one that it waits for.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::BodyChecker;
use super::order::Place;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{ProcessId, ProcessKind, Route, SessionId, StatementKind, owner};
use crate::source::Span;
use crate::variants::one_of;

/// A message that cannot come yet.
struct Early {
    position: usize,
    span: Span,
    senders: Vec<ProcessId>,
    held_up: BTreeSet<ProcessId>,
}

impl BodyChecker<'_, '_> {
    fn early(&self) -> Vec<Early> {
        let sessions = self.state.sessions.iter().enumerate();
        let all = sessions.flat_map(|(position, session)| {
            session.places.iter().flat_map(Place::early).map(move |ahead| {
                let senders = ahead.awaits.iter().filter_map(|party| session.holders[*party]).map(|sender| self.owner(sender));
                Early { position, span: ahead.span, senders: senders.collect(), held_up: ahead.held_up.clone() }
            })
        });
        all.collect()
    }

    /// The `extern` members of a session, which may pass on to each other whatever one of them waits for.
    fn outside_members(&self, session: SessionId) -> Vec<ProcessId> {
        let members = self.state.sessions.iter().filter(|live| live.id == session).flat_map(|live| live.holders.iter().flatten());
        members.copied().filter(|member| self.kind(*member) == ProcessKind::Extern).collect()
    }

    pub(super) fn hold_up_by(&mut self, kind: &StatementKind, span: Span) {
        if self.early().is_empty() {
            return;
        }
        match kind {
            StatementKind::Send { from, to, otherwise: None, .. } | StatementKind::SelectWith { from, to, .. } => {
                to.iter().for_each(|to| self.hold_up_receiver(*from, to.process, &to.route))
            }
            StatementKind::Select { from, to, .. } => to.iter().for_each(|(to, route)| self.hold_up_receiver(*from, *to, route)),
            StatementKind::Delegate(moved) => {
                self.hold_up_all(&[moved.from], &[moved.to]);
                if self.kind(moved.to) == ProcessKind::Extern {
                    self.hold_up_all(&[moved.to], &self.outside_members(moved.session));
                }
            }
            StatementKind::Introduce { by, first, second } => self.hold_up_all(&[*by], &[*first, *second]),
            StatementKind::Spawn { parent, children } => {
                children.iter().for_each(|(child, _)| self.hold_up_all(&[*parent], &[*child]))
            }
            StatementKind::Serve { holder, servers } => {
                servers.iter().for_each(|server| self.hold_up_all(&[server.process], &[*holder]))
            }
            StatementKind::Start(start) => {
                let members: Vec<ProcessId> = start.members.iter().map(|member| member.process).chain(start.leader()).collect();
                self.hold_up_all(&members, &members);
            }
            StatementKind::Link { by, .. } => {
                self.hold_up_all(&[*by], &(0..self.processes.len()).map(ProcessId).collect::<Vec<_>>())
            }
            one_of!(StatementKind: Send | Carried | Assign | Call | Hole | If | Match | Either | While | Loop | ForValues
                | ForProcesses | Break | Continue | Return | Branch | Frame | TrySend | TrySelect | TryReceive | Clone
                | Correlate | Input | Undo | Halt | Sharing) => {}
        }
        self.check_held_up(span);
    }

    /// What an outsider does next in the message's own session is for the protocol to say.
    pub(super) fn hold_up_receiver(&mut self, from: ProcessId, to: ProcessId, route: &Route) {
        match *route {
            Route::Session { session, .. } if self.kind(to) == ProcessKind::Extern => {
                let outsiders = self.outside_members(session);
                self.hold_up(&[from], |id, _| if id == session { Vec::new() } else { outsiders.clone() });
            }
            _ => self.hold_up_all(&[from], &[to]),
        }
    }

    /// Inside a call, any of its processes may wait for any other.
    pub(super) fn hold_up_in_call(&mut self, processes: &[ProcessId], span: Span) {
        let own: Vec<ProcessId> =
            processes.iter().copied().filter(|process| self.kind(*process) != ProcessKind::Extern).collect();
        self.hold_up_all(processes, &own);
        self.check_held_up(span);
    }

    /// Whoever shares no session with the decider may come to wait for a selection.
    pub(super) fn hold_up_at_choice(&mut self, decider: ProcessId, span: Span) {
        let own: Vec<ProcessId> =
            (0..self.processes.len()).map(ProcessId).filter(|other| self.kind(*other) != ProcessKind::Extern).collect();
        self.hold_up(&[decider], |_, members| {
            own.iter().copied().filter(|other| !(members.contains(&Some(decider)) && members.contains(&Some(*other)))).collect()
        });
        self.check_held_up(span);
    }

    fn hold_up_all(&mut self, first: &[ProcessId], others: &[ProcessId]) {
        self.hold_up(first, |_, _| others.to_vec());
    }

    /// What holds up one of `first` holds up the `others` too. They are asked for by session and its members.
    fn hold_up(&mut self, first: &[ProcessId], others: impl Fn(SessionId, &[Option<ProcessId>]) -> Vec<ProcessId>) {
        let processes = &self.processes;
        for session in
            self.state.sessions.iter_mut().filter(|session| session.places.iter().flat_map(Place::early).next().is_some())
        {
            let others = others(session.id, &session.holders);
            for ahead in Rc::make_mut(session).places.iter_mut().flat_map(|place| &mut place.ahead) {
                if !ahead.awaits.is_empty() && first.iter().any(|process| ahead.held_up.contains(&owner(processes, *process))) {
                    ahead.held_up.extend(others.iter().map(|other| owner(processes, *other)));
                }
            }
        }
    }

    /// What holds up the sender for whom a message waits also holds up all who wait for that message.
    pub(super) fn check_held_up(&mut self, cause: Span) {
        let size = |all: &[Early]| all.iter().map(|early| early.held_up.len()).sum::<usize>();
        let mut all = self.early();
        loop {
            all.iter().for_each(|early| self.hold_up_all(&early.senders, &Vec::from_iter(early.held_up.iter().copied())));
            let before = std::mem::replace(&mut all, self.early());
            if size(&before) == size(&all) {
                break;
            }
        }
        let stuck =
            all.iter().find_map(|early| Some((early, *early.senders.iter().find(|sender| early.held_up.contains(sender))?)));
        if let Some((early, sender)) = stuck {
            self.report_deadlock(early.position, early.span, sender, cause);
        }
    }

    /// A path that fails owes no more steps, so what is early may never come, and the failure may never be reached.
    pub(super) fn check_nothing_early(&mut self, cause: Span) {
        let is_ours = |early: &Early| early.held_up.iter().any(|process| self.kind(*process) != ProcessKind::Extern);
        if let Some((early, sender)) =
            self.early().iter().filter(|early| is_ours(early)).find_map(|early| Some((early, *early.senders.first()?)))
        {
            self.report_deadlock(early.position, early.span, sender, cause);
        }
    }

    pub(super) fn report_deadlock(&mut self, position: usize, message: Span, sender: ProcessId, cause: Span) {
        self.state.sessions[position..].iter_mut().for_each(|session| Rc::make_mut(session).places.clear());
        let sender = self.name(sender);
        let error = Diagnostic::error(
            Kind::Protocol,
            "outsider-deadlock",
            message,
            format!("this waits for an outsider that waits for `{sender}`"),
        )
        .label(cause, format!("from here on `{sender}` may never come to send its message"))
        .help("follow the protocol's order");
        if !self.broken {
            self.report(error);
        }
    }
}
