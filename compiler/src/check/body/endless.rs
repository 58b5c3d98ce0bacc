//! Notes what a body performs on its sessions, for the loops and recursions that never end.

use super::BodyChecker;
use crate::check::duties::{Duty, Slot, left_out};
use crate::model::protocol::{Party, Seen, StateId};
use crate::source::Span;

impl BodyChecker<'_, '_> {
    /// What the procedure does with the session, if that is one of its parameters.
    pub(super) fn duty(&mut self, position: usize) -> Option<&mut Duty> {
        let parameter = self.session_parameters.iter().position(|id| *id == self.state.sessions[position].id)?;
        Some(self.checker.duties.0.entry((self.procedure?, parameter)).or_default())
    }

    pub(super) fn note_performed(&mut self, position: usize, message: Seen) {
        self.duty(position).into_iter().for_each(|duty| _ = duty.performed.insert(message.clone()));
        self.performed.push((self.state.sessions[position].id, message));
    }

    /// The parameter `callee` takes the session, to perform the protocol at `start` among `parties`.
    pub(super) fn note_passed(&mut self, position: usize, callee: Slot, start: StateId, parties: &[Party]) {
        let messages: Vec<Seen> = self.graph().all_moves(start).map(|step| step.seen().among(parties)).collect();
        if !self.procedure.is_some_and(|caller| self.checker.effects.recursive(caller, callee.0)) {
            return messages.into_iter().for_each(|message| self.note_performed(position, message));
        }
        self.duty(position).into_iter().for_each(|duty| duty.passed.push((callee, parties.to_vec())));
        self.session_mut(position).recursions = [Some(callee)].into();
        let id = self.state.sessions[position].id;
        self.performed.extend(messages.into_iter().map(|message| (id, message)));
    }

    /// A path leaves the procedure.
    pub(super) fn note_ending(&mut self, position: usize) {
        let (recursions, doomed) = (self.state.sessions[position].recursions.clone(), self.state.doomed);
        self.duty(position)
            .into_iter()
            .for_each(|duty| duty.endings.extend(recursions.iter().map(|last| last.filter(|_| !doomed))));
    }

    /// Checks a loop without a way out, which began when `since` messages had been performed.
    pub(super) fn check_endless(&mut self, since: usize, span: Span) {
        for session in self.visible_sessions().map(|position| self.state.sessions[position].clone()).collect::<Vec<_>>() {
            let performed =
                self.performed[since..].iter().filter(|(id, _)| *id == session.id).map(|(_, message)| message.clone());
            let error = left_out(
                &self.checker.data,
                session.protocol,
                &session.progress.states(),
                &performed.collect(),
                ("this loop", span),
            );
            error.into_iter().for_each(|error| self.report(error.label(session.span, "the session")));
        }
    }
}
