//! Waiting for one of the engine's timers.

use std::future::poll_fn;
use std::pin::pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use super::Process;
use crate::engine::TimerId;

/// A loop of timers that took no time would never let its thread rest.
const SHORTEST: Duration = Duration::from_micros(100);

/// It starts when it is first polled, so a wait that is over at once sets none.
pub(super) struct Timer<'a> {
    process: &'a Process,
    length: Duration,
    id: Option<TimerId>,
}

impl<'a> Timer<'a> {
    pub fn new(process: &'a Process, length: Duration) -> Self {
        Timer { process, length, id: None }
    }

    pub fn poll(&mut self, context: &Context<'_>) -> Poll<()> {
        let Some(id) = self.id else {
            let end = self.process.0.host.uptime().saturating_add(self.length.max(SHORTEST));
            let stored = self.process.with_trail(|trail| {
                trail.has_changed |= trail.steps.timer.is_none();
                *trail.steps.timer.get_or_insert(end)
            });
            let end = stored.unwrap_or(end);
            self.id = Some(self.process.with(|engine| engine.set_timer(end, context.waker())));
            return Poll::Pending;
        };
        self.process.with(|engine| engine.poll_timer(id, context.waker())).map(|()| self.id = None)
    }

    /// What was polled, or `None` once time has run out.
    pub fn limit<T>(&mut self, context: &Context<'_>, polled: Poll<T>) -> Poll<Option<T>> {
        if polled.is_pending() {
            ready!(self.poll(context));
            return Poll::Ready(None);
        }
        polled.map(Some)
    }
}

impl Drop for Timer<'_> {
    fn drop(&mut self) {
        if let Some(id) = self.id {
            self.process.with(|engine| engine.cancel_timer(id));
        }
    }
}

impl Process {
    /// `None` if time runs out first.
    pub(crate) async fn within<F: Future>(&self, limit: Duration, future: F) -> Option<F::Output> {
        let (mut future, mut timer) = (pin!(future), Timer::new(self, limit));
        poll_fn(|context| {
            let polled = future.as_mut().poll(context);
            timer.limit(context, polled)
        })
        .await
    }
}
