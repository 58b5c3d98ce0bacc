//! What a route answers: plain responses, and errors as `application/problem+json` (RFC 9457).

use crate::failure::{Cause, Failure};
use crate::json::Invalid;
use crate::process::QueueFull;
use crate::storage::Outage;
use bytes::Bytes;
use http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use http::{HeaderValue, StatusCode};
use serde_json::{Map, Value, json};

pub(crate) type Response = http::Response<Bytes>;
pub(crate) type Answer = Result<Response, Problem>;

pub(crate) const JSON: HeaderValue = HeaderValue::from_static("application/json");
const PROBLEM: HeaderValue = HeaderValue::from_static("application/problem+json");

pub(crate) fn empty(status: StatusCode) -> Response {
    let mut response = Response::default();
    *response.status_mut() = status;
    response
}

pub(crate) fn typed(status: StatusCode, content_type: HeaderValue, body: impl Into<Bytes>) -> Response {
    let mut response = empty(status);
    *response.body_mut() = body.into();
    response.headers_mut().insert(CONTENT_TYPE, content_type);
    response
}

/// A response whose body is JSON: a result, or a problem if the status is an error.
pub(crate) fn json(status: StatusCode, body: impl Into<Bytes>) -> Response {
    let mut response = typed(status, if status.is_success() { JSON } else { PROBLEM }, body);
    match status {
        StatusCode::SERVICE_UNAVAILABLE => response.headers_mut().insert(RETRY_AFTER, HeaderValue::from_static("1")),
        StatusCode::UNAUTHORIZED => response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer")),
        _ => None,
    };
    response
}

#[derive(Clone, Debug)]
pub(crate) struct Problem {
    pub status: StatusCode,
    pub detail: String,
    members: Map<String, Value>,
}

impl Problem {
    pub(crate) fn new(status: StatusCode, detail: impl Into<String>) -> Problem {
        Problem { status, detail: detail.into(), members: Map::new() }
    }

    pub(crate) fn not_found(detail: impl Into<String>) -> Problem {
        Problem::new(StatusCode::NOT_FOUND, detail)
    }

    pub(crate) fn conflict(detail: impl Into<String>) -> Problem {
        Problem::new(StatusCode::CONFLICT, detail)
    }

    pub(crate) fn unavailable(detail: impl Into<String>) -> Problem {
        Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail)
    }

    pub(crate) fn with(mut self, name: &str, value: impl Into<Value>) -> Problem {
        self.members.insert(name.to_owned(), value.into());
        self
    }

    pub(crate) fn into_response(self) -> Response {
        let status = self.status;
        let whole = self.with("type", "about:blank").with("title", status.canonical_reason()).with("status", status.as_u16());
        let mut members = whole.members;
        members.insert("detail".into(), whole.detail.into());
        json(status, Value::Object(members).to_string())
    }
}

impl From<Invalid> for Problem {
    fn from(invalid: Invalid) -> Problem {
        let problem = Problem::new(StatusCode::BAD_REQUEST, invalid.to_string());
        if invalid.field.is_empty() { problem } else { problem.with("field", invalid.field) }
    }
}

impl From<Outage> for Problem {
    fn from(_: Outage) -> Problem {
        Problem::unavailable(Outage::DETAIL)
    }
}

impl From<QueueFull> for Problem {
    fn from(full: QueueFull) -> Problem {
        Problem::unavailable(full.detail)
    }
}

impl From<&Failure> for Problem {
    fn from(failure: &Failure) -> Problem {
        let status = match failure.cause {
            Cause::Failed => StatusCode::INTERNAL_SERVER_ERROR,
            Cause::Lost => StatusCode::BAD_GATEWAY,
            Cause::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            Cause::Deadline => StatusCode::GATEWAY_TIMEOUT,
            Cause::Cancelled | Cause::Killed => StatusCode::CONFLICT,
        };
        let problem = Problem::new(status, &failure.detail).with("role", &*failure.role);
        let problem = if failure.source.is_empty() { problem } else { problem.with("source", &*failure.source) };
        let undone = failure.compensations.iter().map(|it| json!({"role": it.role, "detail": it.detail, "source": it.source}));
        if failure.compensations.is_empty() { problem } else { problem.with("compensations", undone.collect::<Value>()) }
    }
}
