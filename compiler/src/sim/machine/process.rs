//! One process's state. Its calls nest on the heap.

use std::collections::{BTreeMap, VecDeque};

use super::TimerId;
use super::inputs::Claim;
use super::messages::{Message, QueueId};
use super::outside::Outsider;
use crate::model::{ChannelId, InputId, VarId};
use crate::projection::endpoint::{Node, NodeId, Routine};
use crate::sim::data::{Outcome, Value, Variables};

pub(super) struct Process<'p> {
    pub address: usize,
    pub instance: usize,
    pub stack: Vec<Activation<'p>>,
    pub waiting: Option<Wait>,
    /// The values of the present action's expressions, while it sleeps or waits.
    pub operands: Option<Outcome<Vec<Value>>>,
    pub asleep: bool,
    /// The end of the present action's sleep or deadline. It has passed once the machine no longer holds it.
    pub timer: Option<TimerId>,
    /// What the last action has yet to send.
    pub outbox: VecDeque<(QueueId, Message<'p>)>,
    /// The queue that must drain before the process goes on, with the message that filled it.
    pub paused_at: Option<(QueueId, crate::source::Span)>,
    /// The latest selection that it has received, which may carry a value.
    pub offered: Option<Box<Message<'p>>>,
    pub meeting: Meeting,
    /// The values of its correlation fields.
    pub fields: BTreeMap<&'p str, Value>,
    /// The fields whose claims wait for the next `correlate`, each with its statement.
    pub unclaimed: Vec<(&'p str, crate::source::Span)>,
    pub claims: Vec<Claim<'p>>,
    /// How often it has waited for an input.
    pub inputs: u64,
    /// An outsider has this in place of a stack.
    pub outsider: Option<Outsider>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Wait {
    Time,
    Message(QueueId),
    Receiver(QueueId),
    Channel(ChannelId),
    Frame,
    Server(usize),
    Input(InputId),
    Forever,
}

pub(super) enum Meeting {
    None,
    Arrived,
    /// Each running party's process, by party.
    Met(BTreeMap<usize, usize>),
}

/// One call of a routine.
pub(super) struct Activation<'p> {
    pub routine: &'p Routine,
    at: NodeId,
    pub variables: Variables,
}

impl<'p> Process<'p> {
    pub fn new(address: usize, instance: usize, first: Activation<'p>) -> Self {
        Process { stack: vec![first], ..Process::empty(address, instance) }
    }

    pub fn outside(address: usize, outsider: Outsider) -> Self {
        Process { outsider: Some(outsider), ..Process::empty(address, 0) }
    }

    fn empty(address: usize, instance: usize) -> Self {
        Process {
            address,
            instance,
            stack: Vec::new(),
            waiting: None,
            operands: None,
            asleep: false,
            timer: None,
            outbox: VecDeque::new(),
            paused_at: None,
            offered: None,
            meeting: Meeting::None,
            fields: BTreeMap::new(),
            unclaimed: Vec::new(),
            claims: Vec::new(),
            inputs: 0,
            outsider: None,
        }
    }

    pub fn has_ended(&self) -> bool {
        self.stack.is_empty() && self.outsider.is_none()
    }

    pub fn is_late(&self) -> bool {
        self.outsider.as_ref().is_some_and(|outsider| outsider.late)
    }

    pub fn top(&mut self) -> &mut Activation<'p> {
        self.stack.last_mut().expect("a process that has ended takes no step")
    }

    pub fn assign(&mut self, variable: impl Into<Option<VarId>>, value: Value) {
        self.top().variables.assign(variable.into(), value);
    }
}

impl<'p> Activation<'p> {
    pub fn new(routine: &'p Routine, arguments: Vec<Value>) -> Self {
        assert_eq!(routine.parameters.len(), arguments.len(), "the arguments of `{}`", routine.process);
        Activation { routine, at: NodeId(0), variables: routine.parameters.iter().copied().zip(arguments).collect() }
    }

    pub fn node(&self) -> &'p Node {
        &self.routine.nodes[self.at]
    }

    pub fn go(&mut self, successor: usize) {
        self.at = self.node().next[successor];
    }
}
