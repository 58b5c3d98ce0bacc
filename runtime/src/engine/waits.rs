//! What live processes wait for: for operators, and for the position of a failure.

use std::time::Duration;

use super::Engine;
use super::instance::{Life, Slot, Stage};
use crate::failure::At;
use crate::wire::{Address, InstanceId, ProcessId};

#[derive(Clone)]
pub(crate) struct Wait {
    pub what: &'static str,
    pub from: Option<Address>,
    pub source: At,
}

impl Slot {
    pub(super) fn wait(&self) -> Option<(&'static str, &Wait, Duration)> {
        let Life::Live(live) = &self.life else { return None };
        live.wait.as_ref().map(|(wait, since)| (live.name, wait, *since))
    }
}

impl Engine {
    pub fn set_wait(&mut self, id: InstanceId, process: ProcessId, wait: Option<Wait>) {
        let slot = self.instances.get_mut(&id).and_then(|instance| instance.slots.get_mut(&process));
        if let Some(Life::Live(live)) = slot.map(|slot| &mut slot.life) {
            live.wait = wait.map(|wait| (wait, self.uptime));
        }
    }

    /// Each with its process's name, and the uptime at which it began.
    pub fn waits(&self) -> impl Iterator<Item = (InstanceId, (&'static str, &Wait, Duration))> {
        self.instances.iter().flat_map(|(&id, instance)| instance.slots.values().filter_map(move |slot| Some((id, slot.wait()?))))
    }

    /// The instances that take part here, each with whether it is failing.
    pub fn members(&self) -> impl Iterator<Item = (InstanceId, bool)> {
        let here = self.instances.iter().filter(|(_, instance)| instance.stage != Stage::Awaited);
        let elsewhere = self.ledgers.iter().filter(|(id, _)| !self.instances.contains_key(id));
        here.map(|(&id, instance)| (id, instance.stage != Stage::Running))
            .chain(elsewhere.map(|(&id, ledger)| (id, ledger.is_decided())))
    }

    /// Where the instance waits at this replica: its root if that is here.
    pub(super) fn position(&self, id: InstanceId) -> Option<At> {
        let instance = self.instances.get(&id)?;
        let mut slots = instance.slots.get(&id.root_process()).into_iter().chain(instance.slots.values());
        slots.find_map(|slot| slot.wait()).map(|(_, wait, _)| wait.source)
    }
}
