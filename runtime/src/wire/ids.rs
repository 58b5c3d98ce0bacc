//! The identities of replicas, instances, processes, sessions and queues.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Eight bytes, the lowest first. postcard copies a float's at once, and an array's one by one.
pub(crate) mod eight_bytes {
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(bits: &u64, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(f64::from_bits(*bits))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
        f64::deserialize(deserializer).map(f64::to_bits)
    }
}

macro_rules! id {
    ($(#[$doc:meta])* $visibility:vis $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
        $visibility struct $name(#[serde(with = "eight_bytes")] pub(crate) u64);
    };
}

id! {
    /// One run of one replica's binary, which a restart makes anew. In a durable instance it is a partition instead.
    pub(crate) NodeId
}
id! {
    /// A process within its instance.
    pub(crate) ProcessId
}
id! {
    /// One of a process's queues: that for one sender, or for one line.
    pub(crate) Lane
}
id! {
    /// A session within its instance.
    pub SessionId
}

/// Derives an id from two numbers. For a fixed `parent`, different values of `child` never collide.
pub(crate) fn mix(parent: u64, child: u64) -> u64 {
    /// The finalizer of SplitMix64, which is a bijection.
    fn scramble(mut bits: u64) -> u64 {
        bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        bits ^ (bits >> 31)
    }
    scramble(parent.wrapping_add(scramble(child.wrapping_add(0x9e37_79b9_7f4a_7c15))))
}

/// Ids are random and come from trusted peers, so a fixed hasher is safe. It makes a simulation repeat exactly.
pub(crate) type IdMap<K, V> = std::collections::HashMap<K, V, foldhash::fast::FixedState>;

pub(crate) fn random() -> u64 {
    RandomState::new().hash_one(())
}

impl NodeId {
    /// Where a process is placed when its role is down and only frames were expected of it.
    pub const NOWHERE: NodeId = NodeId(0);
}

impl Lane {
    /// The answers of the root to a process that waits at a channel.
    pub const MEETING: Lane = Lane(0);
    /// What a server's holder asks of it.
    pub const SERVER: Lane = Lane(1);
    /// What a server gives its copy.
    pub const INHERITANCE: Lane = Lane(2);

    pub fn direct(sender: ProcessId) -> Self {
        Lane(sender.0)
    }

    /// The requests to an input, in a durable instance.
    pub fn input(name: &str) -> Self {
        Lane(name.bytes().fold(3, |hash, byte| mix(hash, byte.into())))
    }

    pub fn line(session: SessionId, from: u32, to: u32) -> Self {
        Lane(mix(session.0, u64::from(from) << 32 | u64::from(to)))
    }
}

/// One run of an entry or an `accept`, with all of its processes. It prints as 32 hexadecimal digits.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct InstanceId {
    #[serde(with = "postcard::fixint::le")]
    pub(crate) serial: u64,
    #[serde(with = "root_bytes")]
    pub(crate) root: NodeId,
}

/// Users may put an instance's id in any format, so its parts are plain arrays.
mod root_bytes {
    use serde::{Deserializer, Serializer};

    use super::NodeId;

    pub fn serialize<S: Serializer>(root: &NodeId, serializer: S) -> Result<S::Ok, S::Error> {
        postcard::fixint::le::serialize(&root.0, serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<NodeId, D::Error> {
        postcard::fixint::le::deserialize(deserializer).map(NodeId)
    }
}

impl InstanceId {
    pub(crate) fn random() -> Self {
        InstanceId { serial: random(), root: NodeId(random().max(1)) }
    }

    /// Which of a replica's partitions holds its processes there.
    pub(crate) fn partition(self, partitions: usize) -> usize {
        ((u128::from(self.serial) * partitions as u128) >> 64) as usize
    }

    pub(crate) fn root_process(self) -> ProcessId {
        ProcessId(mix(self.serial, self.root.0))
    }
}

impl fmt::Display for InstanceId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:016x}{:016x}", self.serial, self.root.0)
    }
}

impl fmt::Debug for InstanceId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl FromStr for InstanceId {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        u128::from_str_radix(text, 16).map(|bits| InstanceId { serial: (bits >> 64) as u64, root: NodeId(bits as u64) })
    }
}

/// The correlation set of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct QueueId {
    pub instance: InstanceId,
    pub process: ProcessId,
    pub lane: Lane,
}

#[test]
fn every_id_keeps_its_bits_even_if_they_spell_no_number() {
    for bits in [0, 1, u64::MAX, 0x7ff0_0000_0000_0001, 0xfff8_0000_0000_0000, 0x8000_0000_0000_0000] {
        let mut buffer = [0; 8];
        assert_eq!(postcard::to_slice(&ProcessId(bits), &mut buffer).unwrap(), bits.to_le_bytes());
        assert_eq!(postcard::from_bytes(&buffer), Ok(ProcessId(bits)));
    }
}
