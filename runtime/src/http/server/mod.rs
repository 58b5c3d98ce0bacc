//! A role's one port: entries, inputs, outsiders, the routes under `/-/`, and the upgrade to a link.

mod body;
mod calls;
mod connection;
mod custom;
#[cfg(feature = "durable")]
mod durable;
mod entries;
mod guards;
mod inputs;
mod listener;
mod operators;
mod routes;
mod watched;

pub(crate) use custom::Custom;
#[cfg(feature = "durable")]
pub(crate) use durable::Durable;
pub(crate) use entries::{Entry, Older};
pub(crate) use listener::{Connections, listen};
pub(crate) use routes::Routes;

use crate::description::Project;
use crate::host::Node;
use crate::http::client::Client;
use crate::http::outside::Outside;
use crate::process::Claims;
use crate::settings::Settings;
use crate::storage::Storage;
use crate::transport::tls::Security;
use std::sync::Arc;

/// Everything that answering a request can need.
pub(crate) struct Server {
    pub project: &'static Project,
    pub role: usize,
    pub settings: Settings,
    pub openapi: &'static str,
    /// Whether the role has Rust methods, which can read the request's headers.
    pub keeps_headers: bool,
    pub node: Node,
    pub security: Arc<dyn Security>,
    pub routes: Routes,
    pub custom: std::sync::OnceLock<custom::Handler>,
    pub connections: Connections,
    pub bodies: body::Budget,
    pub calls: calls::Calls,
    pub claims: Arc<Claims>,
    pub outside: Arc<Outside>,
    pub store: Option<Arc<dyn Storage>>,
    /// For passing a request on to another replica.
    pub replicas: Client,
    pub began: tokio::time::Instant,
    #[cfg(feature = "durable")]
    pub durable: Option<Durable>,
}
