//! A partition: one engine under its lock, with the processes and callers that its actions name.

use std::sync::{Arc, Mutex, MutexGuard};

use tokio::runtime::Handle;
use tokio::sync::{Notify, oneshot};

use super::Shared;
use crate::engine::{Action, Compensation, Engine, Verdict};
use crate::process::Process;
use crate::sync::lock;
use crate::wire::{IdMap, InstanceId, Payload, ProcessId};

pub(super) struct Partition {
    state: Mutex<State>,
    /// Where its processes and its timers run.
    pub runtime: Handle,
    pub rearm: Arc<Notify>,
}

pub(super) struct State {
    pub engine: Engine,
    /// The live processes, and the ended ones that have compensations.
    pub processes: IdMap<(InstanceId, ProcessId), Process>,
    pub callers: IdMap<InstanceId, oneshot::Sender<Verdict>>,
    /// A buffer that changes places with the engine's.
    actions: Vec<Action>,
}

/// Work that runs users' code, or drops what may take the lock.
enum Unlocked {
    Run(Process, u64, Payload),
    Release(Process),
    Compensate(InstanceId, Vec<(Process, Compensation)>),
}

impl Partition {
    pub fn new(engine: Engine, runtime: Handle) -> Self {
        let state = State { engine, processes: IdMap::default(), callers: IdMap::default(), actions: Vec::new() };
        Partition { state: Mutex::new(state), runtime, rearm: Arc::default() }
    }
}

impl Shared {
    /// Changes a partition, then performs its engine's actions.
    #[inline]
    pub(super) fn with<R>(&self, partition: &Partition, work: impl FnOnce(&mut State) -> R) -> R {
        let mut state = lock(&partition.state);
        self.replica.transport.note_work();
        let result = work(&mut state);
        let State { engine, actions, .. } = &mut *state;
        engine.take_actions(actions);
        if !actions.is_empty() {
            self.perform_all(partition, state);
        }
        result
    }

    #[inline(never)]
    fn perform_all(&self, partition: &Partition, mut state: MutexGuard<'_, State>) {
        let (mut actions, mut unlocked) = (std::mem::take(&mut state.actions), Vec::new());
        for action in actions.drain(..) {
            if let Some(work) = self.perform(partition, &mut state, action) {
                unlocked.push(work);
            }
        }
        state.actions = actions;
        drop(state);
        for work in unlocked {
            match work {
                Unlocked::Run(process, routine, arguments) => process.run(|process| self.bodies[&routine](process, arguments)),
                Unlocked::Release(process) => process.release(),
                Unlocked::Compensate(instance, all) => drop(partition.runtime.spawn(self.host().compensate(instance, all))),
            }
        }
    }

    /// Records leave under the partition's lock, which keeps their order.
    #[inline(always)]
    fn perform(&self, partition: &Partition, state: &mut State, action: Action) -> Option<Unlocked> {
        let transport = &self.replica.transport;
        match action {
            Action::Send(to, record) => transport.with(|links| links.post(&to, &record)),
            Action::SendIfWatched(to, record) => transport.with(|links| links.post_if_linked(to, &record)),
            Action::Watch(replica) => transport.with(|links| _ = links.remote(&replica)),
            Action::Wake(task) => task.wake(),
            Action::Rearm => partition.rearm.notify_one(),
            Action::Run { start, root, name } => {
                let process = Process::launched(self.host(), &start, root, name);
                state.processes.insert(process.key(), process.clone());
                return Some(Unlocked::Run(process, start.routine, start.arguments));
            }
            Action::Stop { instance, process, failure, compensations_follow } => {
                state.processes.get(&(instance, process))?.stop(failure, compensations_follow)
            }
            Action::Release(instance, process) => {
                // An ended process holds nothing else that could take the lock when it is dropped.
                return state.processes.remove(&(instance, process)).filter(Process::has_closures).map(Unlocked::Release);
            }
            Action::Compensate(instance, compensations) => {
                let own = |it: Compensation| Some((state.processes.get(&(instance, it.process))?.clone(), it));
                let all: Vec<_> = compensations.into_iter().filter_map(own).collect();
                all.iter().for_each(|(process, _)| _ = state.processes.remove(&process.key()));
                return Some(Unlocked::Compensate(instance, all));
            }
            Action::Answer(instance, verdict) => _ = state.callers.remove(&instance)?.send(verdict),
        }
        None
    }

    /// Runs one replica's compensations for a failed instance, newest first.
    async fn compensate(self: Arc<Self>, instance: InstanceId, compensations: Vec<(Process, Compensation)>) {
        let (count, mut failures) = (compensations.len(), Vec::new());
        for (process, Compensation { routine, arguments, .. }) in compensations.into_iter().rev() {
            tokio::task::coop::consume_budget().await;
            if let Err(failure) = process.compensate(self.bodies.get(&routine), arguments).await {
                tracing::error!(%instance, "a compensation failed: {failure}");
                failures.push(failure);
            }
        }
        self.with(self.partition(instance), |state| state.engine.compensated(instance, count, failures));
    }
}
