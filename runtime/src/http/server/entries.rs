//! Starts the instance of an entry or of an `accept`.

use super::{Server, guards};
use crate::failure::{Fault, Run};
use crate::host::{Node, Root, Running};
use crate::http::answer::{Answer, Problem};
use crate::http::observe::trace;
use crate::http::outside::Acceptor;
use crate::http::request;
use crate::json;
use crate::process::Process;
use bytes::Bytes;
use http::request::Parts;
use http::{HeaderMap, HeaderValue};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::sync::Arc;

/// Reads the arguments from JSON and starts the root, whose result is JSON.
type Start = dyn Fn(&Node, Root, &[u8]) -> Result<Running<Vec<u8>>, Problem> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Entry {
    /// Its position in the project's roots.
    pub root: usize,
    pub start: Arc<Start>,
}

impl Entry {
    pub(crate) fn new<A, T, F>(root: usize, code: impl Fn(Process, A) -> F + Send + Sync + 'static) -> Entry
    where
        A: DeserializeOwned + Send + 'static,
        T: Serialize,
        F: Future<Output = Run<T>> + Send + 'static,
    {
        let code = Arc::new(code);
        let start = move |node: &Node, root: Root, body: &[u8]| {
            let (arguments, name, code) = (request::object(body)?, root.name, code.clone());
            let unwritable = move |error| Fault::new(name, format!("the result has no JSON form: {error}"));
            let as_json = move |result: Run<T>| json::write(&result?).map(String::into_bytes).map_err(unwritable);
            let running = node.start(root, move |process| futures_util::FutureExt::map(code(process, arguments), as_json));
            running.map_err(|failure| Problem::from(&failure))
        };
        Entry { root, start: Arc::new(start) }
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
        (entry.start)(&self.node, self.root(entry.root, headers, outlives), body)
    }

    pub(super) async fn open_session(&self, acceptors: &[Acceptor], mut request: Parts, body: Bytes) -> Answer {
        // With one replica and nothing advertised, the name that worked for this request beats a guess at an address.
        let guessed = self.settings.advertise.is_none() && self.settings.listen.ip().is_unspecified();
        let alone = self.project.roles[self.role].replicas <= 1;
        let base = guards::host(&request.headers)
            .filter(|_| guessed && alone)
            .map(|host| format!("{}://{host}", self.settings.scheme()));
        self.outside.open(&self.node, acceptors, |accept| self.root(accept.root, &mut request.headers, true), base, &body).await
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
