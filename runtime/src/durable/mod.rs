//! Instances that survive their replica. `docs/internals/durability.md` explains the whole.
//!
//! A [`Keeper`] owns some of its role's partitions. An instance that has something to do there is a *resident*: one task, with an
//! engine of its own, that takes its mail, runs its processes, commits, and only then lets anything leave.

mod calls;
mod cell;
mod compensations;
mod correspondence;
mod format;
mod instance;
mod mailbox;
mod operators;
mod partitions;
mod peers;
mod post;
mod processes;
mod resident;
mod saving;
mod sweeps;
mod version;

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::{Notify, Semaphore, SetOnce};

use crate::engine::Counters;
use crate::host::Node;
use crate::process::{Observer, Replica};
use crate::storage::journal::{Journal, Key};
use crate::sync::lock;
use crate::wire::{IdMap, NodeId};
pub(crate) use calls::{Beginning, Destination};
pub(crate) use format::Outcome;
use mailbox::Mailbox;
pub(crate) use mailbox::{Order, Refusal, Visit};
use partitions::Partition;
use peers::Peers;
use sweeps::Sweep;
pub(crate) use version::Version;

/// How many instances a sweep may be loading at once.
const LOADS: usize = 64;

/// One replica's durable instances.
pub(crate) struct Keeper {
    replica: Replica,
    pub journal: Arc<dyn Journal>,
    /// Newest first.
    pub versions: Vec<Arc<Version>>,
    observer: Option<Observer>,
    runtime: Handle,
    began: tokio::time::Instant,
    partitions: Mutex<BTreeMap<NodeId, Arc<Partition>>>,
    /// A partition has been taken, or the replica has begun to stop.
    partitions_changed: Notify,
    is_stopping: AtomicBool,
    notes_are_read: SetOnce<()>,
    residents: Mutex<IdMap<Key, Arc<Mailbox>>>,
    peers: Mutex<Peers>,
    /// Grows whenever something that was sent may not have arrived, and could now.
    generation: AtomicU64,
    /// Whether mail or a resident has been dropped, so that peers must send again and the journal be searched.
    has_dropped: AtomicBool,
    /// The earliest `wake` of those that have left memory since the last look.
    earliest_wake: AtomicU64,
    sweep: Mutex<Option<Sweep>>,
    sweep_wanted: Notify,
    loads: Arc<Semaphore>,
    /// By ticket.
    callers: Mutex<HashMap<u128, Arc<SetOnce<Outcome>>>>,
    counts: Mutex<Counters>,
}

impl Keeper {
    /// The node must have its parts, and no link yet.
    pub fn new(node: &Node, journal: Arc<dyn Journal>, versions: Vec<Version>) -> Arc<Keeper> {
        let keeper = Arc::new_cyclic(|own: &Weak<Keeper>| Keeper {
            replica: node.replica().clone(),
            journal,
            versions: versions.into_iter().map(Arc::new).collect(),
            observer: node.attach(Arc::new(peers::Listener(own.clone()))),
            runtime: Handle::current(),
            began: tokio::time::Instant::now(),
            partitions: Mutex::default(),
            partitions_changed: Notify::new(),
            is_stopping: AtomicBool::new(false),
            notes_are_read: SetOnce::new(),
            residents: Mutex::default(),
            peers: Mutex::default(),
            generation: AtomicU64::new(0),
            has_dropped: AtomicBool::new(false),
            earliest_wake: AtomicU64::new(0),
            sweep: Mutex::default(),
            sweep_wanted: Notify::new(),
            loads: Arc::new(Semaphore::new(LOADS)),
            callers: Mutex::default(),
            counts: Mutex::default(),
        });
        let roles = keeper.versions.iter().flat_map(|version| &version.roles);
        keeper.replica.transport.with(|links| roles.for_each(|role| links.discover(role)));
        keeper
    }

    /// It never ends.
    pub async fn run(self: Arc<Self>) {
        let lease = self.journal.run(self.version_ids());
        tokio::join!(lease, self.follow_tenures(), self.wake_the_due(), self.sweep(), self.keep_house());
    }

    pub fn version_ids(&self) -> Vec<u64> {
        self.versions.iter().map(|version| version.id).collect()
    }

    pub fn version(&self, id: u64) -> Option<&Arc<Version>> {
        self.versions.iter().find(|version| version.id == id)
    }

    /// Its gauge `instances` counts those in memory.
    pub fn counters(&self) -> Counters {
        let instances = self.residents() as u64;
        Counters { instances, ..*lock(&self.counts) }
    }

    /// In Unix milliseconds.
    fn now(&self) -> u64 {
        self.replica.time().as_millis() as u64
    }
}

/// Rounded up, and within what a journal holds.
fn millis(time: Duration) -> u64 {
    time.as_nanos().div_ceil(1_000_000).min(i64::MAX as u128) as u64
}
