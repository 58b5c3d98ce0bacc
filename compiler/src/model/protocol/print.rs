//! Protocols as source text.

use std::collections::{HashMap, HashSet};

use super::{Edge, Move, Payload, ProtocolGraph, State, StateId};
use crate::model::{Program, Type};

/// Prints states of a protocol with these parties.
pub struct Printer<'a> {
    pub program: &'a Program,
    pub parties: &'a [String],
    pub show_type: &'a dyn Fn(&Type) -> String,
}

impl Printer<'_> {
    /// The next step, in one line: `A -> B: title(String)`, `A -> B[yes | no]` or `A -> B[yes] or A -> C[no]`.
    pub fn step(&self, state: StateId) -> String {
        match &self.program.graph.states[state] {
            State::Step { from, to, edges } => format!("{} -> {}{}", self.parties[*from], self.parties[*to], self.message(edges)),
            State::Choice { steps, .. } => steps.iter().map(|step| self.step(*step)).collect::<Vec<_>>().join(" or "),
            State::End | State::Any(_) => "the end".into(),
        }
    }

    fn message(&self, edges: &[Edge]) -> String {
        let all = edges.iter().map(|edge| self.edge(edge)).collect::<Vec<_>>().join(" | ");
        if edges[0].payload.is_label() { format!("[{all}]") } else { format!(": {all}") }
    }

    /// Its name, with what it carries.
    pub(crate) fn edge(&self, edge: &Edge) -> String {
        match &edge.payload {
            Payload::Label => edge.name.clone(),
            Payload::Value(ty) | Payload::LabelWith(ty) => format!("{}({})", edge.name, (self.show_type)(ty)),
            Payload::Party(rest, party) => {
                let rest = &self.program.protocols[*rest];
                format!("{}({}@{})", edge.name, rest.name, rest.parties[*party])
            }
        }
    }

    /// Declares `name` as what remains at `start`. A state that several steps lead to becomes a protocol of its own,
    /// with a number after the name, so the text grows in proportion to the graph.
    pub fn declarations(&self, name: &str, start: StateId) -> String {
        let graph = &self.program.graph;
        let taken: HashSet<&str> = self.program.protocols.iter().map(|protocol| protocol.name.as_str()).collect();
        let mut numbered = (2..).map(|number| format!("{name}{number}")).filter(|name| !taken.contains(name.as_str()));
        let (mut seen, mut order) = (HashSet::new(), vec![start]);
        let mut names = HashMap::from([(start, name.to_string())]);
        for next in graph.reachable(&[start]).into_iter().flat_map(|state| graph.successors(state)) {
            if next != ProtocolGraph::END && !seen.insert(next) && !names.contains_key(&next) {
                names.extend(numbered.next().map(|name| (next, name)));
                order.push(next);
            }
        }
        let declare = |state: &StateId| {
            let mut steps = String::new();
            self.steps(*state, 1, &names, &mut steps);
            let gap = if steps.is_empty() { "" } else { "\n" };
            format!("protocol {}({}) {{{gap}{steps}}}\n", names[state], self.parties.join(", "))
        };
        order.iter().map(declare).collect::<Vec<_>>().join("\n")
    }

    fn steps(&self, mut state: StateId, depth: usize, names: &HashMap<StateId, String>, text: &mut String) {
        let indent = "    ".repeat(depth);
        let include = |next: StateId| {
            names.get(&next).filter(|_| next != ProtocolGraph::END).map(|name| format!("{name}({});\n", self.parties.join(", ")))
        };
        loop {
            let moves = self.program.graph.moves(state);
            let Some(first) = moves.first() else { return };
            if moves.len() == 1 {
                *text += &format!("{indent}{};\n", self.step(state));
                state = first.edge.next;
                match include(state) {
                    Some(line) => return *text += &format!("{indent}{line}"),
                    None => continue,
                }
            }
            let is_open = moves.iter().any(|step| step.to != first.to);
            let receiver = if is_open { String::new() } else { format!(" -> {}", self.parties[first.to]) };
            *text += &format!("{indent}choice {}{receiver} {{\n", self.parties[first.from]);
            for Move { to, edge, .. } in &moves {
                let head = if is_open { format!("{}[{}]", self.parties[*to], self.edge(edge)) } else { self.edge(edge) };
                if edge.next == ProtocolGraph::END {
                    *text += &format!("{indent}    {head} => {{}}\n");
                    continue;
                }
                *text += &format!("{indent}    {head} => {{\n");
                match include(edge.next) {
                    Some(line) => *text += &format!("{indent}        {line}"),
                    None => self.steps(edge.next, depth + 2, names, text),
                }
                *text += &format!("{indent}    }}\n");
            }
            return *text += &format!("{indent}}}\n");
        }
    }
}
