//! Keeps each send on time.
//!
//! In a choreography a message is one statement, so of two endpoints that both send first, one sends only after it has
//! received. That delays nothing if it meanwhile waits just for its own receiver. Where every order would delay a message, a
//! *courier*, a further process beside the sender, takes it at once and hands it on.

use super::endpoint::Act;
use super::explore::Run;
use super::network::{Message, Move, Network, State};
use crate::extract::catalog::Catalog;
use crate::extract::direct::DIRECT;
use crate::extract::graph::Form;
use crate::extract::parts::{name, processes, selection, session, variable};
use crate::source::Span;
use crate::syntax::ast::{StatementKind as S, *};
use crate::variants::one_of;
use std::collections::{BTreeSet, HashSet};

#[derive(Clone, Default, PartialEq)]
pub struct Pace {
    /// The sends that an attempt has held up, with their senders. Others are put off first.
    urgent: HashSet<(usize, Span)>,
    /// The processes whose direct messages go by courier. All of them do, so that their receivers' branches still merge.
    carried: BTreeSet<usize>,
}

impl Pace {
    /// Learns from the sends that `run` has held up.
    pub fn hasten(&mut self, run: &Run, has_couriers: bool) {
        let known = self.urgent.len();
        self.urgent.extend(run.held.iter().map(|message| (message.from, run.network.sent(*message).span)));
        if has_couriers && self.urgent.len() == known {
            self.carried.extend(run.held.iter().find(|held| run.network.is_direct(held.from, held.node)).map(|held| held.from));
        }
    }
}

impl Network {
    fn is_direct(&self, from: usize, node: usize) -> bool {
        let (endpoint, statement) = (&self.endpoints[from], &self.endpoints[from].graph.nodes[node].statement);
        session(statement).is_some_and(|route| route.text == DIRECT)
            && processes(&statement.kind).len() == endpoint.peers[node].len() + 1
    }

    /// Whether a courier takes the message that `from` sends at `node`.
    pub fn is_carried(&self, from: usize, node: usize) -> bool {
        self.pace.carried.contains(&from) && self.is_direct(from, node)
    }

    /// How unwelcome it is to put off the send at `node`, counted like the messages that its sender is ahead.
    pub fn reluctance(&self, from: usize, node: usize) -> usize {
        let is_urgent = self.pace.urgent.contains(&(from, self.endpoints[from].graph.nodes[node].statement.span));
        if is_urgent && !self.is_carried(from, node) { super::schedule::IN_FLIGHT / 4 } else { 0 }
    }

    /// The messages that their senders still keep while `step` takes those senders' time.
    pub fn held_up(&self, state: &State, step: &Move) -> Vec<Message> {
        let movers = self.movers(state, step);
        let takes_time = |Message { from, to, .. }: Message| {
            let Some(node) = state.at[from] else { return false };
            let may_wait = match self.act(state, from) {
                Act::Receive => true,
                Act::Joint(_) => !self.endpoints[from].is_frame(node),
                _ => false,
            };
            self.endpoints[from].slow[node] || (may_wait && self.peers(state, from) != [to])
        };
        let kept = state.in_flight.iter().copied().filter(|message| !self.is_carried(message.from, message.node));
        kept.filter(|message| movers.contains(&message.from) && takes_time(*message)).collect()
    }

    /// The courier of `message`, and its variable for the value.
    fn courier(&self, message: Message, catalog: &Catalog) -> (Name, Name) {
        let (sender, receiver) = (&self.endpoints[message.from].name, self.name(message.to));
        let courier = catalog.fresh_in(&format!("to_{receiver}"), sender.span, &message.slot.to_string());
        (courier, catalog.fresh_in("parcel", sender.span, &message.node.to_string()))
    }

    /// The sender hands one send's `messages` to their couriers: a label that tells which send it is, then any value.
    pub fn hand_over(&self, messages: &[Message], catalog: &Catalog) -> Vec<Statement> {
        let (couriers, parcels): (Vec<Name>, Vec<Name>) = messages.iter().map(|message| self.courier(*message, catalog)).unzip();
        let sent = self.sent(messages[0]);
        let label = selection(&self.endpoints[messages[0].from].name, couriers.clone(), &parcels[0].text, sent.span);
        let (S::Send { from, session, .. } | S::SelectWith { from, session, .. }) = sent.kind.clone() else { return vec![label] };
        let to = couriers.into_iter().zip(parcels).map(|(name, parcel)| Target { name, variable: Some(parcel) }).collect();
        vec![label, Statement { span: sent.span, kind: S::Send { from, to, session, deadline: None } }]
    }

    /// Makes the courier of `message` the sender in `statement`.
    pub fn hand_on(&self, message: Message, statement: &mut Statement, catalog: &Catalog) {
        let (courier, parcel) = self.courier(message, catalog);
        match &mut statement.kind {
            S::Send { from, .. } | S::SelectWith { from, .. } => *from = Source { name: courier, value: Some(variable(&parcel)) },
            S::Select { from, .. } => *from = courier,
            one_of!(S: Assign | Evaluate | Call | Hole | If | Match | Either | While | Loop | ForValues | ForProcesses
                | Break | Continue | Return | TailCall | Spawn | Introduce | Start | Delegate | Branch | Frame | TrySend
                | TrySelect | TryReceive | Serve | Clone | Kill | Link | Correlate | Undo | Error) => {}
        }
    }
}

impl Run {
    /// Starts the couriers before all else, when no one has to wait for that, and dismisses them before each `return`.
    pub fn employ_couriers(&mut self, roles: &[Name], catalog: &Catalog) {
        let network = &self.network;
        let in_flight = self.states.iter().flat_map(|state| &state.in_flight);
        let carried = in_flight.filter(|message| network.is_carried(message.from, message.node));
        let couriers: BTreeSet<_> = carried.map(|message| (message.from, message.to, message.slot)).collect();
        let (mut starts, mut ends) = (Vec::new(), Vec::new());
        for (from, to, slot) in couriers {
            let (courier, _) = network.courier(Message { from, node: 0, to, slot }, catalog);
            let [sender, receiver] = [from, to].map(|process| name(network.name(process), courier.span));
            let children = vec![Child { name: courier.clone(), role: name(&roles[from].text, courier.span), count: None }];
            let spawn = S::Spawn { parent: sender.clone(), children };
            let introduce = S::Introduce { by: sender.clone(), first: courier.clone(), second: receiver };
            starts.extend([spawn, introduce].map(|kind| Statement { span: courier.span, kind }));
            ends.push(selection(&sender, vec![courier.clone()], "done", courier.span));
        }
        for at in 0..self.graph.nodes.len() {
            if self.graph.nodes[at].form == Form::End && matches!(self.graph.nodes[at].statement.kind, S::Return(_)) {
                self.graph.put_before(at, &ends);
            }
        }
        self.graph.start = self.graph.lead_in(&starts, self.graph.start);
    }
}
