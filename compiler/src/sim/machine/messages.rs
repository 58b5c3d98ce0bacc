//! Reliable messages: one queue, in order, for each pair of processes and for each direction of a line.

use std::collections::VecDeque;

use super::process::{Process, Wait};
use super::{Flow, Machine};
use crate::model::protocol::Party;
use crate::model::{Program, Type, VarId};
use crate::projection::endpoint::Node;
use crate::sim::data::{Line, Outcome, Value, failure, to_json};
use crate::sim::{Content, EventKind, Fate, Problem, ProblemKind};
use crate::source::Span;

/// How many messages may wait in all queues together.
const QUEUED: usize = 10_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum QueueId {
    Direct {
        from: usize,
        to: usize,
    },
    /// It belongs to the parties, so whoever adopts a line finds what is in flight on it.
    Line {
        session: usize,
        from: Party,
        to: Party,
    },
}

#[derive(Default)]
pub(super) struct Queue<'p> {
    pub messages: VecDeque<Message<'p>>,
    receiver: Option<usize>,
    paused_sender: Option<usize>,
    /// The receivers that have given up on the next messages.
    given_up: VecDeque<usize>,
}

pub(super) struct Message<'p> {
    pub sender: usize,
    pub span: Span,
    pub body: Body<'p>,
    /// Where it stands in the trace.
    event: Option<usize>,
}

#[derive(Clone)]
pub(super) enum Body<'p> {
    Value(Value, &'p Type),
    Label(&'p str),
    LabelWith(&'p str, Value, &'p Type),
    Lines(Vec<Value>),
    /// The session of an `Expose`.
    Invitation(usize),
}

impl Body<'_> {
    pub fn content(&self, program: &Program) -> Content {
        match self {
            Body::Value(value, _) if value.holds_addresses() => Content::Addresses,
            Body::Value(value, ty) => Content::Value(to_json(program, value, ty)),
            Body::Label(label) => Content::Label((*label).to_owned()),
            Body::LabelWith(label, value, ty) => Content::Label(format!("{label}({})", to_json(program, value, ty))),
            Body::Lines(_) | Body::Invitation(_) => Content::Delegation,
        }
    }
}

impl QueueId {
    pub fn outgoing(line: Line) -> Self {
        QueueId::Line { session: line.session, from: line.own, to: line.other }
    }

    pub fn incoming(port: &Value, receiver: usize) -> Self {
        match port {
            Value::Line(line) => QueueId::Line { session: line.session, from: line.other, to: line.own },
            peer => QueueId::Direct { from: peer.peer(), to: receiver },
        }
    }
}

impl<'p> Process<'p> {
    /// Puts a message in the outbox, for a line, a peer or each of a list of peers.
    pub(super) fn post(&mut self, port: &Value, body: Body<'p>, span: Span) {
        let from = self.address;
        let message = || Message { sender: from, span, body: body.clone(), event: None };
        match port {
            Value::Line(line) => self.outbox.push_back((QueueId::outgoing(*line), message())),
            peers => self.outbox.extend(peers.addresses().iter().map(|&to| (QueueId::Direct { from, to }, message()))),
        }
    }
}

impl<'p> Machine<'p> {
    /// Sends what is in the outbox, until a queue is over its capacity.
    pub(super) fn flush(&mut self, process: &mut Process<'p>) -> Outcome<Option<Wait>> {
        while let Some((id, mut message)) = process.outbox.pop_front() {
            let (span, program) = (message.span, self.program);
            let to = if let QueueId::Direct { to, .. } = id { Some(to) } else { None };
            let event = || EventKind::Message { to, content: message.body.content(program), fate: Fate::Pending };
            message.event = self.note(process.address, span, event);
            let queue = self.queues.entry(id).or_default();
            if let Some(receiver) = queue.given_up.pop_front() {
                self.settle(&message, receiver, Fate::Late);
                continue;
            }
            queue.messages.push_back(message);
            let full = queue.messages.len() > self.schedule.capacity;
            queue.paused_sender = full.then_some(process.address);
            if let Some(receiver) = queue.receiver.take() {
                self.wake(receiver, Wait::Message(id));
            }
            self.queued += 1;
            if self.queued > QUEUED {
                return Err(Problem::new(
                    ProblemKind::Limit,
                    span,
                    format!("more than {QUEUED} messages wait for their receivers"),
                ));
            }
            if full {
                process.paused_at = Some((id, span));
                self.paused.insert(process.address);
                return Ok(Some(Wait::Receiver(id)));
            }
        }
        Ok(None)
    }

    /// Lets a paused sender go on.
    pub(super) fn release(&mut self, sender: usize) {
        self.paused.remove(&sender);
        let Some((id, _)) = self.processes[sender].as_mut().and_then(|process| process.paused_at.take()) else { return };
        if let Some(queue) = self.queues.get_mut(&id) {
            queue.paused_sender = None;
        }
        self.wake(sender, Wait::Receiver(id));
    }

    /// The next message in the queue. If there is none, the receiver is woken by the next.
    pub(super) fn take(&mut self, id: QueueId, receiver: usize) -> Option<Message<'p>> {
        let queue = self.queues.entry(id).or_default();
        let Some(message) = queue.messages.pop_front() else {
            queue.receiver = Some(receiver);
            return None;
        };
        let sender = queue.paused_sender.filter(|_| queue.messages.len() <= self.schedule.capacity);
        if queue.messages.is_empty() {
            self.queues.remove(&id);
        }
        if let Some(sender) = sender {
            self.release(sender);
        }
        self.queued -= 1;
        self.settle(&message, receiver, Fate::Delivered);
        Some(message)
    }

    fn settle(&mut self, message: &Message<'p>, receiver: usize, outcome: Fate) {
        if let Some(EventKind::Message { to, fate, .. }) = message.event.map(|event| &mut self.trace.events[event].kind) {
            (*to, *fate) = (Some(receiver), outcome);
        }
    }

    pub(super) fn receive(
        &mut self,
        process: &mut Process<'p>,
        node: &'p Node,
        operands: &[Value],
        expected: &Type,
        variable: Option<VarId>,
    ) -> Outcome<Flow> {
        let id = QueueId::incoming(&operands[0], process.address);
        match self.take(id, process.address) {
            Some(Message { body: Body::Value(value, ty), .. }) if ty == expected => {
                process.assign(variable, value);
                Ok(Flow::Next(0))
            }
            Some(other) => Err(self.unexpected(&other, node.span)),
            None => {
                let flow = self.time_out(process, node, operands.get(1), Wait::Message(id))?;
                if let Flow::Next(_) = flow {
                    self.queues.entry(id).or_default().given_up.push_back(process.address);
                }
                Ok(flow)
            }
        }
    }

    /// What follows when the thing that an action waits for is not there.
    pub(super) fn time_out(
        &mut self,
        process: &mut Process<'p>,
        node: &Node,
        within: Option<&Value>,
        wait: Wait,
    ) -> Outcome<Flow> {
        let Some(patience) = within.map(Value::int).filter(|patience| self.has_waited(process, *patience)) else {
            return Ok(Flow::Wait(wait));
        };
        self.note(process.address, node.span, || EventKind::DeadlinePassed);
        if node.next.len() < 2 {
            return Err(failure(node.span, format!("a deadline passed: nothing came within {patience} ms")));
        }
        Ok(Flow::Next(1))
    }

    pub(super) fn offer(&mut self, process: &mut Process<'p>, span: Span, port: &Value, labels: &[String]) -> Outcome<Flow> {
        let id = QueueId::incoming(port, process.address);
        let Some(message) = self.take(id, process.address) else { return Ok(Flow::Wait(Wait::Message(id))) };
        let position = labels
            .iter()
            .position(|label| matches!(message.body, Body::Label(sent) | Body::LabelWith(sent, ..) if sent == label));
        let position = position.ok_or_else(|| self.unexpected(&message, span))?;
        process.offered = Some(Box::new(message));
        Ok(Flow::Next(position))
    }

    pub(super) fn carried(
        &self,
        process: &mut Process<'p>,
        span: Span,
        expected: &Type,
        variable: Option<VarId>,
    ) -> Outcome<Flow> {
        match process.offered.take().map(|message| *message) {
            Some(Message { body: Body::LabelWith(_, value, ty), .. }) if ty == expected => process.assign(variable, value),
            Some(other) => return Err(self.unexpected(&other, span)),
            None => return Err(Problem::new(ProblemKind::Mismatch, span, "no label has come with a value")),
        }
        Ok(Flow::Next(0))
    }

    pub(super) fn unexpected(&self, message: &Message<'p>, span: Span) -> Box<Problem> {
        let mut problem = Problem::new(ProblemKind::Mismatch, span, "the next message is not of the kind that is expected here");
        problem.notes.push((message.span, format!("it was sent here{}", message.body.content(self.program))));
        problem
    }
}
