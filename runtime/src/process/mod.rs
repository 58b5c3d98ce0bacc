//! A process, as generated code uses it: one method for each action of a projected routine.
//!
//! This file is its core. Each of the others adds one kind of action, and `observation` is the step that they all go through.

mod calls;
mod channel;
mod claims;
mod context;
mod ends;
mod frames;
mod host;
mod inputs;
mod launch;
mod life;
mod lines;
mod local;
mod messages;
mod methods;
mod observation;
mod outsiders;
mod owner;
mod parts;
mod rounds;
mod servers;
mod timer;
mod trail;

use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::task::Waker;
use std::time::Duration;

use http::HeaderMap;
use tokio::sync::oneshot;
use tokio::time::Instant;

use crate::engine::Engine;
use crate::failure::Failure;
use crate::settings::Limits;
use crate::sync::lock;
use crate::wire::{Address, InstanceId, Lane, Payload, Peer, ProcessId, QueueId, Start, Trace, mix};
pub use calls::{Call, Step};
pub use channel::Channel;
pub use claims::Correlation;
pub(crate) use claims::{Claims, QueueFull, claim_key};
pub use context::{Context, Error, Result};
pub use ends::{Ends, Label, ReceiveEnd, SendEnd};
#[cfg(feature = "durable")]
pub(crate) use host::Attached;
#[cfg(feature = "durable")]
pub use host::Leaving;
pub(crate) use host::{Durable, Host, Replica, Simulation};
pub use launch::Traffic;
pub use life::Observer;
pub(crate) use life::{Body, Resumable, Task};
pub use lines::Line;
pub use messages::Port;
pub(crate) use messages::decode;
pub(crate) use methods::nudge_workers;
pub(crate) use outsiders::{Outsiders, line_array};
pub(crate) use owner::Purpose;
pub(crate) use parts::{OwnParts, Parts};
pub use rounds::Rounds;
pub use servers::Server;
pub(crate) use trail::{Kind, Trail};
#[cfg(feature = "durable")]
pub(crate) use trail::{Page, Steps, Taken};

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
    host: Arc<dyn Host>,
    origin: Origin,
    id: ProcessId,
    name: &'static str,
    /// Whether it uses frames, so that its loss need not fail the instance.
    lossy: bool,
    stopped: AtomicBool,
    /// Counts the ids, keys and random numbers that it has drawn.
    draws: AtomicU64,
    /// Counts its steps since its task was last polled.
    steps: AtomicU32,
    depth: AtomicUsize,
    has_callee: AtomicBool,
    has_closures: AtomicBool,
    state: Mutex<State>,
    /// Only a durable process has one.
    trail: Option<Box<Mutex<Trail>>>,
    /// Whether it is durable or simulated.
    is_recorded: bool,
}

type Hook = Box<dyn FnOnce(Option<&Failure>) + Send>;

/// What changes seldom enough for a lock.
#[derive(Default)]
struct State {
    task: Option<Waker>,
    /// The failure that has stopped it, and whether compensations wait for its end.
    failure: Option<Arc<Failure>>,
    compensations_follow: bool,
    working_since: Option<Instant>,
    /// A call that is about to go on the process's stack.
    callee: Option<Task>,
    /// Closes when the user's method that was called last is no longer running.
    method: Option<oneshot::Receiver<()>>,
    /// The latest selection that came with a value, and whether that is an outsider's JSON.
    offered: Option<Box<(Payload, bool)>>,
    hooks: Vec<Hook>,
    parts: OwnParts,
    /// The compensations that are not routines, oldest first.
    closures: Vec<Task>,
}

impl Process {
    pub(crate) fn new(host: Arc<dyn Host>, origin: Origin, id: ProcessId, name: &'static str, lossy: bool) -> Self {
        Process::with_steps(host, origin, id, name, lossy, None)
    }

    #[inline]
    pub(crate) fn with_steps(
        host: Arc<dyn Host>,
        origin: Origin,
        id: ProcessId,
        name: &'static str,
        lossy: bool,
        trail: Option<Box<Mutex<Trail>>>,
    ) -> Self {
        Process(Arc::new(Inner {
            is_recorded: trail.is_some() || host.replica().simulation.is_some(),
            trail,
            host,
            origin,
            id,
            name,
            lossy,
            stopped: AtomicBool::new(false),
            draws: AtomicU64::new(0),
            steps: AtomicU32::new(0),
            depth: AtomicUsize::new(0),
            has_callee: AtomicBool::new(false),
            has_closures: AtomicBool::new(false),
            state: Mutex::default(),
        }))
    }

    pub(crate) fn launched(host: Arc<dyn Host>, start: &Start, root: Address, name: &'static str) -> Self {
        let deadline = start.millis_left.and_then(|left| Instant::now().checked_add(Duration::from_millis(left)));
        let origin = Origin { instance: start.instance, entry: start.entry, root, deadline, headers: None, trace: start.trace };
        Process::new(host, origin, start.process, name, start.lossy)
    }

    pub(crate) fn key(&self) -> (InstanceId, ProcessId) {
        (self.instance(), self.0.id)
    }

    fn replica(&self) -> &Replica {
        self.0.host.replica()
    }

    #[inline]
    pub(crate) fn is_durable(&self) -> bool {
        self.0.trail.is_some()
    }

    #[inline]
    pub(crate) fn durable(&self) -> Option<&dyn Durable> {
        self.0.trail.as_ref().and_then(|_| self.0.host.durable())
    }

    fn with<R>(&self, work: impl FnOnce(&mut Engine) -> R) -> R {
        self.0.host.with(self.instance(), work)
    }

    pub fn instance(&self) -> InstanceId {
        self.0.origin.instance
    }

    pub(crate) fn entry(&self) -> u64 {
        self.0.origin.entry
    }

    pub fn id(&self) -> u64 {
        self.0.id.0
    }

    /// The name of its routine.
    pub fn name(&self) -> &'static str {
        self.0.name
    }

    pub fn me(&self) -> Peer {
        Peer { node: self.replica().me.clone(), process: self.0.id }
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
        lock(&self.0.state).hooks.push(Box::new(hook));
    }

    pub(crate) fn parts(&self) -> &Parts {
        &self.replica().parts
    }

    /// `work` must not use the process.
    pub(crate) fn with_own_parts<R>(&self, work: impl FnOnce(&mut OwnParts) -> R) -> R {
        work(&mut lock(&self.0.state).parts)
    }

    pub fn limits(&self) -> &Limits {
        &self.replica().limits
    }

    pub fn role(&self) -> &'static str {
        self.replica().role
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
