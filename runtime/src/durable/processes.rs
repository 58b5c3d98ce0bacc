//! Runs a resident's processes. They share its task, so a commit falls between two polls and sees each at rest.

use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http::{HeaderMap, HeaderName, HeaderValue};
use tokio::time::Instant;

use super::format::{Part, SavedProcess};
use super::instance::Instance;
use crate::engine::{Action, Event};
use crate::failure::Failure;
use crate::process::{Host, Kind, Origin, Process, Purpose, Steps, Taken, Trail};
use crate::sync::lock;
use crate::wire::{Payload, ProcessId, Trace};

/// How long its processes may run before it looks at its mail, and lets other instances run.
const SLICE: Duration = Duration::from_millis(1);
/// The same in polls of each, for a clock that stands still.
const PASSES: usize = 16;

pub(super) struct Member {
    pub process: Process,
    pub part: Part,
    /// Only a compensation gives a failure. The others tell the engine.
    task: BoxFuture<'static, Option<Failure>>,
    waker: Waker,
}

impl Instance {
    pub fn start(&mut self, id: ProcessId, part: Part, trace: Option<Trace>, arguments: Payload) -> Result<(), String> {
        let first = Taken { kind: Kind::Start, time: self.cell.keeper.now(), source: "".into(), value: arguments };
        let steps = Steps { tail: vec![first], ..Steps::default() };
        lock(&self.cell.desk).has_changed = true;
        self.revive(SavedProcess { id, part, trace, steps, name: String::new(), wait: None }, Vec::new())
    }

    /// Runs a process from its start. `paged` are its steps before the tail.
    pub fn revive(&mut self, SavedProcess { id, part, trace, steps, .. }: SavedProcess, paged: Vec<Taken>) -> Result<(), String> {
        let (cell, version) = (&self.cell, &self.cell.version);
        let routine = |id| Some((version.catalog.routines.get(id)?.name, version.bodies.get(id)?));
        let (code, has_headers) = match &part {
            Part::Root => (version.root.as_ref().map(|body| (version.name, body)), true),
            Part::Launched { routine: id, .. } => (routine(id), false),
            Part::Compensation { routine: id, is_the_roots, .. } => (routine(id), *is_the_roots),
        };
        let (name, body) = code.ok_or("this build has its version, but not one of its routines")?;
        let (trail, arguments) = Trail::rewound(steps, paged).ok_or("its record has a process without arguments")?;
        let left = |deadline: u64| Instant::now().checked_add(Duration::from_millis(deadline.saturating_sub(cell.keeper.now())));
        let origin = Origin {
            instance: cell.id,
            entry: version.id,
            root: self.facts.root.clone().ok_or("its record has no root")?,
            deadline: self.facts.deadline.and_then(left),
            headers: has_headers.then(|| Arc::new(self.headers())),
            trace,
        };
        let lossy = matches!(part, Part::Launched { lossy: true, .. });
        let process = Process::with_steps(cell.clone(), origin, id, name, lossy, Some(Box::new(Mutex::new(trail))));
        let task = if let Part::Compensation { .. } = part {
            let (process, body) = (process.clone(), body.clone());
            async move { process.compensate(Some(&body), arguments).await.err() }.boxed()
        } else {
            cell.with(|engine| engine.name_process(cell.id, id, name));
            let task = process.task(|own| process.owning(Purpose::Launch, || body(own, arguments)));
            process.clone().live(task, cell.keeper.observer.clone()).map(|()| None).boxed()
        };
        let waker = self.mailbox.waker(id);
        waker.wake_by_ref();
        self.members.insert(id, Member { process, part, task, waker });
        Ok(())
    }

    fn headers(&self) -> HeaderMap {
        let header = |(name, value): &(String, Vec<u8>)| HeaderName::try_from(name).ok().zip(HeaderValue::from_bytes(value).ok());
        self.facts.headers.iter().filter_map(header).collect()
    }

    pub fn can_run(&self) -> bool {
        !lock(&self.mailbox.ready).is_empty()
    }

    pub fn is_replaying(&self) -> bool {
        self.members.values().any(|member| member.process.with_trail(|trail| trail.is_replaying()) == Some(true))
    }

    /// Ends the timers that are due, and runs processes for one slice. An error parks the instance.
    pub fn work(&mut self) -> Result<(), String> {
        let (uptime, began) = (self.cell.uptime(), Instant::now());
        self.cell.with(|engine| {
            engine.handle(Event::Tick { now: Duration::ZERO, uptime });
            engine.ring(uptime);
        });
        self.retry_compensations(false)?;
        self.perform()?;
        for _ in 0..PASSES {
            let ready = std::mem::take(&mut *lock(&self.mailbox.ready));
            for &id in &ready {
                self.poll(id)?;
                self.perform()?;
            }
            if ready.is_empty() || began.elapsed() >= SLICE {
                break;
            }
        }
        Ok(())
    }

    fn poll(&mut self, id: ProcessId) -> Result<(), String> {
        let Some(Member { process, task, waker, .. }) = self.members.get_mut(&id) else { return Ok(()) };
        let polled = task.as_mut().poll(&mut Context::from_waker(waker));
        let has_returned = polled.is_ready() && !process.is_stopped();
        let (has_changed, divergence) = process
            .with_trail(|trail| {
                if has_returned && trail.is_replaying() {
                    trail.diverge("is in the journal, and the code ends before it".into());
                }
                self.freed.append(&mut trail.freed);
                (std::mem::take(&mut trail.has_changed), trail.divergence.take())
            })
            .unwrap_or_default();
        if let Some(divergence) = divergence {
            return Err(format!("the replay of `{}` differs from its journal: {divergence}", process.name()));
        }
        lock(&self.cell.desk).has_changed |= has_changed || polled.is_ready();
        self.take_result();
        let Poll::Ready(failure) = polled else { return Ok(()) };
        let member = self.members.remove(&id).expect("it was polled above");
        let steps = member.process.with_trail(|trail| std::mem::take(&mut trail.steps)).unwrap_or_default();
        self.end(id, &steps);
        if matches!(member.part, Part::Compensation { .. }) { self.compensated(member, steps, failure) } else { Ok(()) }
    }

    /// Frees what an ended process has had in the journal.
    pub fn end(&mut self, id: ProcessId, steps: &Steps) {
        let mut desk = lock(&self.cell.desk);
        self.freed.extend(steps.pages.iter().map(|page| page.number));
        if let Some(session) = desk.sessions.get_mut(&id) {
            let readable = self.cell.replica().limits.session_timeout.max(Duration::from_secs(60));
            session.until = Some(super::millis(self.cell.uptime() + readable));
        } else {
            desk.claims.retain(|(_, process)| *process != id);
            self.released.extend(self.facts.claimants.take(&id));
        }
    }

    /// Does what the engine has asked for.
    pub fn perform(&mut self) -> Result<(), String> {
        loop {
            let actions = std::mem::take(&mut lock(&self.cell.desk).actions);
            if actions.is_empty() {
                return Ok(());
            }
            lock(&self.cell.desk).has_changed = true;
            for action in actions {
                match action {
                    Action::Run { start, root, .. } => {
                        self.facts.root = Some(root);
                        let part = Part::Launched { routine: start.routine, lossy: start.lossy };
                        self.start(start.process, part, start.trace, start.arguments)?;
                    }
                    Action::Stop { process, failure, compensations_follow, .. } => self
                        .members
                        .get(&process)
                        .into_iter()
                        .for_each(|it| it.process.stop(failure.clone(), compensations_follow)),
                    Action::Compensate(_, all) => self.compensate(all)?,
                    Action::Answer(_, verdict) => self.conclude(verdict.map_err(|failure| *failure)),
                    Action::Send(..) | Action::SendIfWatched(..) | Action::Watch(_) => unreachable!("the cell has done it"),
                    Action::Wake(_) | Action::Rearm | Action::Release(..) => unreachable!("the cell has done it"),
                }
            }
        }
    }
}
