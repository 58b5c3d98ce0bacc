//! Parking an instance, resuming it, and killing it. All three go by what is stored.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::SeqCst;

use super::{Dropped, Life, Resident};
use crate::durable::format::{self, Outcome, Saved, State};
use crate::durable::mailbox::Refusal;
use crate::durable::post::{Contents, Signal};
use crate::failure::{Cause, Failure};
use crate::storage::journal::{Status, Stored, Summary, Write};
use crate::sync::lock;
use crate::wire::NodeId;

impl Resident {
    pub(super) async fn resume(&mut self) -> Result<Result<(), Refusal>, Dropped> {
        if let Life::Parked(_) = self.life {
            self.load(true).await?;
            // It has dropped letters meanwhile.
            self.keeper.has_dropped.store(true, SeqCst);
        }
        Ok(match &mut self.life {
            Life::Active(instance) => {
                instance.ask_all();
                instance.retry_compensations(true).map_err(Refusal::Conflict)
            }
            Life::Parked(reason) => Err(Refusal::Conflict(format!("the instance stays parked: {reason}"))),
            Life::Absent | Life::Killed(_) => Err(Refusal::Unknown),
        })
    }

    /// Drops what is in memory, and marks what is stored.
    pub(super) async fn park(&mut self, reason: String) -> Result<(), Dropped> {
        self.life = Life::Parked(reason.clone());
        self.replies.clear();
        let stored = self.stored.clone().ok_or(Dropped)?;
        if stored.ended.is_some() || stored.reason.as_ref() == Some(&reason) {
            return Ok(());
        }
        tracing::error!(instance = %self.key.instance, "an instance is parked: {reason}");
        let (status, since) = (Status::Parked, self.keeper.now());
        self.commit(self.write(Summary { status, since, reason: Some(reason), wake: None, owes: false, ..stored }))
            .await
            .map(drop)
    }

    /// It goes by what is stored, which is all that any other partition has seen.
    pub(super) async fn kill(&mut self, teller: Option<NodeId>) -> Result<(), Dropped> {
        self.life = Life::Absent;
        self.replies.clear();
        let Stored { summary, state, .. } = self.keeper.journal.load(self.key).await?.ok_or(Dropped)?;
        let (mut untold, mut facts) = (BTreeSet::from([self.key.instance.root]), None);
        if let Ok(State::Active(saved)) = format::open::<State>(&state) {
            let Saved { engine, post, .. } = &*saved;
            untold.extend(engine.partitions().chain(post.0.keys().copied()));
            facts = Some(saved.facts);
        } else {
            untold
                .extend(lock(&self.keeper.peers).known.iter().filter(|(_, known)| known.is_up).map(|(partition, _)| *partition));
        }
        untold.retain(|other| *other != self.key.partition && Some(*other) != teller);
        let outcome = Outcome::from(Failure::ordered(Cause::Killed, self.keeper.replica.role));
        let answers = self.key.partition == self.key.instance.root && !facts.as_ref().is_some_and(|facts| facts.has_answered);
        let summary = Summary { status: Status::Failed, since: self.keeper.now(), reason: None, wake: None, ..summary };
        let write = self.killed(summary, &untold);
        self.commit(Write { outcome: answers.then(|| format::seal(&outcome)), clears: true, ..write }).await?;
        tracing::warn!(instance = %self.key.instance, "an operator has killed an instance");
        facts
            .and_then(|facts| facts.ticket)
            .filter(|_| answers)
            .into_iter()
            .for_each(|it| self.keeper.tell_caller(it, outcome.clone()));
        self.life = Life::Killed(untold);
        self.tell_of_kill();
        Ok(())
    }

    pub(super) fn killed(&self, summary: Summary, untold: &BTreeSet<NodeId>) -> Write {
        let summary = Summary { owes: !untold.is_empty(), ended: untold.is_empty().then(|| self.keeper.now()), ..summary };
        Write { state: Some(format::seal(&State::<()>::Killed(untold.clone()))), ..self.write(summary) }
    }

    pub(super) fn tell_of_kill(&mut self) {
        let (Life::Killed(untold), Some(stored)) = (&mut self.life, &self.stored) else { return };
        let peers = lock(&self.keeper.peers);
        untold.retain(|other| !peers.forgotten.contains(other));
        drop(peers);
        for other in untold.clone() {
            self.send(other, stored.version, Signal::Killed, Contents { asks: true, ..Contents::default() });
        }
    }
}
