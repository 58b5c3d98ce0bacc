//! Requests to running roles.

use std::env;
use std::time::Duration;

use reqwest::Url;
use reqwest::blocking::Client;
use serde_json::Value;

use super::{Error, Role};

const API_TOKEN: &str = "CHORGEN_API_TOKEN";

/// An instance has no deadline unless the project gives it one, so neither has a call.
pub(super) fn new() -> Result<Client, Error> {
    Client::builder().no_proxy().timeout(None).build().map_err(failed)
}

pub(super) fn is_ready(client: &Client, role: &Role) -> bool {
    let request = client.get(format!("{}/-/ready", role.url())).timeout(Duration::from_secs(2));
    request.send().is_ok_and(|response| response.status().is_success())
}

/// The entry's result, as JSON.
pub fn call(role: &Role, entry: &str, input: String) -> Result<String, Error> {
    let mut request = new()?.post(route(role, entry)).header("content-type", "application/json").body(input);
    if let Some(token) = api_token() {
        request = request.bearer_auth(token);
    }
    let response = request.send().map_err(failed)?;
    let (status, body) = (response.status(), response.text().map_err(failed)?);
    if status.is_success() {
        return Ok(body);
    }
    let problem: Value = serde_json::from_str(&body).unwrap_or_default();
    let detail = problem["detail"].as_str().unwrap_or(&body);
    let facts = ["role", "source", "field"].into_iter().filter_map(|key| Some(format!("\n  {key}: {}", problem[key].as_str()?)));
    Err(Error::Call(format!("{detail}\n  status: {status}{}", facts.collect::<String>())))
}

/// A shell command that makes the same call. It names the token's variable, never its value.
pub fn curl(role: &Role, entry: &str, input: &str) -> String {
    let token = api_token().map(|_| format!(" -H \"Authorization: Bearer ${API_TOKEN}\"")).unwrap_or_default();
    format!("curl {}{token} -d '{}'", route(role, entry), input.replace('\'', r"'\''"))
}

fn route(role: &Role, entry: &str) -> Url {
    Url::parse(&format!("{}/{entry}", role.url())).expect("any name fits in a path")
}

fn api_token() -> Option<String> {
    env::var(API_TOKEN).ok().filter(|token| !token.is_empty())
}

fn failed(error: reqwest::Error) -> Error {
    Error::Call(causes(&error))
}

pub(super) fn causes(error: &dyn std::error::Error) -> String {
    std::iter::successors(Some(error), |error| error.source()).map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
