//! Links to other replicas.

pub(crate) mod link;
pub(crate) mod tls;
