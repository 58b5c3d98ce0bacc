//! The meaning of a choreography: one interpreter reads it top to bottom, and a message is an assignment.
//!
//! It knows nothing of projection, selections, sessions or queues. It shares only expressions with the simulator.

use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;

use chorgen::model::*;
use chorgen::sim::data::{Evaluator, Frame, Outcome, Payload, Peers, Stubs, Value, Variables, arguments, to_json};
use chorgen::sim::{Event, EventKind, ProblemKind};

const MAX_STEPS: u64 = 5_000_000;

/// What can be seen of a run, whatever its schedule.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Behaviour {
    /// The result as JSON, and everything that was printed, sorted.
    Result(String, Vec<String>),
    /// The role, the cause, and what the failing process's compensations printed, in order. How far the other
    /// processes had come depends on the schedule.
    Failure(String, String, Vec<String>),
}

pub fn printed<'a>(events: impl IntoIterator<Item = &'a Event>) -> Vec<String> {
    let text = |event: &Event| if let EventKind::Printed(text) = &event.kind { Some(text.clone()) } else { None };
    events.into_iter().filter_map(text).collect()
}

/// One behaviour for each way through the `either`s.
pub fn interpret(program: &Program, entry: &str, input: &str) -> Result<BTreeSet<Behaviour>, String> {
    let is_entry = |body: &Body| body.kind == BodyKind::Entry && body.name == entry;
    let entry = BodyId(program.bodies.iter().position(is_entry).ok_or("no such entry")?);
    let (stubs, mut found, mut waiting) = (Stubs::default(), BTreeSet::new(), vec![Vec::new()]);
    while let Some(choices) = waiting.pop() {
        let evaluator = Evaluator::new(program, &stubs, 0, MAX_STEPS);
        let mut reader = Reader {
            program,
            evaluator,
            roles: Vec::new(),
            servers: HashMap::new(),
            undo: Vec::new(),
            choices,
            made: 0,
            waiting,
        };
        found.insert(reader.entry(entry, arguments(program, entry, input)?)?);
        waiting = reader.waiting;
    }
    Ok(found)
}

struct Reader<'p> {
    program: &'p Program,
    evaluator: Evaluator<'p>,
    /// By address.
    roles: Vec<Option<RoleId>>,
    servers: HashMap<usize, Vec<Value>>,
    undo: Vec<(usize, &'p Expr, Variables)>,
    /// The branch to take at each `either`, and how many have been met.
    choices: Vec<usize>,
    made: usize,
    /// The choices that later readings must begin with.
    waiting: Vec<Vec<usize>>,
}

/// One call of a body.
struct Scope<'p> {
    body: &'p Body,
    /// A `Peer` or `Peers` for each process.
    processes: HashMap<ProcessId, Value>,
    /// By address.
    variables: HashMap<usize, Variables>,
    /// The positions that the loops over lists have come to.
    indexes: HashMap<VarId, i64>,
}

enum Flow {
    Next,
    Break,
    Continue,
    Return(Vec<Option<Value>>),
}

impl<'p> Scope<'p> {
    fn new(body: &'p Body) -> Self {
        Scope { body, processes: HashMap::new(), variables: HashMap::new(), indexes: HashMap::new() }
    }

    /// A process's variables, with the addresses and indexes that no statement assigns.
    fn seen_by(&mut self, address: usize) -> &mut Variables {
        let variables = self.variables.entry(address).or_default();
        for (_, named, variable) in &self.body.addresses {
            self.processes.get(named).into_iter().for_each(|peer| variables.assign(Some(*variable), peer.clone()));
        }
        self.indexes.iter().for_each(|(variable, index)| variables.assign(Some(*variable), Value::Int(*index)));
        variables
    }

    fn address(&self, process: ProcessId) -> usize {
        self.processes[&process].peer()
    }

    fn at(&mut self, process: ProcessId) -> &mut Variables {
        self.variables.entry(self.address(process)).or_default()
    }

    /// At each member, if the process is a list.
    fn assign(&mut self, process: ProcessId, variable: impl Into<Option<VarId>>, value: Value) {
        let variable = variable.into();
        for address in self.processes[&process].addresses() {
            self.variables.entry(*address).or_default().assign(variable, value.clone());
        }
    }

    fn read(&mut self, process: ProcessId, variable: VarId) -> Value {
        self.at(process).get(variable).expect("the checker has seen it assigned").clone()
    }
}

impl<'p> Reader<'p> {
    fn entry(&mut self, entry: BodyId, arguments: Vec<Value>) -> Result<Behaviour, String> {
        let body = &self.program.bodies[entry];
        let mut scope = Scope::new(body);
        (0..body.listed).for_each(|process| self.start(&mut scope, ProcessId(process), None));
        body.parameters
            .iter()
            .zip(arguments)
            .for_each(|(parameter, value)| scope.assign(parameter.at, parameter.variable, value));
        match self.block(&body.block, &mut scope) {
            Ok(Flow::Return(values)) => {
                let mut all = printed(&self.evaluator.effects);
                all.sort();
                let result = values.into_iter().flatten().zip(&body.results).next();
                Ok(Behaviour::Result(result.map_or("null".into(), |(value, (_, ty))| to_json(self.program, &value, ty)), all))
            }
            Err(problem) if problem.kind == ProblemKind::Failure => {
                let process = self.evaluator.process;
                self.evaluator.effects.clear();
                for (_, expr, variables) in self.undo.iter_mut().rev().filter(|(owner, ..)| *owner == process) {
                    self.evaluator.evaluate(expr, variables).ok();
                }
                let role = &self.program.roles[self.roles[process].expect("a running process has a role")].name;
                Ok(Behaviour::Failure(role.clone(), problem.detail, printed(&self.evaluator.effects)))
            }
            Err(problem) => Err(problem.detail),
            Ok(_) => unreachable!("every path ends in a `return`"),
        }
    }

    /// Starts a process, or a list of this many.
    fn start(&mut self, scope: &mut Scope<'p>, process: ProcessId, count: Option<usize>) {
        let first = self.roles.len();
        self.roles.resize(first + count.unwrap_or(1), scope.body.processes[process].role);
        let addresses = count.map_or(Value::Peer(first), |count| Value::Peers(Peers::new(first..first + count)));
        scope.processes.insert(process, addresses);
    }

    fn evaluate(&mut self, scope: &mut Scope<'p>, at: ProcessId, expr: &Expr) -> Outcome<Value> {
        self.evaluate_at(scope, scope.address(at), expr)
    }

    fn evaluate_at(&mut self, scope: &mut Scope<'p>, address: usize, expr: &Expr) -> Outcome<Value> {
        self.evaluator.process = address;
        self.evaluator.evaluate(expr, scope.seen_by(address))
    }

    /// A line has no meaning here.
    fn unless_line(&mut self, scope: &mut Scope<'p>, address: usize, expr: &Expr) -> Outcome<Option<Value>> {
        (expr.ty != Type::Handle(Handle::Line)).then(|| self.evaluate_at(scope, address, expr)).transpose()
    }

    fn block(&mut self, block: &'p Block, scope: &mut Scope<'p>) -> Outcome<Flow> {
        self.evaluator.count_steps(1, block.span)?;
        for statement in &block.statements {
            match self.control(statement, scope)? {
                Flow::Next => {}
                exit => return Ok(exit),
            }
        }
        Ok(Flow::Next)
    }

    /// Runs the body for as long as `again` says so.
    fn repeat(
        &mut self,
        body: &'p Block,
        scope: &mut Scope<'p>,
        mut again: impl FnMut(&mut Self, &mut Scope<'p>) -> Outcome<bool>,
    ) -> Outcome<Flow> {
        while again(self, scope)? {
            match self.block(body, scope)? {
                Flow::Next | Flow::Continue => {}
                Flow::Break => break,
                exit => return Ok(exit),
            }
        }
        Ok(Flow::Next)
    }

    fn control(&mut self, statement: &'p Statement, scope: &mut Scope<'p>) -> Outcome<Flow> {
        match &statement.kind {
            StatementKind::Send { from, value: Some(value), to, otherwise, .. } => {
                let before = self.evaluator.now;
                let value = self.evaluate(scope, *from, value)?;
                let took = (self.evaluator.now - before) as i64;
                for delivery in to {
                    let patience =
                        delivery.within.as_ref().map(|within| self.evaluate(scope, delivery.process, within)).transpose()?;
                    if patience.is_some_and(|patience| took > patience.int()) {
                        return self.block(otherwise.as_ref().expect("a late message has an `else`"), scope);
                    }
                    scope.assign(delivery.process, delivery.variable, value.clone());
                }
                Ok(Flow::Next)
            }
            StatementKind::Hole(filling) => self.block(filling, scope),
            StatementKind::If { choice, condition, then, otherwise } => {
                let holds = self.evaluate(scope, choice.at, condition)?.bool();
                self.block(if holds { then } else { otherwise }, scope)
            }
            StatementKind::Match { choice, value, arms } => {
                let value = self.evaluate(scope, choice.at, value)?;
                let arm = scope.at(choice.at).first_match(arms.iter().map(|(pattern, _)| pattern), &value);
                self.block(&arms[arm].1, scope)
            }
            StatementKind::Either { branches, .. } => {
                if self.made == self.choices.len() {
                    self.waiting.extend((1..branches.len()).map(|other| [&self.choices[..], &[other]].concat()));
                    self.choices.push(0);
                }
                self.made += 1;
                self.block(&branches[self.choices[self.made - 1]], scope)
            }
            StatementKind::While { choice, condition, body } => {
                self.repeat(body, scope, |reader, scope| Ok(reader.evaluate(scope, choice.at, condition)?.bool()))
            }
            StatementKind::Loop(body) => self.repeat(body, scope, |_, _| Ok(true)),
            StatementKind::ForValues { choice, variable, values, body } => {
                let mut items = self.evaluate(scope, choice.at, values)?.list().clone().into_iter();
                self.repeat(body, scope, |_, scope| {
                    Ok(items.next().map(|item| scope.assign(choice.at, *variable, item)).is_some())
                })
            }
            StatementKind::ForProcesses { list, member, indexes, body } => {
                let mut members = (0..).zip(scope.processes[list].addresses().to_vec());
                self.repeat(body, scope, |_, scope| {
                    let Some((index, address)) = members.next() else { return Ok(false) };
                    scope.processes.insert(*member, Value::Peer(address));
                    scope.indexes.extend(indexes.iter().map(|(_, variable)| (*variable, index)));
                    Ok(true)
                })
            }
            StatementKind::Break => Ok(Flow::Break),
            StatementKind::Continue => Ok(Flow::Continue),
            StatementKind::Return(values) => {
                let results = values.iter().zip(&scope.body.results);
                let values = results.map(|(value, (at, _))| self.unless_line(scope, scope.address(*at), value));
                Ok(Flow::Return(values.collect::<Outcome<_>>()?))
            }
            _ => self.simple(statement, scope).map(|()| Flow::Next),
        }
    }

    fn simple(&mut self, statement: &'p Statement, scope: &mut Scope<'p>) -> Outcome<()> {
        match &statement.kind {
            StatementKind::Assign { at, variable, value } => {
                let value = self.evaluate(scope, *at, value)?;
                scope.assign(*at, *variable, value);
            }
            StatementKind::Call(call) => self.call(call, scope)?,
            StatementKind::Spawn { parent, children } => {
                for (child, count) in children {
                    let count = count.as_ref().map(|count| self.evaluate(scope, *parent, count)).transpose()?;
                    self.start(scope, *child, count.map(|count| count.int().try_into().expect("no count is negative")));
                }
            }
            StatementKind::Start(start) => self.start_session(start, scope),
            StatementKind::Serve { holder, servers } => {
                for Served { process, handle, variables } in servers {
                    let values = variables.iter().map(|variable| scope.read(*process, *variable)).collect();
                    self.servers.insert(scope.address(*process), values);
                    scope.assign(*holder, *handle, scope.processes[process].clone());
                }
            }
            StatementKind::Clone { holder, handles } => {
                for (original, copy) in handles {
                    let server = scope.read(*holder, *original);
                    scope.assign(*holder, *copy, server);
                }
            }
            StatementKind::Frame { from, to } => declare_frames(scope, *from, *to),
            StatementKind::TrySend { at, frame, value } => {
                let (frame, value) = (self.evaluate(scope, *at, frame)?, self.evaluate(scope, *at, value)?);
                send(frame.frame(), Payload::Value(value));
            }
            StatementKind::TrySelect { at, frame, label } => {
                send(self.evaluate(scope, *at, frame)?.frame(), Payload::Label(label.clone()))
            }
            StatementKind::TryReceive { at, frame, variable, .. } => {
                let value = self.evaluate(scope, *at, frame)?.frame().receive();
                value.into_iter().for_each(|value| scope.assign(*at, *variable, value));
            }
            StatementKind::Undo { at, value } => {
                let (address, variables) = (scope.address(*at), scope.seen_by(scope.address(*at)).clone());
                self.undo.push((address, value, variables));
            }
            StatementKind::Select { .. }
            | StatementKind::Introduce { .. }
            | StatementKind::Delegate(_)
            | StatementKind::Link { .. }
            | StatementKind::Sharing(_) => {}
            other => panic!("a closed choreography does not reach {other:?}"),
        }
        Ok(())
    }

    fn call(&mut self, call: &'p Call, scope: &mut Scope<'p>) -> Outcome<()> {
        let body = &self.program.bodies[call.body];
        let mut callee = Scope::new(body);
        for (position, argument) in call.processes.iter().enumerate() {
            let addresses = scope.processes[&argument.process].addresses().get(argument.tails..).unwrap_or_default();
            let Some(&first) = addresses.first() else { return Ok(()) };
            let is_list = body.processes[position].kind == ProcessKind::List;
            let bound = if is_list { Value::Peers(Peers::new(addresses.iter().copied())) } else { Value::Peer(first) };
            callee.processes.insert(ProcessId(position), bound);
        }
        for (parameter, argument) in body.parameters.iter().zip(&call.arguments) {
            for address in callee.processes[&parameter.at].addresses().to_vec() {
                if let Some(value) = self.unless_line(scope, address, argument)? {
                    callee.variables.entry(address).or_default().assign(Some(parameter.variable), value);
                }
            }
        }
        let Flow::Return(values) = self.block(&body.block, &mut callee)? else { unreachable!("every path ends in a `return`") };
        for ((value, variable), (at, _)) in values.into_iter().zip(&call.results).zip(&body.results) {
            value.into_iter().for_each(|value| scope.variables.entry(callee.address(*at)).or_default().assign(*variable, value));
        }
        Ok(())
    }

    fn start_session(&mut self, start: &Start, scope: &mut Scope<'p>) {
        for member in &start.members {
            if let MemberKind::New | MemberKind::Copy(..) = member.kind {
                self.start(scope, member.process, None);
            }
            if let MemberKind::Copy(handle, variables) = &member.kind {
                let server = scope.read(start.members[0].process, *handle).peer();
                let inherited = variables.iter().zip(&self.servers[&server]);
                inherited.for_each(|(variable, value)| scope.assign(member.process, *variable, value.clone()));
            }
        }
    }
}

fn send(frame: &Frame, payload: Payload) {
    frame.mark_sent();
    frame.deliver(payload);
}

/// One frame for each pair of a sender and a receiver. An end that faces a list holds them all.
fn declare_frames(scope: &mut Scope, from: (ProcessId, VarId), to: (ProcessId, VarId)) {
    let (senders, receivers) = (scope.processes[&from.0].clone(), scope.processes[&to.0].clone());
    let pairs = senders.addresses().iter().flat_map(|&from| receivers.addresses().iter().map(move |&to| Frame::new(from, to)));
    let frames: Vec<_> = pairs.collect();
    for (own, variable, others) in [(&senders, from.1, &receivers), (&receivers, to.1, &senders)] {
        for &address in own.addresses() {
            let mine = frames.iter().filter(|frame| frame.from == address || frame.to == address);
            let mut by_peer = mine.map(|frame| (frame.from + frame.to - address, frame.clone()));
            let end = match others {
                Value::Peers(_) => Value::Frames(Rc::new(by_peer.collect())),
                _ => Value::Frame(by_peer.next().expect("it has one peer").1),
            };
            scope.variables.entry(address).or_default().assign(Some(variable), end);
        }
    }
}
