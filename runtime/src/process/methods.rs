//! Calls of a role's Rust methods. They run on threads of their own, so one that blocks holds up no link.

use std::io;
use std::num::NonZero;
use std::pin::Pin;
use std::sync::OnceLock;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::oneshot;
use tokio::task::{JoinError, JoinHandle};
use tracing::Instrument;

use super::context::{Context, Result, Retry};
use super::timer::Timer;
use super::{Kind, Process};
use crate::failure::{At, Fault, Run};
use crate::sync::lock;

const LEAST_WORKERS: usize = 8;
/// A method that was running at this many crashes in a row may be their cause.
const SUSPECT: u32 = 3;

/// Started by the first call, so a role without methods has no such threads.
static WORKERS: OnceLock<io::Result<Runtime>> = OnceLock::new();

fn workers() -> &'static io::Result<Runtime> {
    WORKERS.get_or_init(|| {
        let threads = std::thread::available_parallelism().map_or(1, NonZero::get).max(LEAST_WORKERS);
        Builder::new_multi_thread().worker_threads(threads).thread_name("chorgen-method").enable_all().build()
    })
}

/// If a method blocks the worker that watched timers and sockets, no other takes over until one is woken.
pub(crate) fn nudge_workers() {
    if let Some(Ok(workers)) =
        WORKERS.get().filter(|workers| workers.as_ref().is_ok_and(|pool| pool.metrics().num_alive_tasks() > 1))
    {
        workers.spawn(async {});
    }
}

/// Cancels the method when its process is stopped.
struct Method<T>(JoinHandle<T>);

impl<T> Drop for Method<T> {
    fn drop(&mut self) {
        self.0.abort();
    }
}

impl Process {
    /// The context for one call of a method.
    pub fn context(&self) -> Context {
        let origin = &self.0.origin;
        Context {
            instance: origin.instance,
            process: self.0.id,
            step: self.draw(),
            deadline: origin.deadline.map(Into::into),
            headers: origin.headers.clone(),
        }
    }

    /// Runs the user's method `name`. Its error or panic is a fault.
    pub async fn invoke<T: Serialize + DeserializeOwned + Send + 'static>(
        &self,
        name: &'static str,
        method: impl Future<Output = Result<T>> + Send + 'static,
        at: At,
    ) -> Run<T> {
        if self.is_durable() {
            if let Some(result) = self.replayed(Kind::Method) {
                return Ok(result);
            }
            Box::pin(self.begin_attempt(name, at)).await;
        }
        let (running, stopped) = oneshot::channel();
        lock(&self.0.state).method = Some(stopped);
        let _guard = self.durable().map(|durable| durable.method_guard());
        let task = async move {
            let _running = running;
            method.await
        };
        let task = task.instrument(tracing::info_span!("method", name, instance = %self.instance()));
        let mut task = Method(if self.replica().simulation.is_some() {
            tokio::spawn(task)
        } else {
            workers()
                .as_ref()
                .map_err(|error| Fault::new(at, format!("no thread could be started for `{name}`: {error}")))?
                .spawn(task)
        });
        let outcome = |ended: std::result::Result<Result<T>, JoinError>| {
            let (fault, may_be_retried) = match ended.map_err(JoinError::try_into_panic) {
                Ok(Ok(result)) => return Ok(result),
                Ok(Err(error)) => (Fault::new(at, error.to_string()), error.1 == Retry::MayHelp),
                Err(Ok(panic)) => (Fault::panicked(name, &*panic, at), true),
                Err(Err(_)) => (Fault::over(at), true),
            };
            self.with_trail(|trail| trail.may_be_retried = may_be_retried);
            Err(fault)
        };
        self.observe_by_polling((Kind::Method, name, None), at, |context| Pin::new(&mut task.0).poll(context).map(outcome)).await
    }

    /// Stores that the method runs, with all that its arguments depend on.
    async fn begin_attempt(&self, name: &'static str, at: At) {
        let crashes = self.with_trail(|trail| trail.steps.attempts).unwrap_or_default();
        if let Some(doublings) = crashes.checked_sub(SUSPECT) {
            // At random, or the methods that only ran beside the culprit would meet it again.
            let least = 1000 << doublings.min(11);
            let pause = Duration::from_millis(least + self.replica().random() % (least / 2));
            tracing::warn!(instance = %self.instance(), "`{name}` ({at}) was running at {crashes} stops in a row, so it waits before it runs again");
            let mut timer = Timer::new(self, pause);
            self.wait("another try after crashes", at, std::future::poll_fn(|context| timer.poll(context))).await;
        }
        self.with_trail(|trail| (trail.steps.attempts, trail.steps.timer) = (crashes.saturating_add(1), None));
        self.stored().await;
    }
}
