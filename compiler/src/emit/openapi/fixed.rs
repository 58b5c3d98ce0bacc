//! The parts of the document that describe the runtime, and not the user's program.

use serde_json::{Map, Value, json};

const PROBLEMS: [(u16, &str); 13] = [
    (400, "The request is malformed. `field` names the part at fault."),
    (401, "The bearer token is missing or wrong."),
    (403, "The request comes from an origin that is not allowed."),
    (404, "Nothing is known by this name or these values."),
    (408, "The body took too long to arrive."),
    (409, "The protocol does not allow this now. `allowed` lists what it does."),
    (410, "The session has failed or expired."),
    (413, "The body is too large."),
    (422, "The `Idempotency-Key` was used before with another body."),
    (500, "The instance failed. `role`, `detail` and `source` say where and why."),
    (502, "The instance lost a peer."),
    (503, "The service is full or draining. Try again after `Retry-After`."),
    (504, "A deadline passed."),
];

pub fn content(schema: Value) -> Value {
    json!({ "application/json": { "schema": schema } })
}

/// The responses with these statuses.
pub fn problems(statuses: impl IntoIterator<Item = u16>) -> Value {
    statuses
        .into_iter()
        .map(|status| (status.to_string(), json!({ "$ref": format!("#/components/responses/Problem{status}") })))
        .collect()
}

fn refusal(text: &str) -> Value {
    let body = json!({ "application/problem+json": { "schema": { "$ref": "#/components/schemas/Problem" } } });
    json!({ "description": text, "content": body })
}

pub fn cancelled() -> Value {
    refusal("An operator cancelled or killed the instance.")
}

/// Turns an entry's responses into those of a durable one.
pub fn make_durable(responses: &mut Value) {
    responses["202"]["description"] = json!(
        "The instance is running. `location` is where its result will be. Without `Prefer`, this answers a call that has no \
         `Idempotency-Key` and is waiting when the service stops."
    );
    responses["409"] = cancelled();
    // A reference can have no headers of its own.
    for (status, text) in PROBLEMS.into_iter().filter(|(status, _)| [500, 502, 504].contains(status)) {
        responses[status.to_string()] = refusal(text);
    }
    for status in ["200", "202", "409", "500", "502", "504"] {
        responses[status]["headers"] =
            json!({ "Chorgen-Instance": { "description": "The instance's id.", "schema": { "type": "string" } } });
    }
}

fn answers(statuses: &[u16], successes: Value) -> Value {
    let mut responses = problems(statuses.iter().copied().chain([403, 503]));
    successes.as_object().into_iter().flatten().for_each(|(status, response)| responses[status] = response.clone());
    responses
}

pub fn components(mut schemas: Map<String, Value>) -> Value {
    let text = json!({ "type": "string" });
    let failure = json!({ "type": "object", "properties": { "role": text, "detail": text, "source": text } });
    let problem = json!({
        "type": "object",
        "description": "RFC 9457",
        "required": ["type", "title", "status", "detail"],
        "properties": {
            "type": text, "title": text, "status": { "type": "integer" }, "detail": text,
            "field": text, "role": text, "source": text, "instance": text,
            "allowed": { "type": "array", "items": text },
            "compensations": { "type": "array", "items": failure, "description": "Those that failed in their turn." },
        },
    });
    schemas.insert("Problem".into(), problem);
    let responses = PROBLEMS.map(|(status, text)| (format!("Problem{status}"), refusal(text)));
    let token = json!({ "type": "http", "scheme": "bearer", "description": "Needed if the role runs with `CHORGEN_API_TOKEN`." });
    json!({ "schemas": schemas, "responses": Map::from_iter(responses), "securitySchemes": { "token": token } })
}

pub fn entry_headers() -> Value {
    let header =
        |name: &str, text: &str| json!({ "name": name, "in": "header", "description": text, "schema": { "type": "string" } });
    json!([
        header("Idempotency-Key", "A repeat with the same key gets the first result, and starts nothing."),
        header("Prefer", "With `respond-async`, the answer is 202 and a place to poll."),
    ])
}

pub fn running() -> Value {
    let body = json!({ "type": "object", "required": ["location"], "properties": { "location": { "type": "string" } } });
    json!({ "description": "The instance is running. `location` is where its result will be.", "content": content(body) })
}

fn in_path(name: &str) -> Value {
    json!([{ "name": name, "in": "path", "required": true, "schema": { "type": "string" } }])
}

pub fn results() -> Value {
    let successes = json!({ "200": { "description": "The entry's result.", "content": content(json!({})) }, "202": running() });
    let responses = answers(&[401, 404, 500, 502, 504], successes);
    json!({ "parameters": in_path("id"), "get": { "summary": "The result of a call with `Prefer: respond-async`", "responses": responses } })
}

pub fn channel(name: &str, protocol: &str) -> Value {
    let (text, names) = (json!({ "type": "string" }), json!({ "type": "array", "items": { "type": "string" } }));
    let urls = json!({ "type": "object", "additionalProperties": text });
    let lines = json!({ "type": "object", "additionalProperties": urls });
    let request = json!({ "type": "object", "properties": { "fingerprint": text, "as": names, "wanted": names, "session": text, "lines": lines } });
    let answer = json!({ "type": "object", "required": ["session", "parties"], "properties": { "session": text, "parties": urls, "lines": lines } });
    let successes =
        json!({ "201": { "description": "The session, with a URL for each party that is served.", "content": content(answer) } });
    json!({
        "summary": format!("Starts a session of {protocol} on {name}"),
        "requestBody": { "content": content(request) },
        "responses": answers(&[400, 401, 408, 409, 413, 502], successes),
    })
}

pub fn sessions() -> Value {
    let count = json!({ "type": "integer", "minimum": 0, "maximum": u64::MAX });
    let message = json!({ "type": "object", "required": ["seq", "op"], "properties": { "seq": count, "op": { "type": "string" }, "value": {} } });
    let fetched = json!({ "200": { "description": "The message.", "content": content(message.clone()) }, "204": { "description": "Not yet: ask again." } });
    json!({
        "parameters": in_path("key"),
        "post": {
            "summary": "Sends a message to a party",
            "requestBody": { "required": true, "content": content(message) },
            "responses": answers(&[400, 404, 408, 409, 410, 413], json!({ "202": { "description": "Accepted, now or before." } })),
        },
        "get": {
            "summary": "Waits for a party's message",
            "parameters": [{ "name": "seq", "in": "query", "required": true, "schema": count }],
            "responses": answers(&[400, 404, 409, 410], fetched),
        },
        "delete": {
            "summary": "Gives the session up",
            "responses": answers(&[404, 410], json!({ "204": { "description": "The session has ended." } })),
        },
    })
}

/// The routes for operators.
pub fn operations() -> impl Iterator<Item = (String, Value)> {
    let routes: [(&str, &str, &str, &[u16]); 5] = [
        ("healthy", "Liveness", "text/plain", &[]),
        ("ready", "Readiness", "text/plain", &[]),
        ("metrics", "Metrics, as Prometheus text", "text/plain", &[]),
        ("openapi.json", "This document", "application/json", &[]),
        ("instances", "What each live process waits for", "application/json", &[401]),
    ];
    routes.into_iter().map(|(name, summary, media, statuses)| {
        let responses = answers(statuses, json!({ "200": { "description": summary, "content": { media: {} } } }));
        (format!("/-/{name}"), json!({ "get": { "summary": summary, "responses": responses } }))
    })
}
