//! Which replica should own each partition. All replicas work it out from the same rows, so they agree without a leader.

pub(super) struct Replica {
    pub id: i64,
    pub versions: Vec<i64>,
}

pub(super) struct Partition {
    pub id: i64,
    pub owner: Option<i64>,
    pub epoch: i64,
    pub commits: i64,
    /// The versions of its live instances.
    pub needs: Vec<i64>,
}

/// The owner that each partition should have: one that can run most of its versions, and then an even share for each.
/// `ready` are the replicas that can take partitions. Those of any other stay.
pub(super) fn place(ready: &[Replica], partitions: &[Partition]) -> Vec<Option<i64>> {
    let mut owners: Vec<_> = partitions.iter().map(|partition| partition.owner).collect();
    // Those that must move go first, since that may even the shares out.
    for evens_out in [false, true] {
        for (n, partition) in partitions.iter().enumerate() {
            let missing = |replica: &Replica| partition.needs.iter().filter(|need| !replica.versions.contains(need)).count();
            let share = |replica: &Replica| owners.iter().filter(|owner| **owner == Some(replica.id)).count();
            let Some(best) = ready.iter().min_by_key(|replica| (missing(replica), share(replica), replica.id)) else { break };
            let moves = match ready.iter().find(|replica| Some(replica.id) == owners[n]) {
                Some(owner) => missing(best) < missing(owner) || evens_out && share(best) + 1 < share(owner),
                None => owners[n].is_none(),
            };
            if moves {
                owners[n] = Some(best.id);
            }
        }
    }
    owners
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn moves_in_any_order_settle_on_even_shares_at_replicas_that_have_the_versions() {
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (count, is_mixed) = (random.i64(1..6), random.bool());
            let mut versions = || if is_mixed { (0..2).filter(|_| random.bool()).collect() } else { Vec::new() };
            let ready: Vec<_> = (0..count).map(|id| Replica { id, versions: versions() }).collect();
            let mut partitions: Vec<_> = (0..16)
                .map(|id| Partition { id, owner: (id < 12).then_some(id % 2), epoch: 0, commits: 0, needs: versions() })
                .collect();
            for step in 0.. {
                let owners = place(&ready, &partitions);
                let Some(n) = random.choice((0..16).filter(|n| owners[*n] != partitions[*n].owner).collect::<Vec<_>>()) else {
                    break;
                };
                partitions[n].owner = owners[n].filter(|_| partitions[n].owner.is_none());
                assert!(step < 64, "seed {seed} does not settle");
            }
            for partition in &partitions {
                let suits = |replica: &Replica| partition.needs.iter().all(|need| replica.versions.contains(need));
                let owner = ready.get(partition.owner.unwrap() as usize);
                assert!(owner.is_none_or(suits) || !ready.iter().any(suits), "seed {seed}");
            }
            let shares = ready.iter().map(|replica| partitions.iter().filter(|it| it.owner == Some(replica.id)).count());
            assert!(is_mixed || shares.clone().max().unwrap() - shares.min().unwrap() <= 1, "seed {seed}");
        }
    }
}
