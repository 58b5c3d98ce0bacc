//! The routines that other processes can start in a role.

use std::sync::Arc;

use serde::de::DeserializeOwned;

use crate::engine::{Catalog, Listing};
use crate::failure::Run;
use crate::process::{Body, Process, Task, decode};
use crate::wire::IdMap;

pub struct Role {
    pub(super) project: &'static str,
    pub(super) name: &'static str,
    pub(super) catalog: Catalog,
    pub(super) bodies: IdMap<u64, Body>,
}

impl Role {
    /// `entries` are the fingerprints of all the entries and `accept`s that the role can take part in.
    pub fn new(project: &'static str, name: &'static str, entries: &'static [u64]) -> Self {
        Role { project, name, catalog: Catalog { entries, routines: IdMap::default() }, bodies: IdMap::default() }
    }

    /// Adds a routine that only the roles `launchers` may start. A compensation has none.
    pub fn routine<A, F, R>(mut self, id: u64, name: &'static str, launchers: &'static [&'static str], body: F) -> Self
    where
        A: DeserializeOwned,
        F: Fn(Process, A) -> R + Send + Sync + 'static,
        R: Future<Output = Run<()>> + Send + 'static,
    {
        let body = move |process, arguments| -> Task {
            match decode(arguments, "") {
                Ok(arguments) => Box::pin(body(process, arguments)),
                Err(fault) => Box::pin(std::future::ready(Err(fault))),
            }
        };
        self.catalog.routines.insert(id, Listing { name, launchers });
        self.bodies.insert(id, Arc::new(body));
        self
    }
}
