//! What operators see of durable instances, and what they order. Looking reads the journal alone, so any replica can do it.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde_json::{Value, json};

use super::Keeper;
use super::calls::Destination;
use super::format::{self, SavedProcess, State};
use super::mailbox::{Order, Refusal, Request};
use super::sweeps::{SOURCE, number};
use crate::host::Waiting;
use crate::process::Taken;
use crate::storage::Outage;
use crate::storage::journal::{Filter, Key, Status, Stored, Summary, Tally};
use crate::sync::lock;
use crate::wire::{IdMap, InstanceId, NodeId};

pub(super) const MISSING_VERSION: &str = "this build lacks its version: `chorgen freeze --from URL` gets it from the root's role";

/// How many steps of each process are shown: the latest.
const HISTORY: usize = 1000;
const VALUE_BYTES: usize = 1000;

impl Keeper {
    /// What the processes in memory wait for.
    pub fn waiting(&self) -> Vec<Waiting> {
        let mailboxes: Vec<_> = lock(&self.residents).values().cloned().collect();
        let mut all = Vec::new();
        for cell in mailboxes.iter().filter_map(|mailbox| lock(&mailbox.cell).upgrade()) {
            all.extend(Waiting::all(&lock(&cell.engine), SystemTime::UNIX_EPOCH));
        }
        all
    }

    fn is_stranded(&self, version: u64, status: Status) -> bool {
        status.is_live() && self.version(version).is_none()
    }

    /// An instance whose version is missing is parked without a write, so the next build that has it runs it.
    pub async fn list(&self, filter: Filter, after: Key, most: usize) -> Result<Vec<(Key, Summary)>, Outage> {
        let mut all = self.journal.list(Filter { versions: self.version_ids(), ..filter }, after, most).await?;
        for (_, summary) in all.iter_mut().filter(|(_, summary)| self.is_stranded(summary.version, summary.status)) {
            (summary.status, summary.reason) = (Status::Parked, Some(MISSING_VERSION.into()));
        }
        Ok(all)
    }

    pub async fn census(&self) -> Result<Vec<Tally>, Outage> {
        let mut counts = std::collections::BTreeMap::<_, u64>::new();
        for Tally { entry, version, status, count } in self.journal.census().await? {
            let status = if self.is_stranded(version, status) { Status::Parked } else { status };
            *counts.entry((entry, version, status)).or_default() += count;
        }
        Ok(counts.into_iter().map(|((entry, version, status), count)| Tally { entry, version, status, count }).collect())
    }

    pub(super) async fn report_missing_versions(&self) {
        // It reads an index of all live instances, which must not delay the start.
        tokio::time::sleep(Duration::from_secs(1)).await;
        for Tally { entry, version, count, .. } in self.census().await.unwrap_or_default() {
            if self.version(version).is_none() {
                tracing::error!("{count} instances of `{entry}` at version {version:016x} are parked: {MISSING_VERSION}");
            }
        }
    }

    /// Each version that the role has run as a root, with its entry and its source.
    pub async fn sources(&self) -> Result<Vec<(u64, (String, String))>, Outage> {
        let notes = self.journal.notes(SOURCE).await?;
        Ok(notes.iter().filter_map(|(name, note)| number(name).zip(format::open(note).ok())).collect())
    }

    /// Its parts in this role's partitions: those that need an operator first, and then the root's.
    pub async fn find(&self, instance: InstanceId) -> Result<Vec<(Key, Summary)>, Outage> {
        let mut parts = self.list(Filter { instance: Some(instance), ..Filter::default() }, Key::FIRST, 1024).await?;
        parts.sort_by_key(|(key, summary)| {
            (summary.status != Status::Parked, !summary.status.is_live(), key.partition != instance.root)
        });
        Ok(parts)
    }

    /// Each process, with its steps since its last checkpoint. A record that cannot be read has none.
    pub async fn history(&self, key: Key, with_values: bool) -> Result<Vec<Value>, Outage> {
        let Some(Stored { state, pages, .. }) = self.journal.load(key).await? else { return Ok(Vec::new()) };
        let (Ok(State::Active(saved)), pages) = (format::open::<State>(&state), IdMap::from_iter(pages)) else {
            return Ok(Vec::new());
        };
        let step = |step: &Taken| {
            let mut shown = json!({"step": step.kind, "time": step.time, "source": step.source});
            if with_values {
                let bytes: Vec<u8> = step.value.pieces().flatten().copied().take(VALUE_BYTES).collect();
                shown["value"] =
                    format!("{}{}", bytes.escape_ascii(), if step.value.size() > VALUE_BYTES { "…" } else { "" }).into();
            }
            shown
        };
        let process = |SavedProcess { name, wait, steps, .. }: &SavedProcess| {
            let all = [format::paged(steps, &pages).unwrap_or_default(), steps.tail.clone()].concat();
            let mut shown =
                json!({"process": name, "history": all[all.len().saturating_sub(HISTORY)..].iter().map(step).collect::<Value>()});
            if let Some((what, source)) = wait {
                (shown["waits_for"], shown["source"]) = (what.as_str().into(), source.as_str().into());
            }
            shown
        };
        Ok(saved.processes.iter().chain(&saved.facts.resting).map(process).collect())
    }

    pub async fn order(self: &Arc<Self>, key: Key, order: Order) -> Result<Destination<()>, Refusal> {
        let destination = self.destination(key.partition).await?;
        if let Destination::Here(()) = destination {
            self.ask(key, Request::Order(order)).await?;
        }
        Ok(destination)
    }

    /// The instances that need the partition fail, at every role.
    pub async fn forget(&self, partition: NodeId) -> Result<(), Refusal> {
        {
            let mut peers = lock(&self.peers);
            match peers.known.get(&partition) {
                Some(known) if known.is_up => return Err(Refusal::Conflict(format!("that partition of {} is up", known.role))),
                None if !peers.forgotten.contains(&partition) => return Err(Refusal::Unknown),
                _ => peers.forget([partition]),
            };
        }
        self.announce();
        Ok(self.save_peers(false).await?)
    }
}
