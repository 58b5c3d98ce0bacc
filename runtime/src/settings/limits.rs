//! Reads the settings that override limits.

use std::time::Duration;

use crate::description::Limits;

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
    "RETENTION",
    "STORED_BYTES",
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
            "RETENTION" => self.retention = duration(text)?,
            "STORED_BYTES" => self.stored_bytes = Some(size(text)?),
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
