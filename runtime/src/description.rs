//! What generated code tells the runtime about its project. All of it can be written as `static` data.

use serde::de::DeserializeOwned;
use std::time::Duration;

pub use crate::json::Invalid;

/// What all roles of a project share.
#[derive(Debug)]
pub struct Project {
    pub name: &'static str,
    pub version: &'static str,
    /// The roles that the project builds. A role is known by its position here.
    pub roles: &'static [Role],
    /// Every entry and `accept` of the project. One is known by its position here.
    pub roots: &'static [Root],
    pub channels: &'static [Channel],
    pub limits: Limits,
    /// The foreign origins from which a browser may call. `*` allows all.
    pub origins: &'static [&'static str],
    /// The hosts that may be contacted at an outsider's word, besides those of peers and channels.
    pub hosts: &'static [&'static str],
}

/// The `[limits]` of the manifest: the bounds on every size, depth, queue and wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The size of a request's body.
    pub body_bytes: usize,
    /// The size of one message between processes.
    pub message_bytes: usize,
    /// The nesting of JSON from outside.
    pub json_depth: usize,
    /// Live instances in one replica.
    pub instances: usize,
    /// Live processes in one replica.
    pub processes: usize,
    /// What may wait in one queue. An empty queue takes one message of any allowed size.
    pub queue_bytes: usize,
    /// What may wait in one replica for processes that have not started.
    pub early_bytes: usize,
    /// The nesting of procedure calls.
    pub call_depth: usize,
    /// Open connections to one replica.
    pub connections: usize,
    /// How long a peer may be silent or out of reach.
    pub peer_timeout: Duration,
    /// How long an instance may run.
    pub deadline: Option<Duration>,
    /// How long a connection may go without a whole request head or any progress in an answer.
    pub idle_timeout: Duration,
    /// How long a request's body may take to arrive.
    pub body_timeout: Duration,
    /// How long outsiders may leave an unfinished session alone.
    pub session_timeout: Duration,
    /// How long running instances may go on after a signal to stop.
    pub grace: Duration,
    /// How long an ended durable instance is kept, with its outcome and its idempotency key.
    pub retention: Duration,
    /// The size of the journal above which new durable calls are refused.
    pub stored_bytes: Option<usize>,
}

impl Limits {
    pub const DEFAULT: Limits = Limits {
        body_bytes: 16 << 20,
        message_bytes: 64 << 20,
        json_depth: 256,
        instances: 200_000,
        processes: 1_000_000,
        queue_bytes: 1 << 20,
        early_bytes: 64 << 20,
        call_depth: 200_000,
        connections: 50_000,
        peer_timeout: Duration::from_secs(10),
        deadline: None,
        idle_timeout: Duration::from_secs(75),
        body_timeout: Duration::from_secs(30),
        session_timeout: Duration::from_secs(300),
        grace: Duration::from_secs(25),
        retention: Duration::from_secs(24 * 3600),
        stored_bytes: None,
    };
}

impl Default for Limits {
    fn default() -> Self {
        Limits::DEFAULT
    }
}

#[derive(Debug)]
pub struct Role {
    pub name: &'static str,
    /// The name in upper snake case, as in `CHORGEN_PEER_<ROLE>`.
    pub variable: &'static str,
    pub port: u16,
    pub replicas: u32,
}

/// An entry or an `accept`.
#[derive(Debug)]
pub struct Root {
    /// The entry's name, or the channel's.
    pub name: &'static str,
    /// The fingerprint of its communication.
    pub fingerprint: u64,
    /// The roles in which its processes can run, its root's first.
    pub roles: &'static [usize],
}

#[derive(Debug)]
pub struct Channel {
    pub name: &'static str,
    /// The name in upper snake case, as in `CHORGEN_CHANNEL_<NAME>`.
    pub variable: &'static str,
    /// From the manifest.
    pub urls: &'static [&'static str],
    /// The root's role for each `accept` on this channel.
    pub served_by: &'static [usize],
}

/// A route that queues its requests for the process that has claimed their fields' values.
#[derive(Debug)]
pub struct Input {
    pub name: &'static str,
    /// The correlation set.
    pub fields: &'static [Field],
    pub check: Check,
}

#[derive(Debug)]
pub struct Field {
    pub name: &'static str,
    pub kind: FieldKind,
    pub location: Location,
}

#[derive(Clone, Copy, Debug)]
pub enum FieldKind {
    String,
    Int,
    Bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Location {
    /// A path with dots. A number in it is a position in a list.
    Json(&'static str),
    Header(&'static str),
    Cookie(&'static str),
    Query(&'static str),
}

/// Tells whether JSON text is a value of some type: `check::<T>`.
pub type Check = fn(&[u8]) -> Result<(), Invalid>;

pub fn check<T: DeserializeOwned>(text: &[u8]) -> Result<(), Invalid> {
    crate::json::parse_message::<T>(text).map(drop)
}

/// A position in a protocol's list of parties.
pub type Party = usize;

#[derive(Debug)]
pub struct Accept {
    /// Its position in [`Project::roots`].
    pub root: usize,
    pub channel: &'static str,
    pub protocol: &'static Protocol,
    /// The parties that are not `extern`.
    pub served: &'static [Party],
    /// Each served party with each `extern` one, in the order in which the root takes their lines.
    pub lines: &'static [(Party, Party)],
}

/// A protocol as a graph that starts at its first state.
pub struct Protocol {
    pub name: &'static str,
    /// Equal for protocols of the same structure.
    pub fingerprint: &'static str,
    pub parties: &'static [&'static str],
    pub states: &'static [State],
}

// A protocol can delegate a party of itself, so a derived implementation would not end.
impl std::fmt::Debug for Protocol {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(self.name)
    }
}

#[derive(Debug)]
pub enum State {
    End,
    Step {
        from: Party,
        to: Party,
        edges: &'static [Edge],
    },
    /// One party takes one of the steps at these positions, which have different receivers.
    Choice(&'static [usize]),
}

#[derive(Debug)]
pub struct Edge {
    /// The operation, or the label.
    pub name: &'static str,
    pub payload: Payload,
    /// A position in [`Protocol::states`].
    pub next: usize,
}

#[derive(Clone, Copy, Debug)]
pub enum Payload {
    Label,
    Value(Check),
    /// A delegated party: `Rest@Party`.
    Party(&'static Protocol, Party),
}
