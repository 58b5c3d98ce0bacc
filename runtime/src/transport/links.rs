//! The links of one replica, as a state machine without I/O.

use std::sync::Weak;
use std::task::Waker;
use std::time::Duration;

use foldhash::HashMap;

use super::link::{Health, Link};
use super::replicas::Pool;
use crate::wire::{Address, IdMap, NodeId, Record};

/// A draining replica does not wait longer for a peer that is not connected and is owed nothing.
const ABSENT: Duration = Duration::from_secs(1);

/// A connection, as seen by a thread that writes to it while its task cannot run.
pub(crate) trait Outlet: Send + Sync {
    fn flush(&self);
}

pub(crate) enum News {
    /// The replicas whose links are up.
    Reachable(Vec<NodeId>),
    /// With the records that may not have arrived.
    Lost(Address, Vec<Record>),
}

pub(super) enum Chore {
    /// Keep a connection to this replica for as long as the link of this epoch lasts.
    Reach(Address, u64),
    /// Keep connections to all of this role's replicas.
    Discover(String),
}

/// Another replica.
pub(crate) struct Remote {
    pub address: Address,
    pub link: Link,
    pub epoch: u64,
    /// Its entries' fingerprints, once it has said hello.
    pub entries: Option<Vec<u64>>,
    pub outlet: Option<Weak<dyn Outlet>>,
    /// The connection's task. Waking it queues it behind all that is ready to run, so one write takes all their records.
    pub task: Option<Waker>,
    /// Senders that wait for the link's window.
    pub blocked: Vec<Waker>,
    /// Whether a dial has failed since the link was last up.
    pub unreachable: bool,
    /// When it said that it drains, and whether we have answered.
    pub draining: Option<(Duration, bool)>,
    /// Whether it has answered our own notice.
    pub(super) drained: bool,
}

impl Remote {
    pub fn wake(&mut self) {
        self.task.take().into_iter().for_each(Waker::wake);
    }

    pub fn unblock(&mut self) {
        self.blocked.drain(..).for_each(Waker::wake);
    }

    pub fn attempt(&mut self, record: &Record) -> bool {
        self.wake();
        self.link.attempt(record)
    }

    /// Returns whether the link's window is full.
    pub(super) fn send(&mut self, record: &Record) -> bool {
        self.link.send(record);
        self.wake();
        self.link.is_congested()
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Serving,
    Draining,
    /// It has said goodbye, and makes no more connections.
    Leaving,
}

pub(crate) struct Links {
    pub(super) me: Address,
    pub(super) project: &'static str,
    pub(super) entries: Vec<u64>,
    /// For how long the replica has listened to its peers.
    pub(super) now: Duration,
    uptime: Duration,
    pub(super) timeout: Duration,
    stage: Stage,
    /// The source of epochs and of the ids of connections and dials.
    serial: u64,
    pub(super) remotes: IdMap<NodeId, Remote>,
    pub(super) pools: HashMap<String, Pool>,
    pub(super) chores: Vec<Chore>,
    pub(super) news: Vec<News>,
    pub(super) has_filled_a_window: bool,
    pub bytes_sent: u64,
    pub bytes_received: u64,
    pub reconnections: u64,
    pub peers_lost: u64,
}

impl Links {
    pub fn new(me: Address, project: &'static str, entries: Vec<u64>, timeout: Duration) -> Self {
        Links {
            me,
            project,
            entries,
            now: Duration::ZERO,
            uptime: Duration::ZERO,
            timeout,
            stage: Stage::Serving,
            serial: 0,
            remotes: IdMap::default(),
            pools: HashMap::default(),
            chores: Vec::new(),
            news: Vec::new(),
            has_filled_a_window: false,
            bytes_sent: 0,
            bytes_received: 0,
            reconnections: 0,
            peers_lost: 0,
        }
    }

    pub fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    pub fn is_draining(&self) -> bool {
        self.stage >= Stage::Draining
    }

    pub fn is_leaving(&self) -> bool {
        self.stage == Stage::Leaving
    }

    /// The link to another replica, made if there is none.
    pub fn remote(&mut self, address: &Address) -> &mut Remote {
        self.remotes.entry(address.id).or_insert_with(|| {
            self.serial += 1;
            self.chores.push(Chore::Reach(address.clone(), self.serial));
            Remote {
                address: address.clone(),
                link: Link::new(self.me.id < address.id, self.serial, self.timeout, self.now),
                epoch: self.serial,
                entries: None,
                outlet: None,
                task: None,
                blocked: Vec::new(),
                unreachable: false,
                draining: None,
                drained: false,
            }
        })
    }

    pub fn post(&mut self, to: &Address, record: &Record) {
        self.has_filled_a_window |= self.remote(to).send(record);
    }

    pub fn post_if_linked(&mut self, to: NodeId, record: &Record) {
        self.has_filled_a_window |= self.remotes.get_mut(&to).is_some_and(|remote| remote.send(record));
    }

    /// Whether the record left, or `None` if its link is opening.
    pub fn attempt(&mut self, to: &Address, record: &Record) -> Option<bool> {
        let remote = self.remote(to);
        (remote.link.is_up() || remote.unreachable).then(|| remote.attempt(record))
    }

    pub fn reachable(&self) -> Vec<NodeId> {
        self.remotes.iter().filter(|(_, remote)| remote.link.is_up()).map(|(node, _)| *node).collect()
    }

    pub(super) fn note_change(&mut self) {
        self.news.push(News::Reachable(self.reachable()));
    }

    /// Advances the clock, and returns for how long the replica has listened, and the replicas to give up.
    pub(super) fn tick(&mut self, uptime: Duration) -> (Duration, Vec<NodeId>) {
        // A replica that could not run has not listened, so little of that time counts as its peers' silence.
        self.now += uptime.saturating_sub(self.uptime).min(self.timeout / 4);
        self.uptime = uptime;
        let (mut lost, mut has_stalled) = (Vec::new(), false);
        for (&node, remote) in &mut self.remotes {
            match remote.link.tick(self.now) {
                Health::Lost => lost.push(node),
                Health::Stalled => {
                    remote.wake();
                    has_stalled = true;
                }
                Health::Fine if remote.link.wants_to_speak() => remote.wake(),
                Health::Fine => {}
            }
        }
        if has_stalled {
            self.note_change();
        }
        (self.now, lost)
    }

    /// Makes each link say something at its next write, and returns where to write.
    pub(super) fn speak(&mut self) -> Vec<Weak<dyn Outlet>> {
        self.remotes.values_mut().for_each(|remote| remote.link.speak());
        self.remotes.values().filter_map(|remote| remote.outlet.clone()).collect()
    }

    pub(super) fn is_up(&self, node: NodeId) -> bool {
        node == self.me.id || self.remotes.get(&node).is_some_and(|remote| remote.link.is_up())
    }

    /// Whether a sender must wait for the link's window. If so, `task` is woken when that may have changed.
    pub(super) fn blocks(&mut self, node: NodeId, task: &Waker) -> bool {
        let congested = self.remotes.get_mut(&node).filter(|remote| remote.link.is_congested());
        congested.map(|remote| remote.blocked.push(task.clone())).is_some()
    }

    pub(super) fn lose(&mut self, node: NodeId, reason: &str) {
        if let Some(remote) = self.remotes.get(&node) {
            tracing::warn!(peer = %remote.address.role, url = %remote.address.url, "lost a replica: {reason}");
            self.peers_lost += 1;
            self.remove(node);
        }
    }

    fn remove(&mut self, node: NodeId) {
        let Some(mut remote) = self.remotes.remove(&node) else { return };
        remote.wake();
        remote.unblock();
        self.news.push(News::Lost(remote.address, remote.link.abandon()));
    }

    pub fn begin_drain(&mut self) {
        if self.stage == Stage::Serving {
            self.stage = Stage::Draining;
            self.remotes.values_mut().filter(|remote| remote.link.is_up()).for_each(|remote| _ = remote.send(&Record::Draining));
        }
    }

    /// Takes a record that is about its sender, not about an instance.
    pub(super) fn take_notice(&mut self, node: NodeId, notice: &Record) {
        let Some(remote) = self.remotes.get_mut(&node) else { return };
        match notice {
            Record::Goodbye => self.remove(node),
            Record::Draining => _ = remote.draining.get_or_insert((self.now, false)),
            Record::Drained => remote.drained = true,
            _ => {}
        }
    }

    /// The replicas that wait to hear that no more starts will come, and when each said so.
    pub fn unanswered_drains(&self) -> Vec<(NodeId, Duration)> {
        self.remotes.iter().filter_map(|(&node, remote)| Some((node, remote.draining.filter(|notice| !notice.1)?.0))).collect()
    }

    pub fn confirm_drain(&mut self, node: NodeId) {
        if let Some(remote) = self.remotes.get_mut(&node) {
            remote.draining = remote.draining.map(|(notice, _)| (notice, true));
            remote.send(&Record::Drained);
        }
    }

    pub fn are_quiet(&self) -> bool {
        let absent = |remote: &Remote| !remote.link.is_up() && remote.link.silence(self.now) >= ABSENT;
        self.remotes.values().all(|remote| remote.link.is_flushed() && (remote.drained || absent(remote)))
    }

    /// Each peer closes its connection when it reads this.
    pub fn say_goodbye(&mut self) {
        self.stage = Stage::Leaving;
        self.remotes.values_mut().for_each(|remote| _ = remote.attempt(&Record::Goodbye));
        self.note_change();
    }

    pub(super) fn halt(&mut self) {
        self.stage = Stage::Leaving;
        self.remotes.drain().for_each(|(_, mut remote)| remote.wake());
    }
}
