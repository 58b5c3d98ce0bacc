//! What a process passes to its routine in a procedure, and what it gets back.

use std::collections::HashSet;

use super::graph::ActionGraph;
use super::variables::{Purpose, Variables};
use crate::flow::connections::Connections;
use crate::model::{BodyId, ProcessId, Program, Type, VarId};

/// The routine takes these, after its position and count and the body's own parameters at the process.
#[derive(Clone, Default, PartialEq)]
pub struct Interface {
    /// A process that has nothing to do in a procedure does not call it.
    pub involved: bool,
    /// For a member of a list: whether it needs its position, and the list's length.
    pub position: bool,
    pub count: bool,
    pub addresses: Vec<ProcessId>,
    /// The addresses that it returns after the body's results.
    pub learned: Vec<ProcessId>,
}

fn partners(pairs: impl Iterator<Item = (ProcessId, ProcessId)>, process: ProcessId) -> impl Iterator<Item = ProcessId> {
    pairs.filter_map(move |(a, b)| (a == process).then_some(b).or((b == process).then_some(a)))
}

impl Interface {
    /// Before the body has been looked at. Everything but `learned` then only grows.
    pub fn least(connections: &Connections, body: BodyId, process: ProcessId) -> Interface {
        let available: HashSet<ProcessId> = partners(connections.available[&body].pairs(), process).collect();
        let added = partners(connections.summaries[&body].adds.iter().copied(), process);
        Interface { learned: added.filter(|other| !available.contains(other)).collect(), ..Interface::default() }
    }

    /// For each listed process of a body that has been lowered to `graph`.
    pub fn all_of(
        program: &Program,
        connections: &Connections,
        variables: &Variables,
        id: BodyId,
        graph: &ActionGraph,
    ) -> Vec<Interface> {
        let body = &program.bodies[id];
        let mentioned: HashSet<VarId> = graph.actions().flat_map(|(_, _, action)| action.mentioned()).collect();
        let mut acting: HashSet<ProcessId> = graph.actions().map(|(_, who, _)| body.owner(who)).collect();
        acting.extend(graph.halted(body, variables).into_iter().map(|(process, _)| process));
        let interface = |process: ProcessId| {
            let uses = |purpose| variables.find(id, process, purpose).is_some_and(|variable| mentioned.contains(&variable));
            let least = Interface::least(connections, id, process);
            Interface {
                involved: acting.contains(&process)
                    || !least.learned.is_empty()
                    || body.results.iter().any(|(at, _)| *at == process),
                position: uses(Purpose::Position),
                count: uses(Purpose::Count),
                addresses: partners(connections.available[&id].pairs(), process)
                    .filter(|other| uses(Purpose::Address(*other)))
                    .collect(),
                learned: least.learned,
            }
        };
        (0..body.listed).map(ProcessId).map(interface).collect()
    }

    pub fn parameters(&self, program: &Program, variables: &mut Variables, id: BodyId, process: ProcessId) -> Vec<VarId> {
        let counters = [(self.position, Purpose::Position), (self.count, Purpose::Count)];
        let mut all: Vec<VarId> = counters
            .into_iter()
            .filter(|(used, _)| *used)
            .filter_map(|(_, purpose)| variables.find(id, process, purpose))
            .collect();
        all.extend(
            program.bodies[id].parameters.iter().filter(|parameter| parameter.at == process).map(|parameter| parameter.variable),
        );
        all.extend(self.addresses.iter().map(|other| variables.address(id, process, *other)));
        all
    }

    pub fn results(&self, program: &Program, variables: &mut Variables, id: BodyId, process: ProcessId) -> Vec<Type> {
        let mut all: Vec<Type> =
            program.bodies[id].results.iter().filter(|(at, _)| *at == process).map(|(_, ty)| ty.clone()).collect();
        all.extend(self.learned.iter().map(|other| variables.peer(id, process, *other, program.bodies[id].span).ty));
        all
    }
}
