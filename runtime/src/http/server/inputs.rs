//! Takes a request to an input to the process that claimed it, in this replica or another.

use super::Server;
use crate::description::Input;
use crate::http::answer::{self, Answer, Problem};
use crate::json::excerpt;
use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONNECTION, CONTENT_LENGTH, EXPECT, HOST, ORIGIN, TRANSFER_ENCODING, UPGRADE};
use http::request::Parts;
use http::{HeaderName, HeaderValue, Method, StatusCode};
use std::time::Duration;

/// Marks a request that has been passed on, so that it never is again.
const FORWARDED: HeaderName = HeaderName::from_static("chorgen-forwarded");

impl Server {
    pub(super) async fn take_input(&self, input: &Input, request: Parts, body: Bytes) -> Answer {
        let (key, value) = crate::http::inputs::read(input, &request, &body)?;
        let Some(value) = self.claims.deliver(input, &key, value)? else { return Ok(answer::empty(StatusCode::ACCEPTED)) };
        #[cfg(feature = "durable")]
        if let Some(response) = self.deliver_durably(input, (&key, &value), &request, &body).await? {
            return Ok(response);
        }
        drop(value);
        if let Some(store) = self.store.as_ref().filter(|_| !request.headers.contains_key(FORWARDED))
            && let Some(owner) = store.owner(key.as_bytes()).await?
        {
            return self.forward(&owner, &request, body).await;
        }
        Err(Problem::not_found(format!("no process has claimed {}", excerpt(&key))))
    }

    /// Passes a request on to the replica at `owner`, unless it has been passed on already.
    pub(super) async fn forward(&self, owner: &str, request: &Parts, body: Bytes) -> Answer {
        let mut headers = request.headers.clone();
        for hop_by_hop in [CONNECTION, CONTENT_LENGTH, EXPECT, HOST, ORIGIN, TRANSFER_ENCODING, UPGRADE] {
            headers.remove(hop_by_hop);
        }
        if headers.insert(FORWARDED, HeaderValue::from_static("1")).is_some() {
            return Err(Problem::unavailable("the instance is moving to another replica"));
        }
        let (url, limits) =
            (format!("{owner}{}", request.uri.path_and_query().map_or("", |path| path.as_str())), &self.settings.limits);
        // A read of a session waits for its message.
        let (size, timeout) = match request.method {
            Method::GET => (limits.message_bytes + (1 << 16), limits.peer_timeout + Duration::from_secs(10)),
            _ => (1 << 16, limits.peer_timeout),
        };
        let prepare =
            |client: &reqwest::Client| client.request(request.method.clone(), url).headers(headers).body(body).timeout(timeout);
        let mut response = match self.replicas.send(size, prepare).await {
            Ok(reply) if reply.body.is_empty() => answer::empty(reply.status),
            Ok(reply) => answer::json(reply.status, reply.body),
            Err(unanswered) => {
                tracing::warn!("cannot pass a request on to {owner}: {}", unanswered.reason);
                return Err(Problem::unavailable("the replica that has the instance is out of reach"));
            }
        };
        response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        Ok(response)
    }
}
