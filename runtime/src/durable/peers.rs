//! Who owns which partition, and with which versions. Replicas tell each other in *offers*.
//!
//! An offer also says "I may have dropped what you sent". So whoever gets one sends all that is not acknowledged again, and nothing
//! needs a timer for that.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Weak};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::mailbox::Mail;
use super::post::Parcel;
use super::{Keeper, Sweep};
use crate::storage::journal::Key;
use crate::sync::lock;
use crate::transport::{News, Receiver};
use crate::wire::{Address, DURABLE, NodeId, Payload, Record};

/// The payload of a [`Record::Durable`].
#[derive(Serialize, Deserialize)]
enum Dispatch {
    Offer(Offer),
    Parcel(Parcel),
    /// The receiver has offered an older copy of a partition.
    Older,
}

#[derive(Clone, Serialize, Deserialize)]
struct Offer {
    versions: Vec<u64>,
    /// Each with its epoch and its commits.
    partitions: Vec<(NodeId, u64, u64)>,
    forgotten: BTreeSet<NodeId>,
}

/// A partition that has been offered. The journal has a note of each.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Known {
    pub role: String,
    versions: Vec<u64>,
    commits: u64,
    /// When it was last offered.
    offered: u64,
    /// The replica that offers it, and its epoch there. A link keeps what is sent to it across a cut.
    #[serde(skip)]
    owner: Option<(NodeId, u64)>,
    #[serde(skip)]
    pub is_up: bool,
    /// The uptime since which it has been down.
    #[serde(skip)]
    pub down_since: Duration,
    /// Whether that is longer ago than the peer timeout.
    #[serde(skip)]
    pub is_missed: bool,
    #[serde(skip)]
    pub is_unsaved: bool,
    #[serde(skip)]
    pub has_more_commits: bool,
    /// Whether its owner has yet to be told that it is an older copy.
    #[serde(skip)]
    is_older: bool,
}

#[derive(Default)]
pub(super) struct Peers {
    /// By replica, with its role. This replica's own is among them.
    offers: BTreeMap<NodeId, (String, Offer)>,
    /// The other replicas that have a journal and a working link.
    up: BTreeSet<NodeId>,
    /// Those that have been up, and are not lost. They get every offer.
    linked: BTreeSet<NodeId>,
    pub known: BTreeMap<NodeId, Known>,
    /// The partitions that an operator has declared lost.
    pub forgotten: BTreeSet<NodeId>,
    pub are_forgotten_unsaved: bool,
    /// Whether stored offers count.
    pub has_waited: bool,
}

fn is_older_copy(partition: NodeId, role: &str, commits: u64, seen: u64) -> bool {
    if commits < seen {
        tracing::error!("partition {:016x} of {role} has come back with an older copy of its journal", partition.0);
    }
    commits < seen
}

impl Peers {
    /// Takes a note from the journal. Returns whether an offer that came before it is of an older copy.
    pub fn recall(&mut self, partition: NodeId, noted: Known) -> bool {
        let seen = noted.commits;
        let known = self.known.entry(partition).or_insert(noted);
        known.is_older |= is_older_copy(partition, &known.role, known.commits, seen);
        known.is_older
    }

    /// Finds each partition's owner. If one has a new owner, gives the sweep that this calls for.
    fn route(&mut self, me: NodeId, uptime: Duration, now: u64) -> Option<Sweep> {
        let mut best = BTreeMap::new();
        for (&replica, (_, offer)) in &self.offers {
            for &(partition, epoch, commits) in
                offer.partitions.iter().filter(|(partition, ..)| !self.forgotten.contains(partition))
            {
                let claim = (replica == me || self.up.contains(&replica), epoch, replica, commits);
                best.entry(partition).and_modify(|best| *best = claim.max(*best)).or_insert(claim);
                self.known.entry(partition).or_default();
            }
        }
        let mut sweep = None;
        for (partition, known) in &mut self.known {
            let claim = best.get(partition).copied();
            let is_up = claim.is_some_and(|(is_up, ..)| is_up);
            if std::mem::replace(&mut known.is_up, is_up) {
                (known.down_since, known.is_missed) = (uptime, false);
            }
            let earlier = std::mem::replace(&mut known.owner, claim.map(|(_, epoch, replica, _)| (replica, epoch)));
            known.is_missed &= !is_up;
            if let Some((_, _, replica, commits)) = claim.filter(|_| earlier != known.owner) {
                let (role, offer) = &self.offers[&replica];
                known.is_older = is_older_copy(*partition, role, commits, known.commits);
                sweep = sweep.max(Some(if known.is_older { Sweep::All } else { Sweep::Owing }));
                (known.role, known.versions) = (role.clone(), offer.versions.clone());
                (known.commits, known.offered, known.is_unsaved) = (commits, now, true);
            }
        }
        sweep
    }

    /// The role's partitions that are offered. If none is and `patient`, those that were offered last.
    fn of(&self, role: &str, patient: bool) -> impl Iterator<Item = (&NodeId, &Known)> {
        let all = move || self.known.iter().filter(move |(_, known)| known.role == role);
        let is_down = patient && self.has_waited && all().all(|(_, known)| known.owner.is_none());
        let latest = all().map(|(_, known)| known.offered).max().filter(|_| is_down);
        all().filter(move |(_, known)| known.owner.is_some() || Some(known.offered) == latest)
    }

    /// One that is up, if there is such.
    pub fn partition(&self, role: &str, version: u64, patient: bool, pick: u64) -> Option<NodeId> {
        let fitting = || self.of(role, patient).filter(|(_, known)| known.versions.contains(&version));
        let is_up = fitting().any(|(_, known)| known.is_up);
        let best = || fitting().filter(|(_, known)| known.is_up == is_up);
        best().nth(pick.checked_rem(best().count() as u64)? as usize).map(|(partition, _)| *partition)
    }

    /// `None` if nothing is known of the role.
    pub fn offers(&self, role: &str, version: u64) -> Option<bool> {
        self.of(role, true).map(|(_, known)| known.versions.contains(&version)).reduce(|one, other| one || other)
    }

    fn owner(&self, partition: NodeId) -> Option<NodeId> {
        Some(self.known.get(&partition)?.owner?.0)
    }

    pub fn is_up(&self, partition: NodeId) -> bool {
        self.known.get(&partition).is_some_and(|known| known.is_up)
    }

    /// Returns whether any is new.
    pub fn forget(&mut self, partitions: impl IntoIterator<Item = NodeId>) -> bool {
        let before = self.forgotten.len();
        self.forgotten.extend(partitions);
        self.known.retain(|partition, _| !self.forgotten.contains(partition));
        self.are_forgotten_unsaved |= self.forgotten.len() > before;
        self.forgotten.len() > before
    }
}

fn record(dispatch: &Dispatch) -> Record {
    Record::Durable(Payload::encode(dispatch).expect("postcard encodes every dispatch"))
}

impl Keeper {
    /// Sends its offer to these replicas, and gives it.
    fn offer<'a>(&self, peers: &Peers, replicas: impl Iterator<Item = &'a NodeId>) -> Offer {
        let partitions = lock(&self.partitions);
        let owned = partitions.values().filter(|partition| !partition.is_leaving());
        let owned = owned.map(|partition| (partition.id(), partition.epoch, partition.commits.load(SeqCst))).collect();
        drop(partitions);
        let offer = Offer { versions: self.version_ids(), partitions: owned, forgotten: peers.forgotten.clone() };
        let record = record(&Dispatch::Offer(offer.clone()));
        self.replica.transport.with(|links| replicas.for_each(|&replica| links.post_if_linked(replica, &record)));
        offer
    }

    /// Makes its offer to every replica, itself too.
    pub(super) fn announce(&self) {
        let mut peers = lock(&self.peers);
        let offer = self.offer(&peers, peers.linked.iter());
        peers.offers.insert(self.replica.me.id, (self.replica.role.to_owned(), offer));
        self.review(&mut peers);
    }

    /// Only the older copy knows which instances it still takes for live.
    pub(super) fn tell_older_copies(&self) {
        for known in lock(&self.peers).known.values_mut() {
            if let (true, Some((owner, _))) = (std::mem::take(&mut known.is_older), known.owner) {
                self.replica.transport.with(|links| links.post_if_linked(owner, &record(&Dispatch::Older)));
            }
        }
    }

    /// After an offer.
    pub(super) fn review(&self, peers: &mut Peers) {
        self.want_sweep(peers.route(self.replica.me.id, self.began.elapsed(), self.now()).unwrap_or(Sweep::Owing));
    }

    /// It is lost if its partition is down.
    pub(super) fn send(self: &Arc<Self>, parcel: Parcel) {
        let Some(owner) = lock(&self.peers).owner(parcel.to) else { return };
        if owner == self.replica.me.id {
            return self.take_parcel(self.replica.role, parcel);
        }
        let record = record(&Dispatch::Parcel(parcel));
        self.replica.transport.with(|links| links.post_if_linked(owner, &record));
    }

    fn take_parcel(self: &Arc<Self>, role: &str, parcel: Parcel) {
        let mut peers = lock(&self.peers);
        if let Some(known) = peers.known.get_mut(&parcel.from).filter(|known| known.owner.is_some()) {
            if known.owner.is_some_and(|(_, epoch)| parcel.epoch < epoch) {
                return;
            }
            known.has_more_commits |= parcel.commits > known.commits;
            known.commits = known.commits.max(parcel.commits);
        } else if peers.forgotten.contains(&parcel.from) {
            return;
        }
        drop(peers);
        let (key, from) = (Key { instance: parcel.instance, partition: parcel.to }, Address::new(parcel.from, role, ""));
        self.post(key, Mail::Parcel(from, Box::new(parcel)));
    }

    fn take_offer(&self, from: &Address, offer: Offer) {
        let mut peers = lock(&self.peers);
        let has_forgotten = peers.forget(offer.forgotten.iter().copied());
        peers.offers.insert(from.id, (from.role.to_string(), offer));
        self.review(&mut peers);
        drop(peers);
        if has_forgotten {
            self.announce();
        }
    }

    /// A link that was only cut has lost nothing. Sending again over one that is cut often would bury it.
    fn look_at_links(&self, lost: Option<NodeId>) {
        let mut peers = lock(&self.peers);
        if let Some(lost) = lost {
            peers.offers.remove(&lost);
            peers.linked.remove(&lost);
        }
        peers.up = self.replica.transport.with(|links| links.offering(DURABLE).map(|replica| replica.id).collect());
        let new: Vec<_> = peers.up.difference(&peers.linked).copied().collect();
        if !new.is_empty() {
            self.offer(&peers, new.iter());
            peers.linked.extend(new);
        }
        peers.route(self.replica.me.id, self.began.elapsed(), self.now()).into_iter().for_each(|sweep| self.want_sweep(sweep));
    }
}

pub(super) struct Listener(pub Weak<Keeper>);

impl Receiver for Listener {
    fn receive(&self, from: &Address, records: std::vec::Drain<'_, Record>) {
        let Some(keeper) = self.0.upgrade() else { return };
        for record in records {
            let Record::Durable(payload) = record else { continue };
            match payload.decode() {
                Ok(Dispatch::Offer(offer)) => keeper.take_offer(from, offer),
                Ok(Dispatch::Parcel(parcel)) => keeper.take_parcel(&from.role, parcel),
                Ok(Dispatch::Older) => keeper.want_sweep(Sweep::All),
                Err(error) => tracing::warn!(peer = %from.role, "ignored a record about durable instances: {error}"),
            }
        }
    }

    fn hear(&self, news: &News) {
        let lost = if let News::Lost(replica, _) = news { Some(replica.id) } else { None };
        self.0.upgrade().into_iter().for_each(|keeper| keeper.look_at_links(lost));
    }
}
