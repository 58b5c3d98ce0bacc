//! The one step through which a process learns anything that does not follow from its arguments, and changes its engine.
//!
//! Messages, timeouts, placements, methods' results, time and random numbers all pass through [`Process::step`], as values that
//! can be stored. A durable process records them there, and replays them.

use std::future::poll_fn;
use std::pin::pin;
use std::task::{Context, Poll};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Process;
use super::messages::encode;
use super::trail::{Kind, Taken, Trail};
use crate::engine::{Engine, Wait};
use crate::failure::{At, Run};
use crate::sync::lock;
use crate::wire::{Address, Payload};

/// The kind of a step, what the process waits for, and from whom.
pub(crate) type Awaited<'a> = (Kind, &'static str, Option<&'a Address>);

/// Shows a process as waiting, for as long as it lives.
pub(super) struct ShownWaiting<'a>(&'a Process);

impl Drop for ShownWaiting<'_> {
    fn drop(&mut self) {
        self.0.with(|engine| engine.set_wait(self.0.instance(), self.0.0.id, None));
    }
}

impl Process {
    /// `live` asks the world, unless the step is replayed. A fault is no step, since it ends the process.
    #[inline(always)]
    pub(super) fn step<T>(&self, kind: Kind, at: At, live: impl FnOnce() -> Poll<Run<T>>) -> Poll<Run<T>>
    where
        T: Serialize + DeserializeOwned,
    {
        if self.is_durable()
            && let Some(value) = self.replayed(kind)
        {
            return Poll::Ready(Ok(value));
        }
        let polled = live();
        if self.0.is_recorded
            && let Poll::Ready(Ok(value)) = &polled
        {
            self.record(kind, at, encode(value, at)?);
        }
        polled
    }

    #[inline(never)]
    pub(super) fn replayed<T: DeserializeOwned>(&self, kind: Kind) -> Option<T> {
        let decoded = self.with_trail(|trail| trail.replay(kind))??.decode();
        decoded.map_err(|error| self.with_trail(|trail| trail.diverge(format!("has another type: {error}")))).ok()
    }

    pub(crate) fn record(&self, kind: Kind, at: At, value: Payload) {
        self.replica().simulation.iter().for_each(|simulation| simulation.record(self, kind, &value));
        let time = self.0.host.uptime().as_millis() as u64;
        self.with_trail(|trail| trail.record(Taken { kind, time, source: at.into(), value }));
    }

    /// `None` if it is not durable. `work` must not use the process.
    #[inline]
    pub(crate) fn with_trail<R>(&self, work: impl FnOnce(&mut Trail) -> R) -> Option<R> {
        self.0.trail.as_ref().map(|trail| work(&mut lock(trail)))
    }

    /// A step that does not wait.
    pub(crate) fn try_now<T: Serialize + DeserializeOwned>(&self, kind: Kind, at: At, live: impl FnOnce() -> Run<T>) -> Run<T> {
        let Poll::Ready(result) = self.step(kind, at, || Poll::Ready(live())) else { unreachable!("it was ready") };
        result
    }

    /// A step that neither waits nor fails, and whose value is shallow.
    pub(crate) fn observe_now<T: Serialize + DeserializeOwned>(&self, kind: Kind, live: impl FnOnce() -> T) -> T {
        self.try_now(kind, "", || Ok(live())).expect("a shallow value can be encoded")
    }

    /// A change to the engine, which a replay must not make again.
    pub(super) fn act<T: Serialize + DeserializeOwned>(&self, kind: Kind, work: impl FnOnce(&mut Engine) -> T) -> T {
        self.observe_now(kind, || self.with(work))
    }

    /// Waits until all that a durable instance has done would survive a crash. Whatever leaves its replica comes after this.
    pub(crate) async fn stored(&self) {
        let Some(durable) = self.durable() else { return };
        self.with_trail(|trail| trail.is_working = true);
        let turn = durable.next_commit();
        poll_fn(|context| durable.poll_commit(turn, context.waker())).await;
    }

    /// While `live` is pending, the process is shown as waiting for `what`.
    pub(super) fn observe_by_polling<T: Serialize + DeserializeOwned>(
        &self,
        (kind, what, from): Awaited<'_>,
        at: At,
        mut live: impl FnMut(&mut Context<'_>) -> Poll<Run<T>>,
    ) -> impl Future<Output = Run<T>> {
        let mut shown = None;
        poll_fn(move |context| {
            let polled = self.step(kind, at, || live(context));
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
