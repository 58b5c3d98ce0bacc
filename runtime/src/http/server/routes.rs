//! Finds a request's route, applies its guards, and counts its answer.

use super::body::{self, Body};
use super::calls::RESULTS;
use super::connection::Caller;
use super::{Entry, Server, entries, guards};
use crate::description::{Input, Project};
use crate::http::answer::{self, Answer, Problem};
use crate::http::observe::metrics::{self, HttpGauges, RouteCounters};
use crate::http::outside::{Acceptor, CHANNELS, SESSIONS};
use crate::json::excerpt;
use crate::transport::{LINK_PATH, LINK_PROTOCOL};
use bytes::Bytes;
use http::header::{ALLOW, CONNECTION, ORIGIN, UPGRADE};
use http::request::Parts;
use http::{HeaderValue, Method, StatusCode};
use http_body_util::{Either, Full};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

const TEXT: HeaderValue = HeaderValue::from_static("text/plain; charset=utf-8");
const PROMETHEUS: HeaderValue = HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8");

type Reply = http::Response<Either<Full<Bytes>, axum::body::Body>>;

/// The routes for callers. These pass through the user's layers.
enum Target {
    Entry(Entry),
    Input(&'static Input),
    Channel(Vec<Acceptor>),
    Session,
    Result,
}

/// The routes for peers and operators. No layer can stand in their way.
#[derive(Clone, Copy)]
enum Builtin {
    Link,
    Healthy,
    Ready,
    Metrics,
    OpenApi,
    Operator,
}

struct Route {
    target: Target,
    counts: RouteCounters,
}

/// By path; or, for those that end in a slash, by the path without its last segment.
pub(crate) struct Routes(BTreeMap<String, Route>);

impl Routes {
    pub(crate) fn new(project: &Project, entries: Vec<Entry>, inputs: &[&'static Input], acceptors: Vec<Acceptor>) -> Routes {
        let mut channels = BTreeMap::<_, Vec<_>>::new();
        for acceptor in acceptors {
            channels.entry(format!("{CHANNELS}{}", acceptor.accept.channel)).or_default().push(acceptor);
        }
        let targets = (entries.into_iter().map(|entry| (format!("/{}", project.roots[entry.root].name), Target::Entry(entry))))
            .chain(inputs.iter().map(|input| (format!("/{}", input.name), Target::Input(input))))
            .chain(channels.into_iter().map(|(path, acceptors)| (path, Target::Channel(acceptors))))
            .chain([(SESSIONS.to_owned(), Target::Session), (RESULTS.to_owned(), Target::Result)]);
        Routes(targets.map(|(path, target)| (path, Route { target, counts: RouteCounters::default() })).collect())
    }

    fn find(&self, path: &str) -> Option<&Route> {
        self.0.get(path).or_else(|| self.0.get(&path[..=path.rfind('/')?])).or_else(|| {
            let decoded = percent_encoding::percent_decode_str(path).decode_utf8().ok()?;
            self.0.get(&*decoded)
        })
    }
}

fn builtin(path: &str) -> Option<Builtin> {
    Some(match path.strip_prefix("/-/")? {
        "healthy" => Builtin::Healthy,
        "ready" => Builtin::Ready,
        "metrics" => Builtin::Metrics,
        "openapi.json" => Builtin::OpenApi,
        "instances" | "versions" => Builtin::Operator,
        below if below.starts_with("instances/") || below.starts_with("partitions/") => Builtin::Operator,
        _ if path == LINK_PATH => Builtin::Link,
        _ => return None,
    })
}

/// The refusal of a method that is not among `allowed`.
pub(super) fn wrong_method(request: &Parts, allowed: &'static str) -> Option<answer::Response> {
    if request.method == allowed || allowed.split(", ").any(|method| request.method == method) {
        return None;
    }
    let reason = format!("this route takes {allowed}, not {}", excerpt(request.method.as_str()));
    let mut response = Problem::new(StatusCode::METHOD_NOT_ALLOWED, reason).into_response();
    response.headers_mut().insert(ALLOW, HeaderValue::from_static(allowed));
    Some(response)
}

fn reply(answer: Answer) -> Reply {
    answer.unwrap_or_else(Problem::into_response).map(|body| Either::Left(Full::new(body)))
}

impl Server {
    pub(super) async fn answer(self: &Arc<Self>, caller: &Caller, request: http::Request<Body>) -> Reply {
        let (request, body) = request.into_parts();
        let origin = request.headers.get(ORIGIN).cloned();
        if let Some(Err(problem)) = origin.as_ref().map(|origin| self.check_origin(origin, &request.headers)) {
            return reply(Err(problem));
        }
        let frees_a_caller =
            || matches!(self.routes.find(request.uri.path()).map(|it| &it.target), Some(Target::Input(_) | Target::Session));
        let mut response = if let Some(response) = origin.as_ref().and_then(|_| guards::preflight(&request)) {
            reply(Ok(response))
        } else if let Some(builtin) = builtin(request.uri.path()) {
            reply(Box::pin(self.answer_builtin(builtin, caller, &request)).await)
        } else if caller.crowded && !frees_a_caller() {
            reply(Err(Problem::unavailable("this replica has too many connections (limits.connections)")))
        } else if let Some(custom) = self.custom.get() {
            custom(http::Request::from_parts(request, body)).await.map(Either::Right)
        } else {
            reply(Ok(self.answer_caller(request, body).await))
        };
        if let Some(origin) = origin {
            guards::share_with(origin, response.headers_mut());
        }
        response
    }

    pub(super) async fn answer_caller(self: &Arc<Self>, request: Parts, body: Body) -> answer::Response {
        let Some(route) = self.routes.find(request.uri.path()) else {
            let reason = format!("{} has no route {}", self.node.role(), excerpt(request.uri.path()));
            return Problem::not_found(reason).into_response();
        };
        let began = Instant::now();
        let mut response = self.answer_target(&route.target, request, body).await.unwrap_or_else(Problem::into_response);
        route.counts.count(response.status(), began.elapsed());
        if response.status() == StatusCode::SERVICE_UNAVAILABLE && self.node.is_draining() {
            response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        }
        response
    }

    async fn answer_target(self: &Arc<Self>, target: &Target, mut request: Parts, body: Body) -> Answer {
        // A session's URL is its own secret, and can be delegated to someone who has no token.
        let (allowed, token) = match target {
            Target::Session => ("GET, POST, DELETE", None),
            Target::Result => ("GET", self.settings.api_token.as_ref()),
            _ => ("POST", self.settings.api_token.as_ref()),
        };
        if let Some(response) = wrong_method(&request, allowed) {
            return Ok(response);
        }
        guards::authorize(token, &request.headers)?;
        let body = match request.method {
            Method::POST => body::read(body, &self.settings.limits, &self.bodies).await?,
            _ => Bytes::new(),
        };
        // All but plain entries are boxed, which keeps the future of every request small.
        #[cfg(feature = "durable")]
        match (target, &self.durable) {
            (Target::Entry(entry), Some(durable)) if durable.has(entry.root) => {
                return Box::pin(self.call_durably(durable, entry, request.headers, body)).await;
            }
            (Target::Session, Some(_)) if !self.outside.has_in_memory(&request) => {
                if let Some(response) = Box::pin(self.serve_durably(&request, &body)).await? {
                    return Ok(response);
                }
            }
            _ => {}
        }
        if let Target::Entry(entry) = target
            && !entry.older.is_empty()
        {
            Box::pin(self.await_offers(entry)).await;
        }
        match target {
            Target::Entry(entry) if !super::calls::is_kept(&request.headers) => {
                let running = self.start(entry, &mut request.headers, &body, false)?;
                drop((request, body));
                Ok(answer::json(StatusCode::OK, entries::outcome(running).await?))
            }
            Target::Entry(entry) => Box::pin(self.keep(entry, request.headers, body)).await,
            Target::Input(input) => Box::pin(self.take_input(input, request, body)).await,
            Target::Channel(acceptors) => Box::pin(self.open_session(acceptors, request, body)).await,
            Target::Session => Box::pin(self.outside.serve(&request, &body)).await,
            Target::Result => Box::pin(self.poll(request.uri.path())).await,
        }
    }

    async fn answer_builtin(&self, builtin: Builtin, caller: &Caller, request: &Parts) -> Answer {
        if let Some(response) = wrong_method(request, "GET, HEAD").filter(|_| !matches!(builtin, Builtin::Operator)) {
            return Ok(response);
        }
        let node = &self.node;
        Ok(match builtin {
            Builtin::Link => self.upgrade(caller, request)?,
            Builtin::Healthy => answer::typed(StatusCode::OK, TEXT, "healthy\n"),
            Builtin::Ready if node.is_draining() => return Err(Problem::unavailable("this replica is draining")),
            Builtin::Ready if self.store.as_ref().is_some_and(|store| !store.is_up()) => {
                return Err(crate::storage::Outage.into());
            }
            #[cfg(feature = "durable")]
            Builtin::Ready if self.durable.as_ref().is_some_and(|durable| !durable.keeper.journal.is_up()) => {
                return Err(crate::durable::Refusal::from(crate::storage::Outage).into());
            }
            Builtin::Ready => answer::typed(StatusCode::OK, TEXT, "ready\n"),
            Builtin::OpenApi => answer::json(StatusCode::OK, self.openapi),
            Builtin::Metrics => {
                let (connections, claims) = (self.connections.count(), self.claims.count());
                let gauges = HttpGauges { connections, claims, sessions: self.outside.count(), results: self.calls.count() };
                let routes: Vec<_> = self.routes.0.iter().map(|(path, route)| (path.as_str(), &route.counts)).collect();
                #[cfg(feature = "durable")]
                if let Some(durable) = &self.durable {
                    return Ok(answer::typed(
                        StatusCode::OK,
                        PROMETHEUS,
                        metrics::with_journal(node, &durable.keeper, &gauges, &routes).await,
                    ));
                }
                answer::typed(StatusCode::OK, PROMETHEUS, metrics::page(node, node.counters(), &gauges, &routes))
            }
            Builtin::Operator => self.operate(request).await?,
        })
    }

    fn upgrade(&self, caller: &Caller, request: &Parts) -> Answer {
        guards::authorize(self.settings.token.as_ref(), &request.headers)?;
        if !caller.may_link {
            return Err(Problem::new(StatusCode::FORBIDDEN, "a link must present a certificate signed by CHORGEN_TLS_CA"));
        }
        if !request
            .headers
            .get(UPGRADE)
            .is_some_and(|protocol| protocol.as_bytes().eq_ignore_ascii_case(LINK_PROTOCOL.as_bytes()))
        {
            let reason = format!("a link needs `Upgrade: {LINK_PROTOCOL}`; a proxy must pass on `Upgrade` and `Connection`");
            return Err(Problem::new(StatusCode::BAD_REQUEST, reason));
        }
        caller.linked.store(true, Relaxed);
        let mut response = answer::empty(StatusCode::SWITCHING_PROTOCOLS);
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("upgrade"));
        response.headers_mut().insert(UPGRADE, HeaderValue::from_static(LINK_PROTOCOL));
        Ok(response)
    }
}
