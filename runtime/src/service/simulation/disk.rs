//! A journal in memory, on a disk that takes time, fails now and then, and forgets what it has not synced.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::sync::watch;
use tokio::time::sleep;

use super::{Skipped, World};
use crate::storage::journal::{Call, ClaimKey, Filter, Journal, Key, Stored, Summary, Tally, Tenure, Write, Written};
use crate::storage::{Outage, Pending};
use crate::sync::lock;
use crate::wire::{NodeId, ProcessId};

#[derive(Clone)]
struct Row {
    summary: Summary,
    state: Vec<u8>,
    call: Option<Call>,
    outcome: Option<Vec<u8>>,
    pages: BTreeMap<u64, Vec<u8>>,
}

#[derive(Clone, Default)]
struct Tables {
    rows: BTreeMap<Key, Row>,
    claims: BTreeMap<ClaimKey, (Key, ProcessId)>,
    notes: BTreeMap<String, Vec<u8>>,
    commits: u64,
}

impl Tables {
    fn call(&self, is_wanted: impl Fn(Call) -> bool) -> Option<(Key, &Row, Call)> {
        self.rows.iter().find_map(|(key, row)| Some((*key, row, row.call.filter(|call| is_wanted(*call))?)))
    }

    fn apply(&mut self, write: Write) -> Written {
        let Write { key, summary, state, call, outcome, pages, freed, released, claims, clears, .. } = write;
        if let Some((.., earlier)) = call.and_then(|call| self.call(|it| it.key == call.key)).filter(|(other, ..)| *other != key)
        {
            return Written::Repeated(earlier.ticket);
        }
        let new = || Row { summary: summary.clone(), state: Vec::new(), call, outcome: None, pages: BTreeMap::new() };
        let row = self.rows.entry(key).or_insert_with(new);
        state.into_iter().for_each(|state| row.state = state);
        (row.summary, row.outcome) = (summary, outcome.or(row.outcome.take()));
        row.pages.retain(|_, _| !clears);
        row.pages.extend(pages);
        row.pages.retain(|number, _| !freed.contains(number));
        self.claims.retain(|_, (holder, process)| *holder != key || !(clears || released.contains(process)));
        let claim = |(claim, process)| *self.claims.entry(claim).or_insert((key, process)) == (key, process);
        let claimed = claims.into_iter().map(claim).collect();
        self.commits += 1;
        Written::Done { commits: self.commits, claimed }
    }
}

pub(super) struct Disk {
    world: Arc<World>,
    partition: NodeId,
    epoch: AtomicU64,
    /// What reads see. Unless its sync is skipped, all of it would survive.
    tables: Mutex<Tables>,
    /// If its sync is skipped, what a power cut leaves.
    synced: Mutex<Tables>,
    slowest_millis: u64,
    /// One commit in this many fails.
    soundness: u64,
}

impl Disk {
    pub fn new(world: &Arc<World>) -> Arc<Disk> {
        let (epoch, tables, synced) = Default::default();
        let (slowest_millis, soundness) =
            ([1, 4, 12][world.below(3) as usize], [20, u64::MAX, u64::MAX][world.below(3) as usize]);
        Arc::new(Disk {
            world: world.clone(),
            partition: NodeId(world.below(u64::MAX) + 1),
            epoch,
            tables,
            synced,
            slowest_millis,
            soundness,
        })
    }

    pub fn open(self: &Arc<Self>) -> Arc<dyn Journal> {
        let (epoch, commits) = (self.epoch.load(SeqCst), lock(&self.tables).commits);
        let tenures = watch::Sender::new(vec![Tenure { partition: self.partition, epoch, commits, leaving: false }]);
        Arc::new(Open { disk: self.clone(), epoch, tenures })
    }

    pub fn cut_power(&self) {
        self.epoch.fetch_add(1, SeqCst);
        if self.world.skipped == Some(Skipped::Disk) {
            *lock(&self.tables) = lock(&self.synced).clone();
        }
    }

    /// What it holds besides instances that only wait for their retention to end.
    pub fn leftovers(&self) -> usize {
        let tables = lock(&self.tables);
        tables.claims.len()
            + tables.rows.values().map(|row| row.pages.len() + usize::from(row.summary.ended.is_none())).sum::<usize>()
    }
}

/// The disk from one boot to the next power cut.
struct Open {
    disk: Arc<Disk>,
    epoch: u64,
    tenures: watch::Sender<Vec<Tenure>>,
}

/// Counts a commit that ends before it has reached the disk.
struct Unsynced<'a>(Option<&'a World>);

impl Drop for Unsynced<'_> {
    fn drop(&mut self) {
        self.0.into_iter().for_each(|world| world.count(|report| report.forgotten_writes += 1));
    }
}

impl Open {
    async fn wait(&self, longest_millis: u64) -> Result<(), Outage> {
        match self.disk.world.below(longest_millis + 1) {
            0 => tokio::task::yield_now().await,
            millis => sleep(Duration::from_millis(millis)).await,
        }
        self.is_up().then_some(()).ok_or(Outage)
    }

    fn access<T: Send>(&self, work: impl FnOnce(&mut Tables) -> T + Send + 'static) -> Pending<'_, T> {
        Box::pin(async move { self.wait(1).await.map(|()| work(&mut lock(&self.disk.tables))) })
    }

    fn keys(&self, is_wanted: impl Fn(&Summary) -> bool + Send + 'static, after: Key, most: usize) -> Pending<'_, Vec<Key>> {
        self.access(move |tables| {
            tables.rows.iter().filter(|(key, row)| **key > after && is_wanted(&row.summary)).map(|it| *it.0).take(most).collect()
        })
    }
}

/// No simulation has operators, so those that only they need answer with an outage.
impl Journal for Open {
    fn run(&self, _: Vec<u64>) -> BoxFuture<'_, ()> {
        Box::pin(std::future::pending())
    }

    fn tenures(&self) -> watch::Receiver<Vec<Tenure>> {
        self.tenures.subscribe()
    }

    fn release(&self, _: NodeId) -> BoxFuture<'_, ()> {
        self.close()
    }

    fn close(&self) -> BoxFuture<'_, ()> {
        Box::pin(async { drop(self.tenures.send_replace(Vec::new())) })
    }

    fn owner(&self, _: NodeId) -> Pending<'_, Option<String>> {
        self.access(|_| None)
    }

    fn is_up(&self) -> bool {
        self.epoch == self.disk.epoch.load(SeqCst)
    }

    fn bytes(&self) -> u64 {
        lock(&self.disk.tables).rows.values().map(|row| row.state.len() as u64).sum()
    }

    fn commit(&self, write: Write) -> Pending<'_, Written> {
        Box::pin(async move {
            let Disk { world, tables, synced, slowest_millis, soundness, .. } = &*self.disk;
            let mut unsynced = Unsynced(Some(world));
            self.wait(*slowest_millis).await?;
            unsynced.0 = None;
            let fails = world.below(*soundness) == 0;
            world.count(|report| report.outages += u64::from(fails));
            if fails && world.below(2) == 0 {
                return Err(Outage);
            } else if world.skipped == Some(Skipped::Disk) {
                *lock(synced) = lock(tables).clone();
            }
            let written = lock(tables).apply(write);
            self.wait(1).await?;
            if fails { Err(Outage) } else { Ok(written) }
        })
    }

    fn load(&self, key: Key) -> Pending<'_, Option<Stored>> {
        let stored = |Row { summary, state, pages, .. }| Stored { summary, state, pages: pages.into_iter().collect() };
        self.access(move |tables| tables.rows.get(&key).cloned().map(stored))
    }

    fn due(&self, after: (u64, Key), until: u64, most: usize) -> Pending<'_, Vec<(u64, Key)>> {
        self.access(move |tables| {
            let all: std::collections::BTreeSet<_> =
                tables.rows.iter().filter_map(|(key, row)| Some((row.summary.wake?, *key))).collect();
            all.into_iter().filter(|due| *due > after && due.0 <= until).take(most).collect()
        })
    }

    fn scan(&self, only_owing: bool, after: Key, most: usize) -> Pending<'_, Vec<Key>> {
        self.keys(move |summary| if only_owing { summary.owes } else { summary.ended.is_none() }, after, most)
    }

    fn expire(&self, before: u64, _: usize) -> Pending<'_, usize> {
        self.access(move |tables| {
            let all = tables.rows.len();
            tables.rows.retain(|_, row| row.summary.ended.is_none_or(|ended| ended >= before));
            all - tables.rows.len()
        })
    }

    fn holder(&self, claim: ClaimKey) -> Pending<'_, Option<(Key, ProcessId)>> {
        self.access(move |tables| tables.claims.get(&claim).copied())
    }

    fn ticket(&self, key: u128) -> Pending<'_, Option<u128>> {
        self.access(move |tables| tables.call(|call| call.key == key).map(|(.., call)| call.ticket))
    }

    fn outcome(&self, ticket: u128) -> Pending<'_, Option<(Key, Option<Vec<u8>>)>> {
        self.access(move |tables| tables.call(|call| call.ticket == ticket).map(|(key, row, _)| (key, row.outcome.clone())))
    }

    fn list(&self, _: Filter, _: Key, _: usize) -> Pending<'_, Vec<(Key, Summary)>> {
        Box::pin(async { Err(Outage) })
    }

    fn census(&self) -> Pending<'_, Vec<Tally>> {
        Box::pin(async { Err(Outage) })
    }

    fn notes(&self, prefix: &'static str) -> Pending<'_, Vec<(String, Vec<u8>)>> {
        self.access(move |tables| tables.notes.clone().into_iter().filter(|(name, _)| name.starts_with(prefix)).collect())
    }

    fn set_note(&self, name: String, value: Vec<u8>) -> Pending<'_, ()> {
        self.access(move |tables| drop(tables.notes.insert(name, value)))
    }
}
