//! Frames, after "Lossy Choreographies": each is named by a counter that both processes keep for the other.

use std::task::{Poll, Waker};

use serde::{Deserialize, Serialize};

use super::instance::{Life, running};
use super::{Engine, Outbox};
use crate::wire::{IdMap, InstanceId, NodeId, Payload, Peer, ProcessId, Record};

/// One end of a frame.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct EndId {
    pub process: ProcessId,
    pub other: ProcessId,
    pub sends: bool,
    pub number: u64,
}

/// One process's frames, by the process at their other end.
#[derive(Default)]
#[cfg_attr(feature = "durable", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Frames {
    pairs: IdMap<ProcessId, Pair>,
    /// The weight of attempts on frames that have not been declared here.
    #[cfg_attr(feature = "durable", serde(skip))]
    ahead_bytes: usize,
}

#[derive(Default)]
#[cfg_attr(feature = "durable", derive(serde::Serialize, serde::Deserialize))]
struct Pair {
    node: Option<NodeId>,
    outward: u64,
    inward: u64,
    /// How many frames the other process declared in all, once it has ended.
    total: Option<u64>,
    /// Frames that are declared and can still be received, and attempts on those yet to be declared.
    inbox: IdMap<u64, Inbound>,
}

#[derive(Default)]
#[cfg_attr(feature = "durable", derive(serde::Serialize, serde::Deserialize))]
struct Inbound {
    value: Option<Payload>,
    #[cfg_attr(feature = "durable", serde(skip))]
    reader: Option<Waker>,
}

impl Frames {
    /// Counters can go only when neither process will declare another frame, or they would restart at one end alone.
    fn prune(&mut self, other: ProcessId) {
        let done = |pair: &Pair| pair.inbox.is_empty() && pair.total.is_some_and(|total| pair.inward + pair.outward >= total);
        if self.pairs.get(&other).is_some_and(done) {
            self.pairs.remove(&other);
        }
    }

    /// Call it after decoding.
    #[cfg(feature = "durable")]
    pub fn weigh(&mut self) {
        let ahead = self.pairs.values().flat_map(|pair| pair.inbox.iter().filter(|(number, _)| **number >= pair.inward));
        self.ahead_bytes = ahead.filter_map(|(_, inbound)| inbound.value.as_ref()).map(Payload::weight).sum();
    }

    pub fn forget(self, instance: InstanceId, from: ProcessId, out: &mut Outbox) {
        for (to, pair) in self.pairs {
            if let (Some(node), None) = (pair.node, pair.total) {
                out.post_if_watched(node, Record::Forget { instance, from, to, frames: pair.inward + pair.outward });
            }
        }
    }

    #[cfg(any(test, feature = "simulation"))]
    pub fn len(&self) -> usize {
        self.pairs.values().map(|pair| 1 + pair.inbox.len()).sum()
    }
}

impl Engine {
    fn frames(&mut self, id: InstanceId, process: ProcessId) -> Option<&mut Frames> {
        let slot = running(&mut self.instances, id)?.slots.get_mut(&process)?;
        (!matches!(slot.life, Life::Ended)).then(|| slot.frames.get_or_insert_default().as_mut())
    }

    /// Makes an end of the next frame between two processes in one direction.
    pub fn declare(&mut self, id: InstanceId, process: ProcessId, other: &Peer, sends: bool) -> EndId {
        let end = EndId { process, other: other.process, sends, number: 0 };
        let Some(frames) = self.frames(id, process) else { return end };
        let pair = frames.pairs.entry(other.process).or_default();
        pair.node = Some(other.node.id);
        let counter = if sends { &mut pair.outward } else { &mut pair.inward };
        let number = std::mem::replace(counter, *counter + 1);
        if !sends {
            frames.ahead_bytes -= pair.inbox.entry(number).or_default().value.as_ref().map_or(0, Payload::weight);
        }
        frames.prune(other.process);
        EndId { number, ..end }
    }

    /// Whether the instance still runs, and has not gone on without `node`.
    pub fn includes(&mut self, instance: InstanceId, node: NodeId) -> bool {
        running(&mut self.instances, instance).is_some_and(|instance| !instance.is_without(node))
    }

    /// The first attempt to arrive gives the frame its value (rule CDel).
    pub(super) fn on_attempt(&mut self, id: InstanceId, from: ProcessId, to: ProcessId, number: u64, payload: Payload) {
        let (limit, weight) = (self.queue_limit(), payload.weight());
        if payload.oversize(&self.limits).is_some() {
            return;
        }
        let Some(slot) = self.mailbox(id, to, weight, None).filter(|slot| !matches!(slot.life, Life::Ended)) else { return };
        let frames = slot.frames.get_or_insert_default();
        let pair = frames.pairs.entry(from).or_default();
        if let Some(inbound) = pair.inbox.get_mut(&number) {
            inbound.value.get_or_insert(payload);
            let reader = inbound.reader.take();
            self.out.wake(reader);
        } else if number >= pair.inward && (frames.ahead_bytes <= limit || pair.inbox.is_empty()) {
            frames.ahead_bytes += weight;
            pair.inbox.insert(number, Inbound { value: Some(payload), reader: None });
        }
        self.expire_early();
    }

    pub(super) fn on_forget(&mut self, id: InstanceId, from: ProcessId, to: ProcessId, total: u64) {
        if let Some(frames) = self.frames(id, to) {
            frames.pairs.entry(from).or_default().total = Some(total);
            frames.prune(from);
        }
    }

    pub fn poll_frame(&mut self, task: &Waker, id: InstanceId, end: EndId) -> Poll<Payload> {
        let inbound =
            self.frames(id, end.process).and_then(|frames| frames.pairs.get_mut(&end.other)?.inbox.get_mut(&end.number));
        let Some(inbound) = inbound else { return Poll::Pending };
        let Some(value) = inbound.value.take() else {
            inbound.reader = Some(task.clone());
            return Poll::Pending;
        };
        self.close_frame(id, end);
        self.note_seen(id, end, &value);
        Poll::Ready(value)
    }

    /// Later attempts on the frame are dropped.
    pub fn close_frame(&mut self, id: InstanceId, end: EndId) {
        if let Some(frames) = self.frames(id, end.process) {
            frames.pairs.entry(end.other).and_modify(|pair| _ = pair.inbox.remove(&end.number));
            frames.prune(end.other);
        }
    }

    /// Remembers what an end comes to see, for a compensation that tests it.
    pub fn watch_end(&mut self, id: InstanceId, end: EndId) {
        if let Some(instance) = self.instances.get_mut(&id) {
            instance.watched_ends.entry(end).or_default();
        }
    }

    /// The end has received this value, or has sent.
    pub fn note_seen(&mut self, id: InstanceId, end: EndId, value: &Payload) {
        if let Some(seen) = self.instances.get_mut(&id).and_then(|instance| instance.watched_ends.get_mut(&end)) {
            *seen = Some(value.clone());
        }
    }

    /// What an end has seen since it was first watched.
    pub fn seen(&self, id: InstanceId, end: EndId) -> Option<Payload> {
        self.instances.get(&id).and_then(|instance| instance.watched_ends.get(&end)).or(self.watched_ends.get(&end))?.clone()
    }
}
