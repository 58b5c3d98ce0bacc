//! A project's roles, who sends to whom, and the ways in from outside.

use super::{Diagram, Network, Shape};
use crate::model::{Body, BodyKind, ProcessId, Program, Route, Statement, StatementKind};
use indexmap::{IndexMap, IndexSet};

struct Topology<'t> {
    program: &'t Program,
    nodes: IndexSet<(String, Shape)>,
    /// What each arrow is for.
    edges: IndexMap<(usize, usize), IndexSet<String>>,
}

pub fn of_topology(program: &Program) -> Diagram {
    let mut topology = Topology { program, nodes: IndexSet::new(), edges: IndexMap::new() };
    let role = |role: crate::model::RoleId| (program.roles[role].name.clone(), Shape::Box);
    let callers = || ("callers".to_string(), Shape::Round);
    for entry in program.bodies.iter().filter(|body| body.kind == BodyKind::Entry) {
        entry.processes[0]
            .role
            .into_iter()
            .for_each(|root| topology.connect(callers(), role(root), format!("POST /{}", entry.name)));
    }
    for input in program.inputs.iter().filter(|input| program.roles[input.role].built) {
        topology.connect(callers(), role(input.role), format!("POST /{}", input.name));
    }
    for body in program.bodies.iter().filter(|body| body.concrete) {
        body.block.each_statement(&mut |statement| topology.statement(body, statement));
    }
    topology.nodes.extend(program.roles.iter().filter(|role| role.built).map(|role| (role.name.clone(), Shape::Box)));
    let edge = |((from, to), names): ((usize, usize), IndexSet<String>)| (from, to, Vec::from_iter(names).join(", "));
    Diagram::Network(Network {
        nodes: topology.nodes.into_iter().collect(),
        edges: topology.edges.into_iter().map(edge).collect(),
    })
}

impl Topology<'_> {
    fn connect(&mut self, from: (String, Shape), to: (String, Shape), text: String) {
        let ends = (self.nodes.insert_full(from).0, self.nodes.insert_full(to).0);
        self.edges.entry(ends).or_default().insert(text);
    }

    fn statement(&mut self, body: &Body, statement: &Statement) {
        let program = self.program;
        let node = |process: ProcessId| match body.processes[process].role {
            Some(role) => (program.roles[role].name.clone(), Shape::Box),
            None => ("outsiders".to_string(), Shape::Round),
        };
        let mut message = |from: ProcessId, to: ProcessId, route: &Route| {
            let text = match route {
                Route::Direct => &body.name,
                Route::Session { session, .. } => &program.protocols[program.sessions[*session].protocol].name,
            };
            self.connect(node(from), node(to), text.clone());
        };
        match &statement.kind {
            StatementKind::Send { from, to, .. } | StatementKind::SelectWith { from, to, .. } => {
                to.iter().for_each(|to| message(*from, to.process, &to.route))
            }
            StatementKind::Select { from, to, .. } => to.iter().for_each(|(to, route)| message(*from, *to, route)),
            StatementKind::Branch { from, choice, route, .. } => message(*from, choice.at, route),
            StatementKind::Delegate(moved) => message(moved.from, moved.to, &moved.route),
            StatementKind::Spawn { parent, children } => {
                children.iter().for_each(|(child, _)| message(*parent, *child, &Route::Direct))
            }
            StatementKind::Frame { from, to } => message(from.0, to.0, &Route::Direct),
            _ => {}
        }
    }
}
