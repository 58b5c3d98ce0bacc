//! Frames, after "Lossy Choreographies": each is named by a counter that both processes keep for the other.

use std::task::{Poll, Waker};

use super::instance::{Life, running};
use super::{Engine, Outbox};
use crate::wire::{IdMap, InstanceId, NodeId, Payload, Peer, ProcessId, Record};

/// One process's frames, by the process at their other end.
#[derive(Default)]
pub(super) struct Frames {
    pairs: IdMap<ProcessId, Pair>,
    /// The weight of attempts on frames that have not been declared here.
    ahead_bytes: usize,
}

#[derive(Default)]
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
struct Inbound {
    value: Option<Payload>,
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

    /// Returns the number of the next frame between two processes in one direction.
    pub fn declare(&mut self, id: InstanceId, process: ProcessId, other: &Peer, sends: bool) -> u64 {
        let Some(frames) = self.frames(id, process) else { return 0 };
        let pair = frames.pairs.entry(other.process).or_default();
        pair.node = Some(other.node.id);
        let counter = if sends { &mut pair.outward } else { &mut pair.inward };
        let number = std::mem::replace(counter, *counter + 1);
        if !sends {
            frames.ahead_bytes -= pair.inbox.entry(number).or_default().value.as_ref().map_or(0, Payload::weight);
        }
        frames.prune(other.process);
        number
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

    pub fn poll_frame(
        &mut self,
        task: &Waker,
        id: InstanceId,
        process: ProcessId,
        from: ProcessId,
        number: u64,
    ) -> Poll<Payload> {
        let inbound = self.frames(id, process).and_then(|frames| frames.pairs.get_mut(&from)?.inbox.get_mut(&number));
        let Some(inbound) = inbound else { return Poll::Pending };
        let Some(value) = inbound.value.take() else {
            inbound.reader = Some(task.clone());
            return Poll::Pending;
        };
        self.close_frame(id, process, from, number);
        Poll::Ready(value)
    }

    /// Later attempts on the frame are dropped.
    pub fn close_frame(&mut self, id: InstanceId, process: ProcessId, from: ProcessId, number: u64) {
        if let Some(frames) = self.frames(id, process) {
            frames.pairs.entry(from).and_modify(|pair| _ = pair.inbox.remove(&number));
            frames.prune(from);
        }
    }
}
