//! The answer of `/-/instances`: what each live process waits for.

use crate::host::Waiting;
use serde_json::{Value, json};
use std::time::UNIX_EPOCH;

/// The report stays a few megabytes long, however many instances wait.
const LISTED: usize = 10_000;

/// The processes that have waited longest, of one instance or of all.
pub(crate) fn report(role: &str, mut waiting: Vec<Waiting>, instance: Option<&str>) -> Value {
    if let Some(instance) = instance {
        waiting.retain(|process| process.instance.to_string() == instance);
    }
    waiting.sort_by_key(|process| process.since);
    let processes = waiting.iter().take(LISTED).map(|process| {
        json!({
            "instance": process.instance.to_string(),
            "process": process.process,
            "waits_for": process.what,
            "from": process.from,
            "since": process.since.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64,
            "source": process.source,
        })
    });
    json!({"role": role, "total": waiting.len(), "processes": processes.collect::<Vec<_>>()})
}
