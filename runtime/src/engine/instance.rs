//! One replica's part in an instance: its processes from start to end, and their compensations.

use std::borrow::Cow;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use foldhash::HashMap;

use super::early::Ticket;
use super::frames::Frames;
use super::queue::Queue;
use super::{Effect, State, Vitals};
use crate::failure::{At, Cause, Failure, Fault, Run};
use crate::wire::{Address, Count, InstanceId, Lane, NodeId, Payload, ProcessId, Record, Start};

pub(crate) type Compensation = Pin<Box<dyn Future<Output = Result<(), Failure>> + Send>>;

#[derive(Default, PartialEq, Eq)]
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
pub(super) struct Instance {
    pub stage: Stage,
    pub joined: Duration,
    pub slots: HashMap<ProcessId, Box<Slot>>,
    live: usize,
    /// The change in live processes that the root has not been told.
    unreported: Count,
    /// Something stays here until the root concludes.
    holds: bool,
    had_lossy: bool,
    has_adopted: bool,
    /// How many times the root has asked to conclude.
    owed: usize,
    pub compensations: Vec<Compensation>,
    /// The full queues that processes here send to: where each is, and who waits.
    pub paused: HashMap<(ProcessId, Lane), (NodeId, Option<Waker>)>,
    /// The replicas that the instance goes on without.
    pub gone: Vec<NodeId>,
    /// Placements whose launch has not left, and when the first of them was made.
    pub unlaunched: usize,
    pub placing_since: Duration,
}

pub(super) enum Life {
    Early(Ticket),
    Live(Arc<Vitals>),
    /// It stays for a line that others hold, a late message or a server.
    Ended,
}

/// A process's mail.
pub(super) struct Slot {
    pub life: Life,
    pub queues: HashMap<Lane, Queue>,
    pub frames: Option<Box<Frames>>,
    /// The values that it has left for its copies.
    pub served: Option<Box<Payload>>,
}

impl Slot {
    pub fn new(life: Life) -> Box<Self> {
        Box::new(Slot { life, queues: HashMap::default(), frames: None, served: None })
    }

    pub fn is_spent(&self) -> bool {
        matches!(self.life, Life::Ended) && self.queues.is_empty() && self.served.is_none()
    }

    #[cfg(test)]
    pub fn footprint(&self) -> usize {
        1 + self.queues.values().map(|queue| 1 + queue.items.len()).sum::<usize>()
            + self.frames.as_ref().map_or(0, |frames| frames.len())
    }
}

impl Instance {
    pub fn live_processes(&self) -> impl Iterator<Item = &Arc<Vitals>> {
        self.slots.values().filter_map(|slot| if let Life::Live(vitals) = &slot.life { Some(vitals) } else { None })
    }

    pub fn is_without(&self, node: NodeId) -> bool {
        node == NodeId::NOWHERE || self.gone.contains(&node)
    }

    fn report(&mut self, instance: InstanceId) -> Record {
        let vital = self.has_adopted || (self.holds && !self.had_lossy);
        Record::Report { instance, change: std::mem::take(&mut self.unreported), holds: self.holds, vital }
    }
}

/// The instance, if processes may still act in it.
pub(super) fn running(instances: &mut HashMap<InstanceId, Box<Instance>>, id: InstanceId) -> Option<&mut Instance> {
    instances.get_mut(&id).map(Box::as_mut).filter(|instance| instance.stage == Stage::Running)
}

impl State {
    pub(super) fn refusal(&self, new_instance: bool) -> Option<String> {
        let role = &self.links.me.role;
        if new_instance && self.ledgers.len() + self.guests >= self.limits.instances {
            Some(format!("{role} is full: it runs {} instances, which is its limit `instances`", self.limits.instances))
        } else if self.counters.processes >= self.limits.processes as u64 {
            Some(format!("{role} is full: it runs {} processes, which is its limit `processes`", self.limits.processes))
        } else {
            None
        }
    }

    /// Enters a live process, with whatever came early for it.
    pub(super) fn admit(&mut self, id: InstanceId, process: ProcessId, vitals: Arc<Vitals>) {
        let instance = self.instances.entry(id).or_default();
        if instance.stage == Stage::Awaited {
            (instance.stage, instance.joined) = (Stage::Running, self.links.now);
            self.guests += usize::from(id.root != self.links.me.id);
        }
        instance.live += 1;
        instance.had_lossy |= vitals.lossy;
        self.counters.processes += 1;
        let slot = instance.slots.entry(process).or_insert_with(|| Slot::new(Life::Ended));
        if let Life::Early(ticket) = std::mem::replace(&mut slot.life, Life::Live(vitals)) {
            self.early.remove(ticket);
        }
    }

    pub(super) fn on_start(&mut self, from: &Address, mut start: Start) {
        let id = start.instance;
        let stage = self.instances.get(&id).map_or(&Stage::Awaited, |instance| &instance.stage);
        let rooted_here = id.root == self.links.me.id;
        if !matches!(stage, Stage::Awaited | Stage::Running) || (rooted_here && !self.ledgers.contains_key(&id)) {
            return;
        }
        let root = start.root.take().unwrap_or_else(|| from.clone());
        let slot = self.instances.get(&id).and_then(|instance| instance.slots.get(&start.process));
        if root.id != id.root || slot.is_some_and(|slot| !matches!(slot.life, Life::Early(_))) {
            return tracing::warn!(instance = %id, peer = %from.role, "ignored a start that no choreography sends");
        }
        let listing = self.catalog.routines.get(&start.routine).filter(|_| self.catalog.entries.contains(&start.entry));
        let refusal = match listing {
            None => Some("this replica runs another version of the entry".to_owned()),
            Some(listing) if !listing.launchers.contains(&&*from.role) => {
                Some(format!("{} may not start `{}`", from.role, listing.name))
            }
            Some(_) => self.oversize(&start.arguments).or_else(|| self.refusal(*stage == Stage::Awaited && !rooted_here)),
        };
        let (Some(listing), None) = (listing, &refusal) else {
            self.counters.refused += 1;
            let failure = Box::new(Failure::new(Cause::Unavailable, &self.links.me.role, "", refusal.unwrap_or_default()));
            return self.links.post(&root, Record::Failed { instance: id, failure });
        };
        let vitals = Vitals::new(listing.name, start.lossy);
        self.admit(id, start.process, vitals.clone());
        if from.id != id.root && from.id != self.links.me.id {
            self.links.post(&root, Record::Joined { instance: id, launcher: from.clone() });
        }
        self.links.effects.push(Effect::Run { start, root, vitals });
    }

    /// Why a message is refused, if it is too large.
    pub fn oversize(&self, payload: &Payload) -> Option<String> {
        let limit = self.limits.message_bytes.min(crate::wire::MESSAGE_CEILING);
        (payload.size() > limit)
            .then(|| format!("a message of {} bytes is above the limit `message_bytes` of {limit}", payload.size()))
    }

    pub fn note_placement(&mut self, id: InstanceId) {
        if let Some(instance) = self.instances.get_mut(&id) {
            if instance.unlaunched == 0 {
                instance.placing_since = self.links.now;
            }
            instance.unlaunched += 1;
        }
    }

    /// Sends `start` to `node`, once the link's window has room.
    pub fn poll_launch(
        &mut self,
        task: &Waker,
        launcher: &Vitals,
        node: &Address,
        start: impl FnOnce() -> Start,
        at: At,
    ) -> Poll<Run<()>> {
        if self.links.blocks(node.id, task) {
            return Poll::Pending;
        }
        let start = start();
        if let Some(detail) = self.oversize(&start.arguments) {
            return Poll::Ready(Err(Fault::new(at, detail)));
        }
        let (id, lossy, here) = (start.instance, start.lossy, node.id == self.links.me.id);
        if let Some(detail) = self.refusal(false).filter(|_| here) {
            return Poll::Ready(Err(Fault::because(Cause::Unavailable, at, detail)));
        }
        let Some(instance) = running(&mut self.instances, id) else { return Poll::Ready(Err(Fault::over(at))) };
        instance.unlaunched = instance.unlaunched.saturating_sub(1);
        if here {
            self.count_local_launch(id, launcher, lossy);
        } else if instance.is_without(node.id) {
            return Poll::Ready(if lossy { Ok(()) } else { Err(Failure::lost(&node.role, at).into()) });
        } else {
            self.links
                .post_if_linked(id.root, Record::Launched { instance: id, node: node.clone(), lossy, source: Cow::Borrowed(at) });
        }
        self.links.post(node, Record::Start(start));
        Poll::Ready(Ok(()))
    }

    /// Enters a process whose arguments do not leave this replica.
    pub fn launch_here(&mut self, id: InstanceId, launcher: &Vitals, process: ProcessId, vitals: Arc<Vitals>, at: At) -> Run<()> {
        if let Some(detail) = self.refusal(false) {
            return Err(Fault::because(Cause::Unavailable, at, detail));
        }
        running(&mut self.instances, id).ok_or_else(|| Fault::over(at))?;
        self.count_local_launch(id, launcher, false);
        self.admit(id, process, vitals);
        Ok(())
    }

    /// The root counts the launcher, and that stands for the new process too, unless only the launcher may be lost.
    fn count_local_launch(&mut self, id: InstanceId, launcher: &Vitals, lossy: bool) {
        let Some(instance) = self.instances.get_mut(&id) else { return };
        instance.unreported.add(Count::of(lossy, 1));
        if launcher.lossy && !lossy {
            self.links.post_if_linked(id.root, instance.report(id));
        }
    }

    /// Far ends do not know who holds a delegated line, so only the root can notice that its holder is lost.
    pub(super) fn note_adoption(&mut self, id: InstanceId) {
        if let Some(instance) = self.instances.get_mut(&id).filter(|instance| !instance.has_adopted) {
            (instance.has_adopted, instance.holds) = (true, true);
            self.links.post_if_linked(id.root, instance.report(id));
        }
    }

    pub fn register(&mut self, id: InstanceId, compensation: Compensation) {
        match self.instances.get_mut(&id).filter(|instance| matches!(instance.stage, Stage::Running | Stage::Stopping { .. })) {
            Some(instance) => {
                instance.holds = true;
                instance.compensations.push(compensation);
            }
            None => self.links.effects.push(Effect::Discard(vec![compensation])),
        }
    }

    /// A process's task is over, for whatever reason.
    pub fn end(&mut self, id: InstanceId, process: ProcessId, lossy: bool) {
        let Some(instance) = self.instances.get_mut(&id) else { return };
        let Some(slot) = instance.slots.get_mut(&process) else { return };
        instance.live -= 1;
        self.counters.processes -= 1;
        slot.life = Life::Ended;
        if instance.stage != Stage::Running {
            return self.wind_up(id);
        }
        if let Some(frames) = slot.frames.take() {
            frames.forget(id, process, &mut self.links);
        }
        if slot.is_spent() {
            instance.slots.remove(&process);
        } else {
            instance.holds = true;
        }
        instance.unreported.add(Count::of(lossy, -1));
        if instance.live == 0 || instance.unreported.firm < 0 || instance.unreported.lossy < 0 {
            self.links.post_if_linked(id.root, instance.report(id));
        }
        if instance.live == 0 && !instance.holds {
            self.guests -= usize::from(id.root != self.links.me.id);
            if instance.slots.is_empty() {
                self.instances.remove(&id);
            } else {
                *instance.as_mut() = Instance { slots: std::mem::take(&mut instance.slots), ..Instance::default() };
                self.early.strangers.push_back((self.links.now, id));
            }
        }
    }

    /// The instance has failed at this replica.
    pub fn fail(&mut self, id: InstanceId, failure: Failure) {
        let Some(instance) = running(&mut self.instances, id) else { return };
        // With no live process here, the root may be concluding in success, and only it can know.
        let certain = instance.live > 0;
        self.links.post_if_linked(id.root, Record::Failed { instance: id, failure: Box::new(failure.clone()) });
        if certain {
            self.stop(id, Some(Arc::new(failure)));
        }
    }

    pub(super) fn on_conclude(&mut self, id: InstanceId, failure: Option<Box<Failure>>) {
        match self.instances.get_mut(&id) {
            Some(instance) => instance.owed += 1,
            None => _ = self.links.post_if_linked(id.root, Record::Concluded { instance: id }),
        }
        self.stop(id, failure.map(Arc::from));
    }

    pub(super) fn stop(&mut self, id: InstanceId, failure: Option<Arc<Failure>>) {
        let Some(instance) = self.instances.get_mut(&id) else { return };
        match instance.stage {
            Stage::Awaited => self.remove(id),
            Stage::Running => {
                instance.stage = Stage::Stopping { failed: failure.is_some() };
                let compensations_follow = failure.is_some() && !instance.compensations.is_empty();
                instance.live_processes().for_each(|vitals| vitals.stop(failure.clone(), compensations_follow));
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
            self.links.effects.push(Effect::Compensate(id, std::mem::take(&mut instance.compensations)));
        } else {
            self.remove(id);
        }
    }

    pub fn compensated(&mut self, id: InstanceId, ran: usize, failures: Vec<Failure>) {
        self.counters.compensations += ran as u64;
        self.counters.compensations_failed += failures.len() as u64;
        for failure in failures {
            self.links.post_if_linked(id.root, Record::CompensationFailed { instance: id, failure: Box::new(failure) });
        }
        self.remove(id);
    }

    pub(super) fn remove(&mut self, id: InstanceId) {
        let Some(instance) = self.instances.remove(&id) else { return };
        self.guests -= usize::from(instance.stage != Stage::Awaited && id.root != self.links.me.id);
        for slot in instance.slots.into_values() {
            if let Life::Early(ticket) = slot.life {
                self.early.remove(ticket);
            }
            slot.queues.into_values().for_each(|mut queue| queue.wake());
        }
        instance.paused.into_values().filter_map(|(_, sender)| sender).for_each(Waker::wake);
        for _ in 0..instance.owed {
            self.links.post_if_linked(id.root, Record::Concluded { instance: id });
        }
        if !instance.compensations.is_empty() {
            self.links.effects.push(Effect::Discard(instance.compensations));
        }
    }

    /// Those who wait for the replica look again, and fail.
    pub(super) fn on_gone(&mut self, id: InstanceId, node: NodeId) {
        let Some(instance) = running(&mut self.instances, id).filter(|instance| !instance.gone.contains(&node)) else { return };
        instance.gone.push(node);
        instance.slots.values_mut().flat_map(|slot| slot.queues.values_mut()).for_each(Queue::wake);
        instance.paused.extract_if(|_, (at, _)| *at == node).filter_map(|(_, (_, sender))| sender).for_each(Waker::wake);
    }

    /// Where the instance waits at this replica: its root if that is here.
    pub(super) fn position(&self, id: InstanceId) -> Option<At> {
        let instance = self.instances.get(&id)?;
        let waits = |slot: &Slot| if let Life::Live(vitals) = &slot.life { vitals.waiting(id) } else { None };
        let mut slots = instance.slots.get(&id.root_process()).into_iter().chain(instance.slots.values());
        slots.find_map(|slot| waits(slot)).map(|waiting| waiting.source)
    }
}
