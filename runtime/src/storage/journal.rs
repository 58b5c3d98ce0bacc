//! What a role keeps of its durable instances. A journal stores bytes and schedules, and knows nothing of what they mean.
//!
//! Times are Unix milliseconds, below 2^63.

use futures_util::future::BoxFuture;
use tokio::sync::watch;

use super::Pending;
use crate::wire::{InstanceId, NodeId, ProcessId};

/// An instance's part in one partition. Keys are ordered as their numbers are, unsigned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Key {
    pub instance: InstanceId,
    pub partition: NodeId,
}

impl Key {
    pub const FIRST: Key = Key { instance: InstanceId { serial: 0, root: NodeId(0) }, partition: NodeId(0) };
}

/// This replica's ownership of a partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tenure {
    pub partition: NodeId,
    /// Grows each time that the partition is taken.
    pub epoch: u64,
    /// How many commits the partition had seen when it was taken. Peers notice an older copy by it.
    pub commits: u64,
    /// Another replica should have it. The owner lets its methods end, and then calls [`Journal::release`].
    pub leaving: bool,
}

/// The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Status {
    Running = 0,
    Waiting = 1,
    Compensating = 2,
    Parked = 3,
    Succeeded = 4,
    Failed = 5,
}

impl Status {
    /// By number.
    pub const ALL: [Status; 6] =
        [Status::Running, Status::Waiting, Status::Compensating, Status::Parked, Status::Succeeded, Status::Failed];

    pub fn name(self) -> &'static str {
        super::STATES[self as usize]
    }

    pub fn is_live(self) -> bool {
        self < Status::Succeeded
    }
}

/// What can be known of an instance without decoding it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Summary {
    pub entry: String,
    pub version: u64,
    pub status: Status,
    /// When it got this status.
    pub since: u64,
    /// Why it is parked.
    pub reason: Option<String>,
    /// When it has something to do, even if nothing comes for it.
    pub wake: Option<u64>,
    /// Whether it has something to do when a peer comes up.
    pub owes: bool,
    /// When the last thing that needed it was over. Retention counts from here.
    pub ended: Option<u64>,
}

/// What names a call from outside. Both numbers are unique within the role.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Call {
    pub key: u128,
    pub ticket: u128,
}

/// The digest of a correlation set's values, or of a session's secret.
pub(crate) type ClaimKey = [u8; 32];

/// One change to one instance. All of it is stored or none, and storing it twice is the same as once.
#[derive(Clone, Debug)]
pub(crate) struct Write {
    pub key: Key,
    pub epoch: u64,
    pub summary: Summary,
    /// `None` leaves the stored one. A new instance has one.
    pub state: Option<Vec<u8>>,
    /// Only in the first write of a root.
    pub call: Option<Call>,
    /// `None` leaves the stored one.
    pub outcome: Option<Vec<u8>>,
    /// New pages, by number. A page never changes.
    pub pages: Vec<(u64, Vec<u8>)>,
    pub freed: Vec<u64>,
    /// The processes whose claims end. That comes before `claims`.
    pub released: Vec<ProcessId>,
    pub claims: Vec<(ClaimKey, ProcessId)>,
    /// Removes all its earlier pages and claims.
    pub clears: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Written {
    /// It will survive a power cut. For each claim, whether that process now holds it, as it may have before.
    Done { commits: u64, claimed: Vec<bool> },
    /// Nothing is stored, since another instance has the call's key. This is its ticket.
    Repeated(u128),
    /// Nothing is stored, since the partition has another epoch.
    Fenced,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Stored {
    pub summary: Summary,
    pub state: Vec<u8>,
    pub pages: Vec<(u64, Vec<u8>)>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Filter {
    pub entry: Option<String>,
    pub instance: Option<InstanceId>,
    /// A live instance whose version is not among `versions` counts as parked here, and as nothing else.
    pub status: Option<Status>,
    pub versions: Vec<u64>,
}

/// How many instances have one entry, version and status.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Tally {
    pub entry: String,
    pub version: u64,
    pub status: Status,
    pub count: u64,
}

/// A read shows every commit that has been answered, and none that a power cut could take back.
pub(crate) trait Journal: Send + Sync {
    /// Takes and keeps partitions. It never ends. `versions` are those that this replica can run.
    fn run(&self, versions: Vec<u64>) -> BoxFuture<'_, ()>;

    /// The partitions that this replica owns. One whose lease may have run out is not among them.
    fn tenures(&self) -> watch::Receiver<Vec<Tenure>>;

    /// Gives a partition up.
    fn release(&self, partition: NodeId) -> BoxFuture<'_, ()>;

    /// Gives all up, and takes no more.
    fn close(&self) -> BoxFuture<'_, ()>;

    /// The URL of the other replica that owns the partition.
    fn owner(&self, partition: NodeId) -> Pending<'_, Option<String>>;

    /// False from a fault until the journal can be written again, which it finds out by itself.
    fn is_up(&self) -> bool;

    /// What the role's instances take, as of a moment ago. It falls when they are deleted.
    fn bytes(&self) -> u64;

    /// One sync covers all writes that are waiting. After an outage the write may or may not be stored.
    /// An instance has one write under way at most, and one that has failed is not stored after a later read or write.
    fn commit(&self, write: Write) -> Pending<'_, Written>;

    fn load(&self, key: Key) -> Pending<'_, Option<Stored>>;

    /// The instances of the owned partitions whose `wake` is at most `until`, in order of that and their key, after `after`.
    fn due(&self, after: (u64, Key), until: u64, most: usize) -> Pending<'_, Vec<(u64, Key)>>;

    /// The instances of the owned partitions that owe something, or else all that have no `ended`. In order, after `after`.
    fn scan(&self, only_owing: bool, after: Key, most: usize) -> Pending<'_, Vec<Key>>;

    /// Deletes up to `most` instances of the owned partitions whose `ended` is before this time. Returns how many.
    fn expire(&self, before: u64, most: usize) -> Pending<'_, usize>;

    /// This and those below look at all of the role's partitions.
    fn holder(&self, claim: ClaimKey) -> Pending<'_, Option<(Key, ProcessId)>>;

    /// The ticket of the call with this key.
    fn ticket(&self, key: u128) -> Pending<'_, Option<u128>>;

    /// The call's instance, and its outcome if it has one.
    fn outcome(&self, ticket: u128) -> Pending<'_, Option<(Key, Option<Vec<u8>>)>>;

    /// In order, after `after`.
    fn list(&self, filter: Filter, after: Key, most: usize) -> Pending<'_, Vec<(Key, Summary)>>;

    /// Counts the live instances.
    fn census(&self) -> Pending<'_, Vec<Tally>>;

    /// The role's notes whose names begin so, with their whole names.
    fn notes(&self, prefix: &'static str) -> Pending<'_, Vec<(String, Vec<u8>)>>;

    fn set_note(&self, name: String, value: Vec<u8>) -> Pending<'_, ()>;
}
