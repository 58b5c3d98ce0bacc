//! The replicas of other roles, and the choice of one for a new process.

use std::net::SocketAddr;
use std::time::Duration;

use super::links::{Chore, Links, Remote};
use crate::wire::{Address, NodeId};

/// One address of one of a role's URLs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Target {
    pub url: String,
    pub socket: SocketAddr,
}

struct Endpoint {
    target: Target,
    /// Tells this endpoint from an earlier one that left the role's addresses and came back.
    serial: u64,
    /// Who answered there last.
    node: Option<NodeId>,
    /// The serial of the last dial that failed.
    failed: u64,
}

#[derive(Default)]
pub(super) struct Pool {
    resolved: bool,
    endpoints: Vec<Endpoint>,
    turn: usize,
    trouble: String,
}

pub(crate) enum Choice {
    Replica(Address),
    /// No replica can take the process now.
    None {
        /// Whether every address has been tried since the search began.
        settled: bool,
        other_version: bool,
        draining: bool,
    },
}

impl Links {
    pub fn discover(&mut self, role: &str) {
        if !self.pools.contains_key(role) {
            self.pools.insert(role.to_owned(), Pool::default());
            self.chores.push(Chore::Discover(role.to_owned()));
        }
    }

    /// Takes a role's present addresses. Returns the new ones, each with its endpoint's serial.
    pub fn set_targets(&mut self, role: &str, targets: Vec<Target>) -> Vec<(Target, u64)> {
        let Some(pool) = self.pools.get(role) else { return Vec::new() };
        let is_new = |target: &&Target| pool.endpoints.iter().all(|endpoint| endpoint.target != **target);
        let new: Vec<_> = targets.iter().filter(is_new).cloned().collect();
        let new: Vec<_> = new.into_iter().map(|target| (target, self.next_serial())).collect();
        let pool = self.pools.entry(role.to_owned()).or_default();
        pool.resolved = true;
        pool.endpoints.retain(|endpoint| targets.contains(&endpoint.target));
        pool.endpoints.extend(new.iter().cloned().map(|(target, serial)| Endpoint { target, serial, node: None, failed: 0 }));
        new
    }

    fn endpoint(&mut self, role: &str, serial: u64) -> Option<&mut Endpoint> {
        self.pools.get_mut(role)?.endpoints.iter_mut().find(|endpoint| endpoint.serial == serial)
    }

    /// Whether the endpoint has a working link, or `None` if it is no longer one of the role's.
    pub fn is_connected(&mut self, role: &str, endpoint: u64) -> Option<bool> {
        let node = self.endpoint(role, endpoint)?.node;
        Some(node.is_some_and(|node| self.is_up(node)))
    }

    /// Notes who answered dial number `dial` of an endpoint, if anyone did.
    pub fn dialled(&mut self, role: &str, endpoint: u64, dial: u64, node: Option<NodeId>) {
        if let Some(endpoint) = self.endpoint(role, endpoint) {
            match node {
                Some(_) => endpoint.node = node,
                None => endpoint.failed = dial,
            }
        }
        if node.is_some() {
            self.note_change();
        }
    }

    /// Keeps the latest reason why a role is out of reach. Returns whether it is news.
    pub fn note_trouble(&mut self, role: &str, trouble: &str) -> bool {
        let pool = self.pools.get_mut(role).filter(|pool| pool.trouble != trouble);
        pool.map(|pool| trouble.clone_into(&mut pool.trouble)).is_some()
    }

    pub fn trouble(&self, role: &str) -> &str {
        self.pools.get(role).map_or("", |pool| &pool.trouble)
    }

    /// The replicas whose links are up, and that have this fingerprint.
    pub fn offering(&self, entry: u64) -> impl Iterator<Item = &Address> {
        let offers = move |remote: &&Remote| remote.link.is_up() && remote.entries.iter().flatten().any(|own| *own == entry);
        self.remotes.values().filter(offers).map(|remote| &remote.address)
    }

    /// Picks a healthy replica that has the entry, each in turn. Dials after serial `since` count as recent. `holds_up` says
    /// whether a replica that has been draining since some time may be waiting for the new process's instance.
    pub fn choose(&mut self, entry: u64, role: &str, since: u64, holds_up: impl Fn(NodeId, Duration) -> bool) -> Choice {
        let Some(pool) = self.pools.get_mut(role) else {
            self.discover(role);
            return Choice::None { settled: false, other_version: false, draining: false };
        };
        let (mut settled, mut other_version, mut draining, mut last_resort) = (pool.resolved, false, false, None);
        for _ in 0..pool.endpoints.len() {
            pool.turn = (pool.turn + 1) % pool.endpoints.len();
            let endpoint = &pool.endpoints[pool.turn];
            let Some(remote) = endpoint.node.and_then(|node| self.remotes.get(&node)).filter(|remote| remote.link.is_up()) else {
                settled &= endpoint.failed > since;
                continue;
            };
            if !remote.entries.as_ref().is_some_and(|entries| entries.contains(&entry)) {
                other_version = true;
            } else if let Some((notice, _)) = remote.draining {
                // A draining replica waits for its instances, so these must not wait for a successor.
                last_resort = last_resort.or(holds_up(remote.address.id, notice).then(|| remote.address.clone()));
                draining = true;
            } else if remote.link.is_slow(self.now) {
                last_resort = Some(remote.address.clone());
            } else {
                return Choice::Replica(remote.address.clone());
            }
        }
        last_resort.map_or(Choice::None { settled, other_version, draining }, Choice::Replica)
    }
}
