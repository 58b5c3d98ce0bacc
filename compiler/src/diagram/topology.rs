//! A project's roles, who sends to whom, and the ways in from outside.

use super::{Diagram, Network, Shape};
use crate::model::{BodyId, BodyKind, ProcessId, Program, RoleId, Route, Statement, StatementKind};
use crate::variants::one_of;
use indexmap::{IndexMap, IndexSet};

struct Topology<'t> {
    program: &'t Program,
    nodes: IndexSet<(String, Shape)>,
    /// What each arrow is for.
    edges: IndexMap<(usize, usize), IndexSet<String>>,
}

pub fn of_topology(program: &Program) -> Diagram {
    let mut topology = Topology { program, nodes: IndexSet::new(), edges: IndexMap::new() };
    let role = |role: RoleId| (program.roles[role].name.clone(), Shape::Box);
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
    let roles = roles(program);
    for (id, body) in program.bodies.iter().enumerate().filter(|(_, body)| body.concrete) {
        body.block.each_statement(&mut |statement| topology.statement(BodyId(id), &roles[id], statement));
    }
    topology.nodes.extend(program.roles.iter().filter(|role| role.built).map(|role| (role.name.clone(), Shape::Box)));
    let edge = |((from, to), names): ((usize, usize), IndexSet<String>)| (from, to, Vec::from_iter(names).join(", "));
    Diagram::Network(Network {
        nodes: topology.nodes.into_iter().collect(),
        edges: topology.edges.into_iter().map(edge).collect(),
    })
}

/// For each process of each body, the roles that it runs in. The members of `[a, b]` bring their own into a callee.
fn roles(program: &Program) -> Vec<Vec<IndexSet<RoleId>>> {
    let own = program.bodies.iter().map(|body| body.processes.iter().map(|process| IndexSet::from_iter(process.role)).collect());
    let mut roles: Vec<Vec<IndexSet<RoleId>>> = own.collect();
    let mut waiting: Vec<usize> = (0..roles.len()).filter(|id| program.bodies[*id].concrete).collect();
    while let Some(id) = waiting.pop() {
        let body = &program.bodies[id];
        body.block.each_statement(&mut |statement| {
            let StatementKind::Call(call) = &statement.kind else { return };
            for (position, passed) in call.processes.iter().enumerate() {
                for role in body
                    .named(passed.process)
                    .iter()
                    .flat_map(|member| roles[id][body.owner(*member).0].clone())
                    .collect::<Vec<_>>()
                {
                    waiting.extend(roles[call.body.0][position].insert(role).then_some(call.body.0));
                }
            }
        });
    }
    roles
}

impl Topology<'_> {
    fn connect(&mut self, from: (String, Shape), to: (String, Shape), text: String) {
        let ends = (self.nodes.insert_full(from).0, self.nodes.insert_full(to).0);
        self.edges.entry(ends).or_default().insert(text);
    }

    fn statement(&mut self, body: BodyId, roles: &[IndexSet<RoleId>], statement: &Statement) {
        let (program, body) = (self.program, &self.program.bodies[body]);
        let nodes = |process: ProcessId| match &roles[body.owner(process).0] {
            roles if roles.is_empty() => vec![("outsiders".to_string(), Shape::Round)],
            roles => roles.iter().map(|role| (program.roles[*role].name.clone(), Shape::Box)).collect(),
        };
        let mut message = |from: ProcessId, to: ProcessId, route: &Route| {
            let text = match route {
                Route::Direct => &body.name,
                Route::Session { session, .. } => &program.protocols[program.sessions[*session].protocol].name,
            };
            for from in nodes(from) {
                nodes(to).into_iter().for_each(|to| self.connect(from.clone(), to, text.clone()));
            }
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
            one_of!(StatementKind: Carried | Assign | Call | Hole | If | Match | Either | While | Loop | ForValues
                | ForProcesses | Break | Continue | Return | Introduce | Start | TrySend | TrySelect | TryReceive | Serve
                | Clone | Link | Correlate | Input | Undo | Halt | Sharing) => {}
        }
    }
}
