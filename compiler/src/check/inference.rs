//! Protocol inference. Each session with a `_` leaves a graph of every way in which it was used; at the end the graphs
//! of one protocol are joined into the least protocol that allows them all.

use indexmap::IndexMap;

use super::data::DataChecker;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::ProtocolId;
use crate::model::protocol::{Conflict, Party, Payload, Printer, State, StateId};
use crate::source::Span;

#[derive(Default)]
pub struct Inference {
    uses: IndexMap<ProtocolId, (Vec<StateId>, Span)>,
    delegations: Vec<Delegated>,
}

/// A session with an inferred rest was delegated through a step that declares the rest.
pub struct Delegated {
    pub inferred: (ProtocolId, Party),
    pub declared: (ProtocolId, Party),
    pub span: Span,
}

impl Inference {
    /// Begins one more use of the protocol, and returns the open state from which its steps will follow.
    pub fn begin(&mut self, data: &mut DataChecker, protocol: ProtocolId, span: Span) -> StateId {
        let open = data.program.graph.add(State::Any(Vec::new()));
        self.uses.entry(protocol).or_insert((Vec::new(), span)).0.push(open);
        open
    }

    pub fn expect(&mut self, delegated: Delegated) {
        self.delegations.push(delegated);
    }

    pub fn finish(&self, data: &mut DataChecker) {
        for (&protocol, (starts, span)) in &self.uses {
            match data.program.graph.least(starts) {
                Ok(start) => data.program.protocols[protocol].start = start,
                Err(conflict) => return data.diagnostics.push(no_protocol(data, protocol, conflict, *span)),
            }
        }
        for Delegated { inferred, declared, span } in &self.delegations {
            let [promised, actual] = [declared, inferred].map(|(protocol, _)| data.program.protocols[*protocol].start);
            if data.program.graph.same_whole((promised, declared.1), (&[actual], inferred.1)).is_some() {
                continue;
            }
            let mut local = |(protocol, party): (ProtocolId, Party)| {
                data.program.graph.project(&[data.program.protocols[protocol].start], party).ok()
            };
            let both = local(*declared).zip(local(*inferred));
            if both.is_none_or(|(a, b)| data.program.graph.renaming(a, b, (declared.1, inferred.1)).is_none()) {
                data.diagnostics.push(super::body::wrong_rest(data, *declared, *span));
            }
        }
    }
}

fn no_protocol(data: &DataChecker, protocol: ProtocolId, Conflict(first, second): Conflict, span: Span) -> Diagnostic {
    let show_type = |ty: &_| data.show(ty);
    let printer = Printer { program: &data.program, parties: &data.program.protocols[protocol].parties, show_type: &show_type };
    let mut error =
        Diagnostic::error(Kind::Protocol, "no-protocol-fits", span, "no protocol fits every way in which this session is used");
    for (state, way) in [(first, "one way"), (second, "another way")] {
        error = match data.program.graph.moves(state).first() {
            Some(step) => error.label(step.edge.span, format!("{way} goes on with `{}`", printer.step(state))),
            None => error.label(span, format!("{way} ends at that point")),
        };
    }
    error.help("where the ways part, send a different label in each, within the session: `p -> q[label];`")
}

/// Replaces the unknown types in the steps that one body has recorded.
pub fn settle(data: &mut DataChecker, first: usize) {
    for state in first..data.program.graph.states.len() {
        let mut taken = std::mem::replace(&mut data.program.graph.states[StateId(state)], State::End);
        if let State::Step { edges, .. } = &mut taken {
            for edge in edges {
                if let Payload::Value(ty) | Payload::LabelWith(ty) = &mut edge.payload {
                    data.settle_type(ty);
                }
            }
        }
        data.program.graph.states[StateId(state)] = taken;
    }
}
