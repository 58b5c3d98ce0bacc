//! What a replica tells its operators, gathered from its partitions and its transport.

use std::time::{SystemTime, UNIX_EPOCH};

use super::Node;
use crate::engine::Counters;
use crate::failure::At;
use crate::process::Host;
use crate::wire::InstanceId;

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
        let (boot, mut all) = (SystemTime::now().checked_sub(self.0.uptime()).unwrap_or(UNIX_EPOCH), Vec::new());
        self.0.each_engine(|engine| {
            all.extend(engine.waits().map(|(instance, (process, wait, since))| {
                let from = wait.from.as_ref().map(|from| from.role.to_string());
                Waiting { instance, process, what: wait.what, from, since: boot + since, source: wait.source }
            }));
        });
        all
    }

    /// How many entries all its tables have, and how many messages its queues.
    #[cfg(any(test, feature = "simulation"))]
    pub(crate) fn footprint(&self) -> usize {
        let size = |state: &mut super::partition::State| state.engine.footprint() + state.processes.len() + state.callers.len();
        self.0.partitions.iter().map(|partition| self.0.with(partition, size)).sum()
    }
}
