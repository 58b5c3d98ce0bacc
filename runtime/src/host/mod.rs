//! One replica of a role at work: its state under a lock, and the tasks that do its I/O.

mod clock;
mod connection;
mod dial;
mod role;
mod root;
#[cfg(test)]
mod tests;
mod vigil;

use std::any::Any;
use std::collections::HashMap;
use std::io;
use std::pin::Pin;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::runtime::Handle;
use tokio::sync::Notify;

use crate::engine::{Counters, Effect, State, Waiting, tick_period};
use crate::process::{self, Process};
use crate::settings::Limits;
use crate::sync::lock;
use crate::wire::{Address, NodeId};
pub use dial::{LINK_PATH, LINK_PROTOCOL};
use role::Body;
pub use role::Role;
pub use root::{Root, Running};
use vigil::Vigil;

/// A connection after its upgrade.
pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin + 'static {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Stream for T {}

/// Wraps a connection to the named host in TLS.
pub type Tls = Arc<dyn Fn(String, TcpStream) -> Pin<Box<dyn Future<Output = io::Result<Box<dyn Stream>>> + Send>> + Send + Sync>;

/// Is called as each process starts.
pub type Observer = Arc<dyn Fn(&Process) + Send + Sync>;

#[derive(Clone, Default)]
pub struct Config {
    /// A URL that leads to this replica and to no other.
    pub advertise: Option<String>,
    /// The URLs of each role.
    pub peers: HashMap<String, Vec<String>>,
    /// What this replica presents when it dials.
    pub token: Option<String>,
    /// For `https` URLs.
    pub tls: Option<Tls>,
    pub limits: Limits,
    pub observer: Option<Observer>,
}

#[derive(Clone)]
pub struct Node(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    state: Mutex<State>,
    role: &'static str,
    pub me: Address,
    pub config: Config,
    pub bodies: foldhash::HashMap<u64, Body>,
    runtime: Handle,
    vigil: Arc<Vigil>,
    began: Instant,
    /// The uptime at the last tick, in milliseconds.
    ticked: AtomicU64,
    /// A link has come up, gone down or been given up.
    pub links_changed: Notify,
    /// The same, or a dial has failed.
    pub dials_changed: Notify,
    /// Somebody waits for a replica, so dials should not.
    pub hurry: Notify,
    parts: process::Parts,
    extensions: Mutex<Vec<Arc<dyn Any + Send + Sync>>>,
}

impl Node {
    /// Its tasks run on the tokio runtime that this is called in. It dials a role when it first needs it.
    pub fn new(role: Role, config: Config) -> Node {
        let me = Address::new(NodeId::random(), role.name, config.advertise.as_deref().unwrap_or_default());
        let node = Node(Arc::new(Shared {
            state: Mutex::new(State::new(me.clone(), role.catalog, config.limits)),
            role: role.name,
            me,
            config,
            bodies: role.bodies,
            runtime: Handle::current(),
            vigil: Vigil::new(&Handle::current()),
            began: Instant::now(),
            ticked: AtomicU64::new(0),
            links_changed: Notify::new(),
            dials_changed: Notify::new(),
            hurry: Notify::new(),
            parts: process::Parts::default(),
            extensions: Mutex::default(),
        }));
        clock::start(&node);
        node
    }

    pub fn role(&self) -> &'static str {
        self.0.role
    }

    pub fn limits(&self) -> &Limits {
        &self.0.config.limits
    }

    pub fn is_draining(&self) -> bool {
        self.with(|state| state.links.is_draining())
    }

    pub fn counters(&self) -> Counters {
        self.with(|state| state.counters())
    }

    pub fn waiting(&self) -> Vec<Waiting> {
        self.with(|state| state.waiting())
    }

    pub(crate) fn parts(&self) -> &process::Parts {
        &self.0.parts
    }

    /// The replica's one value of this type.
    pub fn extension<T: Default + Send + Sync + 'static>(&self) -> Arc<T> {
        let mut extensions = lock(&self.0.extensions);
        extensions.iter().find(|extension| extension.is::<T>()).and_then(|found| found.clone().downcast().ok()).unwrap_or_else(
            || {
                let new = Arc::<T>::default();
                extensions.push(new.clone());
                new
            },
        )
    }

    pub fn set_extension<T: Send + Sync + 'static>(&self, value: Arc<T>) {
        lock(&self.0.extensions).insert(0, value);
    }

    /// Refuses new instances and asks peers to place no more processes here. What still runs after `grace` fails, with
    /// its compensations. When this returns, the binary can exit.
    pub async fn drain(&self, grace: Duration) {
        self.with(|state| state.links.begin_drain());
        if !self.poll_for(grace, |state| state.is_quiet()).await {
            let detail = format!("{} shut down before the instance had finished", self.role());
            // Again at each look, since a start may have been on its way.
            self.poll_for(self.limits().peer_timeout, |state| {
                state.fail_all(&detail);
                state.is_quiet()
            })
            .await;
        }
        self.with(|state| state.links.say_goodbye());
        self.poll_for(Duration::from_millis(500), |state| state.counters().links == 0).await;
        self.stop();
    }

    async fn poll_for(&self, limit: Duration, mut done: impl FnMut(&mut State) -> bool) -> bool {
        let began = Instant::now();
        while !self.with(&mut done) {
            if began.elapsed() >= limit {
                return false;
            }
            tokio::time::sleep(tick_period(self.limits().peer_timeout)).await;
        }
        true
    }

    /// Ends every process and connection at once, as if the binary were killed.
    pub fn stop(&self) {
        self.with(State::halt);
    }

    /// Changes the state, then does what that calls for. `work` must not drop a line, a frame or a server's handle.
    pub(crate) fn with<R>(&self, work: impl FnOnce(&mut State) -> R) -> R {
        let mut state = lock(&self.0.state);
        self.0.vigil.note_work();
        let result = work(&mut state);
        state.settle();
        if !state.links.effects.is_empty() {
            let effects = std::mem::take(&mut state.links.effects);
            drop(state);
            effects.into_iter().for_each(|effect| self.perform(effect));
        }
        result
    }

    /// Waits until `look` finds something, looking again at each `change`.
    pub(crate) async fn until<R>(&self, change: &Notify, mut look: impl FnMut(&mut State) -> Option<R>) -> R {
        loop {
            let changed = change.notified();
            if let Some(found) = self.with(&mut look) {
                return found;
            }
            changed.await;
        }
    }

    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.0.runtime.spawn(task);
    }

    fn perform(&self, effect: Effect) {
        match effect {
            Effect::Run { start, root, vitals } => {
                let process = Process::launched(self, &start, root, vitals);
                let body = self.0.bodies[&start.routine].clone();
                process.run(move |process| body(process, start.arguments));
            }
            Effect::Compensate(instance, compensations) => self.spawn(process::compensate(self.clone(), instance, compensations)),
            Effect::Discard(compensations) => drop(compensations),
            Effect::Reach(address, epoch) => self.spawn(dial::reach(self.clone(), address, epoch)),
            Effect::Discover(role) => self.spawn(dial::discover(self.clone(), role)),
            Effect::LinksChanged => {
                self.0.links_changed.notify_waiters();
                self.0.dials_changed.notify_waiters();
            }
        }
    }
}
