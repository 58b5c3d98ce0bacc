//! A durable instance in memory: how it begins or is restored, and how it answers. It does no I/O.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};

use super::calls::Beginning;
use super::cell::{Cell, Desk};
use super::format::{self, Facts, Outcome, Part, Saved};
use super::mailbox::{Mailbox, Refusal, Visit};
use super::post::Post;
use super::processes::Member;
use super::{Keeper, Version, millis};
use crate::engine::{Engine, Event, Phase, Snapshot};
use crate::failure::{Cause, Failure};
use crate::process::Host;
use crate::sync::lock;
use crate::wire::{IdMap, InstanceId, ProcessId, Record};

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
    pub generation: u64,
    pub has_announced_settlement: bool,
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

    pub fn phase(&self) -> Phase {
        lock(&self.cell.engine).phase(self.cell.id)
    }

    pub fn is_root(&self) -> bool {
        self.cell.id.root == self.cell.partition.id()
    }

    /// Whether no partition will send it anything that it must remember to refuse.
    pub fn is_settled(&self, post: &Post) -> bool {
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
}
