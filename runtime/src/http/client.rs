//! Requests that a role makes over HTTP. None follows a redirect or a proxy variable, and every answer is bounded.

use crate::failure::causes;
use crate::http::answer::JSON;
use crate::transport::tls::{Security, Trust};
use bytes::Bytes;
use http::header::{CONNECTION, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue, StatusCode};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

pub(crate) struct Client {
    #[cfg_attr(not(feature = "tls"), expect(dead_code))]
    security: Arc<dyn Security>,
    #[cfg_attr(not(feature = "tls"), expect(dead_code))]
    trust: Trust,
    connect_timeout: Duration,
    /// Most roles never make a request, and reading the system's certificates takes time and memory.
    fresh: Built,
    pooling: Built,
}

type Built = OnceLock<Result<reqwest::Client, String>>;

pub(crate) struct Reply {
    pub status: StatusCode,
    pub body: Bytes,
}

/// A request that got no whole answer. Its text has no URL, since a session's is a secret.
pub(crate) struct Unanswered {
    /// Whether the server may have seen the request.
    pub sent: bool,
    /// Whether asking again could help.
    pub passing: bool,
    pub reason: String,
}

impl Client {
    pub(crate) fn new(security: &Arc<dyn Security>, trust: Trust, connect_timeout: Duration) -> Client {
        Client { security: security.clone(), trust, connect_timeout, fresh: OnceLock::new(), pooling: OnceLock::new() }
    }

    /// Sends the request that `prepare` makes, and reads an answer of at most `limit` bytes.
    ///
    /// It takes a connection of its own. A server may close a kept one just as the request leaves, and no one could
    /// then tell whether it had arrived.
    pub(crate) async fn send(
        &self,
        limit: usize,
        prepare: impl FnOnce(&reqwest::Client) -> reqwest::RequestBuilder,
    ) -> Result<Reply, Unanswered> {
        // The end that closes first keeps the pair of ports for a while, and a caller has few.
        let close = HeaderMap::from_iter([(CONNECTION, HeaderValue::from_static("close"))]);
        Reply::to(prepare(self.built(&self.fresh, 0)?).headers(close), limit).await
    }

    /// The same on a kept connection, for a request that its sender repeats if there is no answer.
    pub(crate) async fn send_repeatable(
        &self,
        limit: usize,
        prepare: impl FnOnce(&reqwest::Client) -> reqwest::RequestBuilder,
    ) -> Result<Reply, Unanswered> {
        Reply::to(prepare(self.built(&self.pooling, usize::MAX)?), limit).await
    }

    fn built<'a>(&self, place: &'a Built, kept: usize) -> Result<&'a reqwest::Client, Unanswered> {
        let built = place.get_or_init(|| {
            let builder = reqwest::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none());
            let builder = builder.connect_timeout(self.connect_timeout);
            let builder = builder.pool_max_idle_per_host(kept).pool_idle_timeout(Duration::from_secs(4));
            #[cfg(feature = "tls")]
            let builder = builder.tls_backend_preconfigured(self.security.client(self.trust)?);
            builder.build().map_err(|error| causes(&error))
        });
        built.as_ref().map_err(|reason| Unanswered { sent: false, passing: false, reason: reason.clone() })
    }
}

pub(crate) fn post_json(client: &reqwest::Client, url: &str, body: impl Into<reqwest::Body>) -> reqwest::RequestBuilder {
    client.post(url).header(CONTENT_TYPE, JSON).body(body)
}

impl From<reqwest::Error> for Unanswered {
    fn from(error: reqwest::Error) -> Unanswered {
        let (sent, passing) = (!error.is_connect() && !error.is_builder(), !error.is_builder());
        Unanswered { sent, passing, reason: causes(&error.without_url()) }
    }
}

impl Reply {
    async fn to(request: reqwest::RequestBuilder, limit: usize) -> Result<Reply, Unanswered> {
        let mut response = request.send().await?;
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await? {
            if body.len() + chunk.len() > limit {
                return Err(Unanswered { sent: true, passing: false, reason: format!("its answer is above {limit} bytes") });
            }
            body.extend_from_slice(&chunk);
        }
        Ok(Reply { status: response.status(), body: body.into() })
    }

    /// The status, with the problem's detail if there is one.
    pub(crate) fn describe(&self) -> String {
        let problem: serde_json::Value = serde_json::from_slice(&self.body).unwrap_or_default();
        match problem["detail"].as_str() {
            Some(detail) => format!("{}: {}", self.status, crate::json::excerpt(detail)),
            None => self.status.to_string(),
        }
    }
}
