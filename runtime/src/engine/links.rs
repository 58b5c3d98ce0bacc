//! The links of one replica, and the posting of records to any replica, itself included.

use std::collections::VecDeque;
use std::sync::Weak;
use std::task::Waker;
use std::time::Duration;

use foldhash::HashMap;

use super::replicas::Pool;
use super::{Effect, State};
use crate::transport::link::{ConnectionId, Link, Resumed};
use crate::wire::{Address, Decoder, Hello, NodeId, Record, Resume, VERSION};

/// A draining replica does not wait longer for a peer that is not connected and is owed nothing.
const ABSENT: Duration = Duration::from_secs(1);

/// A connection, as seen by a thread that writes to it while its task cannot run.
pub(crate) trait Outlet: Send + Sync {
    fn flush(&self);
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
    drained: bool,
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

    fn send(&mut self, record: &Record) {
        self.link.send(record);
        self.wake();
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
    pub me: Address,
    pub now: Duration,
    timeout: Duration,
    stage: Stage,
    /// The source of epochs and of the ids of connections and dials.
    serial: u64,
    pub remotes: HashMap<NodeId, Remote>,
    pub(super) pools: HashMap<String, Pool>,
    pub(super) local: VecDeque<Record>,
    pub effects: Vec<Effect>,
}

impl Links {
    pub(super) fn new(me: Address, timeout: Duration) -> Self {
        Links {
            me,
            now: Duration::ZERO,
            timeout,
            stage: Stage::Serving,
            serial: 0,
            remotes: HashMap::default(),
            pools: HashMap::default(),
            local: VecDeque::new(),
            effects: Vec::new(),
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
            self.effects.push(Effect::Reach(address.clone(), self.serial));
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

    pub(super) fn post(&mut self, to: &Address, record: Record) {
        if to.id == self.me.id {
            self.local.push_back(record);
        } else if to.id != NodeId::NOWHERE {
            self.remote(to).send(&record);
        }
    }

    /// For a record that is pointless once its link is lost. Returns whether it was posted.
    pub(super) fn post_if_linked(&mut self, to: NodeId, record: Record) -> bool {
        if to == self.me.id {
            self.local.push_back(record);
            return true;
        }
        self.remotes.get_mut(&to).map(|remote| remote.send(&record)).is_some()
    }

    pub(super) fn is_up(&self, node: NodeId) -> bool {
        node == self.me.id || self.remotes.get(&node).is_some_and(|remote| remote.link.is_up())
    }

    /// Whether a sender must wait for the link's window. If so, `task` is woken when that may have changed.
    pub(super) fn blocks(&mut self, node: NodeId, task: &Waker) -> bool {
        let congested = self.remotes.get_mut(&node).filter(|remote| remote.link.is_congested());
        congested.map(|remote| remote.blocked.push(task.clone())).is_some()
    }

    pub(super) fn remove(&mut self, node: NodeId) -> Option<(Address, Vec<Record>)> {
        let mut remote = self.remotes.remove(&node)?;
        remote.wake();
        remote.unblock();
        self.effects.push(Effect::LinksChanged);
        Some((remote.address, remote.link.abandon()))
    }

    pub fn begin_drain(&mut self) {
        if self.stage == Stage::Serving {
            self.stage = Stage::Draining;
            self.remotes.values_mut().filter(|remote| remote.link.is_up()).for_each(|remote| remote.send(&Record::Draining));
        }
    }

    pub(super) fn note_draining(&mut self, node: NodeId) {
        if let Some(remote) = self.remotes.get_mut(&node) {
            remote.draining.get_or_insert((self.now, false));
        }
    }

    pub(super) fn note_drained(&mut self, node: NodeId) {
        if let Some(remote) = self.remotes.get_mut(&node) {
            remote.drained = true;
        }
    }

    pub(super) fn are_quiet(&self) -> bool {
        let absent = |remote: &Remote| !remote.link.is_up() && remote.link.silence(self.now) >= ABSENT;
        self.remotes.values().all(|remote| remote.link.is_flushed() && (remote.drained || absent(remote)))
    }

    /// Each peer closes its connection when it reads this.
    pub fn say_goodbye(&mut self) {
        self.stage = Stage::Leaving;
        self.remotes.values_mut().for_each(|remote| _ = remote.attempt(&Record::Goodbye));
        self.effects.push(Effect::LinksChanged);
    }

    pub(super) fn halt(&mut self) {
        self.stage = Stage::Leaving;
        self.remotes.drain().for_each(|(_, mut remote)| remote.wake());
        self.effects.push(Effect::LinksChanged);
    }
}

impl State {
    pub fn hello(&self) -> Record {
        Record::Hello(Box::new(Hello {
            version: VERSION,
            project: self.catalog.project.to_owned(),
            address: self.links.me.clone(),
            entries: self.catalog.entries.to_vec(),
            draining: self.links.is_draining(),
            timeout_millis: self.limits.peer_timeout.as_millis() as u64,
        }))
    }

    /// Takes a connection's first record. Returns what to answer, or why to close.
    pub fn greet(&mut self, connection: ConnectionId, hello: Hello) -> Result<Option<Resume>, String> {
        let far = &hello.address;
        if hello.version != VERSION {
            return Err(format!("it speaks version {} of the link format, and this replica version {VERSION}", hello.version));
        } else if hello.project != self.catalog.project {
            return Err(format!("it belongs to project {}", hello.project));
        } else if far.id == self.links.me.id || far.id == NodeId::NOWHERE {
            return Err("it is this very replica".to_owned());
        } else if self.links.is_leaving() {
            return Err("this replica is exiting".to_owned());
        }
        if !self.links.remotes.contains_key(&far.id) {
            self.lose_predecessors(far);
        }
        let remote = self.links.remote(far);
        remote.entries = Some(hello.entries);
        let offer = remote.link.greet(connection, Duration::from_millis(hello.timeout_millis));
        remote.wake();
        if hello.draining {
            self.links.note_draining(far.id);
        }
        Ok(offer)
    }

    /// A replica's URL is its own, so another that answers to it has taken its place.
    pub fn lose_predecessors(&mut self, far: &Address) {
        let replaced =
            |old: &&Remote| old.address.id != far.id && !far.url.is_empty() && old.address.url == far.url && !old.link.is_up();
        let predecessors: Vec<_> = self.links.remotes.values().filter(replaced).map(|old| old.address.id).collect();
        predecessors.into_iter().for_each(|node| self.lose(node, "it has restarted"));
    }

    /// Takes a connection's second record.
    pub fn resume(&mut self, connection: ConnectionId, node: NodeId, far: Resume, decoder: &mut Decoder) -> Resumed {
        let (now, draining) = (self.links.now, self.links.is_draining());
        let Some(remote) = self.links.remotes.get_mut(&node) else { return Resumed::Refused(None) };
        let again = remote.link.has_been_up();
        let resumed = remote.link.resume(connection, far, decoder, now);
        match resumed {
            Resumed::Up => {
                remote.unreachable = false;
                remote.wake();
                remote.unblock();
                if draining && !remote.drained {
                    remote.send(&Record::Draining);
                }
                self.counters.reconnections += u64::from(again);
                self.links.effects.push(Effect::LinksChanged);
            }
            Resumed::Forgotten => self.lose(node, "it has given the link up"),
            Resumed::Refused(_) => {}
        }
        resumed
    }
}
