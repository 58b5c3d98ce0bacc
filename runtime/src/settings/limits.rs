//! The bounds on every size, depth, queue and wait, with their defaults.

use std::time::Duration;

/// The `[limits]` of the manifest.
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
    };
}

impl Default for Limits {
    fn default() -> Self {
        Limits::DEFAULT
    }
}
