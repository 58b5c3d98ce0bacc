//! Sessions with outsiders, served and requested over plain HTTP.
//!
//! Generated code sees ordinary lines. Their far ends belong to a gateway process, which checks each message against the
//! protocol and either keeps it at a URL of this role or takes it to a URL of the outsider's.

mod actions;
mod courier;
mod directory;
#[cfg(feature = "durable")]
mod durable;
mod forms;
mod gateway;
mod monitor;
mod opening;
mod recruiting;
mod session;

#[cfg(feature = "durable")]
pub(crate) use gateway::GATEWAY;
pub(crate) use opening::{Acceptor, RootFuture, Wanted};

use crate::http::answer::{self, Answer, Problem};
use crate::http::client::Client;
use crate::http::request;
use crate::json::Invalid;
use crate::settings::Limits;
use crate::sync::lock;
use directory::Directory;
use http::request::Parts;
use http::{Method, StatusCode};
use session::Session;
use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// What the URL of a line begins with.
pub(crate) const SESSIONS: &str = "/-/sessions/";
pub(crate) const CHANNELS: &str = "/-/channels/";

/// One replica's dealings with outsiders.
pub(crate) struct Outside {
    directory: Directory,
    client: Client,
    limits: Limits,
    /// This replica's own URL.
    url: String,
    /// The same for durable instances, whose sessions outlast the replica.
    public_url: Option<String>,
    opened: Mutex<opening::Answers>,
    /// The lines that are served here, by the secret in their URL.
    lines: Mutex<HashMap<u128, (Arc<Session>, usize)>>,
}

impl Outside {
    pub(crate) fn new(
        project: &'static crate::description::Project,
        settings: &crate::settings::Settings,
        client: Client,
        url: String,
    ) -> Outside {
        let (directory, public_url) = (Directory::new(project, settings), settings.public_url.clone());
        Outside { directory, client, limits: settings.limits, url, public_url, opened: Mutex::default(), lines: Mutex::default() }
    }

    pub(crate) fn count(&self) -> usize {
        lock(&self.lines).len()
    }

    #[cfg(feature = "durable")]
    pub(crate) fn has_in_memory(&self, request: &Parts) -> bool {
        request::hex_segment(request.uri.path()).is_some_and(|key| lock(&self.lines).contains_key(&key))
    }

    /// Answers a request to a party's URL.
    pub(crate) async fn serve(&self, request: &Parts, body: &[u8]) -> Answer {
        let found = request::hex_segment(request.uri.path()).and_then(|key| lock(&self.lines).get(&key).cloned());
        let (session, line) = found.ok_or_else(no_session)?;
        match request.method {
            Method::POST => {
                session.admit(line, &request::object(body)?, &self.directory)?;
                Ok(answer::empty(StatusCode::ACCEPTED))
            }
            Method::DELETE => session.abandon().map(|()| answer::empty(StatusCode::NO_CONTENT)),
            _ => session.read(line, seq(request)?).await.map(read_answer),
        }
    }

    /// Before the role exits, lets outsiders who are still there read their last messages.
    pub(crate) async fn settle(&self) {
        let sessions: Vec<_> = lock(&self.lines).values().map(|(session, _)| session.clone()).collect();
        for session in sessions {
            while session.is_being_read() {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        }
    }
}

fn no_session() -> Problem {
    Problem::not_found("there is no such session, or it was over long ago")
}

fn seq(request: &Parts) -> Result<u64, Invalid> {
    request::query(request, "seq")
        .and_then(|seq| seq.parse().ok())
        .ok_or_else(|| Invalid::new("seq", "the query needs a number from 0"))
}

fn read_answer(message: Option<bytes::Bytes>) -> answer::Response {
    let mut response = message.map_or(answer::empty(StatusCode::NO_CONTENT), |text| answer::json(StatusCode::OK, text));
    response.headers_mut().insert(http::header::CACHE_CONTROL, http::HeaderValue::from_static("no-store"));
    response
}
