//! Mail for processes that have not started here.
//!
//! A message can overtake its receiver's start, if they come from different replicas. It looks just like one that comes
//! after its instance is over, so it waits only so long and within a bound.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::Engine;
use super::instance::{Life, Slot, Stage};
use crate::failure::{Cause, Failure};
use crate::wire::{InstanceId, NodeId, ProcessId, Record};

/// What a slot and its instance cost beyond their mail.
const SLOT_BYTES: usize = 1024;

/// When a slot expires, and a number to tell apart those that expire together.
pub(super) type Ticket = (Duration, u64);

struct Entry {
    instance: InstanceId,
    process: ProcessId,
    bytes: usize,
    /// The sender of a message that the instance needs, if there is one.
    sender: Option<NodeId>,
}

#[derive(Default)]
pub(super) struct Early {
    entries: BTreeMap<Ticket, Entry>,
    bytes: usize,
    /// When instances with nothing but early mail here came to be so.
    pub strangers: VecDeque<(Duration, InstanceId)>,
    /// When their roots were last asked. One that is still concluding does not answer.
    asked: VecDeque<(Duration, InstanceId)>,
}

impl Early {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn remove(&mut self, ticket: Ticket) {
        self.bytes -= self.entries.remove(&ticket).map_or(0, |entry| entry.bytes);
    }
}

impl Engine {
    /// The slot for `bytes` of mail, or `None` if nobody will read it. `sender` is given unless the mail may be lost.
    /// Call [`Engine::expire_early`] after using it.
    pub(super) fn mailbox(
        &mut self,
        id: InstanceId,
        process: ProcessId,
        bytes: usize,
        sender: Option<NodeId>,
    ) -> Option<&mut Slot> {
        if id.root == self.out.me.id && !self.ledgers.contains_key(&id) {
            return None;
        }
        let instance = self.instances.entry(id).or_insert_with(|| {
            self.early.strangers.push_back((self.now, id));
            Box::default()
        });
        if !matches!(instance.stage, Stage::Awaited | Stage::Running) {
            return None;
        }
        let slot = instance.slots.entry(process).or_insert_with(|| Slot::new(Life::Early((Duration::ZERO, 0))));
        if let Life::Early(ticket) = &mut slot.life {
            let mut entry = self.early.entries.remove(ticket).unwrap_or_else(|| {
                self.early.bytes += SLOT_BYTES;
                Entry { instance: id, process, bytes: SLOT_BYTES, sender: None }
            });
            entry.bytes += bytes;
            entry.sender = entry.sender.or(sender);
            self.early.bytes += bytes;
            let stay = if entry.sender.is_some() { self.limits.peer_timeout * 2 } else { self.limits.peer_timeout / 4 };
            self.serial += 1;
            *ticket = (self.now + stay, self.serial);
            self.early.entries.insert(*ticket, entry);
        }
        Some(slot)
    }

    /// Asks roots about mail that is still unclaimed, since most of that is late.
    pub(super) fn inquire(&mut self) {
        let (now, timeout) = (self.now, self.limits.peer_timeout);
        let mut due = Vec::new();
        for (queue, wait) in [(&mut self.early.strangers, timeout / 100), (&mut self.early.asked, timeout / 20)] {
            due.extend(queue.drain(..queue.partition_point(|(since, _)| *since + wait <= now)));
        }
        for (_, instance) in due {
            if self.instances.get(&instance).is_some_and(|instance| instance.stage == Stage::Awaited) {
                self.out.post_if_watched(instance.root, Record::Inquire { instance });
                self.early.asked.push_back((now, instance));
            }
        }
    }

    /// Drops what has waited too long, then what has waited longest while there is too much.
    pub(super) fn expire_early(&mut self) {
        while let Some((&ticket, entry)) = self.early.entries.first_key_value() {
            let full = self.early.bytes > self.limits.early_bytes
                && (self.early.len() > 1 || entry.bytes > 2 * self.limits.message_bytes);
            if ticket.0 > self.now && !full {
                return;
            }
            let Entry { instance: id, process, sender, .. } = *entry;
            self.early.remove(ticket);
            if let Some(instance) = self.instances.get_mut(&id) {
                instance.slots.remove(&process);
                if instance.stage == Stage::Awaited && instance.slots.is_empty() {
                    self.instances.remove(&id);
                }
            }
            if let Some(sender) = sender {
                self.report_dropped(id, sender, full);
            }
        }
    }

    /// The root ignores this if the instance is over, as it nearly always is.
    fn report_dropped(&mut self, instance: InstanceId, sender: NodeId, full: bool) {
        let detail = if full {
            "the messages for processes that have not started are above the limit `early_bytes`"
        } else {
            "a message came for a process that did not start in time"
        };
        let failure = Box::new(Failure::new(Cause::Unavailable, &self.out.me.role, "", detail));
        let to = if self.is_reachable(instance.root) { instance.root } else { sender };
        self.out.post_if_watched(to, Record::Failed { instance, failure });
    }
}
