//! What an engine asks of its host.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Waker;

use super::{Compensation, Verdict};
use crate::failure::Failure;
use crate::wire::{Address, InstanceId, NodeId, ProcessId, Record, Start};

/// Actions must take effect in their order.
#[derive(Debug)]
pub(crate) enum Action {
    /// Deliver it once and in order, or else report the replica as lost. This watches the replica too.
    Send(Address, Record),
    /// The same, but drop it unless the replica is being watched.
    SendIfWatched(NodeId, Record),
    /// Report it if this replica is lost.
    Watch(Address),
    Wake(Waker),
    /// A timer is due before the time that [`Engine::ring`](super::Engine::ring) gave last.
    Rearm,
    Run {
        start: Start,
        root: Address,
        name: &'static str,
    },
    Stop {
        instance: InstanceId,
        process: ProcessId,
        failure: Option<Arc<Failure>>,
        compensations_follow: bool,
    },
    /// The process has ended, and none of its compensations will run.
    Release(InstanceId, ProcessId),
    /// Run them from last to first, then call [`Engine::compensated`](super::Engine::compensated).
    Compensate(InstanceId, Vec<Compensation>),
    Answer(InstanceId, Verdict),
}

pub(super) struct Outbox {
    pub me: Address,
    /// Whether the engine has one durable instance. Its peers are partitions, which are lost only if an operator says so.
    pub is_durable: bool,
    /// The records that the engine has sent itself.
    pub local: VecDeque<Record>,
    pub actions: Vec<Action>,
}

impl Outbox {
    pub fn post(&mut self, to: &Address, record: Record) {
        if to.id == self.me.id {
            self.local.push_back(record);
        } else if to.id != NodeId::NOWHERE {
            self.actions.push(Action::Send(to.clone(), record));
        }
    }

    /// For a record that is pointless once its replica is lost.
    pub fn post_if_watched(&mut self, to: NodeId, record: Record) {
        if to == self.me.id {
            self.local.push_back(record);
        } else {
            self.actions.push(Action::SendIfWatched(to, record));
        }
    }

    pub fn wake(&mut self, tasks: impl IntoIterator<Item = Waker>) {
        self.actions.extend(tasks.into_iter().map(Action::Wake));
    }
}
