//! Protocols as source text.

use std::collections::{HashMap, HashSet};

use super::{Edge, Graph, Payload, State, StateId};
use crate::model::{Program, Type};

/// Prints states of a protocol with these parties.
pub struct Printer<'a> {
    pub program: &'a Program,
    pub parties: &'a [String],
    pub show_type: &'a dyn Fn(&Type) -> String,
}

impl Printer<'_> {
    /// The next step, in one line: `A -> B: title(String)` or `A -> B[yes | no]`.
    pub fn step(&self, state: StateId) -> String {
        let State::Step { from, to, edges } = &self.program.graph.states[state] else { return "the end".into() };
        let message = match edges.as_slice() {
            [edge] if edge.payload != Payload::Label => self.message(edge),
            _ => format!("[{}]", edges.iter().map(|edge| edge.name.as_str()).collect::<Vec<_>>().join(" | ")),
        };
        format!("{} -> {}{message}", self.parties[*from], self.parties[*to])
    }

    fn message(&self, edge: &Edge) -> String {
        match &edge.payload {
            Payload::Label => format!("[{}]", edge.name),
            Payload::Value(ty) => format!(": {}({})", edge.name, (self.show_type)(ty)),
            Payload::Party(rest, party) => {
                let rest = &self.program.protocols[*rest];
                format!(": {}({}@{})", edge.name, rest.name, rest.parties[*party])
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
            if next != Graph::END && !seen.insert(next) && !names.contains_key(&next) {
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
            names.get(&next).filter(|_| next != Graph::END).map(|name| format!("{name}({});\n", self.parties.join(", ")))
        };
        while let State::Step { from, to, edges } = &self.program.graph.states[state] {
            let (from, to) = (&self.parties[*from], &self.parties[*to]);
            if let [edge] = edges.as_slice() {
                *text += &format!("{indent}{from} -> {to}{};\n", self.message(edge));
                state = edge.next;
                match include(state) {
                    Some(line) => return *text += &format!("{indent}{line}"),
                    None => continue,
                }
            }
            *text += &format!("{indent}choice {from} -> {to} {{\n");
            for edge in edges {
                if edge.next == Graph::END {
                    *text += &format!("{indent}    {} => {{}}\n", edge.name);
                    continue;
                }
                *text += &format!("{indent}    {} => {{\n", edge.name);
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
