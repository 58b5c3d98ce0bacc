//! Sends `tracing` events to standard error, as text or as one JSON object a line.

use crate::settings::Settings;
use tracing_subscriber::layer::SubscriberExt;

/// Leaves in place a subscriber that the user's `main` has installed.
pub(crate) fn install(settings: &Settings) {
    let filtered = tracing_subscriber::registry().with(settings.log.clone());
    // Reporting a failed write would itself panic once standard error is closed.
    let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_ansi(false).log_internal_errors(false);
    let _already_installed = match settings.log_as_json {
        true => tracing::subscriber::set_global_default(filtered.with(lines.json().flatten_event(true).with_span_list(false))),
        false => tracing::subscriber::set_global_default(filtered.with(lines.with_target(false))),
    };
}
