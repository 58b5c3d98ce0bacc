//! A process, as generated code uses it: one method for each action of a projected routine.
//!
//! All that a process observes (messages, methods' results, time, randomness and new ids) comes through these methods.

mod calls;
mod channel;
mod claims;
mod context;
mod frames;
mod inputs;
mod launch;
mod life;
mod lines;
mod local;
mod messages;
mod methods;
mod outsiders;
mod parts;
mod servers;

use std::any::Any;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use http::HeaderMap;
use tokio::sync::oneshot;

use crate::engine::Vitals;
use crate::failure::{At, Failure};
use crate::host::Node;
use crate::sync::lock;
use crate::wire::{Address, InstanceId, Lane, Payload, Peer, ProcessId, QueueId, Start, Trace, mix};
pub use calls::{Call, Step};
pub use channel::Channel;
pub use claims::Correlation;
pub(crate) use claims::{Claims, QueueFull, claim_key};
pub use context::{Context, Error, Result};
pub use frames::{Ends, Label, ReceiveEnd, SendEnd};
pub use launch::Traffic;
pub(crate) use life::{Task, compensate};
pub use lines::Line;
pub use messages::Port;
pub(crate) use messages::decode;
pub(crate) use methods::nudge_workers;
pub(crate) use outsiders::{Outsiders, line_array};
pub(crate) use parts::{OwnParts, Parts};
pub use servers::Server;

/// What a process knows of its instance.
#[derive(Clone)]
pub(crate) struct Origin {
    pub instance: InstanceId,
    pub entry: u64,
    pub root: Address,
    pub deadline: Option<Instant>,
    pub headers: Option<Arc<HeaderMap>>,
    pub trace: Option<Trace>,
}

/// A handle to a process. Its copies are for the routines that the process calls, which never run at once.
#[derive(Clone)]
pub struct Process(Arc<Inner>);

struct Inner {
    node: Node,
    origin: Origin,
    id: ProcessId,
    vitals: Arc<Vitals>,
    /// Counts the ids, keys and random numbers that it has drawn.
    draws: AtomicU64,
    /// Counts its steps since its task was last polled.
    steps: AtomicU32,
    depth: AtomicUsize,
    has_callee: AtomicBool,
    rare: Mutex<Rare>,
}

type Hook = Box<dyn FnOnce(Option<&Failure>) + Send>;

#[derive(Default)]
struct Rare {
    working_since: Option<Instant>,
    /// A call that is about to go on the process's stack.
    callee: Option<Task>,
    /// Closes when the user's method that was called last is no longer running.
    method: Option<oneshot::Receiver<()>>,
    /// The latest selection that came with a value, and whether that is an outsider's JSON.
    offered: Option<Box<(Payload, bool)>>,
    hooks: Vec<Hook>,
    parts: OwnParts,
    locals: Vec<Box<dyn Any + Send>>,
}

/// Shows a process as waiting, for as long as it lives.
struct Wait<'a>(&'a Vitals);

impl Drop for Wait<'_> {
    fn drop(&mut self) {
        self.0.end_wait();
    }
}

impl Process {
    pub(crate) fn new(node: &Node, origin: Origin, id: ProcessId, vitals: Arc<Vitals>) -> Self {
        Process(Arc::new(Inner {
            node: node.clone(),
            origin,
            id,
            vitals,
            draws: AtomicU64::new(0),
            steps: AtomicU32::new(0),
            depth: AtomicUsize::new(0),
            has_callee: AtomicBool::new(false),
            rare: Mutex::default(),
        }))
    }

    pub(crate) fn launched(node: &Node, start: &Start, root: Address, vitals: Arc<Vitals>) -> Self {
        let deadline = start.millis_left.and_then(|left| Instant::now().checked_add(Duration::from_millis(left)));
        let origin = Origin { instance: start.instance, entry: start.entry, root, deadline, headers: None, trace: start.trace };
        Process::new(node, origin, start.process, vitals)
    }

    pub fn node(&self) -> &Node {
        &self.0.node
    }

    pub fn instance(&self) -> InstanceId {
        self.0.origin.instance
    }

    pub fn id(&self) -> u64 {
        self.0.id.0
    }

    /// The name of its routine.
    pub fn name(&self) -> &'static str {
        self.0.vitals.name
    }

    pub fn me(&self) -> Peer {
        Peer { node: self.0.node.0.me.clone(), process: self.0.id }
    }

    /// The trace that it is part of, with its launcher's span as the parent.
    pub fn trace(&self) -> Option<Trace> {
        self.0.origin.trace
    }

    pub fn span_id(&self) -> [u8; 8] {
        self.id().max(1).to_be_bytes()
    }

    /// Calls `hook` when the process ends or is stopped, before the root can answer.
    pub fn on_end(&self, hook: impl FnOnce(Option<&Failure>) + Send + 'static) {
        lock(&self.0.rare).hooks.push(Box::new(hook));
    }

    pub(crate) fn parts(&self) -> &Parts {
        self.0.node.parts()
    }

    /// `work` must not use the process.
    pub(crate) fn with_own_parts<R>(&self, work: impl FnOnce(&mut OwnParts) -> R) -> R {
        work(&mut lock(&self.0.rare).parts)
    }

    pub fn limits(&self) -> &crate::settings::Limits {
        self.0.node.limits()
    }

    pub fn role(&self) -> &'static str {
        self.0.node.role()
    }

    /// `None` if time runs out first.
    pub(crate) async fn within<F: Future>(&self, limit: Duration, future: F) -> Option<F::Output> {
        tokio::time::timeout(limit, future).await.ok()
    }

    /// Every observation of a process goes through here.
    pub(crate) async fn observe<T>(
        &self,
        what: &'static str,
        at: At,
        live: impl Future<Output = crate::failure::Run<T>>,
    ) -> crate::failure::Run<T>
    where
        T: serde::Serialize + serde::de::DeserializeOwned,
    {
        self.wait(what, at, live).await
    }

    /// Works on the process's one value of this type, which is dropped when the process ends.
    pub fn with_local<T: Default + Send + 'static, R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        // It is taken out, so that `work` can use the process.
        let taken = lock(&self.0.rare).locals.extract_if(.., |local| local.is::<T>()).next();
        let mut local: Box<T> = taken.and_then(|local| local.downcast().ok()).unwrap_or_default();
        let result = work(&mut local);
        lock(&self.0.rare).locals.push(local);
        result
    }

    /// Awaits `future`, and meanwhile shows the process as waiting for `what`.
    pub async fn wait<F: Future>(&self, what: &'static str, at: At, future: F) -> F::Output {
        let _wait = self.begin_wait(what, None, at);
        future.await
    }

    fn begin_wait(&self, what: &'static str, from: Option<&Address>, at: At) -> Wait<'_> {
        self.0.vitals.begin_wait(what, from, at);
        Wait(&self.0.vitals)
    }

    fn draw(&self) -> u64 {
        self.0.draws.fetch_add(1, Ordering::Relaxed)
    }

    /// An id for a process or a session.
    fn derive_id(&self) -> u64 {
        mix(self.id(), self.draw())
    }

    fn queue(&self, process: ProcessId, lane: Lane) -> QueueId {
        QueueId { instance: self.instance(), process, lane }
    }
}
