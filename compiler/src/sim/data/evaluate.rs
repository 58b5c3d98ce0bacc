//! Evaluates expressions over one process's variables.

use chorgen_values::recursion;

use super::value::position;
use super::{Outcome, Peers, Stubs, Value, Variables, deeper, failure, operators, to_json};
use crate::model::{BinaryOp, Builtin, ConstId, Expr, ExprKind, FunctionId, HandleOperation, Operation, Program, VarId};
use crate::sim::{Event, EventKind, Problem, ProblemKind};
use crate::source::Span;

/// How deep calls nest, of functions and of procedures, as in a service with the default limits.
pub(in crate::sim) const CALL_DEPTH: usize = recursion::DEPTH;

/// An evaluation never waits. A `sleep` moves `now` on, and whoever asked for the value makes that time pass.
pub struct Evaluator<'p> {
    pub(super) program: &'p Program,
    stubs: &'p Stubs,
    consts: Vec<Option<Value>>,
    pub(super) random: fastrand::Rng,
    pub(super) clock_reads: u64,
    steps: u64,
    max_steps: u64,
    depth: usize,
    /// The address of the process that evaluates.
    pub process: usize,
    /// Virtual milliseconds since the run began.
    pub now: u64,
    /// What has been printed and called since this was last emptied.
    pub effects: Vec<Event>,
}

/// The expressions that a `for` evaluates: the two ends of a range, which never becomes a list, or else the list.
pub(in crate::sim) fn iterated(over: &Expr) -> &[Expr] {
    match &over.kind {
        ExprKind::Apply(Operation::Builtin(Builtin::Range), ends) => ends,
        _ => std::slice::from_ref(over),
    }
}

pub(in crate::sim) fn too_deep(span: Span) -> Box<Problem> {
    failure(span, recursion::too_deep())
}

impl<'p> Evaluator<'p> {
    pub fn new(program: &'p Program, stubs: &'p Stubs, seed: u64, max_steps: u64) -> Self {
        Evaluator {
            program,
            stubs,
            consts: vec![None; program.consts.len()],
            random: fastrand::Rng::with_seed(seed),
            clock_reads: 0,
            steps: 0,
            max_steps,
            depth: 0,
            process: 0,
            now: 0,
            effects: Vec::new(),
        }
    }

    pub fn count_steps(&mut self, steps: u64, span: Span) -> Outcome<()> {
        self.steps = self.steps.saturating_add(steps);
        if self.steps <= self.max_steps {
            return Ok(());
        }
        let detail = format!("the run has not ended after {} steps; if it should go on, raise `--max-steps`", self.max_steps);
        Err(Problem::new(ProblemKind::Limit, span, detail))
    }

    pub fn evaluate(&mut self, expr: &Expr, variables: &mut Variables) -> Outcome<Value> {
        match &expr.kind {
            ExprKind::Literal(literal) => Ok(Value::literal(literal)),
            ExprKind::Variable(variable) => variables.read(*variable, self.program, expr.span),
            ExprKind::Const(id) => self.constant(*id),
            ExprKind::Channel(id) => Ok(Value::string(&self.program.channels[*id].name)),
            ExprKind::Apply(operation, operands) => {
                let values = self.evaluate_all(operands, variables)?;
                self.apply(expr, operation, operands, values)
            }
            ExprKind::Unary(operator, operand) => operators::unary(*operator, self.evaluate(operand, variables)?, expr.span),
            ExprKind::Binary(operator, left, right) => self.binary(expr, *operator, (left, right), variables),
            _ => self.control(expr, variables),
        }
    }

    pub fn evaluate_all(&mut self, exprs: &[Expr], variables: &mut Variables) -> Outcome<Vec<Value>> {
        let mut values = Vec::with_capacity(exprs.len());
        for expr in exprs {
            values.push(self.evaluate(expr, variables)?);
        }
        Ok(values)
    }

    fn binary(&mut self, expr: &Expr, operator: BinaryOp, operands: (&Expr, &Expr), variables: &mut Variables) -> Outcome<Value> {
        match (operator, self.evaluate(operands.0, variables)?) {
            (BinaryOp::And, decided @ Value::Bool(false)) | (BinaryOp::Or, decided @ Value::Bool(true)) => Ok(decided),
            (BinaryOp::And | BinaryOp::Or, _) => self.evaluate(operands.1, variables),
            (_, left) => operators::binary(operator, &left, &self.evaluate(operands.1, variables)?, &operands.0.ty, expr),
        }
    }

    fn control(&mut self, expr: &Expr, variables: &mut Variables) -> Outcome<Value> {
        let last = match &expr.kind {
            ExprKind::If(condition, then, otherwise) => {
                if self.evaluate(condition, variables)?.bool() {
                    then
                } else {
                    otherwise
                }
            }
            ExprKind::Match(value, cases) => {
                let value = self.evaluate(value, variables)?;
                &cases[variables.first_match(cases.iter().map(|(pattern, _)| pattern), &value)].1
            }
            ExprKind::Sequence(all) if !all.is_empty() => {
                for earlier in &all[..all.len() - 1] {
                    self.evaluate(earlier, variables)?;
                }
                &all[all.len() - 1]
            }
            _ => return self.statement(expr, variables).map(|()| Value::unit()),
        };
        self.evaluate(last, variables)
    }

    fn statement(&mut self, expr: &Expr, variables: &mut Variables) -> Outcome<()> {
        match &expr.kind {
            ExprKind::Set(variable, value) => {
                let value = self.evaluate(value, variables)?;
                variables.assign(Some(*variable), value);
            }
            ExprKind::While(condition, body) => {
                while self.evaluate(condition, variables)?.bool() {
                    self.count_steps(1, expr.span)?;
                    self.evaluate(body, variables)?;
                }
            }
            ExprKind::For(variable, over, body) => self.each(*variable, over, body, variables)?,
            _ => {}
        }
        Ok(())
    }

    fn each(&mut self, variable: Option<VarId>, over: &Expr, body: &Expr, variables: &mut Variables) -> Outcome<()> {
        let mut iterator = Value::iterator(&self.evaluate_all(iterated(over), variables)?);
        while let Some(item) = iterator.advance() {
            self.count_steps(1, over.span)?;
            variables.assign(variable, item);
            self.evaluate(body, variables)?;
        }
        Ok(())
    }

    fn constant(&mut self, id: ConstId) -> Outcome<Value> {
        if let Some(value) = &self.consts[id.0] {
            return Ok(value.clone());
        }
        let value = deeper(|| self.evaluate(&self.program.consts[id].value, &mut Variables::default()))?;
        Ok(self.consts[id.0].insert(value).clone())
    }

    fn apply(&mut self, expr: &Expr, operation: &Operation, operands: &[Expr], values: Vec<Value>) -> Outcome<Value> {
        match operation {
            Operation::Function(function) => self.call(*function, values, expr.span),
            Operation::Builtin(builtin) => self.builtin(*builtin, expr, operands, &values),
            Operation::Record { fields, .. } => Ok(record(fields, values)),
            Operation::Variant(constructor) => Ok(Value::compound(position(*constructor), values)),
            Operation::List => Ok(Value::list_of(values)),
            Operation::Tuple => Ok(Value::compound(0, values)),
            Operation::Member(position) => Ok(values[0].fields()[*position].clone()),
            Operation::Index => operators::index(&values[0], values[1].int(), expr.span),
            Operation::Handle(operation) => Ok(self.handle(operation, &values)),
        }
    }

    fn call(&mut self, id: FunctionId, arguments: Vec<Value>, span: Span) -> Outcome<Value> {
        let function = &self.program.functions[id];
        let Some(body) = &function.body else { return self.call_stub(id, &arguments, span) };
        self.count_steps(1, span)?;
        if self.depth == CALL_DEPTH {
            return Err(too_deep(span));
        }
        let mut variables = function.parameters.iter().copied().zip(arguments).collect();
        self.depth += 1;
        let result = deeper(|| self.evaluate(body, &mut variables));
        self.depth -= 1;
        result
    }

    fn call_stub(&mut self, id: FunctionId, arguments: &[Value], span: Span) -> Outcome<Value> {
        let (program, function) = (self.program, &self.program.functions[id]);
        let result = self.stubs.result(program, id).map_err(|detail| Problem::new(ProblemKind::Outside, span, detail))?;
        let json = |(value, parameter): (&Value, &VarId)| to_json(program, value, &program.variables[*parameter].ty);
        let arguments = arguments.iter().zip(&function.parameters).map(json).collect();
        self.effect(span, EventKind::Called { function: function.name.clone(), arguments });
        Ok(result)
    }

    pub(super) fn effect(&mut self, span: Span, kind: EventKind) {
        if self.effects.len() <= crate::sim::trace::EVENTS {
            self.effects.push(Event { time: self.now, process: self.process, span, kind });
        }
    }

    fn handle(&self, operation: &HandleOperation, values: &[Value]) -> Value {
        match (operation, values) {
            (HandleOperation::Me, _) => Value::Peer(self.process),
            (HandleOperation::List, members) => Value::Peers(Peers::new(members.iter().map(Value::peer))),
            (HandleOperation::Count, [peers]) => Value::Int(peers.addresses().len() as i64),
            (HandleOperation::Head, [peers]) => Value::Peer(peers.addresses()[0]),
            (HandleOperation::Tail, [Value::Peers(peers)]) => Value::Peers(peers.tail()),
            (HandleOperation::Without, [peers, peer]) => {
                Value::Peers(Peers::new(peers.addresses().iter().copied().filter(|other| *other != peer.peer())))
            }
            (HandleOperation::FrameOf, [Value::Frames(frames), peer]) => Value::Frame(frames[&peer.peer()].clone()),
            (HandleOperation::Sent, [frame]) => Value::Bool(frame.frame().was_sent()),
            (HandleOperation::Received(label), [frame]) => Value::Bool(frame.frame().has_received(label.as_deref())),
            _ => values[0].is_not("handle"),
        }
    }
}

/// Puts a struct's values in the order of its declaration.
fn record(fields: &[usize], values: Vec<Value>) -> Value {
    let mut placed: Vec<_> = fields.iter().zip(values).collect();
    placed.sort_by_key(|(field, _)| **field);
    Value::compound(0, placed.into_iter().map(|(_, value)| value).collect())
}
