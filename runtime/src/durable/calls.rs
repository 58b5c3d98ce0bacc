//! What callers do with durable instances: begin one, learn its outcome, and reach the process that has claimed a value.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use tokio::sync::SetOnce;
use tokio::time::{sleep, timeout};

use super::cell::claim_key;
use super::mailbox::{Refusal, Request, Visit};
use super::{Keeper, Outcome, Version, format};
use crate::failure::{Cause, Failure};
use crate::storage::Outage;
use crate::storage::journal::{Call, Key};
use crate::sync::lock;
use crate::wire::{InstanceId, Lane, NodeId, Payload, ProcessId, Trace};

pub(crate) struct Beginning {
    pub version: Arc<Version>,
    pub call: Call,
    pub headers: Vec<(String, Vec<u8>)>,
    pub trace: Option<Trace>,
    pub arguments: Payload,
}

/// Where a request for an instance must go.
pub(crate) enum Destination<T> {
    Here(T),
    /// The URL of the replica that owns its partition.
    Elsewhere(String),
}

/// A caller's place among those that wait for one outcome.
pub(crate) struct Caller<'a> {
    keeper: &'a Keeper,
    ticket: u128,
    outcome: Arc<SetOnce<Outcome>>,
}

impl Drop for Caller<'_> {
    fn drop(&mut self) {
        let mut callers = lock(&self.keeper.callers);
        // So that of two who leave at once, one sees that it is the last.
        if Arc::strong_count(&std::mem::take(&mut self.outcome)) == 2 {
            callers.remove(&self.ticket);
        }
    }
}

impl Caller<'_> {
    /// Waits for the outcome. `None` if the replica stops first. `is_here` says that the instance has just begun here.
    pub async fn wait(&self, is_here: bool) -> Option<Outcome> {
        // Another replica may end it, so the journal is asked too.
        let mut pause = Duration::from_millis(if is_here { 1000 } else { 0 });
        while !self.keeper.is_stopping.load(SeqCst) {
            tokio::select! {
                biased;
                outcome = self.outcome.wait() => return Some(outcome.clone()),
                () = self.keeper.partitions_changed.notified() => {}
                () = sleep(pause) => {}
            }
            if let Ok(Some((_, Some(outcome)))) = self.keeper.outcome(self.ticket).await {
                return Some(outcome);
            }
            pause = (pause * 2).clamp(Duration::from_millis(10), Duration::from_secs(1));
        }
        None
    }
}

impl Keeper {
    /// Make it before the instance can end, or wait without `is_here`.
    pub fn caller(&self, ticket: u128) -> Caller<'_> {
        Caller { keeper: self, ticket, outcome: lock(&self.callers).entry(ticket).or_default().clone() }
    }

    pub(super) fn tell_caller(&self, ticket: u128, outcome: Outcome) {
        lock(&self.callers).get(&ticket).into_iter().for_each(|caller| _ = caller.set(outcome.clone()));
    }

    /// The call's instance, and its outcome if it has one.
    pub async fn outcome(&self, ticket: u128) -> Result<Option<(InstanceId, Option<Outcome>)>, Outage> {
        let unreadable =
            |reason| Outcome::from(Failure::new(Cause::Failed, self.replica.role, "", format!("the outcome is lost: {reason}")));
        let read = |bytes: Vec<u8>| format::open(&bytes).unwrap_or_else(unreadable);
        Ok(self.journal.outcome(ticket).await?.map(|(key, outcome)| (key.instance, outcome.map(read))))
    }

    /// The newest of the versions that `fits` which all of its roles offer, or else the newest.
    pub async fn choose(&self, fits: impl Fn(&Version) -> bool) -> Option<Arc<Version>> {
        let all = || self.versions.iter().filter(|version| version.root.is_some() && fits(version));
        while all().nth(1).is_some() {
            let (chosen, has_waited) = {
                let peers = lock(&self.peers);
                let offers = |version: &Version| -> Vec<_> {
                    version.roles[1..].iter().map(|role| peers.offers(role, version.id)).collect()
                };
                let chosen = all().map(|version| (version, offers(version))).find(|(_, offers)| !offers.contains(&Some(false)));
                (chosen.map(|(version, offers)| (version, !offers.contains(&None))), peers.has_waited)
            };
            match chosen {
                Some((version, is_sure)) if is_sure || has_waited => return Some(version.clone()),
                _ if has_waited || !self.journal.is_up() => break,
                _ => sleep(Duration::from_millis(10)).await,
            }
        }
        all().next().cloned()
    }

    /// When this returns its id, the instance will run to its end.
    pub async fn begin(self: &Arc<Self>, beginning: Beginning) -> Result<InstanceId, Refusal> {
        let key = beginning.call.key;
        match self.try_to_begin(beginning).await {
            // A repeat needs no room.
            Err(refusal @ Refusal::Unavailable(_)) => Err(self.journal.ticket(key).await?.map_or(refusal, Refusal::Repeated)),
            begun => begun,
        }
    }

    async fn try_to_begin(self: &Arc<Self>, beginning: Beginning) -> Result<InstanceId, Refusal> {
        let (role, limits) = (self.replica.role, &self.replica.limits);
        if let Some(limit) = limits.stored_bytes.filter(|limit| self.journal.bytes() >= *limit as u64) {
            lock(&self.counts).refused += 1;
            return Err(Refusal::Unavailable(format!("the journal of {role} has reached its limit `stored_bytes` of {limit}")));
        }
        let serial = self.replica.random();
        let none = |_| Refusal::Unavailable(format!("this replica of {role} owns no partition yet"));
        let root = timeout(limits.peer_timeout, self.some_partition(serial)).await.map_err(none)??;
        let instance = InstanceId { serial, root };
        self.ask(Key { instance, partition: root }, Request::Begin(Box::new(beginning))).await.map(|()| instance)
    }

    async fn some_partition(&self, pick: u64) -> Result<NodeId, Refusal> {
        loop {
            let changed = self.partitions_changed.notified();
            if self.is_stopping.load(SeqCst) {
                return Err(Refusal::Unavailable(format!("{} is shutting down", self.replica.role)));
            } else if !self.journal.is_up() {
                return Err(Outage.into());
            }
            let owned: Vec<_> = lock(&self.partitions).values().filter(|it| !it.is_leaving()).map(|it| it.id()).collect();
            if let Some(position) = (pick as usize).checked_rem(owned.len()) {
                self.notes_are_read.wait().await;
                return Ok(owned[position]);
            }
            changed.await;
        }
    }

    pub(super) async fn destination(&self, partition: NodeId) -> Result<Destination<()>, Refusal> {
        if self.partition(partition).is_some() {
            return Ok(Destination::Here(()));
        }
        let owner = self.journal.owner(partition).await?;
        owner.map(Destination::Elsewhere).ok_or_else(Refusal::changing_hands)
    }

    pub async fn is_claimed(&self, key: &str) -> Result<bool, Outage> {
        Ok(self.journal.holder(claim_key(key)).await?.is_some())
    }

    pub async fn holder(&self, key: &str) -> Result<Destination<(Key, ProcessId)>, Refusal> {
        let holder = self.journal.holder(claim_key(key)).await?.ok_or(Refusal::Unknown)?;
        Ok(match self.destination(holder.0.partition).await? {
            Destination::Here(()) => Destination::Here(holder),
            Destination::Elsewhere(url) => Destination::Elsewhere(url),
        })
    }

    /// When this returns, the request is stored.
    pub async fn deliver(self: &Arc<Self>, (key, process): (Key, ProcessId), input: &str, body: &[u8]) -> Result<(), Refusal> {
        self.ask(key, Request::Input { process, lane: Lane::input(input), body: Payload::encode(body).unwrap_or_default() }).await
    }

    /// Gives what `visit` gives, once all that it has seen and done is stored.
    pub async fn visit<T: Send + 'static>(
        self: &Arc<Self>,
        (key, gateway): (Key, ProcessId),
        visit: impl FnOnce(Visit<'_>) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let (sender, result) = tokio::sync::oneshot::channel();
        self.ask(key, Request::Visit(gateway, Box::new(move |session| _ = sender.send(visit(session))))).await?;
        result.await.map_err(|_| Refusal::Unknown)
    }
}
