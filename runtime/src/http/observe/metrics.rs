//! Prometheus metrics. Every label's values are fixed by the program, never by a request.

use crate::engine::Counters;
use crate::host::Node;
use http::StatusCode;
use std::fmt::Write;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// The statuses that the runtime's routes give.
const CODES: [u16; 18] = [200, 202, 201, 204, 400, 401, 403, 404, 405, 408, 409, 410, 413, 422, 500, 502, 503, 504];
/// The upper bounds of the histogram's buckets, in microseconds.
const BUCKETS: [u64; 12] =
    [250, 1_000, 2_500, 5_000, 10_000, 25_000, 100_000, 250_000, 1_000_000, 2_500_000, 10_000_000, 60_000_000];

/// The answers of one route.
#[derive(Default)]
pub(crate) struct RouteCounters {
    codes: [AtomicU64; CODES.len()],
    buckets: [AtomicU64; BUCKETS.len() + 1],
    microseconds: AtomicU64,
}

impl RouteCounters {
    pub(crate) fn count(&self, status: StatusCode, took: Duration) {
        let Some(code) = CODES.iter().position(|&code| code == status.as_u16()) else { return };
        let took = took.as_micros() as u64;
        self.codes[code].fetch_add(1, Relaxed);
        self.buckets[BUCKETS.iter().take_while(|&&bound| bound < took).count()].fetch_add(1, Relaxed);
        self.microseconds.fetch_add(took, Relaxed);
    }
}

/// What the HTTP side holds at the moment.
pub(crate) struct HttpGauges {
    pub connections: usize,
    pub claims: usize,
    pub sessions: usize,
    pub results: usize,
}

struct Page(String);

impl Page {
    fn family(&mut self, name: &str, kind: &str, help: &str) {
        let _ = writeln!(self.0, "# HELP chorgen_{name} {help}\n# TYPE chorgen_{name} {kind}");
    }

    fn sample(&mut self, name: &str, labels: &str, value: impl std::fmt::Display) {
        let _ = writeln!(self.0, "chorgen_{name}{{{labels}}} {value}");
    }
}

/// Role and route names are identifiers and fixed paths, so they need no escaping.
pub(crate) fn page(node: &Node, now: Counters, gauges: &HttpGauges, routes: &[(&str, &RouteCounters)]) -> String {
    let (mut page, role) = (Page(String::new()), format!("role=\"{}\"", node.role()));
    for (name, help, value) in [
        ("instances", "Live instances.", now.instances),
        ("processes", "Live processes.", now.processes),
        ("links", "Links to other replicas.", now.links),
        ("early_messages", "Messages that wait for their process to start.", now.early_messages),
        ("connections", "Open HTTP connections.", gauges.connections as u64),
        ("claims", "Claimed correlation values.", gauges.claims as u64),
        ("outside_lines", "Party URLs that outsiders can use.", gauges.sessions as u64),
        ("kept_calls", "Calls kept for an idempotency key or a poll.", gauges.results as u64),
        ("draining", "Whether the replica is shutting down.", node.is_draining().into()),
        ("instances_started_total", "Instances started here.", now.started),
        ("instances_succeeded_total", "Instances that ended well.", now.succeeded),
        ("instances_failed_total", "Instances that failed.", now.failed),
        ("instances_refused_total", "Instances refused while full or draining.", now.refused),
        ("messages_sent_total", "Messages sent.", now.messages_sent),
        ("messages_received_total", "Messages received.", now.messages_received),
        ("link_sent_bytes_total", "Bytes written to links.", now.bytes_sent),
        ("link_received_bytes_total", "Bytes read from links.", now.bytes_received),
        ("reconnections_total", "Links resumed on a new connection.", now.reconnections),
        ("peers_lost_total", "Peers that restarted or fell silent.", now.peers_lost),
        ("compensations_total", "Compensations run.", now.compensations),
        ("compensations_failed_total", "Compensations that failed.", now.compensations_failed),
    ] {
        page.family(name, if name.ends_with("_total") { "counter" } else { "gauge" }, help);
        page.sample(name, &role, value);
    }
    page.family("http_requests_total", "counter", "Answers, by route and status.");
    for (route, counts) in routes {
        for (code, count) in CODES.iter().zip(&counts.codes).filter(|(_, count)| count.load(Relaxed) > 0) {
            page.sample("http_requests_total", &format!("{role},route=\"{route}\",code=\"{code}\""), count.load(Relaxed));
        }
    }
    page.family("http_request_duration_seconds", "histogram", "The time from a request's head to its answer.");
    for (route, counts) in routes {
        let (labels, mut total) = (format!("{role},route=\"{route}\""), 0);
        let bounds = BUCKETS.iter().map(|&bound| (bound as f64 / 1e6).to_string()).chain(["+Inf".to_owned()]);
        for (bound, count) in bounds.zip(&counts.buckets) {
            total += count.load(Relaxed);
            page.sample("http_request_duration_seconds_bucket", &format!("{labels},le=\"{bound}\""), total);
        }
        page.sample("http_request_duration_seconds_sum", &labels, counts.microseconds.load(Relaxed) as f64 / 1e6);
        page.sample("http_request_duration_seconds_count", &labels, total);
    }
    page.0
}

#[cfg(feature = "durable")]
pub(crate) async fn with_journal(
    node: &Node,
    keeper: &crate::durable::Keeper,
    gauges: &HttpGauges,
    routes: &[(&str, &RouteCounters)],
) -> String {
    let (mut counters, role, journal) = (node.counters(), format!("role=\"{}\"", node.role()), &keeper.journal);
    counters.add(keeper.counters());
    let mut page = Page(page(node, counters, gauges, routes));
    for (name, help, value) in [
        ("journal_up", "Whether the journal can be written.", journal.is_up().into()),
        ("journal_bytes", "What the role's durable instances take in the journal.", journal.bytes()),
    ] {
        page.family(name, "gauge", help);
        page.sample(name, &role, value);
    }
    page.family("durable_instances", "gauge", "The live durable instances of the role's journal, in memory or not.");
    for crate::storage::journal::Tally { entry, version, status, count } in keeper.census().await.unwrap_or_default() {
        // The name comes from the journal.
        let entry = entry.replace(['"', '\\', '\n'], "_");
        let labels = format!("{role},entry=\"{entry}\",version=\"{version:016x}\",state=\"{}\"", status.name());
        page.sample("durable_instances", &labels, count);
    }
    page.0
}
