//! Starts the instance of an entry or of an `accept`.

use super::{Server, calls, guards};
use crate::failure::{Fault, Run};
use crate::host::{Node, Root, Running};
use crate::http::answer::{self, Answer, Problem};
use crate::http::observe::trace;
use crate::http::outside::{Acceptor, CHANNELS, Wanted};
use crate::http::request;
use crate::json;
use crate::process::Process;
use crate::transport::FIRST_OFFERS;
use bytes::Bytes;
use http::request::Parts;
use http::{HeaderMap, HeaderValue, StatusCode};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::sync::Arc;
use std::time::Duration;

/// Reads the arguments from JSON and starts the root, whose result is JSON.
type Start = dyn Fn(&Node, Root, &[u8]) -> Result<Running<Vec<u8>>, Problem> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Entry {
    /// Its position in the project's roots.
    pub root: usize,
    pub start: Arc<Start>,
    /// Its frozen versions that are not durable, newest first.
    pub older: Vec<Older>,
    /// For a durable one: whether a body has its arguments, and the routine that takes that body.
    #[cfg(feature = "durable")]
    pub check: fn(&[u8]) -> Result<(), json::Invalid>,
    #[cfg(feature = "durable")]
    pub body: crate::process::Body,
}

#[derive(Clone)]
pub(crate) struct Older {
    pub fingerprint: u64,
    /// The root's first.
    pub roles: Vec<&'static str>,
    pub start: Arc<Start>,
}

fn as_json<T: Serialize>(result: Run<T>, entry: &'static str) -> Run<Vec<u8>> {
    json::write(&result?)
        .map(String::into_bytes)
        .map_err(|error| Fault::new(entry, format!("the result has no JSON form: {error}")))
}

impl Entry {
    pub(crate) fn new<A, T, F>(root: usize, code: impl Fn(Process, A) -> F + Send + Sync + 'static) -> Entry
    where
        A: DeserializeOwned + Send + 'static,
        T: Serialize,
        F: Future<Output = Run<T>> + Send + 'static,
    {
        let code = Arc::new(code);
        #[cfg(feature = "durable")]
        let body: crate::process::Body = {
            let code = code.clone();
            Arc::new(move |process, body| {
                let read = |body: Box<[u8]>| {
                    request::object(&body).map_err(|invalid| Fault::new("", format!("the arguments are wrong: {invalid}")))
                };
                let run = crate::process::decode(body, "").and_then(read).map(|arguments| code(process.clone(), arguments));
                Box::pin(async move {
                    let result = as_json(run?.await, process.name())?;
                    if let Some(durable) = process.durable() {
                        durable.set_result(result, false);
                    }
                    Ok(())
                })
            })
        };
        let start = move |node: &Node, root: Root, body: &[u8]| {
            let (arguments, name, code) = (request::object(body)?, root.name, code.clone());
            let run = move |process| futures_util::FutureExt::map(code(process, arguments), move |result| as_json(result, name));
            node.start(root, run).map_err(|failure| Problem::from(&failure))
        };
        Entry {
            root,
            start: Arc::new(start),
            older: Vec::new(),
            #[cfg(feature = "durable")]
            check: |body| request::object::<A>(body).map(drop),
            #[cfg(feature = "durable")]
            body,
        }
    }
}

impl Server {
    /// `outlives` says that the instance will outlive its connection.
    fn root(&self, root: usize, headers: &mut HeaderMap, outlives: bool) -> Root {
        let (root, trace) = (&self.project.roots[root], trace::of_request(headers, self.settings.otlp.is_some()));
        let headers = self.keeps_headers.then(|| Arc::new(if outlives { compact(headers) } else { std::mem::take(headers) }));
        Root { entry: root.fingerprint, name: root.name, headers, trace }
    }

    pub(super) fn start(
        &self,
        entry: &Entry,
        headers: &mut HeaderMap,
        body: &[u8],
        outlives: bool,
    ) -> Result<Running<Vec<u8>>, Problem> {
        let root = self.root(entry.root, headers, outlives);
        match (!entry.older.is_empty()).then(|| self.offered(entry)).flatten().flatten() {
            Some(older) => (older.start)(&self.node, Root { entry: older.fingerprint, ..root }, body),
            None => (entry.start)(&self.node, root, body),
        }
    }

    /// The newest version that all of the entry's roles offer, if there is one. Today's is `Some(None)`.
    fn offered<'a>(&self, entry: &'a Entry) -> Option<Option<&'a Older>> {
        let today = &self.project.roots[entry.root];
        self.node.replica().transport.with(|links| {
            let offers = |fingerprint, role: &str| links.offering(fingerprint).any(|replica| &*replica.role == role);
            if today.roles[1..].iter().all(|&role| offers(today.fingerprint, self.project.roles[role].name)) {
                return Some(None);
            }
            entry.older.iter().find(|older| older.roles[1..].iter().all(|role| offers(older.fingerprint, role))).map(Some)
        })
    }

    pub(super) async fn await_offers(&self, entry: &Entry) {
        while self.began.elapsed() < FIRST_OFFERS && self.offered(entry).is_none() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    pub(super) async fn open_session(&self, acceptors: &[Acceptor], mut request: Parts, body: Bytes) -> Answer {
        // With one replica and nothing advertised, the name that worked for this request beats a guess at an address.
        let guessed = self.settings.advertise.is_none() && self.settings.listen.ip().is_unspecified();
        let alone = self.project.roles[self.role].replicas <= 1;
        let base = guards::host(&request.headers)
            .filter(|_| guessed && alone)
            .map(|host| format!("{}://{host}", self.settings.scheme()));
        let wanted = Wanted::read(acceptors, &body)?;
        let (accept, key) = (wanted.acceptor.accept, calls::key(&request.headers));
        let name = calls::name(&format!("{CHANNELS}{}", accept.channel), key, json::object(&body)?)?;
        #[cfg(feature = "durable")]
        if let Some(durable) = self.durable.as_ref().filter(|durable| durable.has(accept.root)) {
            return self.open_durably(durable, &wanted, base, name, &request.headers).await;
        }
        let ticket = key.map(|_| name.ticket);
        let root = self.root(accept.root, &mut request.headers, true);
        Ok(answer::json(StatusCode::CREATED, self.outside.open(&self.node, wanted, root, base, ticket).await?))
    }
}

/// The result of an instance, or its failure with the id under which that is logged.
pub(super) async fn outcome(mut running: Running<Vec<u8>>) -> Result<Vec<u8>, Problem> {
    (&mut running).await.map_err(|failure| Problem::from(&failure).with("instance", running.instance().to_string()))
}

/// A copy that does not keep the connection's whole read buffer alive.
fn compact(headers: &HeaderMap) -> HeaderMap {
    let mut copy = HeaderMap::with_capacity(headers.keys_len());
    for (name, value) in headers {
        copy.append(name, HeaderValue::from_bytes(value.as_bytes()).unwrap_or_else(|_| value.clone()));
    }
    copy
}
