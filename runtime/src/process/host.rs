//! What a process needs of the replica that runs it.

use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::{Duration, SystemTime};

use super::{Kind, Parts, Process, Resumable, Task};
use crate::engine::Engine;
use crate::failure::Run;
use crate::settings::Limits;
use crate::transport::Transport;
use crate::wire::{Address, InstanceId, NodeId, Payload, ProcessId, Record, random};

/// What all processes of a replica share.
#[derive(Clone)]
pub(crate) struct Replica {
    pub me: Address,
    pub role: &'static str,
    pub limits: Limits,
    pub transport: Arc<Transport>,
    pub parts: Parts,
    pub simulation: Option<Arc<dyn Simulation>>,
}

impl Replica {
    /// Since the Unix epoch.
    pub fn time(&self) -> Duration {
        let time = self.simulation.as_ref().map_or_else(SystemTime::now, |simulation| simulation.time());
        time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default()
    }

    pub fn random(&self) -> u64 {
        self.simulation.as_ref().map_or_else(random, |simulation| simulation.random())
    }
}

pub(crate) trait Host: Send + Sync {
    fn replica(&self) -> &Replica;

    fn uptime(&self) -> Duration;

    /// Changes the engine of the instance's partition, then does what that calls for.
    fn change(&self, instance: InstanceId, work: &mut dyn FnMut(&mut Engine));

    /// Takes a process in, if `admit` enters it in its engine.
    fn enter(&self, process: &Process, admit: &mut dyn FnMut(&mut Engine) -> Run<()>) -> Run<()>;

    /// Runs a process that it has taken in.
    fn run(&self, process: Process, task: Task);

    /// Whether a sender must wait for what is on its way to `node`. If so, `task` is woken when that may have changed.
    fn blocks(&self, node: NodeId, task: &Waker) -> bool;

    fn durable(&self) -> Option<&dyn Durable> {
        None
    }
}

/// What the host of a durable instance does besides. The addresses here are those of partitions.
pub(crate) trait Durable: Sync {
    /// A partition of `role` that has the instance's version. It is one that is up, or else if `patient` one that was.
    fn poll_partition(&self, role: &str, patient: bool, task: &Waker) -> Poll<Address>;

    /// Whether the attempt will be handed to the network.
    fn attempt(&self, to: NodeId, record: &Record) -> bool;

    /// Asks for a commit of all so far, and gives its number.
    fn next_commit(&self) -> u64;

    fn poll_commit(&self, number: u64, task: &Waker) -> Poll<()>;

    /// Asks for a claim with the next commit.
    fn claim(&self, key: &str, process: ProcessId);

    /// After that commit, whether it has got the claim.
    fn has_claimed(&self, key: &str, process: ProcessId) -> bool;

    /// A replica that stops waits for a while until these are dropped.
    fn method_guard(&self) -> Arc<()>;

    fn resumable(&self, routine: u64) -> Option<Resumable>;

    /// The root's result, as JSON. If it is `early`, the caller has it with the next commit, whatever happens later.
    #[cfg(feature = "durable")]
    fn set_result(&self, result: Vec<u8>, early: bool);

    /// What is stored of a gateway's session, if it has run before.
    #[cfg(feature = "durable")]
    fn session(&self, gateway: ProcessId) -> Option<Payload>;

    /// Stores the session with each commit from now on.
    #[cfg(feature = "durable")]
    fn attach(&self, gateway: ProcessId, session: Arc<dyn Attached>);

    /// For how long this replica has owned the partition.
    #[cfg(feature = "durable")]
    fn tenure(&self) -> Duration;

    /// Whether its processes are dropped only to run again later, perhaps elsewhere.
    fn is_retired(&self) -> bool;
}

/// State that changes without steps. Only its instance's own task may change it.
#[cfg(feature = "durable")]
pub(crate) trait Attached: std::any::Any + Send + Sync {
    fn save(&self) -> Payload;
}

impl dyn Host {
    /// `work` must not drop a line, a frame or a server's handle.
    #[inline(always)]
    pub fn with<R>(&self, instance: InstanceId, work: impl FnOnce(&mut Engine) -> R) -> R {
        let (mut work, mut result) = (Some(work), None);
        self.change(instance, &mut |engine| result = work.take().map(|work| work(engine)));
        result.expect("a host does the work once")
    }
}

/// Stands in for the machine, where replicas run on a virtual clock.
pub(crate) trait Simulation: Send + Sync {
    fn random(&self) -> u64;

    fn time(&self) -> SystemTime;

    fn record(&self, process: &Process, kind: Kind, value: &Payload);

    /// Whether this leaves before its commit, to show that the simulation would notice.
    #[cfg(feature = "durable")]
    fn skips_sync(&self, what: Leaving) -> bool;
}

/// What leaves a replica, and so waits for a commit.
#[cfg(feature = "durable")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
pub enum Leaving {
    Messages,
    Acknowledgements,
    /// The 202 for a call or an input.
    Acceptances,
    Outcomes,
    Methods,
}
