//! Which processes wait for ever, even while others go on.

use std::collections::{HashMap, HashSet};

use super::Machine;
use super::messages::{Body, QueueId};
use super::process::{Process, Wait};
use crate::sim::data::Value;

impl<'p> Machine<'p> {
    /// The processes whose message cannot come: whoever could send it has ended, or is stuck too. To wait for a process that
    /// is in an endless loop is what the text says, unless it is an outsider who waits.
    pub(super) fn stuck(&self) -> HashSet<usize> {
        let (own, outside) = (self.hopeful(true), self.hopeful(false));
        let hopeful = |process: &Process<'p>| if process.outsider.is_some() { &outside } else { &own }.contains(&process.address);
        let all = self.processes.iter().flatten();
        all.filter(|process| !hopeful(process) && !self.waits_outside(process)).map(|process| process.address).collect()
    }

    /// Whether an outsider waits for another, which is not the project's concern.
    pub(super) fn waits_outside(&self, process: &Process<'p>) -> bool {
        matches!(process.waiting, Some(Wait::Message(id) | Wait::Receiver(id)) if self.is_outside(id))
    }

    pub(super) fn is_outside(&self, id: QueueId) -> bool {
        matches!(id, QueueId::Line { session, from, to } if [from, to].iter().all(|party| self.played.contains(&(session, *party))))
    }

    /// The processes that may yet go on.
    fn hopeful(&self, even_idle: bool) -> HashSet<usize> {
        let (mut waiters, mut next) = (HashMap::<Sender, Vec<&Process<'p>>>::new(), Vec::new());
        for process in self.processes.iter().flatten() {
            match process.waiting {
                Some(Wait::Message(id)) if process.timer.is_none() => waiters.entry(Sender::of(id)).or_default().push(process),
                Some(Wait::Forever) if !even_idle => {}
                _ => next.push(&**process),
            }
        }
        // A line on its way has no holder, so nothing is known of it.
        let queued = self.queues.values().flat_map(|queue| &queue.messages);
        let posted = self.processes.iter().flatten().flat_map(|process| &process.outbox).map(|(_, message)| message);
        for message in queued.chain(posted) {
            let free = |sender: &Sender| match (&message.body, sender) {
                (Body::Lines(lines), _) => lines.iter().any(|line| Sender::holding(line) == Some(*sender)),
                (Body::Invitation(invited), Sender::Party(session, _)) => invited == session,
                _ => false,
            };
            if matches!(message.body, Body::Lines(_) | Body::Invitation(_)) {
                next.extend(waiters.extract_if(|sender, _| free(sender)).flat_map(|(_, waiting)| waiting));
            }
        }
        let mut unopened = HashMap::<usize, Vec<Sender>>::new();
        for (id, (_, peer)) in &self.half_open {
            if let QueueId::Line { session, to, .. } = *id {
                unopened.entry(*peer).or_default().push(Sender::Party(session, to));
            }
        }
        let mut hopeful = HashSet::new();
        while let Some(process) = next.pop() {
            hopeful.insert(process.address);
            let values = process.stack.iter().flat_map(|activation| activation.variables.values());
            let seat = process.outsider.iter().map(|outsider| Sender::Party(outsider.session, outsider.party));
            let mut senders: Vec<_> = values.filter_map(Sender::holding).chain(seat).collect();
            senders.push(Sender::Process(process.address));
            senders.extend(unopened.remove(&process.address).unwrap_or_default());
            next.extend(senders.iter().filter_map(|sender| waiters.remove(sender)).flatten());
        }
        // A process that has its address and has not been launched may still be.
        let unborn = waiters.keys().any(|sender| matches!(sender, Sender::Process(address) if self.is_unborn(*address)));
        if unborn || unopened.keys().any(|peer| self.is_unborn(*peer)) {
            hopeful.extend(waiters.values().flatten().map(|process| process.address));
        }
        hopeful
    }

    fn is_unborn(&self, address: usize) -> bool {
        matches!(self.launched[address], super::Launched::NotYet)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Sender {
    Process(usize),
    /// Whoever holds this party of this session.
    Party(usize, usize),
}

impl Sender {
    fn of(id: QueueId) -> Self {
        match id {
            QueueId::Direct { from, .. } => Sender::Process(from),
            QueueId::Line { session, from, .. } => Sender::Party(session, from),
        }
    }

    fn holding(value: &Value) -> Option<Self> {
        if let Value::Line(line) = value { Some(Sender::Party(line.session, line.own)) } else { None }
    }
}
