//! Exports a span for each process, in the JSON encoding of OTLP over HTTP.

use crate::description::Project;
use crate::http::client::{Client, post_json};
use crate::process::Process;
use crate::sync::lock;
use serde_json::{Value, json};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// Spans beyond this many are dropped: a slow collector must not cost a role its memory.
const QUEUED: usize = 16_384;
const BATCH: usize = 512;
const INTERVAL: Duration = Duration::from_millis(250);
const TIMEOUT: Duration = Duration::from_secs(3);

pub(crate) struct Exporter {
    url: String,
    client: Client,
    resource: Value,
    spans: Mutex<Vec<Value>>,
}

fn attribute(key: &str, value: impl ToString) -> Value {
    json!({"key": key, "value": {"stringValue": value.to_string()}})
}

fn nanoseconds() -> String {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos().to_string()
}

impl Exporter {
    pub(crate) fn new(collector: &str, client: Client, project: &Project, role: &str) -> Arc<Exporter> {
        let url = format!("{}/v1/traces", collector.trim_end_matches("/v1/traces"));
        let names = [("service.name", role), ("service.namespace", project.name), ("service.version", project.version)];
        let resource = json!({"attributes": names.map(|(key, value)| attribute(key, value))});
        Arc::new(Exporter { url, client, resource, spans: Mutex::default() })
    }

    /// Begins the span of a process that is starting.
    pub(crate) fn observe(self: &Arc<Self>, process: &Process) {
        let Some(trace) = process.trace().filter(|trace| trace.sampled) else { return };
        let (exporter, began) = (self.clone(), nanoseconds());
        let (id, name, instance) = (process.span_id(), process.name(), process.instance());
        process.on_end(move |failure| {
            let mut span = json!({
                "traceId": format!("{:032x}", u128::from_be_bytes(trace.trace_id)),
                "spanId": format!("{:016x}", u64::from_be_bytes(id)),
                "name": name,
                "kind": 2,
                "startTimeUnixNano": began,
                "endTimeUnixNano": nanoseconds(),
                "attributes": [attribute("chorgen.instance", instance)],
            });
            if trace.parent != [0; 8] {
                span["parentSpanId"] = format!("{:016x}", u64::from_be_bytes(trace.parent)).into();
            }
            if let Some(failure) = failure {
                span["status"] = json!({"code": 2, "message": crate::json::excerpt(&failure.detail)});
            }
            let mut spans = lock(&exporter.spans);
            if spans.len() < QUEUED {
                spans.push(span);
            }
        });
    }

    pub(crate) async fn run(self: Arc<Self>) {
        let mut failing = false;
        loop {
            tokio::time::sleep(INTERVAL).await;
            match self.flush().await {
                Some(Err(reason)) if !std::mem::replace(&mut failing, true) => tracing::warn!("dropping spans: {reason}"),
                Some(Ok(())) => failing = false,
                _ => {}
            }
        }
    }

    /// Sends what is queued, if anything is.
    pub(crate) async fn flush(&self) -> Option<Result<(), String>> {
        let spans = std::mem::take(&mut *lock(&self.spans));
        for batch in spans.chunks(BATCH) {
            let scopes = json!([{"scope": {"name": "chorgen"}, "spans": batch}]);
            let body = json!({"resourceSpans": [{"resource": self.resource, "scopeSpans": scopes}]}).to_string();
            match self.client.send_repeatable(1 << 20, |client| post_json(client, &self.url, body).timeout(TIMEOUT)).await {
                Ok(reply) if reply.status.is_success() => {}
                Ok(reply) => return Some(Err(format!("the collector answered {}", reply.describe()))),
                Err(unanswered) => return Some(Err(format!("the collector did not answer: {}", unanswered.reason))),
            }
        }
        (!spans.is_empty()).then_some(Ok(()))
    }
}
