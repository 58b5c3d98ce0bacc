//! Takes a request to an input to the process that claimed it, in this replica or another.

use super::Server;
use crate::description::Input;
use crate::http::answer::{self, Answer, Problem};
use crate::json::excerpt;
use bytes::Bytes;
use http::header::{CONNECTION, CONTENT_LENGTH, EXPECT, HOST, ORIGIN, TRANSFER_ENCODING, UPGRADE};
use http::request::Parts;
use http::{HeaderName, HeaderValue, StatusCode};

/// Marks a request that has been passed on, so that it never is again.
const FORWARDED: HeaderName = HeaderName::from_static("chorgen-forwarded");

impl Server {
    pub(super) async fn take_input(&self, input: &Input, request: Parts, body: Bytes) -> Answer {
        let (key, value) = crate::http::inputs::read(input, &request, &body)?;
        if self.claims.deliver(input, &key, value)? {
            return Ok(answer::empty(StatusCode::ACCEPTED));
        }
        if let Some(store) = self.store.as_ref().filter(|_| !request.headers.contains_key(FORWARDED))
            && let Some(owner) = store.owner(key.as_bytes()).await?
        {
            return self.forward(&owner, request, body).await;
        }
        Err(Problem::not_found(format!("no process has claimed {}", excerpt(&key))))
    }

    async fn forward(&self, owner: &str, mut request: Parts, body: Bytes) -> Answer {
        for hop_by_hop in [CONNECTION, CONTENT_LENGTH, EXPECT, HOST, ORIGIN, TRANSFER_ENCODING, UPGRADE] {
            request.headers.remove(hop_by_hop);
        }
        request.headers.insert(FORWARDED, HeaderValue::from_static("1"));
        let url = format!("{owner}{}", request.uri.path_and_query().map_or("", |path| path.as_str()));
        let timeout = self.settings.limits.peer_timeout;
        match self.replicas.send(1 << 16, |client| client.post(url).headers(request.headers).body(body).timeout(timeout)).await {
            Ok(reply) if reply.status.is_success() => Ok(answer::empty(reply.status)),
            Ok(reply) => Ok(answer::json(reply.status, reply.body)),
            Err(unanswered) => {
                tracing::warn!("cannot pass an input on to {owner}: {}", unanswered.reason);
                Err(Problem::unavailable("the replica that has claimed this value is out of reach"))
            }
        }
    }
}
