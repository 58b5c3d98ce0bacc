//! What an operator sees of a role: logs, metrics, traces and its live processes.

pub(crate) mod instances;
pub(crate) mod logs;
pub(crate) mod metrics;
#[cfg(feature = "otlp")]
pub(crate) mod otlp;
pub(crate) mod trace;
