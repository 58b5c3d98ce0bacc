//! A loop or a recursion that never ends has no point at which its sessions must have ended. So it must perform, in some
//! round, every step that a session comes to. Otherwise a party waits for ever.

use std::collections::HashSet;

use indexmap::IndexMap;

use super::data::DataChecker;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::ProtocolId;
use crate::model::protocol::{Party, Printer, Seen, StateId};
use crate::source::Span;

/// A procedure, and which of its session parameters.
pub type Slot = (usize, usize);

/// What a procedure does with one of its sessions.
#[derive(Default)]
pub struct Duty {
    /// The parameter, and the states in which it begins.
    pub session: Option<(Span, ProtocolId, Vec<StateId>)>,
    /// What it performs outside recursive calls.
    pub performed: HashSet<Seen>,
    /// Each recursive call, with our party for each of the callee's.
    pub passed: Vec<(Slot, Vec<Party>)>,
    /// For each way out: the last recursive call on it that takes the session, if there is one.
    pub endings: HashSet<Option<Slot>>,
}

#[derive(Default)]
pub struct Duties(pub IndexMap<Slot, Duty>);

impl Duties {
    pub fn finish(mut self, data: &mut DataChecker) {
        let mut ending: HashSet<Slot> = HashSet::new();
        loop {
            let ends = |last: &Option<Slot>| last.is_none_or(|slot| ending.contains(&slot) || !self.0.contains_key(&slot));
            let found = self.0.iter().filter(|(_, duty)| duty.endings.is_empty() || duty.endings.iter().any(ends));
            let found: HashSet<Slot> = found.map(|(slot, _)| *slot).collect();
            if std::mem::replace(&mut ending, found).len() == ending.len() {
                break;
            }
        }
        let mut changed = ending.len() < self.0.len();
        while std::mem::take(&mut changed) {
            for position in 0..self.0.len() {
                let callees = self.0[position].passed.iter().filter_map(|(slot, parties)| Some((self.0.get(slot)?, parties)));
                let performed =
                    callees.flat_map(|(callee, parties)| callee.performed.iter().map(|message| message.among(parties)));
                for message in performed.collect::<Vec<_>>() {
                    changed |= self.0[position].performed.insert(message);
                }
            }
        }
        for (_, duty) in self.0.iter().filter(|(slot, _)| !ending.contains(*slot)) {
            let Some((span, protocol, states)) = &duty.session else { continue };
            data.diagnostics.extend(left_out(data, *protocol, states, &duty.performed, ("this procedure", *span)));
        }
    }
}

/// The error for a step that the session comes to, if it goes only by `performed`, and then cannot get past.
pub fn left_out(
    data: &DataChecker,
    protocol: ProtocolId,
    states: &[StateId],
    performed: &HashSet<Seen>,
    (what, span): (&str, Span),
) -> Option<Diagnostic> {
    let (program, mut seen, mut waiting) = (&data.program, HashSet::new(), states.to_vec());
    let (state, step) = loop {
        let state = waiting.pop()?;
        let moves = program.graph.moves(state);
        let taken: Vec<StateId> =
            moves.iter().filter(|step| performed.contains(&step.seen())).map(|step| step.edge.next).collect();
        if let (Some(step), true) = (moves.first(), taken.is_empty()) {
            break (state, step.edge.span);
        }
        waiting.extend(taken.into_iter().filter(|next| seen.insert(*next)));
    };
    let text = Printer { program, parties: &program.protocols[protocol].parties, show_type: &|ty| data.show(ty) }.step(state);
    let error =
        Diagnostic::error(Kind::Protocol, "step-left-out", span, format!("{what} never ends, and never performs `{text}`"));
    Some(error.label(step, "the protocol's step").help("perform the step before it or in it, or give it a way out"))
}
