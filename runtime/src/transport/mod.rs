//! Links to other replicas.

pub(crate) mod link;
