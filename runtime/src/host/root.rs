//! Starting an instance, and waiting for its outcome.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use http::HeaderMap;
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::Node;
use crate::engine::Verdict;
use crate::failure::{Cause, Failure, Run};
use crate::process::{Origin, Process};
use crate::wire::{InstanceId, Trace};

/// The first process of an entry or an `accept`.
#[derive(Clone, Debug, Default)]
pub struct Root {
    /// The entry's fingerprint.
    pub entry: u64,
    pub name: &'static str,
    pub headers: Option<Arc<HeaderMap>>,
    pub trace: Option<Trace>,
}

/// An instance's outcome, once all of its processes have ended. Dropping this does not stop them.
pub struct Running<T> {
    instance: InstanceId,
    role: &'static str,
    result: oneshot::Receiver<T>,
    verdict: oneshot::Receiver<Verdict>,
}

impl<T> Running<T> {
    pub fn instance(&self) -> InstanceId {
        self.instance
    }
}

impl<T> Future for Running<T> {
    type Output = Result<T, Failure>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        Poll::Ready(match (ready!(Pin::new(&mut self.verdict).poll(context)), self.result.try_recv()) {
            (Ok(Ok(())), Ok(result)) => Ok(result),
            (Ok(Err(failure)), _) => Err(*failure),
            _ => Err(Failure::new(Cause::Unavailable, self.role, "", "the replica has stopped")),
        })
    }
}

impl Node {
    /// Starts an instance, unless the replica is full or draining.
    pub fn start<T, R>(&self, root: Root, body: impl FnOnce(Process) -> R + Send + 'static) -> Result<Running<T>, Failure>
    where
        T: Send + 'static,
        R: Future<Output = Run<T>> + Send + 'static,
    {
        let (process, verdict) = self.open(root)?;
        let (instance, (sender, result)) = (process.instance(), oneshot::channel());
        process.run(move |process| Box::pin(async move { body(process).await.map(|value| _ = sender.send(value)) }));
        Ok(Running { instance, role: self.role(), result, verdict })
    }

    fn open(&self, root: Root) -> Result<(Process, oneshot::Receiver<Verdict>), Failure> {
        let (shared, replica) = (&self.0, &self.0.replica);
        let serial = replica.random();
        let instance = InstanceId { serial, root: replica.me.id };
        let deadline = replica.limits.deadline.and_then(|deadline| Instant::now().checked_add(deadline));
        let origin =
            Origin { instance, entry: root.entry, root: replica.me.clone(), deadline, headers: root.headers, trace: root.trace };
        let process = Process::new(shared.clone(), origin, instance.root_process(), root.name, false);
        let (caller, verdict) = oneshot::channel();
        shared.with(shared.partition(instance), |state| {
            state.engine.open(instance, root.name, deadline.map(|deadline| deadline - shared.began))?;
            state.processes.insert(process.key(), process.clone());
            state.callers.insert(instance, caller);
            Ok::<_, Failure>(())
        })?;
        Ok((process, verdict))
    }
}
