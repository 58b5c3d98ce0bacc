//! The task of an instance that is in memory: it loads, takes its mail, works, commits, lets things leave, and goes when idle.

mod mail;
mod parking;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, sleep, timeout};

use super::format::{self, State};
use super::instance::Instance;
use super::mailbox::{Mail, Mailbox, Refusal, Reply, Request};
use super::post::{Contents, Parcel, Signal};
use super::{Keeper, Version, sweeps};
use crate::process::Leaving;
use crate::storage::Outage;
use crate::storage::journal::{Call, Key, Stored, Summary, Write, Written};
use crate::sync::lock;
use crate::wire::NodeId;

/// How long an idle instance stays in memory, and how long if it is large or many do.
const STAY: Duration = Duration::from_secs(60);
const SHORT_STAY: Duration = Duration::from_millis(200);
const MANY: usize = 5_000;
const LARGE_BYTES: usize = 32 << 10;
/// One that computes, and has nothing to let out, commits this often.
const COMPUTING: Duration = Duration::from_millis(100);
const RETRY: Duration = Duration::from_millis(250);

enum Life {
    /// The journal has nothing of it.
    Absent,
    Active(Box<Instance>),
    /// It runs nothing, and takes no letter.
    Parked(String),
    /// With the partitions that may not know yet.
    Killed(BTreeSet<NodeId>),
}

/// It cannot go on in memory. What is stored stands, and is found again.
struct Dropped;

impl From<Outage> for Dropped {
    fn from(_: Outage) -> Dropped {
        Dropped
    }
}

pub(super) struct Resident {
    keeper: Arc<Keeper>,
    key: Key,
    mailbox: Arc<Mailbox>,
    life: Life,
    stored: Option<Summary>,
    /// An estimate of what it holds.
    bytes: usize,
    /// For the next commit, and for after it.
    call: Option<Call>,
    replies: Vec<Reply>,
    committed: Instant,
    has_left: bool,
}

impl Drop for Resident {
    fn drop(&mut self) {
        if !self.has_left {
            self.life = Life::Absent;
            lock(&self.keeper.residents).remove(&self.key);
            lock(&self.mailbox.mail).clear();
            self.keeper.has_dropped.store(true, SeqCst);
        }
    }
}

impl Resident {
    pub fn new(keeper: Arc<Keeper>, key: Key, mailbox: Arc<Mailbox>) -> Box<Resident> {
        let (life, replies, committed) = (Life::Absent, Vec::new(), Instant::now());
        Box::new(Resident { keeper, key, mailbox, life, stored: None, bytes: 0, call: None, replies, committed, has_left: false })
    }

    pub async fn run(mut self: Box<Self>, permit: Option<OwnedSemaphorePermit>) {
        let is_new = matches!(lock(&self.mailbox.mail).first(), Some(Mail::Request(Request::Begin(_), _)));
        if is_new || Box::pin(self.load(false)).await.is_ok() {
            drop(permit);
            // The turn is boxed, so that one that waits does not carry the room for it.
            while Box::pin(self.turn()).await.is_ok() && self.rest().await {}
        }
    }

    async fn load(&mut self, resumes: bool) -> Result<(), Dropped> {
        let Some(Stored { summary, state, pages }) = self.keeper.journal.load(self.key).await? else { return Ok(()) };
        self.bytes = state.len() + pages.iter().map(|(_, page)| page.len()).sum::<usize>();
        let retired = || (!summary.status.is_live()).then(|| Version::retired(summary.version));
        let (version, parked) = (self.keeper.version(summary.version).cloned().or_else(retired), summary.reason.clone());
        self.stored = Some(summary);
        let restored = match (format::open::<State>(&state), version, parked) {
            (Ok(State::Killed(untold)), ..) => Ok(Life::Killed(untold)),
            (_, None, _) => Ok(Life::Parked(super::operators::MISSING_VERSION.into())),
            (Ok(State::Active(saved)), _, Some(reason)) if !resumes && saved.facts.parked_compensation().is_none() => {
                Ok(Life::Parked(reason))
            }
            (Ok(State::Active(saved)), Some(version), _) => {
                let pages = pages.into_iter().collect();
                Instance::restore(&self.keeper, &self.mailbox, &version, self.key.instance, *saved, &pages).map(Life::Active)
            }
            (Err(reason), ..) => Err(reason),
        };
        match restored {
            Ok(life) => self.life = life,
            Err(reason) => return self.park(reason).await,
        }
        self.tell_of_kill();
        // Timers that ran out during the stop end before any mail is read.
        loop {
            self.work().await?;
            if !matches!(&self.life, Life::Active(instance) if instance.can_run() && instance.is_replaying()) {
                return Ok(());
            }
            self.give_way().await;
        }
    }

    async fn give_way(&mut self) {
        // A virtual clock moves only while nothing can run.
        if self.keeper.replica.simulation.is_some() {
            sleep(Duration::from_millis(1)).await
        } else {
            tokio::task::yield_now().await
        }
    }

    async fn work(&mut self) -> Result<(), Dropped> {
        let Life::Active(instance) = &mut self.life else { return Ok(()) };
        match instance.work() {
            Ok(()) => Ok(()),
            Err(reason) => self.park(reason).await,
        }
    }

    async fn turn(&mut self) -> Result<(), Dropped> {
        self.work().await?;
        let mail = std::mem::take(&mut *lock(&self.mailbox.mail));
        for mail in mail {
            match (mail, &mut self.life) {
                (Mail::Probe, Life::Active(instance)) => instance.ask_all(),
                (Mail::Wake | Mail::Probe, _) => self.tell_of_kill(),
                (Mail::Parcel(from, parcel), _) => self.take_parcel(&from, *parcel).await?,
                (Mail::Request(request, reply), _) => match self.take_request(request).await? {
                    Ok(()) => self.replies.push(reply),
                    Err(refusal) => _ = reply.send(Err(refusal)),
                },
            }
        }
        if let Life::Active(instance) = &mut self.life {
            instance.follow_peers();
        }
        self.work().await?;
        self.store().await?;
        self.let_out(|_| true);
        Ok(())
    }

    fn write(&self, summary: Summary) -> Write {
        let (state, call, outcome, pages, freed, released, claims) = Default::default();
        let epoch = self.mailbox.partition.epoch;
        Write { key: self.key, epoch, summary, state, call, outcome, pages, freed, released, claims, clears: false }
    }

    /// Commits, if the instance has changed in a way that matters.
    async fn store(&mut self) -> Result<(), Dropped> {
        let instance = match (&mut self.life, &self.stored) {
            (Life::Active(instance), _) => instance,
            (Life::Killed(untold), Some(stored)) if untold.is_empty() && stored.owes => {
                return self.commit(self.killed(stored.clone(), &BTreeSet::new())).await.map(drop);
            }
            _ => return Ok(()),
        };
        instance.tidy();
        let summary = instance.summary(self.stored.as_ref());
        // Acknowledgements alone can wait: without them a crash only makes it send again.
        let is_stored = |stored: &Summary| *stored == Summary { owes: stored.owes || summary.owes, ..summary.clone() };
        let is_awaited = !self.replies.is_empty() || instance.is_holding_back() || self.mailbox.partition.is_leaving();
        let computes = instance.can_run() && !is_awaited && self.stored.is_some() && self.committed.elapsed() < COMPUTING;
        if computes || (!instance.has_changed() && self.stored.as_ref().is_some_and(is_stored)) {
            return Ok(());
        }
        let mut write = Write { call: self.call.take(), ..self.write(summary) };
        let Life::Active(instance) = &mut self.life else { return Ok(()) };
        instance.save(&mut write);
        self.bytes = self.bytes.max(write.state.iter().chain(write.pages.iter().map(|(_, page)| page)).map(Vec::len).sum());
        if let Some(simulation) = self.keeper.replica.simulation.clone() {
            self.let_out(|what| simulation.skips_sync(what));
        }
        let claimed = self.commit(write).await?;
        if let Life::Active(instance) = &mut self.life {
            instance.note_commit(claimed);
        }
        Ok(())
    }

    /// Pauses during an outage, unless a request is in the write: its sender is refused, and may send it again.
    async fn commit(&mut self, write: Write) -> Result<Vec<bool>, Dropped> {
        loop {
            match self.keeper.journal.commit(write.clone()).await {
                Ok(Written::Done { commits, claimed }) => {
                    self.mailbox.partition.commits.fetch_max(commits, SeqCst);
                    (self.stored, self.committed) = (Some(write.summary), Instant::now());
                    return Ok(claimed);
                }
                Ok(Written::Repeated(ticket)) => {
                    self.replies.drain(..).for_each(|reply| _ = reply.send(Err(Refusal::Repeated(ticket))));
                    self.life = Life::Absent;
                    return Ok(Vec::new());
                }
                Err(Outage) if self.replies.is_empty() && write.call.is_none() => {}
                Ok(Written::Fenced) | Err(Outage) => return Err(Dropped),
            }
            lock(&self.mailbox.mail).retain(|mail| !matches!(mail, Mail::Request(..)));
            sleep(RETRY).await;
        }
    }

    /// Lets out what has waited for the commit. Only a simulation `allows` less than all, and calls this too early.
    fn let_out(&mut self, allows: impl Fn(Leaving) -> bool) {
        if allows(Leaving::Acceptances) {
            self.replies.drain(..).for_each(|reply| _ = reply.send(Ok(())));
        }
        let Life::Active(instance) = &mut self.life else { return };
        if instance.has_changed() {
            return;
        }
        if let (Some(outcome), Some(ticket)) = (instance.outcome.take_if(|_| allows(Leaving::Outcomes)), instance.facts.ticket) {
            self.keeper.tell_caller(ticket, outcome);
        }
        let version = instance.cell.version.id;
        let (signal, parcels) =
            instance.pack(|has_letters| allows(if has_letters { Leaving::Messages } else { Leaving::Acknowledgements }));
        parcels.into_iter().for_each(|(to, contents)| self.send(to, version, signal, contents));
    }

    fn send(&self, to: NodeId, version: u64, signal: Signal, contents: Contents) {
        let (Key { instance, partition: from }, partition) = (self.key, &self.mailbox.partition);
        let deadline = if let Life::Active(instance) = &self.life { instance.facts.deadline } else { None };
        let (epoch, commits) = (partition.epoch, partition.commits.load(SeqCst));
        self.keeper.send(Parcel { instance, version, deadline, from, to, epoch, commits, signal, contents });
    }

    /// Waits until it has something to do. Returns false once it has left memory instead.
    async fn rest(&mut self) -> bool {
        let (Life::Active(instance), Some(stored)) = (&mut self.life, &self.stored) else { return !self.leave() };
        if self.mailbox.partition.is_leaving() && !instance.has_running_methods() {
            return false;
        } else if instance.can_run() || instance.is_outdated() {
            self.give_way().await;
            return true;
        }
        let alarm = instance.next_alarm().map(|time| Duration::from_millis(time.saturating_sub(self.keeper.now())));
        let (is_busy, has_unstored_acknowledgements) = (instance.is_busy(), stored.owes != instance.summary(Some(stored)).owes);
        // Otherwise a few that keep getting mail would keep all the others out of memory.
        let makes_room = self.keeper.is_full() && !is_busy;
        let must_stay = is_busy || (!makes_room && alarm.is_some_and(|alarm| alarm < 2 * sweeps::HORIZON));
        let is_crowded = self.bytes > LARGE_BYTES || self.keeper.residents() > MANY.min(self.keeper.replica.limits.instances / 2);
        let stay = match stored.ended {
            Some(_) => Duration::ZERO,
            None if makes_room => Duration::ZERO,
            None if (is_crowded && !must_stay) || has_unstored_acknowledgements => SHORT_STAY,
            None => STAY,
        };
        if !stay.is_zero() && timeout(alarm.map_or(stay, |alarm| alarm.min(stay)), self.mailbox.bell.notified()).await.is_ok() {
            return true;
        }
        if has_unstored_acknowledgements {
            lock(&instance.cell.desk).has_changed = true;
            return true;
        }
        must_stay || alarm.is_some_and(|alarm| alarm <= stay) || !self.leave()
    }

    /// Leaves memory, unless mail has come.
    fn leave(&mut self) -> bool {
        let mut residents = lock(&self.keeper.residents);
        self.has_left = lock(&self.mailbox.mail).is_empty();
        if self.has_left {
            residents.remove(&self.key);
            let wake = self.stored.as_ref().and_then(|stored| stored.wake).filter(|_| matches!(self.life, Life::Active(_)));
            self.keeper.earliest_wake.fetch_min(wake.unwrap_or(u64::MAX), SeqCst);
        }
        self.has_left
    }
}
