//! The routes for callers, where they lead to durable instances.

use std::sync::Arc;

use bytes::Bytes;
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};

use super::{Entry, Server, calls};
use crate::description::{Accept, Input};
use crate::durable::{Beginning, Destination, Keeper, Outcome, Refusal, Version};
use crate::failure::Failure;
use crate::http::answer::{self, Answer, Problem, Response};
use crate::http::observe::trace;
use crate::http::outside::{Outside, Wanted};
use crate::storage::journal::Call;
use crate::storage::{CallName, Outage};
use crate::wire::{InstanceId, Payload};

const INSTANCE: HeaderName = HeaderName::from_static("chorgen-instance");

pub(crate) struct Durable {
    pub keeper: Arc<Keeper>,
    /// The positions of the roots that are durable today.
    pub roots: Vec<usize>,
    /// The headers that are stored.
    pub headers: &'static [&'static str],
}

impl From<Refusal> for Problem {
    fn from(refusal: Refusal) -> Problem {
        match refusal {
            Refusal::Unknown => Problem::not_found("this role knows of no such instance or partition"),
            Refusal::Unavailable(detail) => Problem::unavailable(detail),
            Refusal::Conflict(detail) => Problem::conflict(detail),
            Refusal::Repeated(_) => calls::other_body(),
        }
    }
}

fn naming(instance: InstanceId, mut response: Response) -> Response {
    response.headers_mut().extend(HeaderValue::try_from(instance.to_string()).map(|id| (INSTANCE, id)));
    response
}

fn answer_with(instance: InstanceId, outcome: Outcome, success: StatusCode) -> Response {
    let response = match outcome {
        Outcome::Result(json) => answer::json(success, json),
        Outcome::Failure(failure, compensations) => {
            Problem::from(&Failure { compensations, ..failure }).with("instance", instance.to_string()).into_response()
        }
    };
    naming(instance, response)
}

impl Durable {
    pub(super) fn has(&self, root: usize) -> bool {
        self.roots.contains(&root)
    }

    /// `None` if there is no such durable call.
    pub(super) async fn poll(&self, ticket: u128) -> Result<Option<Response>, Refusal> {
        Ok(self.keeper.outcome(ticket).await?.map(|(instance, outcome)| match outcome {
            Some(outcome) => answer_with(instance, outcome, StatusCode::OK),
            None => naming(instance, calls::pending(ticket)),
        }))
    }

    async fn version(&self, fits: impl Fn(&Version) -> bool) -> Result<Arc<Version>, Problem> {
        self.keeper.choose(fits).await.ok_or_else(|| Problem::unavailable("this build has no version of it"))
    }
}

impl Server {
    fn beginning(
        &self,
        durable: &Durable,
        version: Arc<Version>,
        name: CallName,
        headers: &HeaderMap,
        arguments: Payload,
    ) -> Beginning {
        let values =
            |&name: &&'static str| headers.get_all(name).into_iter().map(move |it| (name.to_owned(), it.as_bytes().to_vec()));
        let (call, trace) =
            (Call { key: name.key, ticket: name.ticket }, trace::of_request(headers, self.settings.otlp.is_some()));
        Beginning { version, call, headers: durable.headers.iter().flat_map(values).collect(), trace, arguments }
    }

    /// Begins the instance, or finds the one that has the call's key. Also says whether it is new.
    async fn begin_durably(durable: &Durable, beginning: Beginning) -> Result<(InstanceId, bool), Refusal> {
        let ticket = beginning.call.ticket;
        match durable.keeper.begin(beginning).await {
            // It may expire just now, and then the key is free for the next try.
            Err(Refusal::Repeated(earlier)) if earlier == ticket => {
                Ok((durable.keeper.outcome(ticket).await?.ok_or(Outage)?.0, false))
            }
            begun => begun.map(|instance| (instance, true)),
        }
    }

    pub(super) async fn call_durably(&self, durable: &Durable, entry: &Entry, headers: HeaderMap, body: Bytes) -> Answer {
        (entry.check)(&body)?;
        let (root, key) = (self.project.roots[entry.root].name, calls::key(&headers));
        let (name, has_key, is_async) = (calls::name(root, key, &body)?, key.is_some(), calls::is_async(&headers));
        let version = durable.version(|version| version.name == root && version.accept.is_none()).await?;
        let beginning = self.beginning(durable, version, name, &headers, Payload::encode(&body[..]).unwrap_or_default());
        drop((headers, body));
        let caller = (!is_async).then(|| durable.keeper.caller(name.ticket));
        let (instance, is_new) = Server::begin_durably(durable, beginning).await?;
        let Some(caller) = caller else { return Ok(naming(instance, calls::as_preferred(calls::pending(name.ticket)))) };
        Ok(match caller.wait(is_new).await {
            Some(outcome) => answer_with(instance, outcome, StatusCode::OK),
            None if has_key => {
                naming(instance, Problem::unavailable("this replica stops: repeat the call with its key").into_response())
            }
            // Without a key, a 503 would invite a second instance.
            None => naming(instance, calls::pending(name.ticket)),
        })
    }

    pub(super) async fn open_durably(
        &self,
        durable: &Durable,
        wanted: &Wanted<'_>,
        base: Option<String>,
        name: CallName,
        headers: &HeaderMap,
    ) -> Answer {
        let today = wanted.acceptor.accept;
        let is_same = |accept: &Accept| {
            (accept.channel, accept.protocol.fingerprint, accept.served)
                == (today.channel, today.protocol.fingerprint, today.served)
        };
        let version = durable.version(|version| version.accept.is_some_and(is_same)).await?;
        let arguments = self.outside.arguments(version.accept.unwrap_or(today), wanted, base)?;
        let caller = durable.keeper.caller(name.ticket);
        let (instance, is_new) =
            Server::begin_durably(durable, self.beginning(durable, version, name, headers, arguments)).await?;
        let outcome = caller.wait(is_new).await.ok_or_else(|| Problem::unavailable("this replica stops"))?;
        Ok(answer_with(instance, outcome, StatusCode::CREATED))
    }

    /// `None` if no durable process has claimed the key.
    pub(super) async fn deliver_durably(
        &self,
        input: &Input,
        (key, value): (&str, &[u8]),
        request: &Parts,
        body: &Bytes,
    ) -> Result<Option<Response>, Problem> {
        let Some(Durable { keeper, .. }) = &self.durable else { return Ok(None) };
        let delivered = match keeper.holder(key).await {
            Ok(Destination::Here(holder)) => keeper.deliver(holder, input.name, value).await,
            Ok(Destination::Elsewhere(owner)) => return self.forward(&owner, request, body.clone()).await.map(Some),
            Err(refusal) => Err(refusal),
        };
        match delivered {
            Ok(()) => Ok(Some(answer::empty(StatusCode::ACCEPTED))),
            Err(Refusal::Unknown) => Ok(None),
            Err(refusal) => Err(refusal.into()),
        }
    }

    /// `None` if the URL is not one of a durable session's.
    pub(super) async fn serve_durably(&self, request: &Parts, body: &Bytes) -> Result<Option<Response>, Problem> {
        let (Some(Durable { keeper, .. }), Some(claim)) = (&self.durable, Outside::claim_of(request)) else { return Ok(None) };
        match keeper.holder(&claim).await {
            Ok(Destination::Here(holder)) => self.outside.serve_durably(keeper, holder, request, body.clone()).await.map(Some),
            Ok(Destination::Elsewhere(owner)) => self.forward(&owner, request, body.clone()).await.map(Some),
            Err(Refusal::Unknown) => Ok(None),
            Err(refusal) => Err(refusal.into()),
        }
    }
}
