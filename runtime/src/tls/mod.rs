//! TLS for a role's port and for what it dials, mutual on links.

#[cfg(not(feature = "tls"))]
mod absent;
#[cfg(feature = "tls")]
mod certificates;
#[cfg(all(feature = "tls", feature = "store"))]
pub(crate) mod postgres;

#[cfg(not(feature = "tls"))]
pub(crate) use absent::Tls;
#[cfg(feature = "tls")]
pub(crate) use certificates::Tls;

/// A connection to this role's port, after any handshake.
pub(crate) struct Accepted {
    pub stream: Box<dyn crate::internal::Stream>,
    /// Whether it may become a link: it showed a certificate of the deployment, or the role speaks no TLS.
    pub may_link: bool,
}
