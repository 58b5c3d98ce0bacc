//! The states of endpoints that run together, and what each process can do in one.

use super::endpoint::{Act, Endpoint};
use super::timing::Pace;
use crate::extract::graph::Node;
use crate::extract::parts::{labels, session};
use crate::format;
use crate::syntax::ast::{Statement, StatementKind as S};
use std::collections::{BTreeSet, HashMap};

pub struct Network {
    pub endpoints: Vec<Endpoint>,
    pub pace: Pace,
    /// Who has each `Act::Common`.
    common: HashMap<String, BTreeSet<usize>>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct State {
    /// Each process's node. `None` once it has nothing left to do or to return.
    pub at: Vec<Option<usize>>,
    /// Oldest first.
    pub in_flight: Vec<Message>,
    /// The frames that one end has declared for both, and the other, `to`, has yet to.
    pub undeclared: Vec<Message>,
    /// The fused nodes whose sessions or frames some member still has in scope, each with the members' own nodes. Being part of
    /// the state, they keep paths from meeting inside a scope that they entered apart.
    pub scopes: Vec<(usize, Vec<(usize, usize)>)>,
}

/// A message whose sender has gone on before its receiver was ready.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Message {
    pub from: usize,
    /// The sender's node.
    pub node: usize,
    pub to: usize,
    /// Tells apart the values that one statement has in flight.
    pub slot: usize,
}

#[derive(Clone, PartialEq, Eq)]
pub enum Move {
    Local(usize),
    /// The sender and all its receivers.
    Send(usize),
    /// A position in `in_flight`.
    Deliver(usize),
    /// The sender goes on alone.
    Defer(usize),
    /// One end of a frame declares it without waiting for the other.
    Declare(usize),
    /// The other end comes to its declaration. A position in `undeclared`.
    CatchUp(usize),
    Joint(Vec<usize>),
    Call(Vec<usize>),
    Return,
}

pub enum Status {
    Ended,
    Ready(Move),
    Waits(usize),
}

/// Whether the two ends of a message could mean the same queue.
pub fn same_queue(one: &Statement, other: &Statement) -> bool {
    session(one).zip(session(other)).is_none_or(|(one, other)| one.text == other.text)
}

/// The successor that `receiver` takes on the message of `sender`, if it takes it at all.
pub fn accepts(receiver: &Statement, sender: &Statement) -> Option<usize> {
    match (&sender.kind, &receiver.kind) {
        (S::Send { .. }, S::Send { .. }) => Some(0),
        (sent, offer) => labels(offer).iter().position(|label| labels(sent) == [*label]),
    }
}

impl Network {
    pub fn new(endpoints: Vec<Endpoint>, pace: Pace) -> Network {
        let mut common: HashMap<String, BTreeSet<usize>> = HashMap::new();
        for (process, endpoint) in endpoints.iter().enumerate() {
            for act in &endpoint.acts {
                if let Act::Common(text) = act {
                    common.entry(text.clone()).or_default().insert(process);
                }
            }
        }
        Network { endpoints, pace, common }
    }

    pub fn start(&self) -> State {
        let at =
            self.endpoints.iter().enumerate().map(|(process, endpoint)| self.position(process, endpoint.graph.start)).collect();
        State { at, in_flight: Vec::new(), undeclared: Vec::new(), scopes: Vec::new() }
    }

    fn position(&self, process: usize, node: usize) -> Option<usize> {
        (!self.endpoints[process].graph.nodes[node].is_plain_return()).then_some(node)
    }

    pub fn name(&self, process: usize) -> &str {
        &self.endpoints[process].name.text
    }

    pub fn node(&self, state: &State, process: usize) -> Option<&Node> {
        state.at[process].map(|node| &self.endpoints[process].graph.nodes[node])
    }

    pub fn act(&self, state: &State, process: usize) -> &Act {
        state.at[process].map_or(&Act::Return, |node| &self.endpoints[process].acts[node])
    }

    pub fn peers(&self, state: &State, process: usize) -> &[usize] {
        state.at[process].map_or(&[], |node| &self.endpoints[process].peers[node])
    }

    pub fn sent(&self, message: Message) -> &Statement {
        &self.endpoints[message.from].graph.nodes[message.node].statement
    }

    /// Moves `process` to a successor of its node.
    pub fn advance(&self, state: &mut State, process: usize, successor: usize) {
        state.at[process] = self.node(state, process).and_then(|node| self.position(process, node.next[successor]));
    }

    /// The statement at which `to` waits for a message from `from`, on the queue of `sent`.
    pub fn awaiting(&self, state: &State, to: usize, from: usize, sent: &Statement) -> Option<&Statement> {
        let waits = *self.act(state, to) == Act::Receive && self.peers(state, to) == [from];
        self.node(state, to).map(|node| &*node.statement).filter(|statement| waits && same_queue(statement, sent))
    }

    /// The message in flight that `to` would read next.
    pub fn next_in_flight(&self, state: &State, to: usize) -> Option<usize> {
        state
            .in_flight
            .iter()
            .position(|message| message.to == to && self.awaiting(state, to, message.from, self.sent(*message)).is_some())
    }

    pub fn status(&self, state: &State, process: usize) -> Status {
        let (Some(node), peers) = (self.node(state, process), self.peers(state, process)) else { return Status::Ended };
        let together = |group: Vec<usize>, is_there: &dyn Fn(usize) -> bool, make: fn(Vec<usize>) -> Move| {
            group.iter().copied().find(|member| !is_there(*member)).map_or(Status::Ready(make(group)), Status::Waits)
        };
        match self.act(state, process) {
            Act::Return => Status::Ended,
            Act::Local => Status::Ready(Move::Local(process)),
            Act::Send => self.send(state, process, &node.statement),
            Act::Receive => match self.next_in_flight(state, process) {
                Some(message) if accepts(&node.statement, self.sent(state.in_flight[message])).is_some() => {
                    Status::Ready(Move::Deliver(message))
                }
                _ => Status::Waits(peers[0]),
            },
            act @ Act::Joint(_) => {
                let owed = |to: usize| {
                    state
                        .undeclared
                        .iter()
                        .position(|frame| frame.to == to && self.endpoints[frame.from].acts[frame.node] == *act)
                };
                let is_there = |peer| self.act(state, peer) == act && owed(peer).is_none();
                owed(process)
                    .map(|frame| Status::Ready(Move::CatchUp(frame)))
                    .unwrap_or_else(|| together(self.group(state, process), &is_there, Move::Joint))
            }
            act @ Act::Common(text) => {
                together(self.common[text].iter().copied().collect(), &|peer| self.act(state, peer) == act, Move::Joint)
            }
            Act::Call => {
                let group = self.group(state, process);
                // A procedure's part knows nothing of the messages that were sent before it.
                let is_clear = |peer: usize| {
                    state.at[peer].is_some_and(|node| self.endpoints[peer].is_deaf[node])
                        || !state.in_flight.iter().any(|message| message.to == peer && group.contains(&message.from))
                };
                let is_named_back =
                    |peer: usize| self.peers(state, peer).iter().all(|other| self.peers(state, *other).contains(&peer));
                together(
                    group.clone(),
                    &|peer| *self.act(state, peer) == Act::Call && is_clear(peer) && is_named_back(peer),
                    Move::Call,
                )
            }
        }
    }

    /// `process`, and all that it names, and all that those name which are at a statement of the same sort.
    fn group(&self, state: &State, process: usize) -> Vec<usize> {
        let (mut group, mut waiting) = (BTreeSet::from([process]), vec![process]);
        while let Some(member) = waiting.pop() {
            if self.act(state, member) == self.act(state, process) {
                waiting.extend(self.peers(state, member).iter().filter(|peer| group.insert(**peer)));
            }
        }
        group.into_iter().collect()
    }

    fn send(&self, state: &State, from: usize, sent: &Statement) -> Status {
        let receivers = self.peers(state, from);
        let mut deadlines = BTreeSet::new();
        for &to in receivers {
            let is_next = self.next_in_flight(state, to).is_none();
            let Some(receiver) =
                self.awaiting(state, to, from, sent).filter(|receiver| is_next && accepts(receiver, sent).is_some())
            else {
                return Status::Waits(to);
            };
            if let S::Send { deadline, .. } = &receiver.kind {
                deadlines.insert(
                    deadline.as_ref().map(|deadline| (format::expr(&deadline.after), deadline.otherwise.as_ref().map(|_| to))),
                );
            }
        }
        // One statement has one deadline, and with an `else` one receiver. Otherwise the receivers are served one by one.
        let is_carried = state.at[from].is_some_and(|node| self.is_carried(from, node));
        Status::Ready(if deadlines.len() > 1 || is_carried { Move::Defer(from) } else { Move::Send(from) })
    }

    /// The processes that `step` advances.
    pub fn movers(&self, state: &State, step: &Move) -> Vec<usize> {
        match step {
            Move::Local(process) | Move::Defer(process) | Move::Declare(process) => vec![*process],
            Move::CatchUp(frame) => vec![state.undeclared[*frame].to],
            Move::Send(from) => std::iter::once(from).chain(self.peers(state, *from)).copied().collect(),
            Move::Deliver(message) => vec![state.in_flight[*message].to],
            Move::Joint(group) | Move::Call(group) => group.clone(),
            Move::Return => Vec::new(),
        }
    }
}
