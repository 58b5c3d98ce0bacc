//! Starting an instance, and waiting for its outcome.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use http::HeaderMap;
use tokio::sync::oneshot;

use super::Node;
use crate::engine::{Verdict, Vitals};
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
        let (instance, vitals) = (InstanceId::rooted_at(self.0.me.id), Vitals::new(root.name, false));
        let deadline = self.limits().deadline.and_then(|deadline| Instant::now().checked_add(deadline));
        let (caller, verdict) = oneshot::channel();
        self.with(|state| state.open(instance, vitals.clone(), deadline.map(|deadline| deadline - self.0.began), caller))?;
        let origin =
            Origin { instance, entry: root.entry, root: self.0.me.clone(), deadline, headers: root.headers, trace: root.trace };
        Ok((Process::new(self, origin, instance.root_process(), vitals), verdict))
    }
}
