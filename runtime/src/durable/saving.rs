//! What an instance stores, and what decides when.

use std::sync::Arc;
use std::task::Waker;

use super::compensations::retry_time;
use super::format::{self, Part, SavedProcess, State};
use super::instance::Instance;
use super::millis;
use super::processes::Member;
use crate::engine::Phase;
use crate::process::{Page, Taken, Trail};
use crate::storage::journal::{Status, Summary, Write};
use crate::sync::lock;
use crate::wire::{IdMap, NodeId, Record};

/// A tail of this weight becomes a page.
const PAGE_WEIGHT: usize = 4 << 10;

impl Instance {
    /// Puts its letters and sessions in order, before it is asked what to store.
    pub fn tidy(&mut self) {
        let (id, phase) = (self.cell.id, self.phase());
        let attached: Vec<_> =
            lock(&self.cell.desk).attached.clone().into_iter().map(|(id, session)| (id, session.save())).collect();
        let desk = &mut *lock(&self.cell.desk);
        if phase == Phase::Awaited && !std::mem::replace(&mut self.facts.has_inquired, true) {
            desk.post.with(id.root).send(&Record::Inquire { instance: id });
        }
        if !self.is_root() && self.facts.verdict.is_some() {
            let is_pointless = |other: NodeId| other != id.root || self.facts.is_settled;
            desk.post.0.iter_mut().filter(|(other, _)| is_pointless(**other)).for_each(|(_, exchange)| exchange.abandon());
        }
        for (gateway, state) in attached {
            if let Some(session) = desk.sessions.get_mut(&gateway).filter(|session| session.state != state) {
                (session.state, desk.has_changed) = (state, true);
            }
        }
        let over = desk.sessions.iter().filter(|(_, session)| session.until.is_some_and(|until| until < self.cell.keeper.now()));
        for gateway in over.map(|(gateway, _)| *gateway).collect::<Vec<_>>() {
            desk.sessions.remove(&gateway);
            desk.attached.remove(&gateway);
            self.released.extend(self.facts.claimants.take(&gateway));
            desk.has_changed = true;
        }
    }

    pub fn has_changed(&self) -> bool {
        lock(&self.cell.desk).has_changed
    }

    /// Whether something waits for a commit before it can leave.
    pub fn is_holding_back(&self) -> bool {
        let desk = lock(&self.cell.desk);
        self.outcome.is_some() || !desk.committers.is_empty() || desk.post.0.values().any(|exchange| exchange.has_news())
    }

    /// Whether it goes on by itself, if it is in memory.
    pub fn is_busy(&self) -> bool {
        self.can_run() || self.members.values().any(|member| member.process.with_trail(|trail| trail.is_working) == Some(true))
    }

    pub fn has_running_methods(&self) -> bool {
        Arc::strong_count(&self.cell.methods) > 1
    }

    pub fn next_alarm(&self) -> Option<u64> {
        let timers = lock(&self.cell.engine).next_alarm().map(millis);
        timers.into_iter().chain(self.facts.resting.iter().filter_map(retry_time)).min()
    }

    pub fn summary(&self, stored: Option<&Summary>) -> Summary {
        let (phase, is_busy, now) = (self.phase(), self.is_busy(), self.cell.keeper.now());
        let is_empty = phase == Phase::Over && self.members.is_empty() && self.facts.resting.is_empty();
        let reason = self.facts.parked_compensation().map(str::to_owned);
        let (is_undecided, has_expendable) = {
            let engine = lock(&self.cell.engine);
            (engine.is_undecided(self.cell.id), !engine.expendable(self.cell.id).is_empty())
        };
        let status = match &self.facts.verdict {
            _ if reason.is_some() => Status::Parked,
            Some(Ok(())) => Status::Succeeded,
            Some(Err(_)) if is_empty => Status::Failed,
            Some(Err(_)) => Status::Compensating,
            None if (phase == Phase::Ending && !is_undecided) || !self.facts.resting.is_empty() => Status::Compensating,
            None if is_busy => Status::Running,
            None => Status::Waiting,
        };
        let wake = if is_busy { Some(0) } else { self.next_alarm() };
        let desk = lock(&self.cell.desk);
        let is_settled = self.is_settled(&desk.post);
        let awaits_settlement = self.facts.verdict.is_some() && !is_settled;
        Summary {
            entry: stored.map_or(self.cell.version.name, |stored| &stored.entry).into(),
            version: self.cell.version.id,
            status,
            since: stored.filter(|stored| stored.status == status).map_or(now, |stored| stored.since),
            reason,
            owes: !desk.post.is_acknowledged() || !desk.placers.is_empty() || awaits_settlement || has_expendable,
            ended: (is_empty && is_settled).then(|| stored.and_then(|stored| stored.ended).unwrap_or(now)),
            wake,
        }
    }

    /// Adds all that has changed to `write`.
    pub fn save(&mut self, write: &mut Write) {
        let (id, engine) = (self.cell.id, lock(&self.cell.engine));
        let waits: IdMap<_, _> =
            engine.waits_by_process(id).map(|(process, wait)| (process, (wait.what.into(), wait.source.into()))).collect();
        let mut processes = Vec::new();
        for (&id, Member { process, part, .. }) in &self.members {
            let save = |trail: &mut Trail| {
                // A compensation that fails is run again from what is in memory.
                let may_page = !matches!(part, Part::Compensation { .. }) && !trail.is_replaying();
                if may_page && trail.steps.tail.iter().map(Taken::weight).sum::<usize>() >= PAGE_WEIGHT {
                    let (number, tail) = (self.facts.pages, std::mem::take(&mut trail.steps.tail));
                    self.facts.pages += 1;
                    trail.steps.pages.push(Page { number, steps: tail.len() });
                    write.pages.push((number, format::seal(&(number, tail))));
                }
                trail.steps.clone()
            };
            let (steps, wait) = (process.with_trail(save).unwrap_or_default(), waits.get(&id).cloned());
            processes.push(SavedProcess {
                id,
                part: part.clone(),
                trace: process.trace(),
                steps,
                name: process.name().into(),
                wait,
            });
        }
        let mut desk = lock(&self.cell.desk);
        desk.has_changed = false;
        self.facts.claimants.extend(desk.claims.iter().map(|(_, process)| *process));
        write.state =
            Some(format::seal(&State::Active((engine.snapshot(id), &self.facts, &desk.post, &desk.sessions, processes))));
        (write.claims, write.outcome) = (desk.claims.clone(), self.outcome.as_ref().map(format::seal));
        (write.freed, write.released) = (std::mem::take(&mut self.freed), std::mem::take(&mut self.released));
    }

    /// What was saved is stored. `claimed` says which of its claims it has got.
    pub fn note_commit(&mut self, claimed: Vec<bool>) {
        let counts = lock(&self.cell.engine).take_counts();
        lock(&self.cell.keeper.counts).add(counts);
        let desk = &mut *lock(&self.cell.desk);
        if !desk.claims.is_empty() {
            // Whoever waited for the earlier ones has run since, or will with these.
            desk.granted
                .retain(|(_, process)| self.members.contains_key(process) && desk.claims.iter().all(|claim| claim.1 != *process));
        }
        desk.granted.extend(desk.claims.drain(..).zip(claimed).filter(|(_, has)| *has).map(|(claim, _)| claim));
        desk.commits += 1;
        if !self.cell.partition.is_leaving() {
            desk.committers.drain(..).for_each(Waker::wake);
        }
    }
}
