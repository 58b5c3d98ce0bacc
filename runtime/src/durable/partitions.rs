//! The partitions that a replica owns: taking them, handing them over, and stopping.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::Instant;

use super::Keeper;
use super::mailbox::Mailbox;
use crate::process::Replica;
use crate::storage::journal::Tenure;
use crate::sync::lock;
use crate::wire::{Address, NodeId};

pub(super) struct Partition {
    /// What its processes see: their address is the partition's.
    pub replica: Replica,
    pub epoch: u64,
    pub taken: Instant,
    pub commits: AtomicU64,
    is_leaving: AtomicBool,
}

impl Partition {
    pub fn id(&self) -> NodeId {
        self.replica.me.id
    }

    /// Then it takes no mail and starts no method.
    pub fn is_leaving(&self) -> bool {
        self.is_leaving.load(SeqCst)
    }
}

impl Keeper {
    pub(super) async fn follow_tenures(self: &Arc<Self>) {
        let mut tenures = self.journal.tenures();
        loop {
            let now = tenures.borrow_and_update().clone();
            self.take_tenures(&now);
            if tenures.changed().await.is_err() {
                return;
            }
        }
    }

    fn take_tenures(self: &Arc<Self>, tenures: &[Tenure]) {
        let mut partitions = lock(&self.partitions);
        let is_kept = |own: &Partition| tenures.iter().any(|it| it.partition == own.id() && it.epoch == own.epoch);
        let lost: Vec<_> = partitions.values().filter(|own| !is_kept(own)).cloned().collect();
        partitions.retain(|_, own| is_kept(own));
        for &Tenure { partition: id, epoch, commits, leaving } in tenures.iter().filter(|_| !self.is_stopping.load(SeqCst)) {
            let partition = partitions.entry(id).or_insert_with(|| {
                let replica = Replica { me: Address::new(id, self.replica.role, ""), ..self.replica.clone() };
                Arc::new(Partition { replica, epoch, taken: Instant::now(), commits: commits.into(), is_leaving: false.into() })
            });
            if leaving && !partition.is_leaving.swap(true, SeqCst) {
                let (keeper, partition) = (self.clone(), partition.clone());
                self.runtime.spawn(async move {
                    keeper.vacate(&partition).await;
                    keeper.journal.release(id).await;
                });
            }
        }
        drop(partitions);
        lost.iter().for_each(|partition| self.abandon(partition));
        self.earliest_wake.store(0, SeqCst);
        self.announce();
        self.partitions_changed.notify_waiters();
    }

    fn mailboxes(&self, partition: &Arc<Partition>) -> Vec<Arc<Mailbox>> {
        lock(&self.residents).values().filter(|mailbox| Arc::ptr_eq(&mailbox.partition, partition)).cloned().collect()
    }

    /// Drops its residents, as a crash would.
    fn abandon(&self, partition: &Arc<Partition>) {
        partition.is_leaving.store(true, SeqCst);
        self.mailboxes(partition).iter().for_each(|mailbox| mailbox.abort());
    }

    /// The other roles have gone on without such a partition, and ignore it.
    pub(super) fn shun_forgotten(&self) {
        let forgotten = lock(&self.peers).forgotten.clone();
        for partition in forgotten.into_iter().filter_map(|partition| self.partition(partition)) {
            tracing::error!(
                "an operator has declared partition {:016x} lost, so it runs nothing: start this replica with an empty CHORGEN_DATA",
                partition.id().0
            );
            self.abandon(&partition);
        }
    }

    /// Gives running methods the limit `grace` to end, and stores their results.
    async fn vacate(&self, partition: &Arc<Partition>) {
        partition.is_leaving.store(true, SeqCst);
        let mailboxes = self.mailboxes(partition);
        mailboxes.iter().for_each(|mailbox| mailbox.ring());
        let emptied = async {
            // One that cannot store anything has nothing to wait for.
            while !self.mailboxes(partition).is_empty() && self.journal.is_up() {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        };
        _ = tokio::time::timeout(self.replica.limits.grace.max(Duration::from_millis(500)), emptied).await;
        self.abandon(partition);
    }

    /// Stops without failing any instance, and gives up its partitions.
    pub async fn drain(&self) {
        self.is_stopping.store(true, SeqCst);
        let partitions: Vec<_> = lock(&self.partitions).values().cloned().collect();
        partitions.iter().for_each(|partition| partition.is_leaving.store(true, SeqCst));
        self.announce();
        self.partitions_changed.notify_waiters();
        join_all(partitions.iter().map(|partition| self.vacate(partition))).await;
        _ = tokio::time::timeout(Duration::from_secs(2), self.journal.close()).await;
    }

    /// Stops at once, as if the binary were killed.
    pub fn halt(&self) {
        self.is_stopping.store(true, SeqCst);
        let partitions = std::mem::take(&mut *lock(&self.partitions));
        partitions.values().for_each(|partition| self.abandon(partition));
        self.partitions_changed.notify_waiters();
    }

    /// If it takes mail here.
    pub(super) fn partition(&self, id: NodeId) -> Option<Arc<Partition>> {
        lock(&self.partitions).get(&id).filter(|partition| !partition.is_leaving()).cloned()
    }
}
