//! A durable instance in memory: how it begins, what it makes of its mail, and what it stores. It does no I/O.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::task::Waker;

use super::calls::Beginning;
use super::cell::{Cell, Desk};
use super::compensations::retry_time;
use super::format::{self, Facts, Outcome, Part, Saved, SavedProcess, State};
use super::mailbox::{Mailbox, Refusal, Visit};
use super::post::{Contents, Misfit, Parcel, Post, Signal};
use super::processes::Member;
use super::{Keeper, Version, millis};
use crate::engine::{Engine, Event, Phase, Snapshot};
use crate::failure::{Cause, Failure};
use crate::process::{Host, Page, Taken, Trail};
use crate::storage::journal::{Status, Summary, Write};
use crate::sync::lock;
use crate::wire::{Address, IdMap, InstanceId, NodeId, ProcessId, Record};

/// A tail of this weight becomes a page.
const PAGE_WEIGHT: usize = 4 << 10;

pub(super) struct Instance {
    pub cell: Arc<Cell>,
    pub mailbox: Arc<Mailbox>,
    pub facts: Facts,
    pub members: IdMap<ProcessId, Member>,
    /// For the next commit.
    pub freed: Vec<u64>,
    pub released: Vec<ProcessId>,
    pub outcome: Option<Outcome>,
    /// The keeper's, when it last sent all that it owes.
    generation: u64,
    has_announced_settlement: bool,
}

impl Drop for Instance {
    fn drop(&mut self) {
        self.cell.is_retired.store(true, SeqCst);
        // A session holds lines, and they hold the cell.
        let attached = std::mem::take(&mut lock(&self.cell.desk).attached);
        drop(attached);
    }
}

impl Instance {
    pub fn new(
        keeper: &Arc<Keeper>,
        mailbox: &Arc<Mailbox>,
        version: &Arc<Version>,
        id: InstanceId,
        engine: Snapshot,
    ) -> Box<Instance> {
        let (partition, generation) = (mailbox.partition.clone(), keeper.generation.load(SeqCst));
        let engine =
            Mutex::new(Engine::restore(partition.replica.me.clone(), version.catalog.clone(), keeper.replica.limits, id, engine));
        let (desk, methods, is_retired) = Default::default();
        let cell =
            Arc::new(Cell { id, keeper: keeper.clone(), partition, version: version.clone(), engine, desk, methods, is_retired });
        *lock(&mailbox.cell) = Arc::downgrade(&cell);
        let (facts, members, freed, released, outcome) = Default::default();
        Box::new(Instance {
            cell,
            mailbox: mailbox.clone(),
            facts,
            members,
            freed,
            released,
            outcome,
            generation,
            has_announced_settlement: false,
        })
    }

    pub fn begin(&mut self, Beginning { call, headers, trace, arguments, .. }: Beginning) -> Result<(), String> {
        let (cell, id) = (self.cell.clone(), self.cell.id);
        let deadline = cell.replica().limits.deadline.map(|limit| cell.uptime().saturating_add(limit));
        cell.with(|engine| engine.open(id, cell.version.name, deadline)).map_err(|failure| failure.detail)?;
        let root = Some(cell.replica().me.clone());
        self.facts = Facts { root, deadline: deadline.map(millis), ticket: Some(call.ticket), headers, ..Facts::default() };
        self.start(id.root_process(), Part::Root, trace, arguments)
    }

    /// Its processes have yet to replay their steps.
    pub fn restore(
        keeper: &Arc<Keeper>,
        mailbox: &Arc<Mailbox>,
        version: &Arc<Version>,
        id: InstanceId,
        saved: Saved,
        pages: &IdMap<u64, Vec<u8>>,
    ) -> Result<Box<Instance>, String> {
        let Saved { engine, facts, mut post, sessions, processes } = saved;
        post.weigh();
        let mut instance = Instance::new(keeper, mailbox, version, id, engine);
        (*lock(&instance.cell.desk), instance.facts) = (Desk { post, sessions, ..Desk::default() }, facts);
        let is_running = instance.phase() == Phase::Running;
        for process in processes {
            if is_running || matches!(process.part, Part::Compensation { .. }) {
                let paged = format::paged(&process.steps, pages)?;
                instance.revive(process, paged)?;
            } else {
                instance
                    .cell
                    .with(|engine| engine.end(id, process.id, matches!(process.part, Part::Launched { lossy: true, .. })));
                instance.end(process.id, &process.steps);
                lock(&instance.cell.desk).has_changed = true;
            }
        }
        instance.send_again();
        Ok(instance)
    }

    fn phase(&self) -> Phase {
        lock(&self.cell.engine).phase(self.cell.id)
    }

    fn is_root(&self) -> bool {
        self.cell.id.root == self.cell.partition.id()
    }

    /// Whether no partition will send it anything that it must remember to refuse.
    fn is_settled(&self, post: &Post) -> bool {
        if self.is_root() { self.facts.verdict.is_some() && post.is_acknowledged() } else { self.facts.is_settled }
    }

    pub fn take_result(&mut self) {
        let result = lock(&self.cell.desk).result.take();
        match result {
            Some((result, true)) => self.answer(Outcome::Result(result)),
            Some((result, false)) => self.facts.result = Some(result),
            None => {}
        }
    }

    fn answer(&mut self, outcome: Outcome) {
        if !std::mem::replace(&mut self.facts.has_answered, true) && self.facts.ticket.is_some() {
            (self.outcome, lock(&self.cell.desk).has_changed) = (Some(outcome), true);
        }
    }

    pub fn conclude(&mut self, verdict: Result<(), Failure>) {
        let result = self.facts.result.take().unwrap_or_default();
        self.answer(verdict.clone().map_or_else(Outcome::from, |()| Outcome::Result(result)));
        self.facts.verdict.get_or_insert(verdict);
    }

    pub fn take_parcel(&mut self, from: &Address, Parcel { signal, mut contents, deadline, .. }: Parcel) -> Result<(), Misfit> {
        let (id, is_root, is_over) = (self.cell.id, self.is_root(), self.facts.verdict.is_some());
        let (is_from_root, is_undecided) = (from.id == id.root, lock(&self.cell.engine).is_undecided(id));
        self.facts.deadline = self.facts.deadline.or(deadline);
        let mut desk = lock(&self.cell.desk);
        let exchange = desk.post.with(from.id);
        match signal {
            Signal::Over | Signal::Settled if is_undecided => return Err(Misfit::Behind),
            Signal::Settled if is_from_root && !is_over => return Err(Misfit::Behind),
            Signal::Settled | Signal::Killed => {
                exchange.abandon();
                desk.has_changed |= is_from_root && !std::mem::replace(&mut self.facts.is_settled, true);
                return Ok(());
            }
            // It has dropped its letters to all but the root.
            Signal::Over if !is_root && !is_from_root => return Ok(()),
            Signal::Behind => return Ok(()),
            Signal::Live | Signal::Over => {}
        }
        exchange
            .acknowledge(contents.taken, signal == Signal::Live)
            .or_else(|behind| if is_over { Ok(()) } else { Err(behind) })?;
        let letters = exchange.take(&mut contents, is_over)?;
        desk.has_changed |= !letters.is_empty() || !contents.attempts.is_empty();
        drop(desk);
        for letter in letters.into_iter().chain(contents.attempts) {
            let record: Record = letter.decode().map_err(|_| Misfit::Unreadable)?;
            let is_verdict = matches!(record, Record::Conclude { .. }) && is_from_root;
            if let (Record::Conclude { failure, .. }, true) = (&record, is_verdict) {
                self.facts.verdict.get_or_insert(failure.as_deref().cloned().map_or(Ok(()), Err));
            }
            if record.instance() == Some(id) && (is_root || is_verdict || self.facts.verdict.is_none()) {
                self.cell.with(|engine| engine.handle(Event::Record(from, record)));
            }
        }
        Ok(())
    }

    pub fn visit(&mut self, gateway: ProcessId, visit: impl FnOnce(Visit<'_>)) -> Result<(), Refusal> {
        let mut desk = lock(&self.cell.desk);
        let stored = desk.sessions.get(&gateway).ok_or(Refusal::Unknown)?.state.clone();
        let mut session = desk.attached.remove(&gateway);
        drop(desk);
        let failure = self.facts.verdict.as_ref().and_then(|verdict| verdict.as_ref().err());
        visit(Visit { version: &self.cell.version, stored: &stored, session: &mut session, failure });
        lock(&self.cell.desk).attached.extend(session.map(|session| (gateway, session)));
        Ok(())
    }

    pub fn cancel(&mut self) -> Result<(), Refusal> {
        let (instance, me) = (self.cell.id, &self.cell.replica().me);
        let has_asked =
            if self.is_root() { lock(&self.cell.engine).is_undecided(instance) } else { self.facts.verdict.is_none() };
        if has_asked {
            let failure = Box::new(Failure::ordered(Cause::Cancelled, &me.role));
            self.cell.with(|engine| engine.handle(Event::Record(me, Record::Failed { instance, failure })));
        }
        lock(&self.cell.desk).has_changed |= has_asked;
        has_asked.then_some(()).ok_or_else(|| Refusal::Conflict("the instance has ended or failed already".into()))
    }

    pub fn ask_all(&mut self) {
        lock(&self.cell.desk).post.0.values_mut().for_each(|exchange| exchange.asks = true);
    }

    fn send_again(&mut self) {
        let mut desk = lock(&self.cell.desk);
        desk.post.0.values_mut().for_each(|exchange| exchange.send_again());
        desk.placers.drain(..).for_each(Waker::wake);
        if !self.is_root() && self.facts.verdict.is_some() && !self.facts.is_settled {
            desk.post.with(self.cell.id.root).asks = true;
        }
    }

    /// Acts on what the keeper knows of other partitions.
    pub fn follow_peers(&mut self) {
        let (cell, id) = (self.cell.clone(), self.cell.id);
        if self.is_outdated() {
            self.generation = cell.keeper.generation.load(SeqCst);
            self.send_again();
        }
        let expendable = lock(&cell.engine).expendable(id);
        let peers = lock(&cell.keeper.peers);
        let missed: Vec<_> =
            expendable.into_iter().filter(|node| peers.known.get(node).is_some_and(|known| known.is_missed)).collect();
        let forgotten = peers.forgotten.clone();
        drop(peers);
        for node in missed {
            cell.with(|engine| engine.handle(Event::Record(&cell.replica().me, Record::Unreachable { instance: id, node })));
            lock(&cell.desk).has_changed = true;
        }
        forgotten.into_iter().for_each(|partition| self.go_on_without(partition));
    }

    pub fn is_outdated(&self) -> bool {
        self.generation != self.cell.keeper.generation.load(SeqCst)
    }

    fn go_on_without(&mut self, partition: NodeId) {
        let (cell, id) = (&self.cell, self.cell.id);
        let exchange = lock(&cell.desk).post.0.remove(&partition);
        let is_orphan = partition == id.root && !self.facts.is_settled;
        if exchange.is_none() && !is_orphan && !lock(&cell.engine).involves(id, partition) {
            return;
        }
        exchange.into_iter().for_each(|mut exchange| exchange.abandon());
        let replica = Address::new(partition, self.facts.root.as_ref().map_or("a role", |root| &root.role), "");
        cell.with(|engine| engine.handle(Event::Lost { replica: &replica, needy: vec![id] }));
        let mut desk = lock(&cell.desk);
        desk.post.0.remove(&partition);
        desk.has_changed = true;
        if is_orphan {
            self.facts.verdict.get_or_insert(Err(Failure::lost(&replica.role, "")));
            self.facts.is_settled = true;
        }
    }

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

    /// The signal of its parcels, and the contents for each partition that has news and is `wanted`.
    pub fn pack(&mut self, wanted: impl Fn(bool) -> bool) -> (Signal, Vec<(NodeId, Contents)>) {
        let post = &mut lock(&self.cell.desk).post;
        let is_settled = self.is_root() && self.is_settled(post);
        let announces = is_settled && wanted(false) && !std::mem::replace(&mut self.has_announced_settlement, true);
        self.has_announced_settlement &= is_settled;
        let signal = match self.facts.verdict {
            _ if is_settled => Signal::Settled,
            Some(_) => Signal::Over,
            None => Signal::Live,
        };
        let news = post.0.iter_mut().filter(|(_, exchange)| (announces || exchange.has_news()) && wanted(exchange.has_letters()));
        (signal, news.map(|(other, exchange)| (*other, exchange.pack())).collect())
    }
}
