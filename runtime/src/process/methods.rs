//! Calls of a role's Rust methods. They run on threads of their own, so one that blocks holds up no link.

use std::io;
use std::num::NonZero;
use std::pin::Pin;
use std::sync::OnceLock;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::oneshot;
use tokio::task::{JoinError, JoinHandle};
use tracing::Instrument;

use super::Process;
use super::context::{Context, Result};
use crate::failure::{At, Fault, Run};
use crate::sync::lock;

const LEAST_WORKERS: usize = 8;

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
        let workers =
            workers().as_ref().map_err(|error| Fault::new(at, format!("no thread could be started for `{name}`: {error}")))?;
        let (running, stopped) = oneshot::channel();
        lock(&self.0.state).method = Some(stopped);
        let task = async move {
            let _running = running;
            method.await
        };
        let mut task = Method(workers.spawn(task.instrument(tracing::info_span!("method", name, instance = %self.instance()))));
        let outcome = |ended: std::result::Result<Result<T>, JoinError>| match ended.map_err(JoinError::try_into_panic) {
            Ok(result) => result.map_err(|error| Fault::new(at, error.to_string())),
            Err(Ok(panic)) => Err(Fault::panicked(name, &*panic, at)),
            Err(Err(_)) => Err(Fault::over(at)),
        };
        self.observe_by_polling((name, None), at, |context| Pin::new(&mut task.0).poll(context).map(outcome)).await
    }
}
