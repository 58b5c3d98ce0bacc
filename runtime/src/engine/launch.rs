//! Starting processes, here and at other replicas, within the limits.

use std::borrow::Cow;
use std::time::Duration;

use super::instance::{Life, Live, Slot, Stage, running};
use super::{Action, Engine};
use crate::failure::{At, Cause, Failure, Fault, Run};
use crate::wire::{Address, Count, InstanceId, NodeId, ProcessId, Record, Start};

impl Engine {
    pub(super) fn refusal(&self, new_instance: bool) -> Option<String> {
        let role = &self.out.me.role;
        if new_instance && self.ledgers.len() + self.guests >= self.limits.instances {
            Some(format!("{role} is full: it runs {} instances, which is its limit `instances`", self.limits.instances))
        } else if self.counts.processes >= self.limits.processes as u64 {
            Some(format!("{role} is full: it runs {} processes, which is its limit `processes`", self.limits.processes))
        } else {
            None
        }
    }

    /// Enters a live process, with whatever came early for it.
    pub(super) fn admit(&mut self, id: InstanceId, process: ProcessId, name: &'static str, lossy: bool) {
        let instance = self.instances.entry(id).or_default();
        if instance.stage == Stage::Awaited {
            (instance.stage, instance.joined) = (Stage::Running, self.now);
            self.guests += usize::from(id.root != self.out.me.id);
        }
        instance.live += 1;
        instance.had_lossy |= lossy;
        instance.holds |= self.out.is_durable;
        self.counts.processes += 1;
        let slot = instance.slots.entry(process).or_insert_with(|| Slot::new(Life::Ended));
        if let Life::Early(ticket) =
            std::mem::replace(&mut slot.life, Life::Live(Live { name, has_compensations: false, wait: None }))
        {
            self.early.remove(ticket);
        }
    }

    pub(super) fn on_start(&mut self, from: &Address, mut start: Start) {
        let id = start.instance;
        let stage = self.instances.get(&id).map_or(&Stage::Awaited, |instance| &instance.stage);
        let rooted_here = id.root == self.out.me.id;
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
            Some(_) => start.arguments.oversize(&self.limits).or_else(|| self.refusal(*stage == Stage::Awaited && !rooted_here)),
        };
        let (Some(listing), None) = (listing, &refusal) else {
            self.counts.refused += 1;
            let failure = Box::new(Failure::new(Cause::Unavailable, &self.out.me.role, "", refusal.unwrap_or_default()));
            return self.out.post(&root, Record::Failed { instance: id, failure });
        };
        let name = listing.name;
        self.admit(id, start.process, name, start.lossy);
        if from.id != id.root && from.id != self.out.me.id {
            self.out.post(&root, Record::Joined { instance: id, launcher: from.clone() });
        }
        self.out.actions.push(Action::Run { start, root, name });
    }

    pub fn note_placement(&mut self, id: InstanceId) {
        if let Some(instance) = self.instances.get_mut(&id) {
            if instance.unlaunched == 0 {
                instance.placing_since = self.now;
            }
            instance.unlaunched += 1;
        }
    }

    /// Whether a process that was placed by this time has yet to be launched.
    pub fn has_placed_by(&self, time: Duration) -> bool {
        self.instances.values().any(|instance| instance.unlaunched > 0 && instance.placing_since <= time)
    }

    /// Whether a replica that has been draining since `notice` may be waiting for this instance.
    pub fn may_hold_up(&self, id: InstanceId, node: NodeId, notice: Duration) -> bool {
        match self.ledgers.get(&id) {
            Some(ledger) => ledger.keeps_busy(node),
            None => self.instances.get(&id).is_some_and(|instance| instance.joined <= notice),
        }
    }

    pub fn launch(&mut self, launcher_is_lossy: bool, node: &Address, start: Start, at: At) -> Run<()> {
        let (id, lossy, here) = (start.instance, start.lossy, node.id == self.out.me.id);
        if let Some(detail) = self.refusal(false).filter(|_| here) {
            return Err(Fault::because(Cause::Unavailable, at, detail));
        }
        let instance = running(&mut self.instances, id).ok_or_else(|| Fault::over(at))?;
        instance.unlaunched = instance.unlaunched.saturating_sub(1);
        if here {
            self.count_local_launch(id, launcher_is_lossy, lossy);
        } else if instance.is_without(node.id) {
            return if lossy { Ok(()) } else { Err(Failure::lost(&node.role, at).into()) };
        } else {
            self.out.post_if_watched(
                id.root,
                Record::Launched { instance: id, node: node.clone(), lossy, source: Cow::Borrowed(at) },
            );
        }
        self.out.post(node, Record::Start(start));
        Ok(())
    }

    /// Enters a process whose arguments do not leave this replica.
    pub fn launch_here(
        &mut self,
        id: InstanceId,
        launcher_is_lossy: bool,
        process: ProcessId,
        name: &'static str,
        at: At,
    ) -> Run<()> {
        if let Some(detail) = self.refusal(false) {
            return Err(Fault::because(Cause::Unavailable, at, detail));
        }
        running(&mut self.instances, id).ok_or_else(|| Fault::over(at))?;
        self.count_local_launch(id, launcher_is_lossy, false);
        self.admit(id, process, name, false);
        Ok(())
    }

    /// The root counts the launcher, and that stands for the new process too, unless only the launcher may be lost.
    fn count_local_launch(&mut self, id: InstanceId, launcher_is_lossy: bool, lossy: bool) {
        let Some(instance) = self.instances.get_mut(&id) else { return };
        instance.unreported.add(Count::of(lossy, 1));
        if launcher_is_lossy && !lossy {
            self.out.post_if_watched(id.root, instance.report(id));
        }
    }
}
