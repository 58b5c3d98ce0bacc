//! What holds at a point in a body, and how paths that meet are joined.

use std::rc::Rc;

use super::BodyChecker;
use super::servers::Held;
use super::session::Live;
use crate::check::data::Assigned;
use crate::diagnostic::Diagnostic;
use crate::model::{Block, ProcessId, Statement, StatementKind};
use crate::source::Span;

#[derive(Clone, Default)]
pub struct State {
    pub assigned: Assigned,
    /// In scope, outermost first.
    pub sessions: Vec<Rc<Live>>,
    pub handles: Vec<Held>,
    /// The processes that have become servers, and where.
    pub serving: Vec<(ProcessId, Span)>,
    /// Whether every path to here has called `fail`. Such a path owes nothing: it may end where it is.
    pub doomed: bool,
}

/// How much is in scope at a block's start.
#[derive(Clone, Copy, Default)]
pub struct Marks {
    pub names: (usize, usize),
    pub sessions: usize,
    pub handles: usize,
}

impl State {
    pub fn forget(&mut self, marks: Marks) {
        self.sessions.truncate(marks.sessions);
        self.handles.truncate(marks.handles);
    }
}

/// One branch of a choice, with the state at its end if it can get there.
pub type Ending = (Block, Option<State>);

impl BodyChecker<'_, '_> {
    /// Leaves the blocks since `marks`, whose sessions must have ended and whose handles must be spent.
    pub(super) fn leave(&mut self, marks: Marks, span: Span) {
        let mut errors = self.end_sessions(marks.sessions, span);
        errors.extend(self.leaked_handles(marks.handles, span));
        self.owe(errors, span);
    }

    /// Reports what this path has left undone, or ends it if it has failed anyway.
    pub(super) fn owe(&mut self, errors: Vec<Diagnostic>, span: Span) {
        if self.state.doomed && !errors.is_empty() {
            self.push(span, StatementKind::Halt);
            self.reachable = false;
        } else if !self.broken {
            errors.into_iter().for_each(|error| self.report(error));
        }
    }

    /// Checks one branch from the present state, and leaves that state as it was.
    pub(super) fn branch_from_here(&mut self, check: impl FnOnce(&mut Self) -> Block) -> Ending {
        let before = self.state.clone();
        let block = check(self);
        let after = std::mem::replace(&mut self.state, before);
        (block, std::mem::replace(&mut self.reachable, true).then_some(after))
    }

    /// Goes on from the ends of a choice's branches.
    pub(super) fn rejoin(&mut self, mut endings: Vec<Ending>, span: Span) -> Vec<Block> {
        let any_healthy = endings.iter().any(|(_, state)| state.as_ref().is_some_and(|state| !state.doomed));
        let counts = |state: &mut State| !(state.doomed && any_healthy);
        let counted = endings.iter_mut().filter_map(|(_, state)| state.take_if(counts)).collect();
        self.join(counted, span);
        for (block, doomed) in &mut endings {
            if doomed.as_ref().is_some_and(|doomed| !self.can_follow(doomed)) {
                block.statements.push(Statement { span: super::closing_brace(block.span), kind: StatementKind::Halt });
            } else if let Some(doomed) = doomed.take() {
                let healthy = self.state.clone();
                self.join(vec![healthy, doomed], span);
            }
        }
        endings.into_iter().map(|(block, _)| block).collect()
    }

    /// Whether a path in state `other` can go on as the present one does.
    fn can_follow(&self, other: &State) -> bool {
        other.assigned.covers(&self.state.assigned)
            && other.serving.len() <= self.state.serving.len()
            && self.state.sessions.iter().zip(&other.sessions).all(|(session, other)| self.covers(session, other))
            && self
                .state
                .handles
                .iter()
                .zip(&other.handles)
                .all(|(handle, other)| handle.spent.is_some() == other.spent.is_some())
    }

    /// Goes on from where these paths meet.
    pub(super) fn join(&mut self, states: Vec<State>, span: Span) {
        let mut states = states.into_iter();
        let Some(first) = states.next() else { return self.reachable = false };
        (self.state, self.reachable) = (first, true);
        for other in states {
            self.state.assigned.intersect(&other.assigned);
            self.state.doomed &= other.doomed;
            let new: Vec<_> = other.serving.iter().filter(|server| !self.state.serving.contains(server)).copied().collect();
            self.state.serving.extend(new);
            other.sessions.iter().enumerate().for_each(|(position, session)| self.join_session(position, session, span));
            other.handles.iter().enumerate().for_each(|(position, handle)| self.join_handle(position, handle, span));
        }
    }

    /// Ends a round of a loop that began in state `head`, with `outer` processes: the next must begin as this one did.
    pub(super) fn repeat(&mut self, head: &State, outer: usize, span: Span) {
        let mut errors = self.repeat_sessions(head, span);
        errors.extend(self.repeat_servers(head, outer));
        self.owe(errors, span);
    }
}
