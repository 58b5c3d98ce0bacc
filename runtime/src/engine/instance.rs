//! One replica's part in an instance: its processes from start to end, and their compensations.

use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use super::early::Ticket;
use super::frames::{EndId, Frames};
use super::queue::Queue;
use super::{Action, Engine, Outbox, Wait};
use crate::failure::{Cause, Failure};
use crate::wire::{Count, IdMap, InstanceId, Lane, NodeId, Payload, ProcessId, Record};

/// What a process has asked to be run if its instance fails.
#[derive(Debug)]
#[cfg_attr(feature = "durable", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Compensation {
    pub process: ProcessId,
    pub routine: u64,
    pub arguments: Payload,
}

#[derive(Default, PartialEq, Eq)]
#[cfg_attr(feature = "durable", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Stage {
    /// There is only mail for processes that have not started.
    #[default]
    Awaited,
    Running,
    /// The processes have been told to stop.
    Stopping {
        failed: bool,
    },
    Compensating,
}

#[derive(Default)]
#[cfg_attr(feature = "durable", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Instance {
    pub stage: Stage,
    #[cfg_attr(feature = "durable", serde(skip))]
    pub joined: Duration,
    pub slots: IdMap<ProcessId, Box<Slot>>,
    pub live: usize,
    /// The change in live processes that the root has not been told.
    pub unreported: Count,
    /// Something stays here until the root concludes.
    pub holds: bool,
    pub had_lossy: bool,
    has_adopted: bool,
    /// How many times the root has asked to conclude.
    owed: usize,
    pub compensations: Vec<Compensation>,
    pub watched_ends: IdMap<EndId, Option<Payload>>,
    /// The full queues that processes here send to.
    pub paused: IdMap<(ProcessId, Lane), Paused>,
    /// The replicas that the instance goes on without.
    pub gone: Vec<NodeId>,
    /// Placements whose launch has not left, and when the first of them was made.
    #[cfg_attr(feature = "durable", serde(skip))]
    pub unlaunched: usize,
    #[cfg_attr(feature = "durable", serde(skip))]
    pub placing_since: Duration,
}

#[cfg_attr(feature = "durable", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Paused {
    pub at: NodeId,
    #[cfg_attr(feature = "durable", serde(skip))]
    pub sender: Option<Waker>,
}

#[cfg_attr(feature = "durable", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Life {
    Early(Ticket),
    Live(Live),
    /// It stays for a line that others hold, a late message or a server.
    Ended,
}

#[cfg_attr(feature = "durable", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Live {
    #[cfg_attr(feature = "durable", serde(skip))]
    pub name: &'static str,
    pub has_compensations: bool,
    /// With the uptime at which it began.
    #[cfg_attr(feature = "durable", serde(skip))]
    pub wait: Option<(Wait, Duration)>,
}

/// A process's mail.
#[cfg_attr(feature = "durable", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Slot {
    pub life: Life,
    pub queues: IdMap<Lane, Queue>,
    pub frames: Option<Box<Frames>>,
    /// The values that it has left for its copies.
    pub served: Option<Box<Payload>>,
}

impl Slot {
    pub fn new(life: Life) -> Box<Self> {
        Box::new(Slot { life, queues: IdMap::default(), frames: None, served: None })
    }

    pub fn is_spent(&self) -> bool {
        matches!(self.life, Life::Ended) && self.queues.is_empty() && self.served.is_none()
    }

    #[cfg(any(test, feature = "simulation"))]
    pub fn footprint(&self) -> usize {
        1 + self.queues.values().map(|queue| 1 + queue.items.len()).sum::<usize>()
            + self.frames.as_ref().map_or(0, |frames| frames.len())
    }
}

impl Instance {
    pub fn live_processes(&self) -> impl Iterator<Item = ProcessId> {
        self.slots.iter().filter(|(_, slot)| matches!(slot.life, Life::Live(_))).map(|(process, _)| *process)
    }

    pub fn stop_processes(
        &self,
        instance: InstanceId,
        failure: Option<Arc<Failure>>,
        compensations_follow: bool,
        out: &mut Outbox,
    ) {
        let stop = |process| Action::Stop { instance, process, failure: failure.clone(), compensations_follow };
        out.actions.extend(self.live_processes().map(stop));
    }

    pub fn release_compensations(&self, id: InstanceId, out: &mut Outbox) {
        out.actions.extend(self.compensations.iter().map(|compensation| Action::Release(id, compensation.process)));
    }

    pub fn is_without(&self, node: NodeId) -> bool {
        node == NodeId::NOWHERE || self.gone.contains(&node)
    }

    pub fn report(&mut self, instance: InstanceId) -> Record {
        let vital = self.has_adopted || (self.holds && !self.had_lossy);
        Record::Report { instance, change: std::mem::take(&mut self.unreported), holds: self.holds, vital }
    }
}

/// The instance, if processes may still act in it.
pub(super) fn running(instances: &mut IdMap<InstanceId, Box<Instance>>, id: InstanceId) -> Option<&mut Instance> {
    instances.get_mut(&id).map(Box::as_mut).filter(|instance| instance.stage == Stage::Running)
}

impl Engine {
    /// Far ends do not know who holds a delegated line, so only the root can notice that its holder is lost.
    pub(super) fn note_adoption(&mut self, id: InstanceId) {
        if let Some(instance) = self.instances.get_mut(&id).filter(|instance| !instance.has_adopted) {
            (instance.has_adopted, instance.holds) = (true, true);
            self.out.post_if_watched(id.root, instance.report(id));
        }
    }

    /// Only a live process can register one.
    pub fn register(&mut self, id: InstanceId, compensation: Compensation) {
        let Some(instance) = self.instances.get_mut(&id) else { return };
        if let Some(Life::Live(live)) = instance.slots.get_mut(&compensation.process).map(|slot| &mut slot.life) {
            (live.has_compensations, instance.holds) = (true, true);
            instance.compensations.push(compensation);
        }
    }

    /// A process's task is over, for whatever reason.
    pub fn end(&mut self, id: InstanceId, process: ProcessId, lossy: bool) {
        let Some(instance) = self.instances.get_mut(&id) else { return };
        let Some(slot) = instance.slots.get_mut(&process) else { return };
        instance.live -= 1;
        self.counts.processes -= 1;
        if !matches!(std::mem::replace(&mut slot.life, Life::Ended), Life::Live(Live { has_compensations: true, .. })) {
            self.out.actions.push(Action::Release(id, process));
        }
        if instance.stage != Stage::Running {
            return self.wind_up(id);
        }
        if let Some(frames) = slot.frames.take() {
            frames.forget(id, process, &mut self.out);
        }
        if slot.is_spent() {
            instance.slots.remove(&process);
        } else {
            instance.holds = true;
        }
        instance.unreported.add(Count::of(lossy, -1));
        if instance.live == 0 || instance.unreported.firm < 0 || instance.unreported.lossy < 0 {
            self.out.post_if_watched(id.root, instance.report(id));
        }
        if instance.live == 0 && !instance.holds {
            self.guests -= usize::from(id.root != self.out.me.id);
            if instance.slots.is_empty() {
                self.instances.remove(&id);
            } else {
                *instance.as_mut() = Instance { slots: std::mem::take(&mut instance.slots), ..Instance::default() };
                self.early.strangers.push_back((self.now, id));
            }
        }
    }

    /// The instance has failed at this replica.
    pub fn fail(&mut self, id: InstanceId, failure: Failure) {
        let Some(instance) = running(&mut self.instances, id) else { return };
        // With no live process here, the root may be concluding in success, and only it can know.
        let certain = instance.live > 0;
        self.out.post_if_watched(id.root, Record::Failed { instance: id, failure: Box::new(failure.clone()) });
        if certain {
            self.stop(id, Some(Arc::new(failure)));
        }
    }

    pub(super) fn on_conclude(&mut self, id: InstanceId, failure: Option<Box<Failure>>) {
        match self.instances.get_mut(&id) {
            Some(instance) => instance.owed += 1,
            None => self.out.post_if_watched(id.root, Record::Concluded { instance: id }),
        }
        self.stop(id, failure.map(Arc::from));
    }

    pub(super) fn stop(&mut self, id: InstanceId, failure: Option<Arc<Failure>>) {
        let Some(instance) = self.instances.get_mut(&id) else { return };
        match instance.stage {
            Stage::Awaited => self.remove(id),
            Stage::Running => {
                let failed = failure.as_ref().is_some_and(|failure| failure.cause != Cause::Killed);
                instance.stage = Stage::Stopping { failed };
                let compensations_follow = failed && !instance.compensations.is_empty();
                instance.stop_processes(id, failure, compensations_follow, &mut self.out);
                self.wind_up(id);
            }
            Stage::Stopping { .. } | Stage::Compensating => {}
        }
    }

    /// Compensations wait until every process here has stopped.
    fn wind_up(&mut self, id: InstanceId) {
        let Some(instance) = self.instances.get_mut(&id).filter(|instance| instance.live == 0) else { return };
        if instance.stage == (Stage::Stopping { failed: true }) && !instance.compensations.is_empty() {
            instance.stage = Stage::Compensating;
            self.out.actions.push(Action::Compensate(id, std::mem::take(&mut instance.compensations)));
        } else {
            self.remove(id);
        }
    }

    pub fn compensated(&mut self, id: InstanceId, ran: usize, failures: Vec<Failure>) {
        self.counts.compensations += ran as u64;
        self.counts.compensations_failed += failures.len() as u64;
        for failure in failures {
            self.out.post_if_watched(id.root, Record::CompensationFailed { instance: id, failure: Box::new(failure) });
        }
        self.remove(id);
    }

    pub(super) fn remove(&mut self, id: InstanceId) {
        let Some(instance) = self.instances.remove(&id) else { return };
        self.guests -= usize::from(instance.stage != Stage::Awaited && id.root != self.out.me.id);
        instance.release_compensations(id, &mut self.out);
        if self.out.is_durable {
            self.watched_ends.extend(instance.watched_ends);
        }
        for slot in instance.slots.into_values() {
            if let Life::Early(ticket) = slot.life {
                self.early.remove(ticket);
            }
            self.out.wake(slot.queues.into_values().filter_map(|queue| queue.reader));
        }
        self.out.wake(instance.paused.into_values().filter_map(|paused| paused.sender));
        for _ in 0..instance.owed {
            self.out.post_if_watched(id.root, Record::Concluded { instance: id });
        }
    }

    /// Those who wait for the replica look again, and fail.
    pub(super) fn on_gone(&mut self, id: InstanceId, node: NodeId) {
        let Some(instance) = running(&mut self.instances, id).filter(|instance| !instance.gone.contains(&node)) else { return };
        instance.gone.push(node);
        self.out
            .wake(instance.slots.values_mut().flat_map(|slot| slot.queues.values_mut()).filter_map(|queue| queue.reader.take()));
        self.out.wake(instance.paused.extract_if(|_, paused| paused.at == node).filter_map(|(_, paused)| paused.sender));
    }
}
