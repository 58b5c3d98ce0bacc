//! Checkpoints, which bound a durable process's trail by its variables.
//!
//! Entering a loop is a step. A checkpoint takes the place of that step and of all after it, and holds what the loop changes.
//! What came before the loop is still replayed, so no stack of calls is ever stored.

use std::iter::Skip;
use std::sync::atomic::Ordering;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::claims::Field;
use super::owner::{HandleId, Purpose};
use super::trail::Kind;
use super::{Call, Process, Step};
use crate::wire::Payload;

/// A checkpoint is due after steps of this weight, or of the last checkpoint's if that is more.
const WEIGHT: usize = 4 << 10;
/// What a round counts for, since one without steps takes time to replay too.
const ROUNDS_IN_A_BYTE: u64 = 16;

#[derive(Default, Serialize, Deserialize)]
struct Checkpoint {
    rounds: u64,
    draws: u64,
    handles: Vec<(HandleId, Payload)>,
    fields: Vec<Field>,
    /// At a tail call, the callee.
    routine: Option<u64>,
    values: Vec<Payload>,
}

pub(super) struct Loop {
    /// The position of its step.
    mark: usize,
    /// How many have begun.
    rounds: u64,
    /// The trail's weight, with that of the rounds, at which the next checkpoint is due.
    due: usize,
    mode: Mode,
}

enum Mode {
    Running,
    /// `None` once a value could not be encoded. Then the steps stay, and serve instead.
    Saving(Option<Vec<Payload>>),
    /// Its values are in reverse.
    Restoring(Box<Checkpoint>),
}

impl Loop {
    fn enter(process: &Process) -> Loop {
        let saved: Option<Box<Checkpoint>> = process.observe_now(Kind::Loop, || None);
        let (mark, weight) = process.with_trail(|trail| (trail.position - 1, trail.weight)).unwrap_or_default();
        let rounds = saved.as_ref().map_or(0, |saved| saved.rounds);
        let mode = saved.map_or(Mode::Running, |mut saved| {
            saved.values.reverse();
            Mode::Restoring(saved)
        });
        Loop { mark, rounds, due: weight + (rounds / ROUNDS_IN_A_BYTE) as usize + WEIGHT, mode }
    }

    fn weight(&self, process: &Process) -> Option<usize> {
        process.with_trail(|trail| (!trail.is_replaying()).then_some(trail.weight + (self.rounds / ROUNDS_IN_A_BYTE) as usize))?
    }

    /// Begins a round. Returns whether its variables are to be saved or restored.
    fn begin(&mut self, process: &Process) -> bool {
        self.rounds += 1;
        if let Mode::Restoring(saved) = &mut self.mode {
            process.0.draws.store(saved.draws, Ordering::Relaxed);
            process.restore_handles(std::mem::take(&mut saved.handles));
            process.restore_fields(std::mem::take(&mut saved.fields));
        } else if self.weight(process).is_some_and(|weight| weight >= self.due) {
            self.mode = Mode::Saving(Some(Vec::new()));
        }
        !matches!(self.mode, Mode::Running)
    }

    fn save<T: Serialize + ?Sized>(&mut self, process: &Process, value: &T) {
        if let Mode::Saving(values) = &mut self.mode {
            let encoded = process.owning(Purpose::Checkpoint, || Payload::encode(value)).ok();
            *values = values.take().zip(encoded).map(|(mut values, value)| {
                values.push(value);
                values
            });
        }
    }

    fn restored<T: DeserializeOwned>(&mut self, process: &Process) -> Option<T> {
        let Mode::Restoring(saved) = &mut self.mode else { return None };
        let value = saved.values.pop().and_then(|value| process.owning(Purpose::Checkpoint, || value.decode()).ok());
        value.or_else(|| process.misfit())
    }

    fn end(&mut self, process: &Process, routine: Option<u64>) {
        let mut size = 0;
        match std::mem::replace(&mut self.mode, Mode::Running) {
            Mode::Saving(Some(values)) => {
                let (draws, handles, fields) =
                    (process.0.draws.load(Ordering::Relaxed), process.save_handles(), process.fields());
                let checkpoint = Checkpoint { rounds: self.rounds - 1, draws, handles, fields, routine, values };
                let Ok(checkpoint) = Payload::encode(&Some(checkpoint)) else { return };
                size = checkpoint.size();
                process.with_trail(|trail| trail.truncate(self.mark));
                process.record(Kind::Loop, "", checkpoint);
            }
            Mode::Restoring(saved) if !saved.values.is_empty() => return process.misfit().unwrap_or(()),
            Mode::Restoring(_) | Mode::Running => return,
            Mode::Saving(None) => {}
        }
        self.due = self.weight(process).unwrap_or_default() + size.max(WEIGHT);
    }
}

/// One run of one loop. In a process that is not durable it does nothing.
pub struct Rounds<'a>(&'a Process, Option<Box<Loop>>);

impl Rounds<'_> {
    #[inline]
    fn entered(&mut self) -> Option<&mut Loop> {
        let process = self.0;
        process.is_durable().then(|| &mut **self.1.get_or_insert_with(|| Box::new(Loop::enter(process))))
    }

    /// The items of a `for`, without those of the rounds that a checkpoint stands for.
    pub fn over<I: IntoIterator>(&mut self, items: I) -> Skip<I::IntoIter> {
        items.into_iter().skip(self.entered().map_or(0, |entered| entered.rounds as usize))
    }

    /// Call it first in each round. If it is true, [`Rounds::keep`] each variable that the loop changes, and then [`Rounds::end`].
    #[inline]
    pub fn is_due(&mut self) -> bool {
        let process = self.0;
        self.entered().is_some_and(|entered| entered.begin(process))
    }

    /// Saves the variable, or in a replay restores it.
    pub fn keep<T: Serialize + DeserializeOwned>(&mut self, variable: &mut T) {
        let Some(entered) = &mut self.1 else { return };
        entered.save(self.0, variable);
        if let Some(value) = entered.restored(self.0) {
            *variable = value;
        }
    }

    pub fn keep_items<T: Serialize + DeserializeOwned>(&mut self, items: &mut std::vec::IntoIter<T>) {
        let mut rest: Vec<T> = std::mem::take(items).collect();
        self.keep(&mut rest);
        *items = rest.into_iter();
    }

    pub fn end(&mut self) {
        self.1.iter_mut().for_each(|entered| entered.end(self.0, None));
    }
}

impl Process {
    pub fn rounds(&self) -> Rounds<'_> {
        Rounds(self, None)
    }

    /// A tail call that may come round again. The role must have `routine` among its resumables.
    pub fn tail<A: Serialize, T: 'static>(&self, routine: u64, arguments: A, call: impl FnOnce(A) -> Call<T>) -> Step<T> {
        let depth = self.0.depth.load(Ordering::Relaxed);
        let Some(earlier) = self.with_trail(|trail| trail.tail_calls.pop_if(|(at, _)| *at == depth)) else {
            return Step::Tail(call(arguments));
        };
        let (mut calls, mut resumed) = (earlier.map_or_else(|| Loop::enter(self), |(_, calls)| calls), None);
        if calls.begin(self) {
            calls.save(self, &arguments);
            if let Mode::Restoring(saved) = &mut calls.mode {
                resumed = saved.routine.zip(saved.values.pop()).and_then(|saved| self.resume(saved)).or_else(|| self.misfit());
            }
            calls.end(self, Some(routine));
        }
        self.with_trail(|trail| trail.tail_calls.push((depth, calls)));
        Step::Tail(resumed.unwrap_or_else(|| call(arguments)))
    }

    fn resume<T: 'static>(&self, (routine, arguments): (u64, Payload)) -> Option<Call<T>> {
        let resumable = self.durable()?.resumable(routine)?;
        self.owning(Purpose::Checkpoint, || resumable(self.clone(), arguments))?.downcast().ok().map(|call| *call)
    }

    /// The call at this depth has returned.
    pub(super) fn end_tail_calls(&self, depth: usize) {
        self.with_trail(|trail| trail.tail_calls.pop_if(|(at, _)| *at == depth));
    }

    fn misfit<T>(&self) -> Option<T> {
        self.with_trail(|trail| trail.diverge("is a checkpoint that does not fit its loop".into()));
        None
    }
}
