//! TLS for a role's port and for what it dials, mutual on links.

#[cfg(feature = "tls")]
pub(crate) mod certificates;

use crate::settings::Settings;
use crate::transport::{Stream, Tls};
use futures_util::future::BoxFuture;
use std::io;
use std::sync::Arc;
use tokio::net::TcpStream;

/// How a role protects its connections.
pub(crate) trait Security: Send + Sync {
    fn accept(&self, socket: TcpStream) -> BoxFuture<'_, io::Result<Accepted>>;

    /// What wraps a link to an `https` URL.
    fn for_links(self: Arc<Self>) -> Option<Tls>;

    /// For clients that make their own connections.
    #[cfg(feature = "tls")]
    fn client(&self, trust: Trust) -> Result<rustls::ClientConfig, String>;
}

/// A connection to this role's port, after any handshake.
pub(crate) struct Accepted {
    pub stream: Box<dyn Stream>,
    /// Whether it may become a link: it showed a certificate of the deployment, or the role speaks no TLS.
    pub may_link: bool,
}

/// Whose certificates a client believes.
#[derive(Clone, Copy)]
pub(crate) enum Trust {
    /// The system's authorities, and the deployment's.
    Public,
    /// The deployment's authority, for another replica.
    Deployment,
    /// Anyone's, for a role that calls its own port.
    Own,
}

/// Even a role without a certificate may dial `https` URLs. If TLS is not built in, the settings have refused both.
#[cfg_attr(not(feature = "tls"), expect(unused_variables))]
pub(crate) fn choose(settings: &Settings) -> Result<Arc<dyn Security>, String> {
    #[cfg(feature = "tls")]
    let security = certificates::Certificates::load(settings)?;
    #[cfg(not(feature = "tls"))]
    let security = Plain;
    Ok(Arc::new(security))
}

/// No TLS in either direction.
pub(crate) struct Plain;

impl Security for Plain {
    fn accept(&self, socket: TcpStream) -> BoxFuture<'_, io::Result<Accepted>> {
        Box::pin(std::future::ready(Ok(Accepted { stream: Box::new(socket), may_link: true })))
    }

    fn for_links(self: Arc<Self>) -> Option<Tls> {
        None
    }

    #[cfg(feature = "tls")]
    fn client(&self, _: Trust) -> Result<rustls::ClientConfig, String> {
        Err("this role speaks no TLS".into())
    }
}
