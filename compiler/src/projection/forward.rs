//! Forwarders: processes that pass a party's messages between its lines and others. They carry out `links`, and
//! delegation to an outsider, so that the far ends need not be told of either.

use std::collections::HashMap;

use super::endpoint::{Action, Node, NodeId, Port};
use super::variables::Variables;
use crate::model::protocol::{Edge, Move, Party, Payload, ProtocolGraph, StateId};
use crate::model::{Handle, Program, Type, VarId};
use crate::source::Span;

/// It takes a line for each partner on the `near` side, then one for each on the other side.
#[derive(Clone)]
pub struct Forwarder {
    /// The party that it stands in for, and that party's local type.
    pub party: Party,
    pub near: StateId,
    /// The same steps, with the names that they have on the other side.
    pub far: StateId,
    pub partners: Vec<Party>,
}

impl Forwarder {
    pub fn same(&self, other: &Forwarder, graph: &ProtocolGraph) -> bool {
        self.party == other.party
            && self.partners == other.partners
            && graph.same(self.near, other.near)
            && graph.same(self.far, other.far)
    }

    /// Its parameters and its nodes.
    pub fn build(&self, program: &Program, variables: &mut Variables, span: Span) -> (Vec<VarId>, Vec<Node>) {
        let names = ["near", "far"].into_iter().flat_map(|side| self.partners.iter().map(move |_| side));
        let lines: Vec<VarId> = names.map(|side| variables.add(side, Type::Handle(Handle::Line), span)).collect();
        let mut builder = Builder {
            forwarder: self,
            program,
            variables,
            span,
            lines: &lines,
            nodes: Vec::new(),
            made: HashMap::new(),
            waiting: Vec::new(),
        };
        builder.node_for(self.near, self.far);
        while let Some((node, near, far)) = builder.waiting.pop() {
            builder.step(node, near, far);
        }
        let nodes = builder.nodes;
        (lines, nodes)
    }
}

struct Builder<'b, 'p> {
    forwarder: &'b Forwarder,
    program: &'b Program,
    variables: &'b mut Variables<'p>,
    span: Span,
    lines: &'b [VarId],
    nodes: Vec<Node>,
    made: HashMap<(StateId, StateId), NodeId>,
    waiting: Vec<(NodeId, StateId, StateId)>,
}

impl Builder<'_, '_> {
    fn add(&mut self, action: Action, next: Vec<NodeId>) -> NodeId {
        self.nodes.push(Node { span: self.span, action, next });
        NodeId(self.nodes.len() - 1)
    }

    fn node_for(&mut self, near: StateId, far: StateId) -> NodeId {
        self.made.get(&(near, far)).copied().unwrap_or_else(|| {
            let node = self.add(Action::Return(Vec::new()), Vec::new());
            self.made.insert((near, far), node);
            self.waiting.push((node, near, far));
            node
        })
    }

    fn step(&mut self, node: NodeId, near: StateId, far: StateId) {
        let (moves, far_moves) = (self.program.graph.moves(near), self.program.graph.moves(far));
        let (mut receive, mut next) = (Action::Return(Vec::new()), Vec::new());
        for Move { from, to, edge } in &moves {
            let Some(far) = far_moves.iter().map(|far| &far.edge).find(|far| edge.matches(far, false)) else { continue };
            let (sends, partners) = (*from == self.forwarder.party, &self.forwarder.partners);
            let partner = partners.iter().position(|partner| partner == if sends { to } else { from }).unwrap_or(0);
            let port = |line: usize, edge: &Edge| Port {
                via: self.variables.read(self.lines[line], self.span),
                operation: Some(edge.name.clone()).filter(|_| !edge.payload.is_label()),
            };
            let (near_port, far_port) = (port(partner, edge), port(partners.len() + partner, far));
            let (from, to) = if sends { (far_port, near_port) } else { (near_port, far_port) };
            let then;
            (receive, then) = self.pass_on(edge, &moves, from, to);
            let after = self.node_for(edge.next, far.next);
            next.push(then.into_iter().rev().fold(after, |after, action| self.add(action, vec![after])));
        }
        (self.nodes[node].action, self.nodes[node].next) = (receive, next);
    }

    /// The action that receives the message, and those that pass it on.
    fn pass_on(&mut self, edge: &Edge, siblings: &[Move], from: Port, to: Port) -> (Action, Vec<Action>) {
        let label = edge.name.clone();
        let offer = |from| Action::Offer { from, labels: siblings.iter().map(|step| step.edge.name.clone()).collect() };
        let mut variable = |ty: &Type| {
            let variable = self.variables.add(&edge.name, ty.clone(), self.span);
            (Some(variable), self.variables.read(variable, self.span))
        };
        match &edge.payload {
            Payload::Label => (offer(from), vec![Action::Select { to, label }]),
            Payload::LabelWith(ty) => {
                let (variable, value) = variable(ty);
                (
                    offer(from),
                    vec![Action::Carried { ty: ty.clone(), variable }, Action::SelectWith { to: vec![to], label, value }],
                )
            }
            Payload::Value(ty) => {
                let (variable, value) = variable(ty);
                (Action::Receive { from, ty: ty.clone(), variable, within: None }, vec![Action::Send { value, to: vec![to] }])
            }
            Payload::Party(rest, party) => {
                let partners = self.program.graph.partners(&[self.program.protocols[*rest].start], *party);
                let lines: Vec<VarId> = partners.iter().filter_map(|_| variable(&Type::Handle(Handle::Line)).0).collect();
                (Action::Adopt { lines: lines.clone(), from }, vec![Action::Delegate { lines, to }])
            }
        }
    }
}
