//! Finds the first step at which the protocols of two projects differ.

use std::collections::{BTreeSet, HashSet, VecDeque};

use super::Component;
use crate::check::data::show_type;
use crate::emit::shape;
use crate::model::ProtocolId;
use crate::model::protocol::{Move, Payload, Printer, StateId};
use crate::source::Span;

/// A place in the first project, and what the second has instead.
pub struct Difference {
    pub span: Span,
    pub text: String,
}

type Side<'c> = (Component<'c>, ProtocolId);

fn moves((component, _): Side, state: StateId) -> Vec<Move> {
    component.program.graph.moves(state)
}

fn twin<'m>(of: &Move, among: &'m [Move]) -> Option<&'m Move> {
    among.iter().find(|twin| (twin.to, &twin.edge.name) == (of.to, &of.edge.name))
}

fn show((component, protocol): Side, state: StateId) -> String {
    let program = component.program;
    let step =
        Printer { program, parties: &program.protocols[protocol].parties, show_type: &|ty| show_type(program, ty) }.step(state);
    if moves((component, protocol), state).is_empty() { step } else { format!("`{step}`") }
}

/// What must be equal for two steps to be the same: each message's parties, name and structure.
fn outline(side: Side<'_>, state: StateId) -> impl PartialEq {
    let program = side.0.program;
    let message = |Move { from, to, edge }| {
        let payload = match &edge.payload {
            Payload::Label => (0, 0),
            Payload::Value(ty) | Payload::LabelWith(ty) => (shape::of_json_type(program, ty), 0),
            Payload::Party(rest, party) => (shape::of_protocol(program, *rest), *party),
        };
        (from, to, edge.payload.is_label(), payload, edge.name)
    };
    moves(side, state).into_iter().map(message).collect::<BTreeSet<_>>()
}

fn carried_difference(ours: Side, own: &[Move], theirs: Side, other: &[Move]) -> Option<String> {
    own.iter().find_map(|one| {
        shape::first_difference(
            (ours.0.program, one.edge.payload.ty()?),
            (theirs.0.program, twin(one, other)?.edge.payload.ty()?),
        )
    })
}

pub fn first(ours: Side, theirs: Side) -> Option<Difference> {
    let (own, other) = (&ours.0.program.protocols[ours.1], &theirs.0.program.protocols[theirs.1]);
    let there = |span: Span| format!("`{}` ({})", theirs.0.name, theirs.0.sources.position(span));
    if own.parties != other.parties {
        return Some(Difference {
            span: own.span,
            text: format!("in {} its parties are `{}`", there(other.span), other.parties.join(", ")),
        });
    }
    let (mut seen, mut waiting) = (HashSet::new(), VecDeque::from([(own.start, other.start, (own.span, other.span), 1)]));
    while let Some((a, b, before, number)) = waiting.pop_front() {
        let (own, other) = (moves(ours, a), moves(theirs, b));
        if outline(ours, a) != outline(theirs, b) {
            let (span, other_span) =
                (own.first().map_or(before.0, |first| first.edge.span), other.first().map_or(before.1, |first| first.edge.span));
            let (mine, instead) = (show(ours, a), show(theirs, b));
            let text = match mine == instead {
                true => {
                    let place =
                        carried_difference(ours, &own, theirs, &other).map(|path| format!(" at `{path}`")).unwrap_or_default();
                    format!("step {number} is {mine} in {} too, but what it carries differs{place}", there(other_span))
                }
                false => format!("step {number} is {mine} here, but {instead} in {}", there(other_span)),
            };
            return Some(Difference { span, text });
        }
        for one @ Move { edge, .. } in &own {
            let twin = twin(one, &other).map(|twin| &twin.edge).filter(|twin| seen.insert((edge.next, twin.next)));
            waiting.extend(twin.map(|twin| (edge.next, twin.next, (edge.span, twin.span), number + 1)));
        }
    }
    None
}
