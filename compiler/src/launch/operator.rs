//! A client of a replica's routes for operators, below `/-/`.

use std::env;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

use reqwest::blocking::Client;
use reqwest::{Method, StatusCode, Url, redirect};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::client::causes;
use super::state::Run;

const TIMEOUT: Duration = Duration::from_secs(30);
const ANSWER_BYTES: u64 = 256 << 20;
const DETAIL_CHARACTERS: usize = 1000;

/// One replica, and the token for it.
pub(crate) struct Operator {
    /// Its role's name if `chorgen run` started it, and else its URL. It is printable.
    pub name: String,
    url: Url,
    token: Option<String>,
    client: Client,
}

/// Why a request had no good answer. Its text is printable.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct Refusal {
    /// If the replica answered.
    pub status: Option<u16>,
    message: String,
}

impl Refusal {
    fn new(message: impl AsRef<str>) -> Refusal {
        Refusal { status: None, message: printable(message.as_ref()) }
    }
}

impl Operator {
    /// Reads a `--url`.
    pub fn parse_url(text: &str) -> Result<Url, String> {
        let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.ok_or("a role's URL begins with http:// or https://, as in http://127.0.0.1:7100")?;
        if !url.username().is_empty() || url.password().is_some() || url.query().is_some() || url.fragment().is_some() {
            return Err("a role's URL has no user, query or fragment; a token goes in CHORGEN_TOKEN".into());
        }
        Ok(url)
    }

    /// The replica at `url`. If it belongs to the `chorgen run` of the project around `folder`, it gets that run's token.
    pub fn at(url: &Url, folder: &Path) -> Result<Operator, Refusal> {
        if url.scheme() == "https" && !cfg!(feature = "tls") {
            return Err(Refusal::new("this chorgen cannot reach an https URL: install it with `--features tls`"));
        }
        let is_local = url.scheme() == "http" && matches!(url.host_str(), Some("127.0.0.1" | "localhost")) && url.path() == "/";
        let run = if is_local { Operator::of_run(folder)? } else { Vec::new() };
        match run.into_iter().find(|role| role.url.port() == url.port()) {
            Some(role) => Ok(role),
            None => Operator::new(url.as_str().trim_end_matches('/'), url.clone(), variable("CHORGEN_TOKEN")),
        }
    }

    /// The roles of the `chorgen run` of the project around `folder`, if one is under way.
    pub fn of_run(folder: &Path) -> Result<Vec<Operator>, Refusal> {
        let Some(Run { token, roles }) = Run::find(folder) else { return Ok(Vec::new()) };
        let url = |port| Url::parse(&format!("http://127.0.0.1:{port}")).expect("any port fits in a URL");
        roles.iter().map(|(name, port)| Operator::new(name, url(*port), Some(token.clone()))).collect()
    }

    fn new(name: &str, url: Url, token: Option<String>) -> Result<Operator, Refusal> {
        let builder = Client::builder().no_proxy().redirect(redirect::Policy::none()).timeout(TIMEOUT);
        #[cfg(feature = "tls")]
        let builder = builder.tls_certs_merge(authorities()?);
        let client = builder.build().map_err(|error| Refusal::new(causes(&error)))?;
        Ok(Operator { name: printable(name), url, token, client })
    }

    pub fn url(&self) -> &str {
        self.url.as_str().trim_end_matches('/')
    }

    /// For the list of instances, which a role without `CHORGEN_TOKEN` guards with its API token.
    pub fn or_api_token(self) -> Operator {
        Operator { token: self.token.or_else(|| variable("CHORGEN_API_TOKEN")), ..self }
    }

    /// `path` is what follows `/-/`. Strings in the answer are as the service sent them: see [`printable`].
    pub fn get<T: DeserializeOwned>(&self, path: &[&str], query: &[(&str, &str)]) -> Result<T, Refusal> {
        let body = self.request(Method::GET, path, query)?;
        let foreign = |error| Refusal::new(format!("{} did not answer as a role of this chorgen does: {error}", self.name));
        serde_json::from_slice(&body).map_err(foreign)
    }

    pub fn post(&self, path: &[&str]) -> Result<(), Refusal> {
        self.request(Method::POST, path, &[]).map(drop)
    }

    fn request(&self, method: Method, path: &[&str], query: &[(&str, &str)]) -> Result<Vec<u8>, Refusal> {
        let mut url = self.url.clone();
        url.path_segments_mut().expect("an HTTP URL has a path").pop_if_empty().push("-").extend(path);
        if !query.is_empty() {
            url.query_pairs_mut().extend_pairs(query);
        }
        let mut request = self.client.request(method, url).timeout(TIMEOUT);
        if let Some(token) = &self.token {
            request = request.bearer_auth(token);
        }
        let unreachable = |error: &dyn std::error::Error| Refusal::new(format!("cannot reach {}: {}", self.name, causes(error)));
        let response = request.send().map_err(|error| match error.is_builder() {
            true => Refusal::new("the token has a character that no header can hold"),
            false => unreachable(&error.without_url()),
        })?;
        let (status, mut body) = (response.status(), Vec::new());
        response.take(ANSWER_BYTES + 1).read_to_end(&mut body).map_err(|error| unreachable(&error))?;
        if body.len() as u64 > ANSWER_BYTES {
            return Err(Refusal::new(format!("the answer of {} is above {} MiB", self.name, ANSWER_BYTES >> 20)));
        }
        if status.is_success() { Ok(body) } else { Err(self.refusal(status, &body)) }
    }

    fn refusal(&self, status: StatusCode, body: &[u8]) -> Refusal {
        let problem: Value = serde_json::from_slice(body).unwrap_or_default();
        let detail = problem["detail"].as_str().map(|detail| detail.chars().take(DETAIL_CHARACTERS).collect::<String>());
        let detail = detail.map(|detail| format!(": {detail}")).unwrap_or_default();
        let help = if status == StatusCode::UNAUTHORIZED { ". Set CHORGEN_TOKEN to the token of that deployment" } else { "" };
        Refusal { status: Some(status.as_u16()), ..Refusal::new(format!("{} answered {status}{detail}{help}", self.name)) }
    }
}

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}

/// Those of `CHORGEN_TLS_CA`, which count beside the system's.
#[cfg(feature = "tls")]
fn authorities() -> Result<Vec<reqwest::Certificate>, Refusal> {
    let Some(path) = variable("CHORGEN_TLS_CA") else { return Ok(Vec::new()) };
    let unreadable = |error: &dyn std::error::Error| Refusal::new(format!("cannot read CHORGEN_TLS_CA: {}", causes(error)));
    reqwest::Certificate::from_pem_bundle(&std::fs::read(path).map_err(|error| unreadable(&error))?)
        .map_err(|error| unreadable(&error))
}

/// `text` on one line, with an escape for each character that would steer a terminal or reorder the line.
pub(crate) fn printable(text: &str) -> String {
    let mut shown = String::new();
    for character in text.chars() {
        let reorders =
            matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || reorders { shown.extend(character.escape_default()) } else { shown.push(character) }
    }
    shown
}
