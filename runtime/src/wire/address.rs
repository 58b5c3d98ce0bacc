//! The addresses of replicas and processes. Each says how to reach its replica, so it can be passed to anyone.

use std::cell::RefCell;
use std::ops::Deref;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{NodeId, ProcessId};

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Replica {
    pub id: NodeId,
    pub role: Box<str>,
    /// Empty if the replica is reached only through its role's URLs.
    pub url: Box<str>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Address(Arc<Replica>);

impl Address {
    pub fn new(id: NodeId, role: &str, url: &str) -> Self {
        Address(Arc::new(Replica { id, role: role.into(), url: url.into() }))
    }
}

impl Deref for Address {
    type Target = Replica;

    fn deref(&self) -> &Replica {
        &self.0
    }
}

impl Serialize for Address {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.id, &*self.role, &*self.url).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Address {
    /// The same few addresses arrive with every instance, so the latest ones are shared instead of allocated.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        const KEPT: usize = 32;
        thread_local!(static RECENT: RefCell<Vec<Address>> = const { RefCell::new(Vec::new()) });
        let (id, role, url) = <(NodeId, &[u8], &[u8])>::deserialize(deserializer)?;
        RECENT.with_borrow_mut(|recent| {
            let is_same = |known: &&Address| known.id == id && known.role.as_bytes() == role && known.url.as_bytes() == url;
            if let Some(known) = recent.iter().find(is_same) {
                return Ok(known.clone());
            }
            let text = |bytes| str::from_utf8(bytes).map_err(serde::de::Error::custom);
            let address = Address::new(id, text(role)?, text(url)?);
            recent.truncate(KEPT - 1);
            recent.insert(0, address.clone());
            Ok(address)
        })
    }
}

/// The address of a process.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Peer {
    pub(crate) node: Address,
    pub(crate) process: ProcessId,
}

/// The addresses of a list of processes.
#[derive(Clone, Debug, Default)]
pub struct Peers {
    all: Arc<[Peer]>,
    skipped: usize,
}

impl Peers {
    pub(crate) fn members(&self) -> &[Peer] {
        &self.all[self.skipped..]
    }

    pub fn count(&self) -> i64 {
        self.members().len() as i64
    }

    /// Projection asks for the head only of a list that has one.
    pub fn head(&self) -> Peer {
        self.members()[0].clone()
    }

    pub fn tail(&self) -> Peers {
        Peers { all: self.all.clone(), skipped: self.all.len().min(self.skipped + 1) }
    }

    pub fn without(&self, member: &Peer) -> Peers {
        self.iter().filter(|peer| peer.process != member.process).collect()
    }

    pub fn iter(&self) -> PeersIter {
        PeersIter(self.clone())
    }
}

impl FromIterator<Peer> for Peers {
    fn from_iter<I: IntoIterator<Item = Peer>>(peers: I) -> Self {
        Peers { all: peers.into_iter().collect(), skipped: 0 }
    }
}

impl Serialize for Peers {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.members().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Peers {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::deserialize(deserializer).map(Peers::from_iter)
    }
}

/// What remains of a list that a `for` goes through.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PeersIter(Peers);

impl Iterator for PeersIter {
    type Item = Peer;

    fn next(&mut self) -> Option<Peer> {
        let peer = self.0.members().first()?.clone();
        self.0.skipped += 1;
        Some(peer)
    }
}

impl IntoIterator for Peers {
    type Item = Peer;
    type IntoIter = PeersIter;

    fn into_iter(self) -> PeersIter {
        PeersIter(self)
    }
}
