//! Lowers a body's statements to the actions of each process, in one graph.

mod calls;
mod control;
mod lists;
mod sessions;

use std::rc::Rc;

use super::Projector;
use super::endpoint::{Action, Placement, Port, RoutineId};
use super::graph::{Act, ActionGraph, Child, Kind, Life, Node};
use super::services::Service;
use super::variables::Purpose;
use crate::flow::StatementId;
use crate::flow::connections::Pair;
use crate::model::{
    Block, Body, BodyId, BodyKind, Delivery, Expr, ProcessId, ProcessKind, RoleId, Route, Statement, StatementKind, Type, VarId,
};
use crate::source::Span;
use crate::variants::one_of;

/// A node, and which of its successors.
type Exit = (usize, usize);

struct Lower<'l, 'p> {
    projector: &'l mut Projector<'p>,
    id: BodyId,
    body: &'p Body,
    graph: ActionGraph,
    services: Vec<Service>,
    /// The ways that lead to the next node.
    exits: Vec<Exit>,
    loops: Vec<control::Open>,
    /// The processes in scope that this body has started.
    started: Vec<ProcessId>,
    sharing: Rc<[Pair]>,
    /// The present statement's.
    span: Span,
}

pub fn lower(projector: &mut Projector, id: BodyId) -> (ActionGraph, Vec<Service>) {
    let body = &projector.program.bodies[id];
    let mut graph = ActionGraph { lives: vec![Life::default(); body.processes.len()], ..ActionGraph::default() };
    graph.lives.iter_mut().skip(body.listed).for_each(|life| life.scope = usize::MAX..usize::MAX);
    graph.lives.iter_mut().take(body.listed).for_each(|life| life.scope = 0..usize::MAX);
    let (services, exits, loops, started) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    let mut lower = Lower { projector, id, body, graph, services, exits, loops, started, sharing: Rc::new([]), span: body.span };
    lower.node(Kind::Pass, 1);
    if body.kind == BodyKind::Entry {
        lower.start_listed();
    }
    lower.block(&body.block);
    lower.node(Kind::End, 0);
    let mut graph = lower.graph;
    let actions: Vec<(ProcessId, usize)> = graph.actions().map(|(node, who, _)| (body.owner(who), node.order)).collect();
    actions.into_iter().for_each(|(owner, order)| graph.note_action(owner, order));
    for (process, order) in graph.halted(body, &lower.projector.variables) {
        graph.note_action(process, order);
    }
    (graph, lower.services)
}

impl<'p> Lower<'_, 'p> {
    fn node(&mut self, kind: Kind, successors: usize) -> usize {
        let node = self.graph.nodes.len();
        self.graph.nodes.push(Node { order: node, span: self.span, kind, next: vec![node; successors] });
        self.lead_to(node);
        self.exits.extend((successors == 1).then_some((node, 0)));
        node
    }

    fn lead_to(&mut self, node: usize) {
        self.exits.drain(..).for_each(|(from, slot)| self.graph.nodes[from].next[slot] = node);
    }

    fn add(&mut self, act: Act) -> usize {
        self.node(Kind::Act(Box::new(act)), 1)
    }

    fn act(&mut self, who: ProcessId, action: Action) {
        self.add(Act::new(who, action));
    }

    fn read(&self, variable: VarId) -> Expr {
        self.projector.variables.read(variable, self.span)
    }

    fn address(&mut self, who: ProcessId, target: ProcessId) -> VarId {
        self.projector.variables.address(self.id, who, target)
    }

    fn peer(&mut self, who: ProcessId, target: ProcessId) -> Expr {
        self.projector.variables.peer(self.id, who, target, self.span)
    }

    fn direct(&mut self, who: ProcessId, target: ProcessId) -> Port {
        self.projector.variables.port(self.id, who, target, self.span)
    }

    fn local(&mut self, statement: &Statement, number: usize, who: ProcessId, name: &str, ty: Type) -> VarId {
        self.projector.variables.get(self.id, who, Purpose::Local(StatementId::of(statement), number), name, ty)
    }

    fn kind(&self, process: ProcessId) -> ProcessKind {
        self.body.processes[process].kind
    }

    fn role(&self, process: ProcessId) -> RoleId {
        self.body.processes[process].role.unwrap_or(RoleId(0))
    }

    /// The sender's port and the receiver's. An `extern` has none.
    fn ports(&mut self, from: ProcessId, to: ProcessId, route: &Route) -> (Option<Port>, Option<Port>) {
        match route {
            Route::Direct => (Some(self.direct(from, to)), Some(self.direct(to, from))),
            Route::Session { operation, lines, .. } => {
                let port = |line: VarId| Port { via: self.read(line), operation: operation.clone() };
                (lines.0.map(port), lines.1.map(port))
            }
        }
    }

    fn block(&mut self, block: &'p Block) {
        self.scope(&block.statements);
    }

    fn scope(&mut self, statements: &'p [Statement]) {
        let outer = self.started.len();
        statements.iter().for_each(|statement| self.statement(statement));
        let end = self.graph.nodes.len();
        for process in self.started.split_off(outer) {
            self.end_scope(process, end);
        }
    }

    fn end_scope(&mut self, process: ProcessId, end: usize) {
        let scope = &mut self.graph.lives[process.0].scope;
        scope.end = scope.end.min(end);
    }

    /// `parent` starts `child`, which it has placed. Each argument comes with the child's variable for it.
    fn launch(&mut self, parent: ProcessId, child: ProcessId, arguments: Vec<(Expr, VarId)>) -> usize {
        let (arguments, mut parameters): (Vec<Expr>, Vec<VarId>) = arguments.into_iter().unzip();
        if self.kind(child) == ProcessKind::List {
            parameters.insert(0, self.position(child));
        }
        let action = Action::Launch { peer: self.peer(parent, child), routine: RoutineId(0), arguments };
        let node = self.add(Act { child: Some(Child::Process(child, parameters)), ..Act::new(parent, action) });
        self.graph.lives[child.0] = Life { scope: node..usize::MAX, last: 0 };
        self.started.push(child);
        node
    }

    fn place(&mut self, parent: ProcessId, child: ProcessId, at: Placement) {
        let peer = self.address(parent, child);
        self.act(parent, Action::Place { peer, at });
    }

    /// The addresses of `others`, for a launch of `child`.
    fn addresses(&mut self, parent: ProcessId, child: ProcessId, others: &[ProcessId]) -> Vec<(Expr, VarId)> {
        others
            .iter()
            .filter(|other| **other != child)
            .map(|other| (self.peer(parent, *other), self.address(child, *other)))
            .collect()
    }

    /// An entry's root starts the other listed processes.
    fn start_listed(&mut self) {
        let (root, listed): (_, Vec<ProcessId>) = (ProcessId(0), (0..self.body.listed).map(ProcessId).collect());
        self.graph.root = Some((root, self.body.parameters.iter().map(|parameter| parameter.variable).collect()));
        listed[1..].iter().for_each(|child| self.place(root, *child, Placement::Role(self.role(*child))));
        for child in &listed[1..] {
            let arguments = self.addresses(root, *child, &listed);
            self.launch(root, *child, arguments);
        }
    }

    fn statement(&mut self, statement: &'p Statement) {
        self.span = statement.span;
        self.graph.statements.push((self.graph.nodes.len(), (StatementId::of(statement), statement.span)));
        match &statement.kind {
            StatementKind::Send { from, value, ty, to, otherwise } => {
                self.send(statement, *from, value.as_ref(), ty, to, otherwise.as_ref())
            }
            StatementKind::Select { from, label, to } => {
                to.iter().for_each(|(to, route)| self.select(statement, *from, *to, route, label))
            }
            StatementKind::SelectWith { from, label, value, to } => self.select_with(statement, *from, label, value, to),
            StatementKind::Carried { at, ty, variable } => self.act(*at, Action::Carried { ty: ty.clone(), variable: *variable }),
            StatementKind::Assign { at, variable, value } => {
                self.act(*at, Action::Assign { variable: *variable, value: value.clone() })
            }
            StatementKind::Call(call) => self.call(statement, call),
            StatementKind::Hole(block) => self.block(block),
            StatementKind::Return(values) => self.return_values(values),
            StatementKind::Halt => _ = self.node(Kind::Halt, 0),
            StatementKind::Sharing(pairs) => self.sharing = pairs.as_slice().into(),
            StatementKind::Spawn { parent, children } => {
                children.iter().for_each(|(child, count)| self.spawn(*parent, *child, count.as_ref()))
            }
            StatementKind::Introduce { by, first, second } => {
                self.pass_address(*by, *second, *first);
                if first != second {
                    self.pass_address(*by, *first, *second);
                }
            }
            StatementKind::Start(start) => self.start(statement, start),
            StatementKind::Delegate(delegation) => self.delegate(statement, delegation),
            StatementKind::Link { by, ends } => self.link(statement, *by, ends),
            StatementKind::Frame { from, to } => self.frame(*from, *to),
            StatementKind::TrySend { at, frame, value } => {
                self.act(*at, Action::TrySend { frame: frame.clone(), value: value.clone() })
            }
            StatementKind::TrySelect { at, frame, label } => {
                self.act(*at, Action::TrySelect { frame: frame.clone(), label: label.clone() })
            }
            StatementKind::TryReceive { at, frame, variable, within } => {
                self.act(*at, Action::TryReceive { frame: frame.clone(), variable: *variable, within: within.clone() })
            }
            StatementKind::Serve { holder, servers } => servers.iter().for_each(|server| self.serve(*holder, server)),
            StatementKind::Clone { holder, handles } => handles.iter().for_each(|(handle, copy)| {
                self.act(*holder, Action::Assign { variable: Some(*copy), value: self.read(*handle) })
            }),
            StatementKind::Correlate { at, variable, value } => {
                self.act(*at, Action::Assign { variable: Some(*variable), value: value.clone() });
                let field = self.projector.variables.all[variable.0].name.clone();
                self.act(*at, Action::Correlate { field, value: self.read(*variable) });
            }
            StatementKind::Input { input, to, otherwise } => {
                let action = Action::Input { input: *input, variable: to.variable, within: to.within.clone() };
                self.wait(statement, to.process, action, otherwise.as_ref());
            }
            StatementKind::Undo { at, value } => self.act(*at, Action::Undo { value: value.clone() }),
            one_of!(StatementKind: If | Match | Either | While | Loop | ForValues | ForProcesses | Break | Continue
                | Branch) => self.control(statement),
        }
    }

    fn send(
        &mut self,
        statement: &Statement,
        from: ProcessId,
        value: Option<&Expr>,
        ty: &Type,
        to: &[Delivery],
        otherwise: Option<&'p Block>,
    ) {
        let (outgoing, incoming): (Vec<_>, Vec<_>) = to.iter().map(|to| self.ports(from, to.process, &to.route)).unzip();
        if let Some(value) = value {
            self.act(from, Action::Send { value: value.clone(), to: outgoing.into_iter().flatten().collect() });
        }
        for (to, from) in to.iter().zip(incoming).filter_map(|(to, port)| Some((to, port?))) {
            let receive = Action::Receive { from, ty: ty.clone(), variable: to.variable, within: to.within.clone() };
            self.wait(statement, to.process, receive, otherwise);
        }
    }

    fn select(&mut self, statement: &Statement, from: ProcessId, to: ProcessId, route: &Route, label: &str) {
        let acts = match route {
            Route::Direct => self.selection((from, to), label),
            Route::Session { .. } => {
                let (outgoing, incoming) = self.ports(from, to, route);
                let unnamed = |port: Port| Port { operation: None, ..port };
                let select = outgoing.map(|port| Act::new(from, Action::Select { to: unnamed(port), label: label.to_string() }));
                let offer =
                    incoming.map(|port| Act::new(to, Action::Offer { from: unnamed(port), labels: vec![label.to_string()] }));
                select.into_iter().chain(offer).collect()
            }
        };
        let id = StatementId::of(statement);
        for act in acts {
            self.add(Act { selection: Some(id), ..act });
        }
        let StatementKind::Select { to: all, .. } = &statement.kind else { return };
        if all.last().is_some_and(|(last, _)| *last == to) {
            self.tell(self.projector.decisions.echoes.get(&id).cloned().unwrap_or_default(), label);
        }
    }

    fn select_with(&mut self, statement: &Statement, from: ProcessId, label: &str, value: &Expr, to: &[Delivery]) {
        let (id, unnamed) = (StatementId::of(statement), |port: Port| Port { operation: None, ..port });
        let (outgoing, incoming): (Vec<_>, Vec<_>) = to.iter().map(|to| self.ports(from, to.process, &to.route)).unzip();
        let outgoing = outgoing.into_iter().flatten().map(unnamed).collect();
        self.act(from, Action::SelectWith { to: outgoing, label: label.to_string(), value: value.clone() });
        for (to, port) in to.iter().zip(incoming).filter_map(|(to, port)| Some((to, port?))) {
            let offer = Action::Offer { from: unnamed(port), labels: vec![label.to_string()] };
            self.add(Act { selection: Some(id), ..Act::new(to.process, offer) });
            self.act(to.process, Action::Carried { ty: value.ty.clone(), variable: to.variable });
        }
        self.tell(self.projector.decisions.echoes.get(&id).cloned().unwrap_or_default(), label);
    }

    fn selection(&mut self, (from, to): (ProcessId, ProcessId), label: &str) -> Vec<Act> {
        let member = self.present_member(to);
        self.projector.variables.selection(self.id, (from, to), member, label, self.span)
    }

    fn tell(&mut self, hops: Vec<(ProcessId, ProcessId)>, label: &str) {
        for hop in hops {
            for act in self.selection(hop, label) {
                self.add(act);
            }
        }
    }

    /// `by` sends `to` the address of `target`.
    fn pass_address(&mut self, by: ProcessId, target: ProcessId, to: ProcessId) {
        let (value, variable) = (self.peer(by, target), self.address(to, target));
        self.pass(by, value, to, variable);
    }

    fn pass(&mut self, from: ProcessId, value: Expr, to: ProcessId, variable: VarId) {
        let (ty, outgoing, incoming) = (value.ty.clone(), self.direct(from, to), self.direct(to, from));
        self.act(from, Action::Send { value, to: vec![outgoing] });
        self.act(to, Action::Receive { from: incoming, ty, variable: Some(variable), within: None });
    }

    fn frame(&mut self, from: (ProcessId, VarId), to: (ProcessId, VarId)) {
        for ((who, end), (other, _)) in [(from, to), (to, from)] {
            let with = self.peer(who, other);
            self.act(who, Action::Frame { end, with });
        }
    }

    fn serve(&mut self, holder: ProcessId, server: &crate::model::Served) {
        self.act(
            server.process,
            Action::Serve { values: server.variables.iter().map(|variable| self.read(*variable)).collect() },
        );
        self.end_scope(server.process, self.graph.nodes.len());
        let peer = self.peer(holder, server.process);
        self.act(holder, Action::Hold { server: server.handle, peer });
    }
}
