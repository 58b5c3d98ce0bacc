//! Everything that one replica can say to another.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::{Address, InstanceId, NodeId, Payload, Peer, ProcessId, QueueId};
use crate::failure::Failure;

/// Changes with any change to the records or the batches that an earlier replica could meet.
pub(crate) const VERSION: u32 = 1;

/// Stands among the fingerprints of a replica that has a journal.
#[cfg(feature = "durable")]
pub(crate) const DURABLE: u64 = 1;

/// Journals hold records that are not acknowledged yet, so a variant never changes, and a new one goes last.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Record {
    // About a connection. These are never resent.
    Hello(Box<Hello>),
    Resume(Resume),
    /// The sender exits.
    Goodbye,

    // About a replica.
    /// The sender wants no new processes.
    Draining,
    /// Every start that the sender meant for the draining replica has left.
    Drained,

    // Between processes.
    Start(Start),
    /// A line's messages are numbered, because either end may move. Others are in the link's order.
    Message {
        queue: QueueId,
        number: Option<u64>,
        payload: Payload,
    },
    /// The queue is full.
    Pause(QueueId),
    Proceed(QueueId),
    /// One attempt to send a frame. It is never resent.
    Attempt {
        instance: InstanceId,
        from: ProcessId,
        to: ProcessId,
        number: u64,
        payload: Payload,
    },
    /// `from` has ended, after declaring this many frames with `to`.
    Forget {
        instance: InstanceId,
        from: ProcessId,
        to: ProcessId,
        frames: u64,
    },

    // Between a line's home, where its far end sends, and its present holder.
    /// The holder of this generation wants the messages from `next` on.
    Pull {
        home: QueueId,
        generation: u64,
        next: u64,
        holder: Peer,
    },
    Forward {
        queue: QueueId,
        number: u64,
        payload: Payload,
    },
    /// The home can drop the messages before `next`. With `last`, the holder has finished with the line.
    Taken {
        home: QueueId,
        next: u64,
        last: bool,
    },

    // To an instance's root.
    /// The sender has sent `node` a start.
    Launched {
        instance: InstanceId,
        node: Address,
        lossy: bool,
        source: Cow<'static, str>,
    },
    /// The sender has got a start from `launcher`, which is not the root's replica.
    Joined {
        instance: InstanceId,
        launcher: Address,
    },
    /// The change in the sender's live processes, apart from starts that crossed a link.
    /// It `holds` something until the instance concludes, and if it is `vital` the instance cannot do without that.
    Report {
        instance: InstanceId,
        change: Count,
        holds: bool,
        vital: bool,
    },
    Meet {
        instance: InstanceId,
        channel: u64,
        party: u32,
        parties: usize,
        peer: Peer,
    },
    Failed {
        instance: InstanceId,
        failure: Box<Failure>,
    },
    /// The sender has given up on something that it had for `node`.
    Unreachable {
        instance: InstanceId,
        node: NodeId,
    },
    CompensationFailed {
        instance: InstanceId,
        failure: Box<Failure>,
    },
    /// The sender has mail for the instance and no process of it. The root concludes it there if it is over.
    Inquire {
        instance: InstanceId,
    },
    /// Answers a `Conclude`: nothing of the instance is left at the sender.
    Concluded {
        instance: InstanceId,
    },

    // From an instance's root.
    /// The instance goes on without `node`.
    Gone {
        instance: InstanceId,
        node: NodeId,
    },
    Conclude {
        instance: InstanceId,
        failure: Option<Box<Failure>>,
    },

    /// For the durable instances' keeper. It goes only to a replica whose hello has [`DURABLE`].
    Durable(Payload),
}

impl Record {
    /// Whether it is for the links themselves.
    pub fn is_notice(&self) -> bool {
        matches!(self, Record::Hello(_) | Record::Resume(_) | Record::Goodbye | Record::Draining | Record::Drained)
    }

    /// `None` for a record about a connection or a replica.
    pub fn instance(&self) -> Option<InstanceId> {
        match self {
            Record::Hello(_) | Record::Resume(_) | Record::Goodbye | Record::Draining | Record::Drained | Record::Durable(_) => {
                None
            }
            Record::Start(start) => Some(start.instance),
            Record::Message { queue, .. } | Record::Forward { queue, .. } | Record::Pause(queue) | Record::Proceed(queue) => {
                Some(queue.instance)
            }
            Record::Pull { home, .. } | Record::Taken { home, .. } => Some(home.instance),
            Record::Attempt { instance, .. }
            | Record::Forget { instance, .. }
            | Record::Launched { instance, .. }
            | Record::Joined { instance, .. }
            | Record::Report { instance, .. }
            | Record::Meet { instance, .. }
            | Record::Failed { instance, .. }
            | Record::Unreachable { instance, .. }
            | Record::CompensationFailed { instance, .. }
            | Record::Inquire { instance }
            | Record::Concluded { instance }
            | Record::Gone { instance, .. }
            | Record::Conclude { instance, .. } => Some(*instance),
        }
    }

    /// The instance that could wait for ever if this record never arrived.
    pub fn needed_by(&self) -> Option<InstanceId> {
        match self {
            Record::Start(start) => Some(start.instance),
            Record::Message { queue, .. } | Record::Forward { queue, .. } | Record::Proceed(queue) => Some(queue.instance),
            Record::Pull { home, .. } | Record::Taken { home, .. } => Some(home.instance),
            _ => None,
        }
    }
}

/// The first record in each direction of a connection.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Hello {
    pub version: u32,
    pub project: String,
    pub address: Address,
    /// The fingerprints of the entries that the replica can take part in.
    pub entries: Vec<u64>,
    pub draining: bool,
    pub timeout_millis: u64,
}

/// The second record in each direction: where the link stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Resume {
    /// Grows each time that the sender gives the link up and begins afresh.
    pub epoch: u64,
    pub far_epoch: Option<u64>,
    /// Counts the link's connections.
    pub generation: u64,
    /// The sender has this many batches, and this many bytes of the next.
    pub batches: u64,
    pub bytes: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Start {
    pub instance: InstanceId,
    pub process: ProcessId,
    #[serde(with = "super::ids::eight_bytes")]
    pub entry: u64,
    #[serde(with = "super::ids::eight_bytes")]
    pub routine: u64,
    /// The root's replica, unless that is the sender.
    pub root: Option<Address>,
    pub lossy: bool,
    pub millis_left: Option<u64>,
    pub trace: Option<Trace>,
    pub arguments: Payload,
}

/// A W3C trace context.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trace {
    pub trace_id: [u8; 16],
    pub parent: [u8; 8],
    pub sampled: bool,
}

/// A number of processes: those whose loss fails the instance, and those that use frames.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Count {
    pub firm: i64,
    pub lossy: i64,
}

impl Count {
    pub fn of(lossy: bool, number: i64) -> Self {
        if lossy { Count { firm: 0, lossy: number } } else { Count { firm: number, lossy: 0 } }
    }

    pub fn add(&mut self, other: Count) {
        self.firm = self.firm.saturating_add(other.firm);
        self.lossy = self.lossy.saturating_add(other.lossy);
    }
}
