//! A durable instance's compensations. Each runs as a process of its own, so that its methods have keys that last.

use super::format::{FirstTries, Part, Rest, SavedProcess};
use super::instance::Instance;
use super::processes::Member;
use crate::engine::Compensation;
use crate::failure::Failure;
use crate::process::Steps;
use crate::sync::lock;
use crate::wire::{ProcessId, mix};

const FIRST_PAUSE_MILLIS: u64 = 1000;
const LONGEST_PAUSE_MILLIS: u64 = 3_600_000;

impl Instance {
    /// Tries each once, newest first.
    pub fn compensate(&mut self, untried: Vec<Compensation>) -> Result<(), String> {
        self.facts.first_tries = Some(FirstTries { all: untried.len(), untried, failures: Vec::new() });
        self.try_next()
    }

    fn try_next(&mut self) -> Result<(), String> {
        let Some(tries) = &mut self.facts.first_tries else { return Ok(()) };
        let Some(Compensation { process, routine, arguments }) = tries.untried.pop() else {
            self.cell.with(|engine| engine.compensated(self.cell.id, tries.all, std::mem::take(&mut tries.failures)));
            self.facts.first_tries = None;
            return Ok(());
        };
        // From the top, since a process numbers its children from zero.
        let id = ProcessId(mix(process.0, u64::MAX - tries.untried.len() as u64));
        let part = Part::Compensation { routine, is_the_roots: process == self.cell.id.root_process(), failures: 0, rest: None };
        self.start(id, part, None, arguments)
    }

    /// One has ended. If it has failed it keeps its steps, so that another try repeats only the method that failed.
    pub fn compensated(
        &mut self,
        Member { process, part, .. }: Member,
        steps: Steps,
        failure: Option<Failure>,
    ) -> Result<(), String> {
        let Part::Compensation { routine, is_the_roots, failures, .. } = part else { return Ok(()) };
        if let Some(failure) = failure {
            let rest = if process.with_trail(|trail| trail.may_be_retried) == Some(true) {
                let pause = LONGEST_PAUSE_MILLIS.min(FIRST_PAUSE_MILLIS << failures.min(12));
                tracing::error!(instance = %self.cell.id, "a compensation failed, and is tried again in {} s: {failure}", pause / 1000);
                Rest::Until(self.cell.keeper.now() + pause)
            } else {
                tracing::error!(instance = %self.cell.id, "an instance is parked, since a compensation failed for good: {failure}");
                Rest::Parked(format!("a compensation failed: {failure}"))
            };
            self.facts.resting.push(SavedProcess {
                id: process.key().1,
                part: Part::Compensation { routine, is_the_roots, failures: failures.saturating_add(1), rest: Some(rest) },
                trace: None,
                steps: Steps { attempts: 0, timer: None, ..steps },
                name: process.name().into(),
                wait: Some(("another try".into(), failure.source.clone())),
            });
            self.facts.first_tries.iter_mut().filter(|_| failures == 0).for_each(|tries| tries.failures.push(failure.clone()));
        }
        if failures == 0 { self.try_next() } else { Ok(()) }
    }

    /// Runs those again whose pause is over, or else `all`.
    pub fn retry_compensations(&mut self, all: bool) -> Result<(), String> {
        let is_due = |process: &mut SavedProcess| all || retry_time(process).is_some_and(|time| time <= self.cell.keeper.now());
        for process in self.facts.resting.extract_if(.., is_due).collect::<Vec<_>>() {
            lock(&self.cell.desk).has_changed = true;
            self.revive(process, Vec::new())?;
        }
        Ok(())
    }
}

pub(super) fn retry_time(process: &SavedProcess) -> Option<u64> {
    if let Part::Compensation { rest: Some(Rest::Until(time)), .. } = process.part { Some(time) } else { None }
}
