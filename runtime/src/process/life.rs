//! A process's task: its stack of calls, its end, and the compensations that may follow.

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, Waker};

use super::messages::encode;
use super::{Kind, Process, Purpose, State};
use crate::engine::Compensation;
use crate::failure::{At, Failure, Fault, Run};
use crate::sync::lock;
use crate::wire::Payload;

pub(crate) type Task = Pin<Box<dyn Future<Output = Run<()>> + Send>>;

/// A routine, which takes its arguments encoded.
pub(crate) type Body = Arc<dyn Fn(Process, Payload) -> Task + Send + Sync>;

/// Makes the `Call` of a routine at which a checkpoint stands.
pub(crate) type Resumable = Arc<dyn Fn(Process, Payload) -> Option<Box<dyn std::any::Any>> + Send + Sync>;

/// Is called as each process starts.
pub type Observer = Arc<dyn Fn(&Process) + Send + Sync>;

/// Stands for the routine of a compensation that its process keeps.
const CLOSURE: u64 = u64::MAX;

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
                        if let Some(callee) = lock(&process.0.state).callee.take() {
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
    pub(crate) fn task(&self, body: impl FnOnce(Process) -> Task) -> Task {
        guarded(self, || body(self.clone())).unwrap_or_else(|fault| Box::pin(std::future::ready(Err(fault))))
    }

    /// Runs a process that its host has taken in.
    pub(crate) fn run(&self, body: impl FnOnce(Process) -> Task) {
        self.0.host.run(self.clone(), self.task(body));
    }

    pub(crate) async fn live(self, task: Task, observer: Option<Observer>) {
        observer.into_iter().for_each(|observer| observer(&self));
        let (mut stack, mut known) = (Stack::new(task), false);
        let result = poll_fn(|context| {
            if !std::mem::replace(&mut known, true) {
                lock(&self.0.state).task = Some(context.waker().clone());
            }
            if self.is_stopped() { Poll::Ready(Ok(())) } else { stack.poll(&self, context) }
        });
        if let Some(fault) = result.await.err().filter(|_| !self.is_stopped()) {
            self.fail(fault);
        }
        drop(stack);
        if let Some(method) = self.close() {
            _ = method.await;
        }
        self.with(|engine| engine.end(self.instance(), self.0.id, self.0.lossy));
    }

    pub(crate) fn stop(&self, failure: Option<Arc<Failure>>, compensations_follow: bool) {
        let mut state = lock(&self.0.state);
        (state.failure, state.compensations_follow) = (failure, compensations_follow);
        self.0.stopped.store(true, Ordering::Release);
        state.task.take().into_iter().for_each(Waker::wake);
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.0.stopped.load(Ordering::Acquire)
    }

    fn fail(&self, fault: Fault) {
        let failure = fault.into_failure(self.role());
        tracing::debug!(instance = %self.instance(), process = self.name(), "a process fails its instance: {failure}");
        // A durable instance stops its processes only after this one's turn.
        lock(&self.0.state).failure = Some(Arc::new(failure.clone()));
        self.with(|engine| engine.fail(self.instance(), failure));
    }

    /// Runs the hooks. Returns the end of a cancelled method, if a compensation could otherwise overtake it.
    fn close(&self) -> Option<tokio::sync::oneshot::Receiver<()>> {
        let state = {
            let mut state = lock(&self.0.state);
            let closures = std::mem::take(&mut state.closures);
            std::mem::replace(&mut *state, State { closures, ..State::default() })
        };
        state.hooks.into_iter().for_each(|hook| hook(state.failure.as_deref()));
        state.method.filter(|_| state.compensations_follow)
    }

    /// Registers a compensation: one of the role's routines, which runs only if the instance fails.
    pub fn undo_with<A: serde::Serialize + ?Sized>(&self, routine: u64, arguments: &A, at: At) -> Run<()> {
        let arguments = self.owning(Purpose::Compensation, || encode(arguments, at))?;
        let compensation = Compensation { process: self.0.id, routine, arguments };
        self.try_now(Kind::Undo, at, || {
            self.with(|engine| engine.register(self.instance(), compensation));
            Ok(())
        })
    }

    /// For a compensation whose values may be too deep to encode. The process keeps it, and the engine only its turn.
    pub fn undo(&self, compensation: impl Future<Output = Run<()>> + Send + 'static) {
        self.0.has_closures.store(true, Ordering::Relaxed);
        lock(&self.0.state).closures.push(Box::pin(compensation));
        _ = self.undo_with(CLOSURE, &(), "");
    }

    pub(crate) fn has_closures(&self) -> bool {
        self.0.has_closures.load(Ordering::Relaxed)
    }

    /// Drops the compensations that it keeps, which may hold the process itself.
    pub(crate) fn release(self) {
        let closures = std::mem::take(&mut lock(&self.0.state).closures);
        drop(closures);
    }

    /// Runs one of its compensations, after its end.
    pub(crate) async fn compensate(&self, routine: Option<&Body>, arguments: Payload) -> Result<(), Failure> {
        let missing = || Fault::new("", "the role has no such compensation").into_failure(self.role());
        let task = match routine {
            Some(routine) => self.task(|process| self.owning(Purpose::Compensation, || routine(process, arguments))),
            None => lock(&self.0.state).closures.pop().ok_or_else(missing)?,
        };
        let mut stack = Stack::new(task);
        self.0.depth.store(0, Ordering::Relaxed);
        poll_fn(|context| stack.poll(self, context)).await.map_err(|fault| fault.into_failure(self.role()))
    }
}
