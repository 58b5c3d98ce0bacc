//! How both journals put a journal's values in columns, and read them back from rows that may be damaged.

use super::journal::{Filter, Key, Status, Summary, Write};
use crate::wire::{InstanceId, NodeId};

impl Key {
    /// The bytes sort as the keys do.
    pub(super) fn to_bytes(self) -> Vec<u8> {
        [self.instance.serial, self.instance.root.0, self.partition.0].map(u64::to_be_bytes).concat()
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Key> {
        let (&[serial, root, partition], []) = bytes.as_chunks() else { return None };
        let [serial, root, partition] = [serial, root, partition].map(u64::from_be_bytes);
        Some(Key { instance: InstanceId { serial, root: NodeId(root) }, partition: NodeId(partition) })
    }
}

impl Filter {
    /// The keys to list are above the first, and at most the second.
    pub(super) fn range(&self, after: Key) -> (Vec<u8>, Vec<u8>) {
        let Some(instance) = self.instance else { return (after.to_bytes(), vec![0xff; 24]) };
        let [first, last] = [0, u64::MAX].map(|partition| Key { instance, partition: NodeId(partition) });
        (after.max(first).to_bytes(), last.to_bytes())
    }
}

impl Status {
    pub(super) fn from_number(number: i64) -> Option<Status> {
        Status::ALL.get(usize::try_from(number).ok()?).copied()
    }
}

impl Summary {
    /// Stands for one that cannot be read, with what is left of it.
    pub(super) fn damaged(entry: Option<String>, version: Option<i64>) -> Summary {
        Summary {
            entry: entry.unwrap_or_default(),
            version: version.unwrap_or(0) as u64,
            status: Status::Parked,
            since: 0,
            reason: Some("its record is damaged".into()),
            wake: None,
            owes: false,
            ended: None,
        }
    }
}

/// A time or a count. An id or a version is cast instead, and keeps all of its bits.
pub(super) fn signed(number: impl TryInto<i64>) -> i64 {
    number.try_into().unwrap_or(i64::MAX)
}

pub(super) fn new_partition() -> NodeId {
    NodeId((crate::settings::unguessable() as u64).max(1))
}

impl Write {
    /// About how many bytes it stores.
    pub(super) fn size(&self) -> usize {
        let parts = self.state.iter().chain(&self.outcome).chain(self.pages.iter().map(|(_, page)| page));
        256 + 64 * self.claims.len() + parts.map(Vec::len).sum::<usize>()
    }
}
