//! The ends of processes' sleeps and deadlines.

use std::collections::BTreeMap;
use std::task::{Poll, Waker};
use std::time::Duration;

use super::{Action, Engine};

/// The uptime at which a timer ends, and a number to tell apart those that end together.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TimerId(Duration, u64);

#[derive(Default)]
pub(super) struct Timers {
    pub waiting: BTreeMap<TimerId, Waker>,
    /// When the host will ring next.
    armed: Option<Duration>,
}

impl Timers {
    pub fn first(&self) -> Option<Duration> {
        self.waiting.first_key_value().map(|(id, _)| id.0)
    }
}

impl Engine {
    pub fn set_timer(&mut self, end: Duration, task: &Waker) -> TimerId {
        self.serial += 1;
        let id = TimerId(end, self.serial);
        self.timers.waiting.insert(id, task.clone());
        if self.timers.armed.is_none_or(|armed| end < armed) {
            self.timers.armed = Some(end);
            self.out.actions.push(Action::Rearm);
        }
        id
    }

    pub fn poll_timer(&mut self, id: TimerId, task: &Waker) -> Poll<()> {
        let Some(waiting) = self.timers.waiting.get_mut(&id) else { return Poll::Ready(()) };
        waiting.clone_from(task);
        Poll::Pending
    }

    pub fn cancel_timer(&mut self, id: TimerId) {
        self.timers.waiting.remove(&id);
    }

    /// Ends the timers that are due, and returns when to call this again.
    pub fn ring(&mut self, uptime: Duration) -> Option<Duration> {
        while let Some(timer) = self.timers.waiting.first_entry().filter(|timer| timer.key().0 <= uptime) {
            self.out.wake([timer.remove()]);
        }
        self.timers.armed = self.timers.first();
        self.timers.armed
    }
}
