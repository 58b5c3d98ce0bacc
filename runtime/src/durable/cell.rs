//! The host of one durable instance's processes. It holds back all that would leave, for its resident to commit first.

use std::collections::{BTreeMap, HashSet};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::task::{Poll, Waker};
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::format::Session;
use super::post::Post;
use super::{Keeper, Partition, Version};
use crate::engine::{Action, Engine};
use crate::failure::{Fault, Run};
use crate::process::{Attached, Durable, Host, Leaving, Process, Replica, Resumable, Task};
use crate::storage::journal::ClaimKey;
use crate::sync::lock;
use crate::wire::{Address, InstanceId, NodeId, Payload, ProcessId, Record};

/// The engine is locked before the desk.
pub(super) struct Cell {
    pub id: InstanceId,
    pub keeper: Arc<Keeper>,
    pub partition: Arc<Partition>,
    pub version: Arc<Version>,
    pub engine: Mutex<Engine>,
    pub desk: Mutex<Desk>,
    /// Each running method has a copy.
    pub methods: Arc<()>,
    pub is_retired: AtomicBool,
}

/// What processes leave for their resident.
#[derive(Default)]
pub(super) struct Desk {
    pub post: Post,
    pub actions: Vec<Action>,
    /// Whether there is something that the next commit must store.
    pub has_changed: bool,
    /// How many there have been in memory, and who waits for the next.
    pub commits: u64,
    pub committers: Vec<Waker>,
    /// Those that wait for a role to offer a partition.
    pub placers: Vec<Waker>,
    pub claims: Vec<(ClaimKey, ProcessId)>,
    pub granted: HashSet<(ClaimKey, ProcessId)>,
    pub result: Option<(Vec<u8>, bool)>,
    pub sessions: BTreeMap<ProcessId, Session>,
    pub attached: BTreeMap<ProcessId, Arc<dyn Attached>>,
}

pub(super) fn claim_key(key: &str) -> ClaimKey {
    Sha256::digest(key).into()
}

impl Cell {
    pub fn with<R>(&self, work: impl FnOnce(&mut Engine) -> R) -> R {
        let (mut engine, mut actions) = (lock(&self.engine), Vec::new());
        let result = work(&mut engine);
        engine.take_actions(&mut actions);
        for action in actions {
            match action {
                Action::Wake(task) => task.wake(),
                Action::Watch(_) | Action::Rearm | Action::Release(..) => {}
                Action::Send(to, record) => lock(&self.desk).send(to.id, &record),
                Action::SendIfWatched(to, record) => lock(&self.desk).send(to, &record),
                Action::Run { .. } | Action::Stop { .. } | Action::Compensate(..) | Action::Answer(..) => {
                    lock(&self.desk).actions.push(action)
                }
            }
        }
        result
    }

    pub fn skips_sync(&self, what: Leaving) -> bool {
        self.partition.replica.simulation.as_ref().is_some_and(|simulation| simulation.skips_sync(what))
    }
}

impl Desk {
    fn send(&mut self, to: NodeId, record: &Record) {
        self.post.with(to).send(record);
        self.has_changed = true;
    }
}

impl Host for Cell {
    fn replica(&self) -> &Replica {
        &self.partition.replica
    }

    fn uptime(&self) -> Duration {
        self.replica().time()
    }

    fn change(&self, _: InstanceId, work: &mut dyn FnMut(&mut Engine)) {
        self.with(work);
    }

    fn enter(&self, _: &Process, _: &mut dyn FnMut(&mut Engine) -> Run<()>) -> Run<()> {
        Err(Fault::new("", "a durable process cannot start from a closure: generate the project again"))
    }

    /// It takes no process in.
    fn run(&self, _: Process, _: Task) {}

    fn blocks(&self, node: NodeId, task: &Waker) -> bool {
        lock(&self.desk).post.0.get_mut(&node).is_some_and(|exchange| exchange.blocks(self.replica().limits.queue_bytes, task))
    }

    fn durable(&self) -> Option<&dyn Durable> {
        Some(self)
    }
}

impl Durable for Cell {
    fn poll_partition(&self, role: &str, patient: bool, task: &Waker) -> Poll<Address> {
        if role == self.replica().role {
            return Poll::Ready(self.replica().me.clone());
        }
        let found = lock(&self.keeper.peers).partition(role, self.version.id, patient, self.id.serial);
        let Some(partition) = found else {
            lock(&self.desk).placers.push(task.clone());
            return Poll::Pending;
        };
        Poll::Ready(Address::new(partition, role, ""))
    }

    fn attempt(&self, to: NodeId, record: &Record) -> bool {
        let is_up = lock(&self.keeper.peers).is_up(to);
        is_up && lock(&self.desk).post.with(to).attempt(record, self.replica().limits.queue_bytes)
    }

    fn next_commit(&self) -> u64 {
        let mut desk = lock(&self.desk);
        desk.has_changed = true;
        desk.commits + 1
    }

    fn poll_commit(&self, number: u64, task: &Waker) -> Poll<()> {
        let mut desk = lock(&self.desk);
        let is_stored = desk.commits >= number || (desk.claims.is_empty() && self.skips_sync(Leaving::Methods));
        if is_stored && !self.partition.is_leaving() {
            return Poll::Ready(());
        }
        desk.committers.push(task.clone());
        Poll::Pending
    }

    fn claim(&self, key: &str, process: ProcessId) {
        lock(&self.desk).claims.push((claim_key(key), process));
    }

    fn has_claimed(&self, key: &str, process: ProcessId) -> bool {
        lock(&self.desk).granted.contains(&(claim_key(key), process))
    }

    fn method_guard(&self) -> Arc<()> {
        self.methods.clone()
    }

    fn resumable(&self, routine: u64) -> Option<Resumable> {
        self.version.resumables.get(&routine).cloned()
    }

    fn set_result(&self, result: Vec<u8>, early: bool) {
        lock(&self.desk).result = Some((result, early));
    }

    fn session(&self, gateway: ProcessId) -> Option<Payload> {
        lock(&self.desk).sessions.get(&gateway).map(|session| session.state.clone())
    }

    fn attach(&self, gateway: ProcessId, session: Arc<dyn Attached>) {
        let mut desk = lock(&self.desk);
        desk.sessions.entry(gateway).or_insert(Session { state: Payload::default(), until: None });
        desk.attached.insert(gateway, session);
    }

    fn tenure(&self) -> Duration {
        self.partition.taken.elapsed()
    }

    fn is_retired(&self) -> bool {
        self.is_retired.load(SeqCst)
    }
}
