//! A protocol as a sequence diagram, and one of its parties as a state machine.

use super::{Diagram, Frame, MOST_COLUMNS, Network, Row, Sequence, Shape};
use crate::check::data::show_type;
use crate::model::protocol::{Edge, Move, Party, Printer, ProtocolGraph, StateId};
use crate::model::{Program, ProtocolId};
use indexmap::IndexSet;
use std::collections::HashSet;

fn message(program: &Program, edge: &Edge) -> String {
    let text = Printer { program, parties: &[], show_type: &|ty| show_type(program, ty) }.edge(edge);
    if edge.payload.is_label() { format!("[{text}]") } else { text }
}

/// Steps that can be reached in several ways are drawn once, under a number to which the other ways refer.
pub fn of_protocol(program: &Program, protocol: ProtocolId) -> Diagram {
    let (protocol, graph) = (&program.protocols[protocol], &program.graph);
    let mut reached = HashSet::from([protocol.start]);
    let successors = graph.reachable(&[protocol.start]).into_iter().flat_map(|state| graph.successors(state));
    let shared = successors.filter(|next| *next != ProtocolGraph::END && !reached.insert(*next)).collect();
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
        loop {
            let moves = self.program.graph.moves(state);
            let Some(first) = moves.first() else { return };
            if self.shared.contains(&state) {
                let (number, is_new) = self.drawn.insert_full(state);
                let text = if is_new { format!("point {}", number + 1) } else { format!("go on from point {}", number + 1) };
                self.rows.push(Row::Note { at: first.from, text });
                if !is_new {
                    return;
                }
            }
            let arrow = |step: &Move| Row::Arrow {
                from: step.from,
                to: step.to,
                text: message(self.program, &step.edge),
                unreliable: false,
            };
            if moves.len() > 1 {
                for (position, step) in moves.iter().enumerate() {
                    let text = step.edge.name.clone();
                    self.rows.extend([
                        if position == 0 { Row::Open { frame: Frame::Choice, text } } else { Row::Else(text) },
                        arrow(step),
                    ]);
                    self.from(step.edge.next);
                }
                return self.rows.push(Row::Close);
            }
            self.rows.push(arrow(first));
            state = first.edge.next;
        }
    }
}

/// `None` if the protocol does not tell the party enough to have a local type.
pub fn of_party(program: &Program, protocol: ProtocolId, party: Party) -> Option<Diagram> {
    let (protocol, mut graph) = (&program.protocols[protocol], program.graph.clone());
    let start = graph.project(&[protocol.start], party).ok()?;
    let (mut states, mut network) = (IndexSet::from([start]), Network::default());
    while let Some(&state) = states.get_index(network.nodes.len()) {
        let (position, mut is_cut) = (network.nodes.len(), false);
        for Move { from, to, edge } in graph.moves(state) {
            if states.len() == MOST_COLUMNS && !states.contains(&edge.next) {
                is_cut = true;
                continue;
            }
            let (verb, partner) = if from == party { ("to", to) } else { ("from", from) };
            let text = format!("{} {verb} {}", message(program, &edge), protocol.parties[partner]);
            network.edges.push((position, states.insert_full(edge.next).0, text));
        }
        network.nodes.push(match state {
            ProtocolGraph::END => ("end".into(), Shape::Round),
            _ if position == 0 => (protocol.parties[party].clone(), Shape::Round),
            _ => (if is_cut { "more steps are not shown".into() } else { position.to_string() }, Shape::Box),
        });
    }
    Some(Diagram::Network(network))
}
