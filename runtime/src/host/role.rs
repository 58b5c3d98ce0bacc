//! The routines that other processes can start in a role.

use std::sync::Arc;

use serde::de::DeserializeOwned;

use crate::engine::{Catalog, Listing};
use crate::failure::Run;
use crate::process::{Body, Call, Process, Resumable, Task, decode};
use crate::wire::IdMap;

#[derive(Clone)]
pub struct Role {
    pub(crate) project: &'static str,
    pub(crate) name: &'static str,
    pub(crate) catalog: Catalog,
    pub(crate) bodies: IdMap<u64, Body>,
    pub(crate) resumables: IdMap<u64, Resumable>,
}

impl Role {
    /// `entries` are the fingerprints of all the entries and `accept`s that the role can take part in.
    pub fn new(project: &'static str, name: &'static str, entries: &'static [u64]) -> Self {
        let catalog = Catalog { entries: entries.to_vec(), routines: IdMap::default() };
        Role { project, name, catalog, bodies: IdMap::default(), resumables: IdMap::default() }
    }

    /// Takes in what an earlier version of the project has besides. Routines of one id are the same code.
    pub(crate) fn include(&mut self, older: &Role) {
        self.catalog.entries.extend(&older.catalog.entries);
        for (id, listing) in &older.catalog.routines {
            let own = self.catalog.routines.entry(*id).or_insert_with(|| listing.clone());
            if listing.launchers.iter().any(|role| !own.launchers.contains(role)) {
                own.launchers = [own.launchers, listing.launchers].concat().leak();
            }
            self.bodies.entry(*id).or_insert_with(|| older.bodies[id].clone());
        }
    }

    /// Adds a routine at whose tail call a checkpoint can stand.
    pub fn resumable<A: DeserializeOwned, T: 'static>(
        mut self,
        id: u64,
        call: impl Fn(Process, A) -> Call<T> + Send + Sync + 'static,
    ) -> Self {
        self.resumables.insert(id, Arc::new(move |process, arguments| Some(Box::new(call(process, arguments.decode().ok()?)))));
        self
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
