//! The beginning and the end of a body's check: its parameters, and the types that inference has settled.

use std::collections::HashMap;
use std::rc::Rc;

use super::names::Names;
use super::starts::Way;
use super::state::State;
use super::{BodyChecker, closing_brace};
use crate::check::driver::{Checker, Health};
use crate::check::errors;
use crate::check::instance::Instance;
use crate::check::signature::{self, Signature};
use crate::model::{Block, Body, BodyId, BodyKind, ChannelId, FrameEnd, Parameter, ProcessId, StatementKind, Type, VarId};
use crate::source::Span;
use crate::syntax::ast;
use crate::variants::one_of;

/// How long the program's tables were when a body's check began.
#[derive(Clone, Copy)]
struct Beginning {
    variables: usize,
    states: usize,
    diagnostics: usize,
}

impl<'c, 'a> BodyChecker<'c, 'a> {
    fn new(checker: &'c mut Checker<'a>, owner: Option<BodyId>) -> (Self, Beginning) {
        let program = &checker.data.program;
        let beginning = Beginning {
            variables: program.variables.len(),
            states: program.graph.states.len(),
            diagnostics: checker.data.diagnostics.len(),
        };
        let this = BodyChecker {
            checker,
            processes: Vec::new(),
            names: Names::default(),
            state: State::default(),
            reachable: true,
            statements: Vec::new(),
            loops: Vec::new(),
            rounds: Vec::new(),
            fillings: Vec::new(),
            nested_holes: 0,
            results: Vec::new(),
            calls: Vec::new(),
            lines: HashMap::new(),
            addresses: Vec::new(),
            sharing: Vec::new(),
            procedure: None,
            owner,
            session_parameters: Vec::new(),
            performed: Vec::new(),
            returns: 0,
            broken: false,
        };
        (this, beginning)
    }

    pub fn entry(checker: &'c mut Checker<'a>, signature: &Signature<'a>, owner: Option<BodyId>) -> (Body, Health) {
        let (mut this, beginning) = BodyChecker::new(checker, owner);
        let instance = Instance { roles: signature.processes.iter().map(|(_, _, role)| *role).collect(), ..Instance::default() };
        let parameters = this.parameters(signature, &instance);
        for parameter in &parameters {
            let variable = this.checker.data.program.variables[parameter.variable].clone();
            this.data().check_json(&variable.ty, variable.span);
        }
        for ((_, ty), (_, written)) in this.results.clone().iter().zip(&signature.results) {
            this.data().check_json(ty, written.span);
        }
        let source = signature.source;
        this.finish(beginning, (&source.name, signature.item), BodyKind::Entry, parameters, &source.block)
    }

    pub fn procedure(checker: &'c mut Checker<'a>, instance: &Instance) -> (Body, Health) {
        let signature = checker.signatures[instance.procedure].clone().expect("only a sound signature is instantiated");
        let (mut this, beginning) = BodyChecker::new(checker, instance.owner);
        (this.procedure, this.names.procedure) = (Some(instance.procedure), Some(instance.procedure));
        let mut parameters = this.parameters(&signature, instance);
        instance.fillings.iter().for_each(|filling| this.open_filling(filling, &mut parameters));
        let source = signature.source;
        this.finish(beginning, (&source.name, signature.item), BodyKind::Procedure, parameters, &source.block)
    }

    pub fn accept(
        checker: &'c mut Checker<'a>,
        item: &ast::Item,
        accept: &'a ast::Accept,
        owner: Option<BodyId>,
    ) -> (Body, Health) {
        let (mut this, beginning) = BodyChecker::new(checker, owner);
        let span = Span { end: accept.channel.span.end, ..item.span };
        let channel = this.data().channel(&accept.channel);
        let started =
            channel.and_then(|channel| this.open(&accept.session, &accept.protocol, &accept.members, Way::Accept(channel), span));
        this.broken = started.is_none();
        let (mut body, health) = this.finish(
            beginning,
            (&accept.channel, item),
            BodyKind::Accept(channel.unwrap_or(ChannelId(0))),
            Vec::new(),
            &accept.block,
        );
        body.span = span;
        (body, health)
    }

    /// A variable that has its value from the start.
    pub(super) fn add_assigned(&mut self, at: ProcessId, name: &str, ty: Type, span: Span) -> VarId {
        let variable = self.data().program.add_variable(name, ty, span);
        self.names.bind_variable(at, name, Some(variable));
        self.state.assigned.insert(variable);
        variable
    }

    fn parameters(&mut self, signature: &Signature<'a>, instance: &Instance) -> Vec<Parameter> {
        self.names.generics =
            signature.source.generics.iter().map(|name| name.text.clone()).zip(instance.types.iter().cloned()).collect();
        for ((name, kind, declared), role) in signature.processes.iter().zip(&instance.roles) {
            let process = self.declare(name, *kind, *role, *declared);
            self.names.listed.extend(process);
        }
        let (mut sessions, mut frames, mut servers) = (instance.sessions.iter(), instance.frames.iter(), instance.servers.iter());
        let mut parameters = Vec::new();
        for (source, parameter) in &signature.parameters {
            let name = &source.name;
            let variables = match *parameter {
                signature::Parameter::Process(_) => Some(Vec::new()),
                signature::Parameter::Value { at, ty } => {
                    self.value_parameter(name, ProcessId(at), ty).map(|variable| vec![(at, variable)])
                }
                signature::Parameter::Session { protocol, name: protocol_name, ref members } => {
                    let holders: Vec<ProcessId> = members.iter().copied().map(ProcessId).collect();
                    self.add_session(name, protocol, protocol_name.span, &holders, sessions.next().copied()).map(|position| {
                        let session = self.state.sessions[position].clone();
                        self.session_parameters.push(session.id);
                        let begins = (source.span, protocol, session.progress.states());
                        self.duty(position).into_iter().for_each(|duty| duty.session = Some(begins.clone()));
                        let lines = |(party, at): (usize, &usize)| {
                            self.lines_of(position, party, false).into_iter().map(|(_, line)| (*at, line)).collect::<Vec<_>>()
                        };
                        members.iter().enumerate().flat_map(lines).collect()
                    })
                }
                signature::Parameter::Frame { at, sends, payload } => {
                    let end = FrameEnd { sends, payload: payload.map(|ty| Box::new(self.resolve(ty))) };
                    let facing = frames.next().into_iter().flatten().copied().map(ProcessId).collect();
                    Some(vec![(at, self.add_frame(&name.text, name.span, ProcessId(at), end, facing))])
                }
                signature::Parameter::Server { at, protocol } => {
                    let shapes = Rc::new(servers.next().cloned().unwrap_or_default());
                    self.hold(name, ProcessId(at), protocol, shapes)
                        .map(|handles| handles.into_iter().map(|handle| (at, handle)).collect())
                }
            };
            self.broken |= variables.is_none();
            let parameter = |(at, variable)| Parameter { at: ProcessId(at), variable, doc: source.doc.clone() };
            parameters.extend(variables.into_iter().flatten().map(parameter));
        }
        self.results = signature.results.iter().map(|(at, ty)| (ProcessId(*at), self.resolve(ty))).collect();
        parameters
    }

    fn value_parameter(&mut self, name: &ast::Name, at: ProcessId, ty: &ast::Type) -> Option<VarId> {
        if let Some(earlier) = self.names.variable(at, &name.text).filter(|_| name.text != "_") {
            return self.refuse(errors::name_taken(name, self.checker.data.program.variables[earlier].span, "a parameter"));
        }
        let ty = self.resolve(ty);
        let variable = self.add_assigned(at, &name.text, ty, name.span);
        let process = Some(self.processes[at].name.clone());
        self.data().index.references.push((name.span, name.span));
        self.data().index.variables.push((name.span, variable, process));
        Some(variable)
    }

    fn finish(
        mut self,
        beginning: Beginning,
        (name, item): (&ast::Name, &ast::Item),
        kind: BodyKind,
        parameters: Vec<Parameter>,
        source: &'a ast::Block,
    ) -> (Body, Health) {
        let fillings = self.filling_names();
        let listed = self.names.listed.len();
        self.run(source);
        if self.reachable {
            self.fall_off(closing_brace(source.span));
        }
        let mut block = Block { span: source.span, statements: std::mem::take(&mut self.statements) };
        self.settle(&mut block, beginning);
        let handed_back = self.handed_back().into_iter().map(|(at, variable)| (at, self.read(variable, name.span).ty));
        let results = self.results.iter().cloned().chain(handed_back).collect();
        let health = match self.checker.data.diagnostics[beginning.diagnostics..].iter().any(|diagnostic| diagnostic.is_error()) {
            _ if self.broken => Health::Broken,
            true => Health::Whole,
            false => Health::Sound,
        };
        if health != Health::Sound {
            let faulty = self.checker.duties.0.iter_mut().filter(|((procedure, _), _)| Some(*procedure) == self.procedure);
            faulty.for_each(|(_, duty)| _ = duty.endings.insert(None));
        }
        let BodyChecker { processes, addresses, session_parameters: sessions, .. } = self;
        let (span, name, doc) = (name.span, name.text.clone(), item.doc.clone());
        (
            Body {
                name,
                doc,
                span,
                kind,
                concrete: false,
                processes,
                listed,
                parameters,
                sessions,
                results,
                addresses,
                fillings,
                block,
            },
            health,
        )
    }

    /// Puts the inferred types in place. Only then is it known which instance each call needs.
    fn settle(&mut self, block: &mut Block, beginning: Beginning) {
        let checker = &mut *self.checker;
        checker.data.settle_variables(VarId(beginning.variables));
        crate::check::inference::settle(&mut checker.data, beginning.states);
        let instantiate = |(mut instance, span): (Instance, Span)| {
            instance.types_mut().for_each(|ty| checker.data.settle_type(ty));
            checker.instantiate(instance, span)
        };
        let callees: Vec<_> = std::mem::take(&mut self.calls).into_iter().map(instantiate).collect();
        self.broken |= callees.contains(&None);
        block.each_statement_mut(&mut |statement| {
            statement.expressions_mut().into_iter().for_each(|expr| checker.data.settle_expr(expr));
            match &mut statement.kind {
                StatementKind::Send { ty, .. } => checker.data.settle_type(ty),
                StatementKind::Call(call) => match callees[call.body.0] {
                    Some(body) => call.body = body,
                    None => statement.kind = StatementKind::Halt,
                },
                one_of!(StatementKind: Select | SelectWith | Carried | Assign | Hole | If | Match | Either | While | Loop
                    | ForValues | ForProcesses | Break | Continue | Return | Spawn | Introduce | Start | Delegate | Branch
                    | Frame | TrySend | TrySelect | TryReceive | Serve | Clone | Link | Correlate | Input | Undo | Halt
                    | Sharing) => {}
            }
        });
    }
}
