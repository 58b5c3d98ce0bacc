//! What a replica tells its operators, gathered from its partitions and its transport.

use std::time::{SystemTime, UNIX_EPOCH};

use super::Node;
use crate::engine::{Counters, Engine};
use crate::failure::At;
use crate::process::Host;
use crate::wire::{IdMap, InstanceId};

/// What a live process waits for.
#[derive(Clone, Debug)]
pub struct Waiting {
    pub instance: InstanceId,
    pub process: &'static str,
    pub what: &'static str,
    /// The role that it waits for, if it waits for a process.
    pub from: Option<String>,
    pub since: SystemTime,
    pub source: At,
}

impl Waiting {
    /// `zero` is the time from which the engine's uptime counts.
    pub(crate) fn all(engine: &Engine, zero: SystemTime) -> impl Iterator<Item = Waiting> {
        engine.waits().map(move |(instance, (process, wait, since))| {
            let from = wait.from.as_ref().map(|from| from.role.to_string());
            Waiting { instance, process, what: wait.what, from, since: zero + since, source: wait.source }
        })
    }
}

impl Node {
    pub fn counters(&self) -> Counters {
        let mut sum = self.0.replica.transport.with(|links| Counters {
            links: links.reachable().len() as u64,
            bytes_sent: links.bytes_sent,
            bytes_received: links.bytes_received,
            reconnections: links.reconnections,
            peers_lost: links.peers_lost,
            ..Counters::default()
        });
        self.0.each_engine(|engine| sum.add(engine.counts()));
        sum
    }

    pub fn waiting(&self) -> Vec<Waiting> {
        let boot = SystemTime::now().checked_sub(self.0.uptime()).unwrap_or(UNIX_EPOCH);
        self.0.each_engine(|engine| Waiting::all(engine, boot).collect::<Vec<_>>()).concat()
    }

    /// The instances that take part here, each with its entry's fingerprint and whether it is failing.
    pub(crate) fn members(&self) -> Vec<(InstanceId, Option<u64>, bool)> {
        let of_partition = |state: &mut super::partition::State| {
            let entries: IdMap<_, _> = state.processes.values().map(|process| (process.instance(), process.entry())).collect();
            state.engine.members().map(|(id, is_failing)| (id, entries.get(&id).copied(), is_failing)).collect::<Vec<_>>()
        };
        self.0.partitions.iter().flat_map(|partition| self.0.with(partition, of_partition)).collect()
    }

    /// How many entries all its tables have, and how many messages its queues.
    #[cfg(any(test, feature = "simulation"))]
    pub(crate) fn footprint(&self) -> usize {
        let size = |state: &mut super::partition::State| state.engine.footprint() + state.processes.len() + state.callers.len();
        self.0.partitions.iter().map(|partition| self.0.with(partition, size)).sum()
    }
}
