//! Endpoints, which have no common text. They run side by side, each with its own clock, and a send never waits.

use std::collections::{HashMap, VecDeque};

use chorgen::syntax::ast::{StatementKind as S, *};

use super::expr::Value;
use super::sessions::Message;
use super::{Address, Flow, Outcome, Reader, Scope, Stop, demand, require};

struct Endpoint<'a> {
    /// The next one is last.
    statements: Vec<&'a Statement>,
    clock: i64,
    /// When its present wait ends.
    deadline: Option<i64>,
    has_given_up: bool,
}

#[derive(Default)]
struct Queue<'a> {
    /// Each with the time of its sending.
    messages: VecDeque<(Message<'a>, i64)>,
    late: usize,
}

type Queues<'a> = HashMap<(Address, Address), Queue<'a>>;

impl<'a> Reader<'a> {
    pub(super) fn endpoints(&mut self, all: &[&'a Choreography]) -> Outcome<String> {
        let (mut scope, mut queues, mut result) = (Scope::default(), Queues::new(), Vec::new());
        all[0].parameters.iter().for_each(|parameter| _ = scope.singles.insert(&parameter.name.text, self.spawn(false)));
        let begin = |it: &&'a Choreography| Endpoint {
            statements: it.block.statements.iter().rev().collect(),
            clock: 0,
            deadline: None,
            has_given_up: false,
        };
        let mut endpoints: Vec<_> = all.iter().map(begin).collect();
        while endpoints.iter().any(|endpoint| !endpoint.statements.is_empty()) {
            let mut moved = false;
            for endpoint in &mut endpoints {
                let Some(statement) = endpoint.statements.pop() else { continue };
                (self.offset, self.elapsed) = (statement.span.range().start, endpoint.clock);
                match self.act(&statement.kind, endpoint, &mut queues, &mut scope)? {
                    None => endpoint.statements.push(statement),
                    Some(flow) => {
                        (moved, endpoint.clock, endpoint.deadline, endpoint.has_given_up) = (true, self.elapsed, None, false);
                        if let Flow::Return(values) = flow {
                            (result, endpoint.statements) = (values, Vec::new());
                        }
                    }
                }
            }
            if !moved {
                let patient = endpoints.iter_mut().filter(|endpoint| endpoint.deadline.is_some());
                demand(patient.min_by_key(|endpoint| endpoint.deadline), "endpoints deadlock")?.has_given_up = true;
            }
        }
        require(queues.values().all(|queue| queue.messages.len() <= queue.late), "a message is never taken")?;
        Ok(result.first().map_or("null".into(), Value::to_string))
    }

    /// `None` if the statement has to wait.
    fn act(
        &mut self,
        statement: &'a S,
        own: &mut Endpoint<'a>,
        queues: &mut Queues<'a>,
        scope: &mut Scope<'a>,
    ) -> Outcome<Option<Flow>> {
        let (from, to, sent, deadline) = match statement {
            S::Send { from, to, deadline, .. } => {
                let at = self.process(&from.name, scope)?;
                let value = from.value.as_ref().map(|value| self.evaluate(value, at, scope)).transpose()?;
                (&from.name, &to[0].name, value.map(|value| Message { label: None, value: Some(value) }), deadline.as_ref())
            }
            S::Select { from, to, label, .. } => (from, &to[0], Some(Message { label: Some(&label.text), value: None }), None),
            S::Branch { from, to, .. } => (from, to, None, None),
            S::If { condition, then, otherwise } => {
                let taken = if self.located(condition, scope)?.bool()? { Some(then) } else { otherwise.as_ref() };
                own.statements.extend(taken.iter().flat_map(|block| block.statements.iter().rev()));
                return Ok(Some(Flow::Next));
            }
            local => return self.control(local, scope).map(Some),
        };
        let to = self.process(to, scope)?;
        let queue = queues.entry((self.process(from, scope)?, to)).or_default();
        if let Some(message) = sent {
            queue.messages.push_back((message, self.elapsed));
            return Ok(Some(Flow::Next));
        }
        own.deadline = deadline.map(|it| Ok(own.clock + self.evaluate(&it.after, to, scope)?.int()?)).transpose()?;
        let next = queue.messages.get(queue.late).map(|(_, time)| *time);
        let block = match (next, own.deadline.zip(deadline)) {
            (Some(time), Some((end, _))) if time == end => return Err(Stop::Timing),
            (_, Some((end, deadline))) if next.map_or(own.has_given_up, |time| time > end) => {
                (queue.late, self.elapsed) = (queue.late + 1, end);
                Some(deadline.otherwise.as_ref().ok_or(Stop::Fails)?)
            }
            (None, _) => return Ok(None),
            (Some(time), _) => {
                self.elapsed = self.elapsed.max(time);
                let (message, _) = queue.messages.remove(queue.late).expect("it has a time");
                self.receive(statement, message, to)?
            }
        };
        own.statements.extend(block.iter().flat_map(|block| block.statements.iter().rev()));
        Ok(Some(Flow::Next))
    }

    /// Returns the block that a label chooses.
    fn receive(&mut self, statement: &'a S, message: Message<'a>, at: Address) -> Outcome<Option<&'a Block>> {
        match statement {
            S::Branch { arms, .. } => {
                Ok(Some(&demand(arms.iter().find(|arm| message.label == Some(&arm.name.text)), "a label is not offered")?.block))
            }
            S::Send { to, .. } => {
                let value = demand(message.value, "a message has no value")?;
                to[0].variable.iter().for_each(|variable| self.assign(0, at, variable, value.clone()));
                Ok(None)
            }
            other => unreachable!("{other:?}"),
        }
    }
}
