//! The variables that projection adds: addresses, sessions, iterators and positions.

use std::collections::HashMap;

use super::endpoint::{Action, Port};
use super::graph::Act;
use super::selections::Hop;
use crate::flow::StatementId;
use crate::model::{BodyId, Expr, Handle, HandleOperation, ProcessId, ProcessKind, Program, Type, VarId, Variable};
use crate::source::Span;

/// A body is lowered several times, and gets the same variable for the same purpose each time.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Purpose {
    Address(ProcessId),
    Position,
    Count,
    /// Something that one statement needs, by a number of the statement's choosing.
    Local(StatementId, usize),
}

pub struct Variables<'p> {
    program: &'p Program,
    pub all: Vec<Variable>,
    made: HashMap<(BodyId, ProcessId, Purpose), VarId>,
}

pub const PEER: Type = Type::Handle(Handle::Peer);
pub const PEERS: Type = Type::Handle(Handle::Peers);

impl<'p> Variables<'p> {
    pub fn new(program: &'p Program, all: Vec<Variable>) -> Self {
        let addresses = program.bodies.iter().enumerate().flat_map(|(id, body)| {
            body.addresses
                .iter()
                .map(move |(owner, target, variable)| ((BodyId(id), *owner, Purpose::Address(*target)), *variable))
        });
        Variables { program, all, made: addresses.collect() }
    }

    pub fn add(&mut self, name: &str, ty: Type, span: Span) -> VarId {
        self.all.push(Variable { name: name.to_string(), ty, span });
        VarId(self.all.len() - 1)
    }

    pub fn find(&self, body: BodyId, who: ProcessId, purpose: Purpose) -> Option<VarId> {
        self.made.get(&(body, self.program.bodies[body].owner(who), purpose)).copied()
    }

    pub fn get(&mut self, id: BodyId, who: ProcessId, purpose: Purpose, name: &str, ty: Type) -> VarId {
        self.find(id, who, purpose).unwrap_or_else(|| {
            let body = &self.program.bodies[id];
            let variable = self.add(name, ty, body.processes[who].span);
            self.made.insert((id, body.owner(who), purpose), variable);
            variable
        })
    }

    pub fn address(&mut self, body: BodyId, who: ProcessId, target: ProcessId) -> VarId {
        let process = &self.program.bodies[body].processes[target];
        let is_list = matches!(process.kind, ProcessKind::List | ProcessKind::Named { .. });
        self.get(body, who, Purpose::Address(target), &process.name, if is_list { PEERS } else { PEER })
    }

    pub fn read(&self, variable: VarId, span: Span) -> Expr {
        Expr::variable(variable, self.all[variable.0].ty.clone(), span)
    }

    /// How `who` names `target`.
    pub fn peer(&mut self, body: BodyId, who: ProcessId, target: ProcessId, span: Span) -> Expr {
        if who == target && self.program.bodies[body].processes[who].kind != ProcessKind::List {
            return Expr::handle(HandleOperation::Me, Vec::new(), PEER, span);
        }
        let address = self.address(body, who, target);
        self.read(address, span)
    }

    pub fn port(&mut self, body: BodyId, who: ProcessId, target: ProcessId, span: Span) -> Port {
        Port { via: self.peer(body, who, target, span), operation: None }
    }

    /// Both halves of a direct selection. To a list inside a `for` over it, it goes to all but the present `member`.
    pub fn selection(&mut self, body: BodyId, (from, to): Hop, member: Option<ProcessId>, label: &str, span: Span) -> Vec<Act> {
        let offer = Act::new(to, Action::Offer { from: self.port(body, to, from, span), labels: vec![label.to_string()] });
        if from == to {
            return vec![offer];
        }
        let mut port = self.port(body, from, to, span);
        if let Some(member) = member {
            port.via = Expr::handle(HandleOperation::Without, vec![port.via, self.peer(body, from, member, span)], PEERS, span);
        }
        vec![Act::new(from, Action::Select { to: port, label: label.to_string() }), offer]
    }
}
