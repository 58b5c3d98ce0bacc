//! A process's task: its stack of calls, its end, and the compensations that may follow.

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll};

use super::Process;
use crate::engine::Compensation;
use crate::failure::{Fault, Run};
use crate::host::Node;
use crate::sync::lock;
use crate::wire::InstanceId;

pub(crate) type Task = Pin<Box<dyn Future<Output = Run<()>> + Send>>;

/// The calls in progress. Only the newest is polled and none owns another, so depth costs neither time nor native stack.
struct Stack {
    newest: Task,
    callers: Vec<Task>,
}

impl Stack {
    fn new(first: Task) -> Self {
        Stack { newest: first, callers: Vec::new() }
    }

    fn poll(&mut self, process: &Process, context: &mut Context<'_>) -> Poll<Run<()>> {
        process.0.steps.store(0, Ordering::Relaxed);
        let polled = guarded(process, || {
            loop {
                match self.newest.as_mut().poll(context) {
                    Poll::Ready(Ok(())) => match self.callers.pop() {
                        Some(caller) => self.newest = caller,
                        None => return Poll::Ready(Ok(())),
                    },
                    Poll::Pending if process.0.has_callee.load(Ordering::Relaxed) => {
                        process.0.has_callee.store(false, Ordering::Relaxed);
                        if let Some(callee) = lock(&process.0.rare).callee.take() {
                            self.callers.push(std::mem::replace(&mut self.newest, callee));
                        }
                    }
                    other => return other,
                }
            }
        });
        polled.unwrap_or_else(|fault| Poll::Ready(Err(fault)))
    }
}

fn guarded<T>(process: &Process, work: impl FnOnce() -> T) -> Run<T> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| Fault::panicked(process.name(), &*panic, ""))
}

impl Process {
    /// Runs a process that its node has admitted.
    pub(crate) fn run(self, body: impl FnOnce(Process) -> Task) {
        let task = guarded(&self, || body(self.clone())).unwrap_or_else(|fault| Box::pin(std::future::ready(Err(fault))));
        self.0.node.clone().spawn(self.live(task));
    }

    async fn live(self, task: Task) {
        let (node, vitals) = (&self.0.node, &self.0.vitals);
        if let Some(observer) = &node.0.config.observer {
            observer(&self);
        }
        let (mut stack, mut known) = (Stack::new(task), false);
        let result = poll_fn(|context| {
            if !std::mem::replace(&mut known, true) {
                vitals.set_task(context.waker());
            }
            if vitals.is_stopped() { Poll::Ready(Ok(())) } else { stack.poll(&self, context) }
        });
        if let Some(fault) = result.await.err().filter(|_| !vitals.is_stopped()) {
            self.fail(fault);
        }
        drop(stack);
        if let Some(method) = self.close() {
            _ = method.await;
        }
        node.with(|state| state.end(self.instance(), self.0.id, vitals.lossy));
    }

    fn fail(&self, fault: Fault) {
        let failure = fault.into_failure(self.0.node.role());
        tracing::debug!(instance = %self.instance(), process = self.name(), "a process fails its instance: {failure}");
        self.0.node.with(|state| state.fail(self.instance(), failure));
    }

    /// Runs the hooks. Returns the end of a cancelled method, if a compensation could otherwise overtake it.
    fn close(&self) -> Option<tokio::sync::oneshot::Receiver<()>> {
        let (failure, compensations_follow) = self.0.vitals.epitaph();
        let rare = std::mem::take(&mut *lock(&self.0.rare));
        rare.hooks.into_iter().for_each(|hook| hook(failure.as_deref()));
        rare.method.filter(|_| compensations_follow)
    }

    /// Registers a compensation. It is polled only if the instance fails.
    pub fn undo(&self, compensation: impl Future<Output = Run<()>> + Send + 'static) {
        self.register(Box::pin(compensation));
    }

    /// Registers a compensation: one of the role's routines, which runs only if the instance fails.
    pub fn undo_with<A: serde::Serialize + ?Sized>(&self, routine: u64, arguments: &A, at: crate::failure::At) -> Run<()> {
        let (arguments, process) = (super::messages::encode(arguments, at)?, self.clone());
        let body =
            self.0.node.0.bodies.get(&routine).cloned().ok_or_else(|| Fault::new(at, "the role has no such compensation"))?;
        self.undo(async move { body(process, arguments).await });
        Ok(())
    }

    fn register(&self, task: Task) {
        let process = self.clone();
        let compensation = Box::pin(async move {
            process.0.depth.store(0, Ordering::Relaxed);
            let mut stack = Stack::new(task);
            poll_fn(|context| stack.poll(&process, context)).await.map_err(|fault| fault.into_failure(process.0.node.role()))
        });
        self.0.node.with(|state| state.register(self.instance(), compensation));
    }
}

/// Runs one replica's compensations for a failed instance, newest first.
pub(crate) async fn compensate(node: Node, instance: InstanceId, compensations: Vec<Compensation>) {
    let (count, mut failures) = (compensations.len(), Vec::new());
    for compensation in compensations.into_iter().rev() {
        tokio::task::coop::consume_budget().await;
        if let Err(failure) = compensation.await {
            tracing::error!(%instance, "a compensation failed: {failure}");
            failures.push(failure);
        }
    }
    node.with(|state| state.compensated(instance, count, failures));
}
