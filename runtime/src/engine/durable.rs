//! An engine that has one durable instance, and the form in which a journal holds it.
//!
//! Its uptime is the time since the Unix epoch, so that timers and deadlines mean the same after a restart. Its `now` stands
//! still, so that early mail never expires.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::instance::{Instance, Life, Stage, running};
use super::ledger::Ledger;
use super::{Catalog, Counters, EndId, Engine, Wait};
use crate::settings::Limits;
use crate::wire::{Address, IdMap, InstanceId, NodeId, Payload, ProcessId, QueueId};

/// Wakers and timers are not in it: processes ask for them again when they are replayed.
#[derive(Default, Deserialize)]
pub(crate) struct Snapshot(Option<Box<Instance>>, Option<Ledger>, IdMap<EndId, Option<Payload>>);

impl Snapshot {
    /// The partitions that the root knows to take part.
    pub fn partitions(&self) -> impl Iterator<Item = NodeId> {
        self.1.iter().flat_map(Ledger::nodes)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    /// There is only mail for processes that have not started.
    Awaited,
    Running,
    Ending,
    Over,
}

impl Engine {
    pub fn restore(
        me: Address,
        catalog: Arc<Catalog>,
        limits: Limits,
        id: InstanceId,
        Snapshot(instance, ledger, ends): Snapshot,
    ) -> Self {
        let mut engine = Engine::new(me, catalog, Limits { early_bytes: usize::MAX, ..limits });
        (engine.out.is_durable, engine.watched_ends) = (true, ends);
        if let Some(mut instance) = instance {
            for slot in instance.slots.values_mut() {
                slot.frames.iter_mut().for_each(|frames| frames.weigh());
                slot.queues.values_mut().for_each(|queue| queue.bytes = queue.items.iter().map(|item| item.1.weight()).sum());
            }
            engine.guests = usize::from(instance.stage != Stage::Awaited && id.root != engine.out.me.id);
            engine.counts.processes = instance.live as u64;
            engine.instances.insert(id, instance);
        }
        if let Some(ledger) = ledger {
            engine.alarms.extend(ledger.alarm.map(|time| (time, id)));
            engine.ledgers.insert(id, ledger);
        }
        engine
    }

    /// It decodes as a [`Snapshot`].
    pub fn snapshot(&self, id: InstanceId) -> impl Serialize {
        (self.instances.get(&id), self.ledgers.get(&id), &self.watched_ends)
    }

    /// What it has counted since this was last called, without the gauges.
    pub fn take_counts(&mut self) -> Counters {
        let gauges = Counters { processes: self.counts.processes, ..Counters::default() };
        Counters { processes: 0, ..std::mem::replace(&mut self.counts, gauges) }
    }

    /// Names are not stored, since they may change within a version.
    pub fn name_process(&mut self, id: InstanceId, process: ProcessId, name: &'static str) {
        let slot = self.instances.get_mut(&id).and_then(|instance| instance.slots.get_mut(&process));
        if let Some(Life::Live(live)) = slot.map(|slot| &mut slot.life) {
            live.name = name;
        }
    }

    pub fn waits_by_process(&self, id: InstanceId) -> impl Iterator<Item = (ProcessId, &Wait)> {
        let slots = self.instances.get(&id).into_iter().flat_map(|instance| &instance.slots);
        slots.filter_map(|(process, slot)| Some((*process, slot.wait()?.1)))
    }

    /// That of the processes here.
    pub fn phase(&self, id: InstanceId) -> Phase {
        match self.instances.get(&id).map(|instance| &instance.stage) {
            Some(Stage::Awaited) => Phase::Awaited,
            Some(Stage::Running) => Phase::Running,
            None if !self.ledgers.contains_key(&id) => Phase::Over,
            _ => Phase::Ending,
        }
    }

    /// Whether this is the root, and has no verdict yet.
    pub fn is_undecided(&self, id: InstanceId) -> bool {
        self.ledgers.get(&id).is_some_and(|ledger| !ledger.is_decided())
    }

    /// When the first timer or deadline ends.
    pub fn next_alarm(&self) -> Option<Duration> {
        self.timers.first().into_iter().chain(self.alarms.first().map(|alarm| alarm.0)).min()
    }

    /// Whether this is the root, and knows the partition to take part.
    pub fn involves(&self, id: InstanceId, node: NodeId) -> bool {
        self.ledgers.get(&id).is_some_and(|ledger| ledger.involves(node))
    }

    /// The other partitions that the root waits for, although their processes only use frames.
    pub fn expendable(&self, id: InstanceId) -> Vec<NodeId> {
        let undecided = self.ledgers.get(&id).filter(|ledger| !ledger.is_decided());
        undecided.into_iter().flat_map(Ledger::expendable).filter(|node| *node != id.root).collect()
    }

    /// Queues a request to an input. Returns whether there was room, or `None` if the process has ended.
    pub fn take_request(&mut self, id: QueueId, body: Payload) -> Option<bool> {
        let slot = running(&mut self.instances, id.instance)?.slots.get_mut(&id.process)?;
        let queue = matches!(slot.life, Life::Live(_)).then(|| slot.queues.entry(id.lane).or_default())?;
        let has_room = queue.bytes == 0 || queue.bytes + body.weight() <= self.limits.queue_bytes;
        if has_room {
            let reader = queue.push(None, body);
            self.out.wake(reader);
        }
        Some(has_room)
    }
}
