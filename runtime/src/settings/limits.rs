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

/// The limits as they are named in settings.
pub(super) const KEYS: &[&str] = &[
    "BODY_BYTES",
    "MESSAGE_BYTES",
    "JSON_DEPTH",
    "INSTANCES",
    "PROCESSES",
    "QUEUE_BYTES",
    "EARLY_BYTES",
    "CALL_DEPTH",
    "CONNECTIONS",
    "PEER_TIMEOUT",
    "DEADLINE",
    "IDLE_TIMEOUT",
    "BODY_TIMEOUT",
    "SESSION_TIMEOUT",
    "GRACE",
];

impl Limits {
    /// Overrides the limit that one of [`KEYS`] names.
    pub(super) fn set(&mut self, key: &str, text: &str) -> Result<(), &'static str> {
        match key {
            "BODY_BYTES" => self.body_bytes = size(text)?,
            "MESSAGE_BYTES" => self.message_bytes = size(text)?,
            "JSON_DEPTH" => self.json_depth = count(text)?,
            "INSTANCES" => self.instances = count(text)?,
            "PROCESSES" => self.processes = count(text)?,
            "QUEUE_BYTES" => self.queue_bytes = size(text)?,
            "EARLY_BYTES" => self.early_bytes = size(text)?,
            "CALL_DEPTH" => self.call_depth = count(text)?,
            "CONNECTIONS" => self.connections = count(text)?,
            "PEER_TIMEOUT" => self.peer_timeout = duration(text)?,
            "DEADLINE" => self.deadline = Some(duration(text)?),
            "IDLE_TIMEOUT" => self.idle_timeout = duration(text)?,
            "BODY_TIMEOUT" => self.body_timeout = duration(text)?,
            "SESSION_TIMEOUT" => self.session_timeout = duration(text)?,
            "GRACE" if ["0ms", "0s", "0m", "0h"].contains(&text) => self.grace = Duration::ZERO,
            "GRACE" => self.grace = duration(text)?,
            _ => return Err("is not a limit"),
        }
        Ok(())
    }
}

/// A positive whole number with one of the units. The bound keeps sums of limits, and times, from overflowing.
fn scaled(text: &str, units: &[(&str, usize)]) -> Option<usize> {
    let (digits, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '_').unwrap_or(text.len()));
    let (_, factor) = units.iter().find(|(name, _)| *name == unit.trim())?;
    let value = digits.replace('_', "").parse::<usize>().ok()?.checked_mul(*factor)?;
    (1..=usize::MAX >> 20).contains(&value).then_some(value)
}

pub(super) fn count(text: &str) -> Result<usize, &'static str> {
    scaled(text, &[("", 1)]).ok_or("must be a positive whole number")
}

fn size(text: &str) -> Result<usize, &'static str> {
    scaled(text, &[("", 1), ("B", 1), ("KiB", 1 << 10), ("MiB", 1 << 20), ("GiB", 1 << 30)])
        .ok_or("must be a positive size, such as 4096, 64KiB or 16MiB")
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    let milliseconds = scaled(text, &[("ms", 1), ("s", 1000), ("m", 60_000), ("h", 3_600_000), ("d", 86_400_000)]);
    milliseconds.map(|n| Duration::from_millis(n as u64)).ok_or("must be a positive duration, such as 500ms, 10s or 5m")
}
