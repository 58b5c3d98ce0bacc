//! All that one replica knows: its links, its instances' processes and queues, and the ledgers of those it is the root of.
//!
//! Nothing here does I/O, reads a clock or runs a user's code. It is changed under one lock, and what must happen
//! outside the lock is left in `effects`. A record for this replica takes the same path as one from a link.

mod early;
mod frames;
mod instance;
mod ledger;
mod lines;
mod links;
mod queue;
mod replicas;
mod vitals;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;

use crate::failure::{Cause, Failure};
use crate::settings::Limits;
use crate::transport::link::Health;
use crate::wire::{Address, InstanceId, NodeId, Record, Start};
use early::Early;
pub(crate) use instance::Compensation;
use instance::{Instance, Stage};
use ledger::Ledger;
pub(crate) use ledger::Verdict;
pub(crate) use lines::Handover;
pub(crate) use links::{Links, Outlet, Remote};
pub(crate) use queue::Route;
pub(crate) use replicas::{Choice, Target};
pub(crate) use vitals::Vitals;
pub use vitals::Waiting;

/// How often to call [`State::tick`].
pub(crate) fn tick_period(peer_timeout: Duration) -> Duration {
    (peer_timeout / 100).clamp(Duration::from_millis(2), Duration::from_millis(50))
}

/// What a role can be asked to do.
pub(crate) struct Catalog {
    pub project: &'static str,
    pub entries: &'static [u64],
    pub routines: HashMap<u64, Listing>,
}

pub(crate) struct Listing {
    pub name: &'static str,
    /// The roles that the choreography lets start it.
    pub launchers: &'static [&'static str],
}

/// Work for after the lock is released.
pub(crate) enum Effect {
    Run {
        start: Start,
        root: Address,
        vitals: Arc<Vitals>,
    },
    /// Run them from last to first, then call [`State::compensated`].
    Compensate(InstanceId, Vec<Compensation>),
    /// They can hold handles whose drop takes the lock.
    Discard(Vec<Compensation>),
    /// Keep a connection to this replica for as long as the link of this epoch lasts.
    Reach(Address, u64),
    /// Keep connections to all of this role's replicas.
    Discover(String),
    LinksChanged,
}

/// The first four are gauges, and the others only grow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    pub instances: u64,
    pub processes: u64,
    pub links: u64,
    /// Processes that have mail here and have not started.
    pub early_messages: u64,
    pub started: u64,
    pub succeeded: u64,
    pub failed: u64,
    pub refused: u64,
    pub messages_sent: u64,
    pub messages_received: u64,
    pub bytes_sent: u64,
    pub bytes_received: u64,
    pub reconnections: u64,
    pub peers_lost: u64,
    pub compensations: u64,
    pub compensations_failed: u64,
}

pub(crate) struct State {
    limits: Limits,
    catalog: Catalog,
    pub links: Links,
    instances: HashMap<InstanceId, Box<Instance>>,
    /// The instances in which this replica takes part and is not the root.
    guests: usize,
    ledgers: HashMap<InstanceId, Ledger>,
    /// When a ledger's deadline passes, or its wait for other replicas to conclude.
    alarms: BTreeSet<(Duration, InstanceId)>,
    uptime: Duration,
    early: Early,
    pub counters: Counters,
}

impl State {
    pub fn new(me: Address, catalog: Catalog, limits: Limits) -> Self {
        State {
            links: Links::new(me, limits.peer_timeout),
            limits,
            catalog,
            instances: HashMap::default(),
            guests: 0,
            ledgers: HashMap::default(),
            alarms: BTreeSet::new(),
            uptime: Duration::ZERO,
            early: Early::default(),
            counters: Counters::default(),
        }
    }

    pub fn counters(&self) -> Counters {
        Counters {
            instances: (self.ledgers.len() + self.guests) as u64,
            links: self.links.remotes.values().filter(|remote| remote.link.is_up()).count() as u64,
            early_messages: self.early.len() as u64,
            ..self.counters
        }
    }

    /// Handles the records that this replica has sent itself.
    pub fn settle(&mut self) {
        if self.links.local.is_empty() {
            return;
        }
        let me = self.links.me.clone();
        while let Some(record) = self.links.local.pop_front() {
            self.handle(&me, record);
        }
    }

    pub fn handle(&mut self, from: &Address, record: Record) {
        match record {
            Record::Hello(_) | Record::Resume(_) => {}
            Record::Goodbye => self.forget(from.id),
            Record::Draining => self.links.note_draining(from.id),
            Record::Drained => self.links.note_drained(from.id),
            Record::Start(start) => self.on_start(from, start),
            Record::Message { queue, number, payload } => self.on_message(from, queue, number, payload),
            Record::Pause(queue) => self.on_pause(from.id, queue),
            Record::Proceed(queue) => self.on_proceed(queue),
            Record::Attempt { instance, from: sender, to, number, payload } => {
                self.on_attempt(instance, sender, to, number, payload)
            }
            Record::Forget { instance, from: sender, to, frames } => self.on_forget(instance, sender, to, frames),
            Record::Pull { home, generation, next, holder } => self.on_pull(home, generation, next, holder),
            Record::Forward { queue, number, payload } => self.on_forward(queue, number, payload),
            Record::Taken { home, next, last } => self.on_taken(home, next, last),
            Record::Launched { instance, node, lossy, source } => self.on_launched(from.id, instance, node, lossy, source),
            Record::Joined { instance, launcher } => self.on_joined(from, instance, &launcher),
            Record::Report { instance, change, holds, vital } => self.on_report(from, instance, change, holds, vital),
            Record::Meet { instance, channel, party, parties, peer } => self.on_meet(instance, channel, party, parties, peer),
            Record::Failed { instance, failure } => self.on_failed(instance, failure),
            Record::Unreachable { instance, node } => self.on_unreachable(instance, node),
            Record::CompensationFailed { instance, failure } => self.on_compensation_failed(instance, *failure),
            Record::Concluded { instance } => self.on_concluded(from.id, instance),
            Record::Inquire { instance } => self.turn_away(from, instance),
            Record::Gone { instance, .. } | Record::Conclude { instance, .. } if instance.root != from.id => {}
            Record::Gone { instance, node } => self.on_gone(instance, node),
            Record::Conclude { instance, failure } => self.on_conclude(instance, failure),
        }
    }

    /// Advances the clock, which is only as fine as these calls.
    pub fn tick(&mut self, uptime: Duration) {
        // A replica that could not run has not listened, so little of that time counts as its peers' silence.
        self.links.now += uptime.saturating_sub(self.uptime).min(self.limits.peer_timeout / 4);
        self.uptime = uptime;
        let now = self.links.now;
        let mut lost = Vec::new();
        for (&node, remote) in &mut self.links.remotes {
            match remote.link.tick(now) {
                Health::Lost => lost.push(node),
                Health::Stalled => {
                    remote.wake();
                    self.links.effects.push(Effect::LinksChanged);
                }
                Health::Fine if remote.link.wants_to_speak() => remote.wake(),
                Health::Fine => {}
            }
        }
        lost.into_iter().for_each(|node| self.lose(node, "it has been silent or out of reach for too long"));
        self.confirm_drains();
        self.inquire();
        self.expire_early();
        self.ring_alarms();
    }

    /// Gives a replica up, and with it the instances that need it.
    pub fn lose(&mut self, node: NodeId, reason: &str) {
        if let Some(remote) = self.links.remotes.get(&node) {
            tracing::warn!(peer = %remote.address.role, url = %remote.address.url, "lost a replica: {reason}");
            self.counters.peers_lost += 1;
            self.forget(node);
        }
    }

    fn forget(&mut self, node: NodeId) {
        let Some((address, unsent)) = self.links.remove(node) else { return };
        let needy: BTreeSet<_> = unsent.iter().filter_map(Record::needed_by).collect();
        for instance in needy {
            self.links.post_if_linked(instance.root, Record::Unreachable { instance, node });
        }
        let rooted_here: Vec<_> = self.ledgers.iter().filter(|(_, ledger)| ledger.involves(node)).map(|(&id, _)| id).collect();
        rooted_here.into_iter().for_each(|instance| self.on_unreachable(instance, node));

        let failure = Arc::new(Failure::lost(&address.role, ""));
        let orphaned: Vec<_> = self.instances.keys().copied().filter(|id| id.root == node).collect();
        orphaned.into_iter().for_each(|instance| self.stop(instance, Some(failure.clone())));
    }

    /// Whether a draining replica can exit without harming anyone. An instance outlives its ledger if it is still
    /// compensating when its caller is answered.
    pub fn is_quiet(&self) -> bool {
        self.ledgers.is_empty()
            && self.instances.values().all(|instance| instance.stage == Stage::Awaited)
            && self.links.are_quiet()
    }

    /// Fails every instance that this replica takes part in.
    pub fn fail_all(&mut self, detail: &str) {
        let failure = Failure::new(Cause::Unavailable, &self.links.me.role, "", detail);
        let all: BTreeSet<_> = self.instances.keys().chain(self.ledgers.keys()).copied().collect();
        for instance in all {
            let source = self.position(instance).unwrap_or_default().to_owned();
            let failure = Failure { source, ..failure.clone() };
            if instance.root == self.links.me.id {
                self.on_failed(instance, Box::new(failure));
            } else {
                self.fail(instance, failure);
            }
        }
    }

    /// Ends everything at once, with no word to anyone and no compensation.
    pub fn halt(&mut self) {
        self.links.halt();
        self.ledgers.clear();
        self.alarms.clear();
        self.early = Early::default();
        (self.guests, self.counters.processes) = (0, 0);
        for (_, instance) in self.instances.drain() {
            instance.live_processes().for_each(|vitals| vitals.stop(None, false));
            self.links.effects.push(Effect::Discard(instance.compensations));
        }
    }

    pub fn waiting(&self) -> Vec<Waiting> {
        let processes =
            self.instances.iter().flat_map(|(&id, instance)| instance.live_processes().map(move |vitals| (id, vitals)));
        processes.filter_map(|(instance, vitals)| vitals.waiting(instance)).collect()
    }

    /// How many entries all the tables have, and how many messages the queues.
    #[cfg(test)]
    pub fn footprint(&self) -> usize {
        let slots = self.instances.values().flat_map(|instance| instance.slots.values());
        self.instances.len() + self.ledgers.len() + self.alarms.len() + slots.map(|slot| slot.footprint()).sum::<usize>()
    }
}
