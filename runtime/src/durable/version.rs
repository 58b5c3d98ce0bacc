//! The code of one version of a durable entry or `accept`, as far as this role has a part in it.

use std::sync::Arc;

use crate::description::{Accept, Protocol};
use crate::engine::Catalog;
use crate::process::{Body, Resumable};
use crate::wire::IdMap;

pub(crate) struct Version {
    pub id: u64,
    /// The entry's, or the channel's.
    pub name: &'static str,
    /// The root's first.
    pub roles: Vec<&'static str>,
    pub catalog: Arc<Catalog>,
    pub bodies: IdMap<u64, Body>,
    pub resumables: IdMap<u64, Resumable>,
    /// Only at the root's role. It takes the request.
    pub root: Option<Body>,
    pub accept: Option<&'static Accept>,
    pub protocols: Vec<&'static Protocol>,
    /// What `chorgen freeze` would have written, at the root's role.
    pub source: Option<&'static str>,
}

impl Version {
    /// One without code. It is enough for an instance that has only its last letters to exchange.
    pub(super) fn retired(id: u64) -> Arc<Version> {
        let catalog = Arc::new(Catalog { entries: Vec::new(), routines: IdMap::default() });
        let (roles, bodies, resumables, protocols) = Default::default();
        Arc::new(Version { id, name: "", roles, catalog, bodies, resumables, root: None, accept: None, protocols, source: None })
    }
}
