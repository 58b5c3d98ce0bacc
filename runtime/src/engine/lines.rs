//! The queues of lines, and their delegation.
//!
//! A line's far end always sends to the line's home: the process that opened it. When another process holds the line,
//! the home passes messages on, and keeps them until they are taken. So a new holder just asks the home for all from
//! some number on: nothing is lost with the old holder, and the way has two hops however often the line moves.

use serde::{Deserialize, Serialize};

use super::instance::running;
use super::queue::{LEAST_QUEUE_BYTES, Queue};
use super::{Engine, Outbox};
use crate::wire::{Address, InstanceId, Lane, Payload, Peer, QueueId, Record, mix};

/// All that a line's next holder needs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Handover {
    pub home: Peer,
    pub inward: Lane,
    pub far: Peer,
    pub outward: Lane,
    /// Whether its messages are an operation with JSON.
    pub outside: bool,
    /// How often it has moved.
    pub generation: u64,
    pub received: u64,
    pub sent: u64,
}

impl Handover {
    pub fn home_queue(&self, instance: InstanceId) -> QueueId {
        QueueId { instance, process: self.home.process, lane: self.inward }
    }
}

#[cfg_attr(feature = "durable", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Relay {
    /// At the home. The messages before `passed` have left for the holder.
    To { node: Address, queue: QueueId, generation: u64, passed: u64 },
    /// At a holder. The home has not been told of `taken` bytes.
    From { node: Address, home: QueueId, taken: usize },
}

/// Each generation has its own queue, so that what was on its way to an earlier holder is dropped.
fn holder_queue(home: QueueId, generation: u64, holder: &Peer) -> QueueId {
    QueueId { process: holder.process, lane: Lane(mix(home.lane.0, generation)), ..home }
}

impl Queue {
    pub(super) fn note_taken(&mut self, bytes: usize, out: &mut Outbox) {
        if let Some(Relay::From { node, home, taken }) = self.relay.as_deref_mut() {
            *taken += bytes;
            if *taken >= LEAST_QUEUE_BYTES / 2 {
                *taken = 0;
                out.post(node, Record::Taken { home: *home, next: self.next, last: false });
            }
        }
    }
}

impl Engine {
    fn queue(&mut self, id: QueueId) -> Option<&mut Queue> {
        running(&mut self.instances, id.instance)?.queue(id)
    }

    pub fn open_line(&mut self, id: QueueId) -> Option<()> {
        let slot = running(&mut self.instances, id.instance)?.slots.get_mut(&id.process)?;
        slot.queues.entry(id.lane).or_default().open = true;
        Some(())
    }

    /// Returns the queue from which `holder` reads the line.
    pub fn adopt_line(&mut self, instance: InstanceId, line: &Handover, holder: Peer) -> QueueId {
        let home = line.home_queue(instance);
        let id = holder_queue(home, line.generation, &holder);
        if let Some(queue) = self.open_line(id).and_then(|()| self.queue(id)) {
            queue.next = line.received;
            queue.relay = Some(Box::new(Relay::From { node: line.home.node.clone(), home, taken: 0 }));
            self.out.post(&line.home.node, Record::Pull { home, generation: line.generation, next: line.received, holder });
            self.note_adoption(instance);
        }
        id
    }

    /// The holder that reads from `id` lets go. Returns how many messages have been received on the line.
    pub fn release_line(&mut self, id: QueueId, finished: bool) -> u64 {
        let Some(instance) = running(&mut self.instances, id.instance) else { return 0 };
        let Some(queue) = instance.queue(id) else { return 0 };
        let next = queue.next;
        self.out.wake(queue.reader.take());
        if let Some(Relay::From { node, home, .. }) = queue.relay.as_deref() {
            if finished {
                self.out.post_if_watched(node.id, Record::Taken { home: *home, next, last: true });
            }
            *queue = Queue::default();
        } else if finished {
            queue.open = false;
        }
        self.tidy(id);
        next
    }

    pub(super) fn on_pull(&mut self, home: QueueId, generation: u64, next: u64, holder: Peer) {
        let Some(queue) = self.queue(home).filter(|queue| queue.open) else { return };
        if matches!(queue.relay.as_deref(), Some(Relay::To { generation: known, .. }) if *known >= generation) {
            return;
        }
        queue.advance(next);
        let to = holder_queue(home, generation, &holder);
        queue.relay = Some(Box::new(Relay::To { node: holder.node, queue: to, generation, passed: next }));
        self.relay(home);
        self.tidy(home);
    }

    /// Passes on what the holder has not been sent, in order.
    pub(super) fn relay(&mut self, home: QueueId) {
        let Some(queue) = running(&mut self.instances, home.instance).and_then(|instance| instance.queue(home)) else { return };
        let Some(Relay::To { node, queue: to, passed, .. }) = queue.relay.as_deref_mut() else { return };
        *passed = queue.next.max(*passed);
        let first = queue.items.partition_point(|item| item.0 < *passed);
        for (number, payload) in queue.items.range(first..) {
            if number != passed {
                break;
            }
            self.out.post(node, Record::Forward { queue: *to, number: *number, payload: payload.clone() });
            *passed += 1;
        }
    }

    pub(super) fn on_forward(&mut self, id: QueueId, number: u64, payload: Payload) {
        let reader = self.queue(id).and_then(|queue| queue.push(Some(number), payload));
        self.out.wake(reader);
    }

    pub(super) fn on_taken(&mut self, home: QueueId, next: u64, last: bool) {
        let Some(queue) = self.queue(home) else { return };
        queue.advance(next);
        if last {
            (queue.open, queue.relay) = (false, None);
        }
        self.relay(home);
        self.tidy(home);
    }
}
