//! Queues of reliable messages, with their flow control.
//!
//! A queue takes whatever comes, so it never blocks a link. When it is full it tells its senders to pause, and the
//! link's window bounds what they send before they hear. A queue that holds nothing and is not a line's is removed.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::task::{Poll, Waker};

use super::instance::{Instance, Paused, running};
use super::lines::Relay;
use super::{Engine, Outbox};
use crate::failure::{At, Cause, Failure, Fault, Run};
use crate::wire::{Address, InstanceId, Lane, NodeId, Payload, Peer, ProcessId, QueueId, Record};

/// A holder reports to a line's home well before this much is taken, so the home's queue cannot stay full.
pub(super) const LEAST_QUEUE_BYTES: usize = 32 << 10;

/// Where a message goes.
#[derive(Clone, Copy)]
pub(crate) struct Route<'a> {
    pub node: &'a Address,
    pub queue: QueueId,
}

#[derive(Default)]
#[cfg_attr(feature = "durable", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Queue {
    /// By number. There are gaps while messages from a line's earlier holder are on their way.
    pub items: VecDeque<(u64, Payload)>,
    #[cfg_attr(feature = "durable", serde(skip))]
    pub bytes: usize,
    /// The number of the message to take next. Skipping one makes it greater than `arrived`.
    pub next: u64,
    arrived: u64,
    #[cfg_attr(feature = "durable", serde(skip))]
    pub reader: Option<Waker>,
    /// Whether somebody holds its line.
    pub open: bool,
    paused: Vec<NodeId>,
    pub relay: Option<Box<Relay>>,
}

impl Queue {
    /// Returns the reader, if it now has something to read.
    #[must_use]
    pub fn push(&mut self, number: Option<u64>, payload: Payload) -> Option<Waker> {
        let number = number.unwrap_or(self.arrived);
        self.arrived += 1;
        // It is late, or it has been taken before.
        if number < self.next {
            return None;
        }
        self.bytes += payload.weight();
        let in_order = self.items.back().is_none_or(|last| last.0 < number);
        let position = if in_order { self.items.len() } else { self.items.partition_point(|item| item.0 < number) };
        self.items.insert(position, (number, payload));
        self.reader.take_if(|_| number == self.next)
    }

    pub fn pop(&mut self) -> Option<Payload> {
        self.items.front().filter(|first| first.0 == self.next)?;
        let (_, payload) = self.items.pop_front()?;
        self.next += 1;
        self.bytes -= payload.weight();
        Some(payload)
    }

    /// Drops the messages before `next`, including those that have not come.
    pub fn advance(&mut self, next: u64) {
        self.next = self.next.max(next);
        let passed = self.items.partition_point(|item| item.0 < self.next);
        self.bytes -= self.items.drain(..passed).map(|item| item.1.weight()).sum::<usize>();
    }

    fn is_idle(&self) -> bool {
        !self.open && self.items.is_empty() && self.reader.is_none() && self.arrived >= self.next
    }
}

impl Instance {
    pub(super) fn queue(&mut self, id: QueueId) -> Option<&mut Queue> {
        self.slots.get_mut(&id.process)?.queues.get_mut(&id.lane)
    }

    /// After a change to a queue: lets its senders proceed if it has room, and removes what is no longer needed.
    pub(super) fn tidy(&mut self, id: QueueId, limit: usize, out: &mut Outbox) {
        let Some(slot) = self.slots.get_mut(&id.process) else { return };
        if let Entry::Occupied(mut entry) = slot.queues.entry(id.lane) {
            let queue = entry.get_mut();
            if queue.bytes <= limit / 2 {
                queue.paused.drain(..).for_each(|sender| out.post_if_watched(sender, Record::Proceed(id)));
            }
            if queue.is_idle() {
                entry.remove();
            }
        }
        if slot.is_spent() {
            self.slots.remove(&id.process);
        }
    }
}

impl Engine {
    pub(super) fn queue_limit(&self) -> usize {
        self.limits.queue_bytes.max(LEAST_QUEUE_BYTES)
    }

    pub(super) fn tidy(&mut self, id: QueueId) {
        let limit = self.queue_limit();
        if let Some(instance) = self.instances.get_mut(&id.instance) {
            instance.tidy(id, limit, &mut self.out);
        }
    }

    /// Whether a message can leave now. If not, `task` is woken when that may have changed.
    pub fn poll_room(&mut self, task: &Waker, route: Route<'_>, payload: &Payload, at: At) -> Poll<Run<()>> {
        payload.fit(&self.limits, at)?;
        let Some(instance) = running(&mut self.instances, route.queue.instance) else { return Poll::Ready(Err(Fault::over(at))) };
        if let Some(Paused { sender, .. }) = instance.paused.get_mut(&(route.queue.process, route.queue.lane)) {
            *sender = Some(task.clone());
            return Poll::Pending;
        }
        Poll::Ready(Ok(()))
    }

    /// Nobody awaits anything of a replica that is gone, so what is sent there does not matter.
    pub fn send(&mut self, route: Route<'_>, number: Option<u64>, payload: Payload) {
        if self.includes(route.queue.instance, route.node.id) {
            self.counts.messages_sent += 1;
            self.out.post(route.node, Record::Message { queue: route.queue, number, payload });
        }
    }

    pub(super) fn on_message(&mut self, from: &Address, id: QueueId, number: Option<u64>, payload: Payload) {
        if let Some(detail) = payload.oversize(&self.limits) {
            let failure = Box::new(Failure::new(Cause::Failed, &self.out.me.role, "", detail));
            return self.out.post(from, Record::Failed { instance: id.instance, failure });
        }
        self.counts.messages_received += 1;
        let limit = self.queue_limit();
        // A server that is never told of its release goes when the instance concludes.
        let needed = id.lane != Lane::SERVER || payload.size() > 1;
        let Some(slot) = self.mailbox(id.instance, id.process, payload.weight(), needed.then_some(from.id)) else { return };
        let serves = slot.served.is_some();
        let queue = slot.queues.entry(id.lane).or_default();
        let reader = queue.push(number, payload);
        let (relays, dropped) = (queue.relay.is_some(), queue.items.is_empty());
        if queue.bytes > limit && !queue.paused.contains(&from.id) {
            queue.paused.push(from.id);
            self.out.post(from, Record::Pause(id));
        }
        self.out.wake(reader);
        if serves {
            self.answer_holder(id.instance, id.process);
        }
        if relays {
            self.relay(id);
        }
        if dropped {
            self.tidy(id);
        }
        self.expire_early();
    }

    pub(super) fn on_pause(&mut self, at: NodeId, id: QueueId) {
        if let Some(instance) = running(&mut self.instances, id.instance).filter(|instance| !instance.is_without(at)) {
            instance.paused.entry((id.process, id.lane)).or_insert(Paused { at, sender: None });
        }
    }

    pub(super) fn on_proceed(&mut self, id: QueueId) {
        let paused = self.instances.get_mut(&id.instance).and_then(|instance| instance.paused.remove(&(id.process, id.lane)));
        self.out.wake(paused.and_then(|paused| paused.sender));
    }

    /// Takes the queue's next message, which needs all of `sources` to arrive.
    pub fn poll_receive(&mut self, task: &Waker, id: QueueId, sources: [&Address; 2], at: At) -> Poll<Run<Payload>> {
        let limit = self.queue_limit();
        let Some(instance) = running(&mut self.instances, id.instance) else { return Poll::Ready(Err(Fault::over(at))) };
        let lost = sources.into_iter().find(|source| instance.is_without(source.id));
        let Some(slot) = instance.slots.get_mut(&id.process) else { return Poll::Ready(Err(Fault::over(at))) };
        let queue = slot.queues.entry(id.lane).or_default();
        let Some(payload) = queue.pop() else {
            if let Some(lost) = lost {
                return Poll::Ready(Err(Failure::lost(&lost.role, at).into()));
            }
            queue.reader = Some(task.clone());
            return Poll::Pending;
        };
        queue.reader = None;
        queue.note_taken(payload.weight(), &mut self.out);
        instance.tidy(id, limit, &mut self.out);
        Poll::Ready(Ok(payload))
    }

    /// Gives up on the queue's next message.
    pub fn skip(&mut self, id: QueueId) {
        if let Some(queue) = running(&mut self.instances, id.instance).and_then(|instance| instance.queue(id)) {
            queue.reader = None;
            queue.advance(queue.next + 1);
            queue.note_taken(LEAST_QUEUE_BYTES, &mut self.out);
            self.tidy(id);
        }
    }

    /// Leaves a process's values for its copies.
    pub fn serve(&mut self, id: QueueId, values: Payload) {
        if let Some(slot) = running(&mut self.instances, id.instance).and_then(|instance| instance.slots.get_mut(&id.process)) {
            slot.served = Some(Box::new(values));
            self.answer_holder(id.instance, id.process);
        }
    }

    /// A server's holder sends the address of each copy, and then `None` to release it.
    fn answer_holder(&mut self, instance: InstanceId, server: ProcessId) {
        let Some(slot) = self.instances.get_mut(&instance).and_then(|instance| instance.slots.get_mut(&server)) else { return };
        while let Some(request) = slot.queues.get_mut(&Lane::SERVER).and_then(Queue::pop) {
            match (request.decode::<Option<Peer>>(), &slot.served) {
                (Ok(Some(copy)), Some(values)) => {
                    let queue = QueueId { instance, process: copy.process, lane: Lane::INHERITANCE };
                    self.out.post(&copy.node, Record::Message { queue, number: None, payload: Payload::clone(values) });
                }
                _ => slot.served = None,
            }
        }
        self.tidy(QueueId { instance, process: server, lane: Lane::SERVER });
    }
}
