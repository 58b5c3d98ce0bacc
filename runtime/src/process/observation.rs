//! The one step through which a process learns anything that does not follow from its arguments.
//!
//! Messages, timeouts, placements, methods' results, time and random numbers all pass through [`Process::step`], as values that
//! can be stored. A simulation records them there, and a journal would replay them there.

use std::future::poll_fn;
use std::pin::pin;
use std::task::{Context, Poll};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Process;
use crate::engine::Wait;
use crate::failure::{At, Run};
use crate::wire::{Address, Payload};

/// What a process waits for, and from whom.
pub(crate) type Awaited<'a> = (&'static str, Option<&'a Address>);

/// Shows a process as waiting, for as long as it lives.
pub(super) struct ShownWaiting<'a>(&'a Process);

impl Drop for ShownWaiting<'_> {
    fn drop(&mut self) {
        self.0.with(|engine| engine.set_wait(self.0.instance(), self.0.0.id, None));
    }
}

impl Process {
    /// `live` asks the world. A fault is no observation, since it ends the process.
    #[inline(always)]
    pub(super) fn step<T: Serialize + DeserializeOwned>(
        &self,
        what: &'static str,
        live: impl FnOnce() -> Poll<Run<T>>,
    ) -> Poll<Run<T>> {
        let polled = live();
        if let (Poll::Ready(Ok(value)), Some(simulation)) = (&polled, &self.replica().simulation) {
            simulation.record(self, what, Payload::encode(value).unwrap_or_default());
        }
        polled
    }

    /// An observation that neither waits nor fails.
    pub(crate) fn observe_now<T: Serialize + DeserializeOwned>(&self, what: &'static str, live: impl FnOnce() -> T) -> T {
        let Poll::Ready(Ok(value)) = self.step(what, || Poll::Ready(Ok(live()))) else { unreachable!("it was ready") };
        value
    }

    /// While `live` is pending, the process is shown as waiting for `what`.
    pub(super) fn observe_by_polling<T: Serialize + DeserializeOwned>(
        &self,
        (what, from): Awaited<'_>,
        at: At,
        mut live: impl FnMut(&mut Context<'_>) -> Poll<Run<T>>,
    ) -> impl Future<Output = Run<T>> {
        let mut shown = None;
        poll_fn(move |context| {
            let polled = self.step(what, || live(context));
            if polled.is_pending() {
                shown.get_or_insert_with(|| self.show_waiting(what, from, at));
            }
            polled
        })
    }

    pub(crate) async fn observe<T>(&self, wait: Awaited<'_>, at: At, live: impl Future<Output = Run<T>>) -> Run<T>
    where
        T: Serialize + DeserializeOwned,
    {
        let mut live = pin!(live);
        self.observe_by_polling(wait, at, |context| live.as_mut().poll(context)).await
    }

    /// Awaits a future that tells the process nothing, and meanwhile shows it as waiting for `what`.
    pub async fn wait<F: Future>(&self, what: &'static str, at: At, future: F) -> F::Output {
        let _shown = self.show_waiting(what, None, at);
        future.await
    }

    pub(super) fn show_waiting(&self, what: &'static str, from: Option<&Address>, source: At) -> ShownWaiting<'_> {
        self.with(|engine| engine.set_wait(self.instance(), self.0.id, Some(Wait { what, from: from.cloned(), source })));
        ShownWaiting(self)
    }
}
