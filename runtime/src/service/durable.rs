//! A service's durable roots: what generated code says of them, their versions, and their journal.

use std::sync::Arc;

use super::Service;
use crate::description::Protocol;
use crate::durable::{Keeper, Version};
use crate::engine::{Catalog, Listing};
use crate::host::Node;
use crate::http::outside::{GATEWAY, Outside};
use crate::http::server::Durable;
use crate::process::Claims;
use crate::settings::Settings;
use crate::storage::Outage;
use crate::storage::journal::Journal;
use crate::storage::sqlite::Sqlite;
use crate::transport::tls::Security;
use crate::wire::DURABLE;

#[derive(Default)]
pub(super) struct Durability {
    /// Each root's position and version.
    roots: Vec<(usize, u64)>,
    headers: &'static [&'static str],
    protocols: Vec<&'static Protocol>,
    source: Option<&'static str>,
}

#[doc(hidden)]
impl Service {
    pub fn durable(mut self, root: usize, version: u64) -> Service {
        self.durability.roots.push((root, version));
        self
    }

    pub fn durable_headers(mut self, names: &'static [&'static str]) -> Service {
        self.durability.headers = names;
        self
    }

    pub fn protocols(mut self, protocols: &[&'static Protocol]) -> Service {
        self.durability.protocols = protocols.to_vec();
        self
    }

    /// The program as `chorgen freeze` would write it.
    pub fn source(mut self, source: &'static str) -> Service {
        self.durability.source = Some(source);
        self
    }
}

/// What a replica's keeper is made from, once its node exists.
pub(super) struct Plan {
    versions: Vec<Version>,
    roots: Vec<usize>,
    headers: &'static [&'static str],
}

impl Service {
    /// `None` if the role has no part in any durable root. A simulation has no `outside`.
    pub(super) fn plan_durability(&mut self, outside: Option<&Arc<Outside>>) -> Option<Plan> {
        let mut versions: Vec<Version> = Vec::new();
        for service in std::iter::once(&*self).chain(&self.older) {
            for &(root, id) in &service.durability.roots {
                if versions.iter().all(|known| known.id != id) {
                    versions.push(service.version(root, id, outside));
                }
            }
        }
        let roots = self.durability.roots.iter().map(|(root, _)| *root).collect();
        (!versions.is_empty()).then(|| {
            self.code.catalog.entries.push(DURABLE);
            Plan { versions, roots, headers: self.durability.headers }
        })
    }

    fn version(&self, position: usize, id: u64, outside: Option<&Arc<Outside>>) -> Version {
        let (Service { project, code, durability, .. }, root) = (self, &self.project.roots[position]);
        let (mut routines, mut bodies) = (code.catalog.routines.clone(), code.bodies.clone());
        if let Some(outside) = outside {
            routines
                .insert(GATEWAY, Listing { name: "gateway", launchers: std::slice::from_ref(&project.roles[self.role].name) });
            bodies.insert(GATEWAY, outside.clone().gateway(durability.protocols.clone()));
        }
        let acceptor = self.acceptors.iter().find(|acceptor| acceptor.accept.root == position);
        let entry = self.entries.iter().find(|entry| entry.root == position).map(|entry| entry.body.clone());
        let body = entry.or_else(|| Some(outside?.clone().root(acceptor?.clone())));
        Version {
            id,
            name: root.name,
            roles: root.roles.iter().map(|&role| project.roles[role].name).collect(),
            catalog: Arc::new(Catalog { entries: vec![id], routines }),
            bodies,
            resumables: code.resumables.clone(),
            source: durability.source.filter(|_| body.is_some()),
            root: body,
            accept: acceptor.map(|acceptor| acceptor.accept),
            protocols: durability.protocols.clone(),
        }
    }
}

impl Plan {
    /// The node must have its parts, and no link yet. The keeper has yet to be run.
    pub fn start(self, node: &Node, claims: &Claims, journal: Arc<dyn Journal>) -> Durable {
        let keeper = Keeper::new(node, journal, self.versions);
        let own = Arc::downgrade(&keeper);
        _ = claims.journal.set(Box::new(move |key| {
            let (keeper, key) = (own.upgrade(), key.to_owned());
            Box::pin(async move { keeper.ok_or(Outage)?.is_claimed(&key).await })
        }));
        Durable { keeper, roots: self.roots, headers: self.headers }
    }
}

/// `scope` is the project and the role.
#[cfg_attr(not(feature = "store"), expect(unused_variables))]
pub(super) async fn open_journal(
    settings: &Settings,
    security: &Arc<dyn Security>,
    scope: String,
    url: &str,
) -> Result<Arc<dyn Journal>, String> {
    #[cfg(feature = "store")]
    if let Some(address) = &settings.store {
        let live = crate::storage::sqlite::live_instances(&settings.data)?;
        if live > 0 {
            let folder = settings.data.display();
            return Err(format!(
                "CHORGEN_STORE is set, but the journal in {folder} has {live} live instances: let them end without it first"
            ));
        }
        let timeout = settings.limits.peer_timeout;
        return Ok(crate::storage::postgres::journal::SharedJournal::open(address, security, timeout, scope, url).await?);
    }
    Ok(Sqlite::open(&settings.data, &scope)?)
}
