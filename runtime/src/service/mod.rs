//! A role with its logic, from the moment that generated code builds it to its exit.

#[cfg(feature = "durable")]
mod durable;
mod program;
mod replica;
#[cfg(feature = "simulation")]
pub mod simulation;
pub mod testing;

use crate::description::{Accept, Input, Project};
use crate::failure::Run;
use crate::host::Role;
use crate::http::outside::{Acceptor, RootFuture};
use crate::http::server::{Custom, Entry, Older};
use crate::process::{Line, Process, line_array};
use axum::extract::Request;
use axum::response::IntoResponse;
use axum::routing::Route;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::convert::Infallible;
use std::sync::Arc;

/// A role with its logic, ready to run. The role's generated library makes one with `service(logic)`.
#[must_use = "a service does nothing until it is run"]
pub struct Service {
    project: &'static Project,
    role: usize,
    openapi: &'static str,
    code: Role,
    keeps_headers: bool,
    entries: Vec<Entry>,
    inputs: Vec<&'static Input>,
    acceptors: Vec<Acceptor>,
    custom: Option<Custom>,
    /// Made from frozen files, newest first.
    older: Vec<Service>,
    #[cfg(feature = "durable")]
    durability: durable::Durability,
}

impl Service {
    /// Serves these routes too, on the role's port. The API token does not guard them, and their fallback is not used.
    ///
    /// They run on the threads that carry the role's messages, so they must not block.
    #[inline]
    pub fn routes(mut self, routes: axum::Router) -> Service {
        let custom = self.custom.get_or_insert_default();
        custom.routes = std::mem::take(&mut custom.routes).merge(routes.reset_fallback());
        self
    }

    /// Wraps every route for callers in a tower layer: entries, inputs, channels, sessions and your own.
    ///
    /// The layer added last sees a request first. Links, health checks and metrics pass through none.
    pub fn layer<L>(mut self, layer: L) -> Service
    where
        L: tower::Layer<Route> + Clone + Send + Sync + 'static,
        L::Service: tower::Service<Request> + Clone + Send + Sync + 'static,
        <L::Service as tower::Service<Request>>::Response: IntoResponse + 'static,
        <L::Service as tower::Service<Request>>::Error: Into<Infallible> + 'static,
        <L::Service as tower::Service<Request>>::Future: Send + 'static,
    {
        self.custom.get_or_insert_default().layers.push(Box::new(|router| router.layer(layer)));
        self
    }
}

#[doc(hidden)]
impl Service {
    pub fn new(project: &'static Project, role: usize, openapi: &'static str, code: Role) -> Service {
        let (entries, inputs, acceptors) = Default::default();
        Service {
            project,
            role,
            openapi,
            code,
            keeps_headers: true,
            entries,
            inputs,
            acceptors,
            custom: None,
            older: Vec::new(),
            #[cfg(feature = "durable")]
            durability: Default::default(),
        }
    }

    /// Adds the same role from a frozen version of the project, older than those added before.
    pub fn older(mut self, older: Service) -> Service {
        self.code.include(&older.code);
        self.keeps_headers |= older.keeps_headers;
        for entry in &older.entries {
            let root = &older.project.roots[entry.root];
            let today = self.entries.iter_mut().find(|today| self.project.roots[today.root].name == root.name);
            if let Some(today) = today.filter(|today| self.project.roots[today.root].fingerprint != root.fingerprint) {
                let roles = root.roles.iter().map(|&role| older.project.roles[role].name).collect();
                today.older.push(Older { fingerprint: root.fingerprint, roles, start: entry.start.clone() });
            }
        }
        self.older.push(older);
        self
    }

    /// Says that no Rust method can ask for a request's headers.
    pub fn without_methods(self) -> Service {
        Service { keeps_headers: false, ..self }
    }

    pub fn entry<A, T, F>(mut self, root: usize, code: impl Fn(Process, A) -> F + Send + Sync + 'static) -> Service
    where
        A: DeserializeOwned + Send + 'static,
        T: Serialize,
        F: Future<Output = Run<T>> + Send + 'static,
    {
        self.entries.push(Entry::new(root, code));
        self
    }

    pub fn accept<const N: usize, F>(
        mut self,
        accept: &'static Accept,
        code: impl Fn(Process, [Line; N]) -> F + Send + Sync + 'static,
    ) -> Service
    where
        F: Future<Output = Run<()>> + Send + 'static,
    {
        self.acceptors.push(Acceptor {
            accept,
            code: Arc::new(move |process, lines| Box::pin(code(process, line_array(lines))) as RootFuture),
        });
        self
    }

    pub fn input(mut self, input: &'static Input) -> Service {
        self.inputs.push(input);
        self
    }
}
