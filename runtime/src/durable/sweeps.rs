//! Finds the instances that have something to do and are not in memory, and keeps the journal tidy.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use tokio::time::sleep;

use super::mailbox::Mail;
use super::peers::Known;
use super::{Keeper, format, millis};
use crate::storage::Outage;
use crate::storage::journal::Key;
use crate::sync::lock;
use crate::transport::FIRST_OFFERS;
use crate::wire::NodeId;

/// An instance is loaded this long before its timer ends.
pub(super) const HORIZON: Duration = Duration::from_millis(500);
const PERIOD: Duration = Duration::from_millis(250);
/// The time that the last instances of a sweep get for their commits.
const LAST_COMMITS: Duration = Duration::from_secs(1);
const PAGE: usize = 512;
/// What peers have committed is noted after this many periods.
const NOTING: u64 = 20;
/// In periods too.
const LONGEST_PAUSE: u64 = 16;

/// The names of the journal's notes begin so, and end in 16 hexadecimal digits.
const PEER: &str = "peer/";
const FORGOTTEN: &str = "forgotten/";
const SWEPT: &str = "swept/";
pub(super) const SOURCE: &str = "source/";

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Sweep {
    Owing,
    /// A partition is lost or has lost something, and any live instance may be concerned.
    All,
}

pub(super) fn number(name: &str) -> Option<u64> {
    u64::from_str_radix(name.rsplit('/').next()?, 16).ok()
}

impl Keeper {
    pub(super) fn want_sweep(&self, sweep: Sweep) {
        self.generation.fetch_add(1, SeqCst);
        let mut wanted = lock(&self.sweep);
        *wanted = Some(sweep).max(*wanted);
        self.sweep_wanted.notify_one();
    }

    async fn wake(self: &Arc<Self>, key: Key, mail: Mail) {
        while self.is_full() && !lock(&self.residents).contains_key(&key) {
            sleep(PERIOD / 10).await;
        }
        self.post_with(key, mail, self.loads.clone().acquire_owned().await.ok());
    }

    pub(super) async fn wake_the_due(self: &Arc<Self>) {
        let mut last = (0, Key::FIRST);
        loop {
            last = last.min((self.earliest_wake.swap(u64::MAX, SeqCst), Key::FIRST));
            let due = self.journal.due(last, millis(self.replica.time() + HORIZON), PAGE).await.unwrap_or_default();
            for &(wake, key) in &due {
                self.wake(key, Mail::Wake).await;
                last = (wake, key);
            }
            if due.len() < PAGE {
                _ = tokio::time::timeout(PERIOD, self.partitions_changed.notified()).await;
            }
        }
    }

    pub(super) async fn sweep(self: &Arc<Self>) {
        self.notes_are_read.wait().await;
        loop {
            self.sweep_wanted.notified().await;
            let Some(sweep) = lock(&self.sweep).take() else { continue };
            let (forgotten, unswept) = self.unswept().await;
            let sweep = if unswept.is_empty() { sweep } else { Sweep::All };
            let mut last = Key::FIRST;
            loop {
                let Ok(keys) = self.journal.scan(sweep == Sweep::Owing, last, PAGE).await else {
                    sleep(PERIOD).await;
                    continue;
                };
                for &key in &keys {
                    self.wake(key, if sweep == Sweep::All { Mail::Probe } else { Mail::Wake }).await;
                    last = key;
                }
                if keys.len() < PAGE {
                    break;
                }
            }
            if !unswept.is_empty() {
                sleep(LAST_COMMITS).await;
            }
            for name in unswept {
                let _swept_again_otherwise = self.journal.set_note(name, format::seal(&forgotten)).await;
            }
        }
    }

    /// How many partitions are forgotten, and the notes of the owned ones whose instances have not all been told so.
    async fn unswept(&self) -> (usize, Vec<String>) {
        let forgotten = lock(&self.peers).forgotten.len();
        if forgotten == 0 {
            return (0, Vec::new());
        }
        let notes = self.journal.notes(SWEPT).await.unwrap_or_default();
        let is_swept = |name: &String| notes.iter().any(|(own, note)| own == name && format::open(note) == Ok(forgotten));
        let names: Vec<_> = lock(&self.partitions).keys().map(|partition| format!("{SWEPT}{:016x}", partition.0)).collect();
        (forgotten, names.into_iter().filter(|name| !is_swept(name)).collect())
    }

    pub(super) async fn keep_house(&self) {
        while self.exchange_notes().await.is_err() {
            sleep(PERIOD).await;
        }
        let report = self.report_missing_versions();
        let periodic = async {
            // One record that cannot be read or written is dropped each time, and must not keep the peers busy.
            let (mut pause, mut next) = (1, 0);
            for round in 1u64.. {
                sleep(PERIOD).await;
                self.watch_peers();
                self.tell_older_copies();
                self.shun_forgotten();
                if round >= next && self.journal.is_up() && !self.is_full() && self.has_dropped.swap(false, SeqCst) {
                    pause = if round > next + pause { 1 } else { LONGEST_PAUSE.min(pause * 2) };
                    next = round + pause;
                    self.earliest_wake.store(0, SeqCst);
                    self.announce();
                }
                let _tried_again_later = self.save_peers(round < NOTING || round % NOTING == 0).await;
            }
        };
        let expiry = async {
            let retention = self.replica.limits.retention;
            loop {
                sleep((retention / 10).clamp(PERIOD, Duration::from_secs(10))).await;
                while let Ok(PAGE) = self.journal.expire(self.now().saturating_sub(millis(retention)), PAGE).await {}
            }
        };
        tokio::join!(report, periodic, expiry);
    }

    /// Reads what it knew of its peers.
    async fn read_notes(&self) -> Result<(), Outage> {
        let (known, forgotten) = (self.journal.notes(PEER).await?, self.journal.notes(FORGOTTEN).await?);
        let mut peers = lock(&self.peers);
        for (name, note) in known {
            let (Some(partition), Ok(known)) = (number(&name), format::open::<Known>(&note)) else { continue };
            if peers.recall(NodeId(partition), known) {
                self.want_sweep(Sweep::All);
            }
        }
        peers.forget(forgotten.iter().filter_map(|(name, _)| number(name).map(NodeId)));
        self.review(&mut peers);
        Ok(())
    }

    /// No instance begins before the source of its version is stored.
    async fn exchange_notes(&self) -> Result<(), Outage> {
        self.read_notes().await?;
        let stored = self.journal.notes(SOURCE).await?;
        for version in self.versions.iter().filter(|version| !stored.iter().any(|(name, _)| number(name) == Some(version.id))) {
            if let Some(source) = version.source {
                self.journal.set_note(format!("{SOURCE}{:016x}", version.id), format::seal(&(version.name, source))).await?;
            }
        }
        self.notes_are_read.set(()).ok();
        Ok(())
    }

    pub(super) async fn save_peers(&self, with_commits: bool) -> Result<(), Outage> {
        let mut notes = Vec::new();
        {
            let mut peers = lock(&self.peers);
            for (partition, known) in &mut peers.known {
                if known.is_unsaved || (with_commits && known.has_more_commits) {
                    (known.is_unsaved, known.has_more_commits) = (false, false);
                    notes.push((format!("{PEER}{:016x}", partition.0), format::seal(known)));
                }
            }
            if std::mem::take(&mut peers.are_forgotten_unsaved) {
                notes.extend(peers.forgotten.iter().map(|partition| (format!("{FORGOTTEN}{:016x}", partition.0), Vec::new())));
            }
        }
        let saved =
            futures_util::future::try_join_all(notes.into_iter().map(|(name, note)| self.journal.set_note(name, note))).await;
        saved.map(drop).inspect_err(|_| {
            let mut peers = lock(&self.peers);
            peers.known.values_mut().for_each(|known| known.is_unsaved = true);
            peers.are_forgotten_unsaved = true;
        })
    }

    fn watch_peers(&self) {
        let (mut peers, uptime) = (lock(&self.peers), self.began.elapsed());
        let mut has_news = uptime >= FIRST_OFFERS && !std::mem::replace(&mut peers.has_waited, true);
        let is_newly_missed =
            |known: &Known| !known.is_up && !known.is_missed && uptime >= known.down_since + self.replica.limits.peer_timeout;
        for (NodeId(partition), known) in peers.known.iter_mut().filter(|(_, known)| is_newly_missed(known)) {
            (known.is_missed, has_news) = (true, true);
            tracing::warn!(
                "partition {partition:016x} of {} is down, and the instances that need it wait; if its journal is lost for good, \
                 `chorgen instances forget {partition:016x}` makes them fail",
                known.role
            );
        }
        if has_news {
            self.want_sweep(Sweep::Owing);
        }
    }
}
