//! A protocol as a sequence diagram, and one of its parties as a state machine.

use super::{Diagram, Frame, MOST_COLUMNS, Network, Row, Sequence, Shape};
use crate::check::data::show_type;
use crate::model::protocol::{Edge, Graph, Party, Payload, State, StateId};
use crate::model::{Program, ProtocolId};
use indexmap::IndexSet;
use std::collections::HashSet;

fn message(program: &Program, edge: &Edge) -> String {
    match &edge.payload {
        Payload::Label => format!("[{}]", edge.name),
        Payload::Value(ty) => format!("{}({})", edge.name, show_type(program, ty)),
        Payload::Party(rest, party) => {
            format!("{}({}@{})", edge.name, program.protocols[*rest].name, program.protocols[*rest].parties[*party])
        }
    }
}

/// Steps that can be reached in several ways are drawn once, under a number to which the other ways refer.
pub fn of_protocol(program: &Program, protocol: ProtocolId) -> Diagram {
    let (protocol, graph) = (&program.protocols[protocol], &program.graph);
    let mut reached = HashSet::from([protocol.start]);
    let successors = graph.reachable(&[protocol.start]).into_iter().flat_map(|state| graph.successors(state));
    let shared = successors.filter(|next| *next != Graph::END && !reached.insert(*next)).collect();
    let mut drawing = Steps { program, shared, drawn: IndexSet::new(), rows: Vec::new() };
    drawing.from(protocol.start);
    Sequence { columns: protocol.parties.clone(), rows: drawing.rows }.finish(0)
}

struct Steps<'s> {
    program: &'s Program,
    shared: HashSet<StateId>,
    drawn: IndexSet<StateId>,
    rows: Vec<Row>,
}

impl Steps<'_> {
    fn from(&mut self, mut state: StateId) {
        while let State::Step { from, to, edges } = &self.program.graph.states[state] {
            if self.shared.contains(&state) {
                let (number, is_new) = self.drawn.insert_full(state);
                let text = if is_new { format!("point {}", number + 1) } else { format!("go on from point {}", number + 1) };
                self.rows.push(Row::Note { at: *from, text });
                if !is_new {
                    return;
                }
            }
            let arrow = |edge| Row::Arrow { from: *from, to: *to, text: message(self.program, edge), unreliable: false };
            let [only] = edges.as_slice() else {
                for (position, edge) in edges.iter().enumerate() {
                    let text = edge.name.clone();
                    self.rows.extend([
                        if position == 0 { Row::Open { frame: Frame::Choice, text } } else { Row::Else(text) },
                        arrow(edge),
                    ]);
                    self.from(edge.next);
                }
                return self.rows.push(Row::Close);
            };
            self.rows.push(arrow(only));
            state = only.next;
        }
    }
}

/// `None` if the protocol does not tell the party enough to have a local type.
pub fn of_party(program: &Program, protocol: ProtocolId, party: Party) -> Option<Diagram> {
    let (protocol, mut graph) = (&program.protocols[protocol], program.graph.clone());
    let start = graph.project(&[protocol.start], party).ok()?;
    let states: IndexSet<StateId> = graph.reachable(&[start]).into_iter().take(MOST_COLUMNS).collect();
    let mut network = Network::default();
    for (position, &state) in states.iter().enumerate() {
        let is_cut = graph.successors(state).iter().any(|next| !states.contains(next));
        network.nodes.push(match state {
            Graph::END => ("end".into(), Shape::Round),
            _ if position == 0 => (protocol.parties[party].clone(), Shape::Round),
            _ => (if is_cut { "more steps are not shown".into() } else { position.to_string() }, Shape::Box),
        });
        let State::Step { from, to, edges } = &graph.states[state] else { continue };
        let (verb, partner) = if *from == party { ("to", to) } else { ("from", from) };
        let arrow = |edge: &Edge| {
            Some((
                position,
                states.get_index_of(&edge.next)?,
                format!("{} {verb} {}", message(program, edge), protocol.parties[*partner]),
            ))
        };
        network.edges.extend(edges.iter().filter_map(arrow));
    }
    Some(Diagram::Network(network))
}
