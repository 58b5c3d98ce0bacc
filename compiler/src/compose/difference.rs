//! Finds the first step at which the protocols of two projects differ.

use std::collections::{HashSet, VecDeque};

use super::Component;
use crate::check::data::show_type;
use crate::emit::shape;
use crate::model::ProtocolId;
use crate::model::protocol::{Edge, Payload, Printer, State, StateId};
use crate::source::Span;

/// A place in the first project, and what the second has instead.
pub struct Difference {
    pub span: Span,
    pub text: String,
}

type Side<'c> = (Component<'c>, ProtocolId);

fn edges<'c>((component, _): Side<'c>, state: StateId) -> &'c [Edge] {
    match &component.program.graph.states[state] {
        State::Step { edges, .. } => edges,
        _ => &[],
    }
}

fn show((component, protocol): Side, state: StateId) -> String {
    let program = component.program;
    let step =
        Printer { program, parties: &program.protocols[protocol].parties, show_type: &|ty| show_type(program, ty) }.step(state);
    if edges((component, protocol), state).is_empty() { step } else { format!("`{step}`") }
}

/// What must be equal for two steps to be the same: the parties, and each edge's name and structure.
fn outline(side: Side<'_>, state: StateId) -> Option<(usize, usize, impl PartialEq)> {
    let program = side.0.program;
    let State::Step { from, to, edges } = &program.graph.states[state] else { return None };
    let payload = |edge: &Edge| match &edge.payload {
        Payload::Label => (0, 0),
        Payload::Value(ty) | Payload::LabelWith(ty) => (shape::of_json_type(program, ty), 0),
        Payload::Party(rest, party) => (shape::of_protocol(program, *rest), *party),
    };
    let mut edges: Vec<_> = edges.iter().map(|edge| (edge.name.as_str(), payload(edge))).collect();
    edges.sort();
    Some((*from, *to, edges))
}

fn carried_difference(ours: Side, a: StateId, theirs: Side, b: StateId) -> Option<String> {
    let (Payload::Value(one), Payload::Value(other)) = (&edges(ours, a).first()?.payload, &edges(theirs, b).first()?.payload)
    else {
        return None;
    };
    shape::first_difference((ours.0.program, one), (theirs.0.program, other))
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
        let (own_edges, other_edges) = (edges(ours, a), edges(theirs, b));
        if outline(ours, a) != outline(theirs, b) {
            let (span, other_span) =
                (own_edges.first().map_or(before.0, |edge| edge.span), other_edges.first().map_or(before.1, |edge| edge.span));
            let (mine, instead) = (show(ours, a), show(theirs, b));
            let text = match mine == instead {
                true => {
                    let place = carried_difference(ours, a, theirs, b).map(|path| format!(" at `{path}`")).unwrap_or_default();
                    format!("step {number} is {mine} in {} too, but what it carries differs{place}", there(other_span))
                }
                false => format!("step {number} is {mine} here, but {instead} in {}", there(other_span)),
            };
            return Some(Difference { span, text });
        }
        for edge in own_edges {
            let twin = other_edges.iter().find(|twin| twin.name == edge.name).filter(|twin| seen.insert((edge.next, twin.next)));
            waiting.extend(twin.map(|twin| (edge.next, twin.next, (edge.span, twin.span), number + 1)));
        }
    }
    None
}
