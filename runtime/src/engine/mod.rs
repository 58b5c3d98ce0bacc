//! One partition's instances as a state machine: their processes, queues, timers, compensations and verdicts.
//!
//! Events and the calls of processes go in, and [`Action`]s come out. Nothing here does I/O, reads a clock, takes a lock or runs
//! a user's code. A record for this replica takes the same path as one from another.

mod counters;
#[cfg(feature = "durable")]
mod durable;
mod early;
mod frames;
mod instance;
mod launch;
mod ledger;
mod lines;
mod outbox;
mod queue;
#[cfg(test)]
mod tests;
mod timers;
mod waits;

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use crate::failure::{Cause, Failure};
use crate::settings::Limits;
use crate::wire::{Address, IdMap, InstanceId, NodeId, Payload, Record};
pub use counters::Counters;
#[cfg(feature = "durable")]
pub(crate) use durable::{Phase, Snapshot};
use early::Early;
pub(crate) use frames::EndId;
pub(crate) use instance::Compensation;
use instance::{Instance, Stage};
use ledger::Ledger;
pub(crate) use ledger::Verdict;
pub(crate) use lines::Handover;
pub(crate) use outbox::Action;
use outbox::Outbox;
pub(crate) use queue::Route;
pub(crate) use timers::TimerId;
use timers::Timers;
pub(crate) use waits::Wait;

/// What a role can be asked to do.
#[derive(Clone)]
pub(crate) struct Catalog {
    pub entries: Vec<u64>,
    pub routines: IdMap<u64, Listing>,
}

#[derive(Clone)]
pub(crate) struct Listing {
    pub name: &'static str,
    /// The roles that the choreography lets start it.
    pub launchers: &'static [&'static str],
}

pub(crate) enum Event<'a> {
    Record(&'a Address, Record),
    /// These replicas can be reached at once, and others perhaps later.
    Reachable(Vec<NodeId>),
    /// The replica is given up. The `needy` instances had sent it something that may not have arrived.
    Lost {
        replica: &'a Address,
        needy: Vec<InstanceId>,
    },
    /// `now` is the time for which the replica has listened to its peers. It is only as fine as these events.
    Tick {
        now: Duration,
        uptime: Duration,
    },
    /// Start no more instances.
    Drain,
    /// Fail every instance, with this detail.
    FailAll(&'a str),
    /// End everything at once, with no word to anyone and no compensation.
    Halt,
}

pub(crate) struct Engine {
    limits: Limits,
    catalog: Arc<Catalog>,
    out: Outbox,
    reachable: Vec<NodeId>,
    is_draining: bool,
    instances: IdMap<InstanceId, Box<Instance>>,
    /// The instances in which this replica takes part and is not the root.
    guests: usize,
    ledgers: IdMap<InstanceId, Ledger>,
    /// When a ledger's deadline passes, or its wait for other replicas to conclude.
    alarms: BTreeSet<(Duration, InstanceId)>,
    timers: Timers,
    now: Duration,
    uptime: Duration,
    serial: u64,
    early: Early,
    /// What the ends of a durable instance's frames saw, for the compensations that are tried again after its end.
    watched_ends: IdMap<EndId, Option<Payload>>,
    counts: Counters,
}

impl Engine {
    pub fn new(me: Address, catalog: Arc<Catalog>, limits: Limits) -> Self {
        Engine {
            limits,
            catalog,
            out: Outbox { me, is_durable: false, local: VecDeque::new(), actions: Vec::new() },
            reachable: Vec::new(),
            is_draining: false,
            instances: IdMap::default(),
            guests: 0,
            ledgers: IdMap::default(),
            alarms: BTreeSet::new(),
            timers: Timers::default(),
            now: Duration::ZERO,
            uptime: Duration::ZERO,
            serial: 0,
            early: Early::default(),
            watched_ends: IdMap::default(),
            counts: Counters::default(),
        }
    }

    pub fn counts(&self) -> Counters {
        Counters { instances: (self.ledgers.len() + self.guests) as u64, early_messages: self.early.len() as u64, ..self.counts }
    }

    #[inline]
    pub fn handle(&mut self, event: Event<'_>) {
        match event {
            Event::Record(from, record) => self.receive(from, record),
            Event::Reachable(replicas) => self.reachable = replicas,
            Event::Lost { replica, needy } => self.lose(replica, needy),
            Event::Tick { now, uptime } => {
                (self.now, self.uptime) = (now, uptime);
                self.inquire();
                self.expire_early();
                self.ring_alarms();
            }
            Event::Drain => self.is_draining = true,
            Event::FailAll(detail) => self.fail_all(detail),
            Event::Halt => self.halt(),
        }
        self.settle();
    }

    /// Exchanges the `empty` buffer for what is to be done. Call it after each event and each call.
    #[inline]
    pub fn take_actions(&mut self, empty: &mut Vec<Action>) {
        self.settle();
        if !self.out.actions.is_empty() {
            std::mem::swap(&mut self.out.actions, empty);
        }
    }

    /// Handles the records that this engine has sent itself.
    #[inline]
    fn settle(&mut self) {
        if !self.out.local.is_empty() {
            self.receive_own();
        }
    }

    #[inline(never)]
    fn receive_own(&mut self) {
        let me = self.out.me.clone();
        while let Some(record) = self.out.local.pop_front() {
            self.receive(&me, record);
        }
    }

    fn receive(&mut self, from: &Address, record: Record) {
        match record {
            Record::Hello(_) | Record::Resume(_) | Record::Goodbye | Record::Draining | Record::Drained | Record::Durable(_) => {}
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
            Record::Inquire { instance } => self.on_inquire(from, instance),
            Record::Gone { instance, .. } | Record::Conclude { instance, .. } if instance.root != from.id => {}
            Record::Gone { instance, node } => self.on_gone(instance, node),
            Record::Conclude { instance, failure } => self.on_conclude(instance, failure),
        }
    }

    fn is_reachable(&self, node: NodeId) -> bool {
        node == self.out.me.id || self.reachable.contains(&node)
    }

    /// Gives up the instances that need a lost replica.
    fn lose(&mut self, address: &Address, needy: Vec<InstanceId>) {
        let node = address.id;
        self.reachable.retain(|other| *other != node);
        for instance in needy {
            self.out.post_if_watched(instance.root, Record::Unreachable { instance, node });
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
        self.ledgers.is_empty() && self.instances.values().all(|instance| instance.stage == Stage::Awaited)
    }

    /// Asks the root to fail the instance, for an operator. Returns whether it runs here.
    pub fn interrupt(&mut self, instance: InstanceId, cause: Cause) -> bool {
        let runs = match self.ledgers.get(&instance) {
            Some(ledger) => !ledger.is_decided(),
            None => instance::running(&mut self.instances, instance).is_some(),
        };
        if runs {
            self.on_failed(instance, Box::new(Failure::ordered(cause, &self.out.me.role)));
        }
        runs
    }

    fn fail_all(&mut self, detail: &str) {
        let failure = Failure::new(Cause::Unavailable, &self.out.me.role, "", detail);
        let all: BTreeSet<_> = self.instances.keys().chain(self.ledgers.keys()).copied().collect();
        for instance in all {
            let source = self.position(instance).unwrap_or_default().to_owned();
            let failure = Failure { source, ..failure.clone() };
            if instance.root == self.out.me.id {
                self.on_failed(instance, Box::new(failure));
            } else {
                self.fail(instance, failure);
            }
        }
    }

    fn halt(&mut self) {
        self.is_draining = true;
        self.ledgers.clear();
        self.alarms.clear();
        self.early = Early::default();
        (self.guests, self.counts.processes) = (0, 0);
        for (id, instance) in self.instances.drain() {
            instance.stop_processes(id, None, false, &mut self.out);
            self.out.actions.extend(instance.live_processes().map(|process| Action::Release(id, process)));
            instance.release_compensations(id, &mut self.out);
        }
    }

    /// How many entries all the tables have, and how many messages the queues.
    #[cfg(any(test, feature = "simulation"))]
    pub fn footprint(&self) -> usize {
        let slots = self.instances.values().flat_map(|instance| instance.slots.values());
        self.instances.len()
            + self.ledgers.len()
            + self.alarms.len()
            + self.timers.waiting.len()
            + slots.map(|slot| slot.footprint()).sum::<usize>()
    }
}
