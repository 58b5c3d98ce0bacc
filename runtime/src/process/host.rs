//! What a process needs of the replica that runs it.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::{Parts, Process, Task};
use crate::engine::Engine;
use crate::failure::Run;
use crate::settings::Limits;
use crate::transport::Transport;
use crate::wire::{Address, InstanceId, Payload};

/// What all processes of a replica share.
pub(crate) struct Replica {
    pub me: Address,
    pub role: &'static str,
    pub limits: Limits,
    pub transport: Arc<Transport>,
    pub parts: Parts,
    pub simulation: Option<Arc<dyn Simulation>>,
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

    fn record(&self, process: &Process, what: &'static str, observation: Payload);
}
