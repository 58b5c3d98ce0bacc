//! Keeps this replica's lease, takes and gives up partitions, and says which it may act for.

use std::sync::atomic::Ordering::SeqCst;

use tokio::time::Instant;
use tokio_postgres::types::Type;

use super::placement::{Partition, Replica, place};
use super::{Owner, int8, int8s};
use crate::storage::columns::new_partition;
use crate::storage::journal::Tenure;
use crate::storage::postgres::database::{ConnectError, QueryError};
use crate::sync::lock;
use crate::wire::NodeId;

/// How many a new role gets.
pub(super) const PARTITIONS: usize = 16;

const OWNERS: &str = "
    SELECT id, versions, chorgen_since(seen) < lease / 2, chorgen_is_gone(other, $2), line FROM chorgen_owners AS other WHERE scope = $1";
/// Only versions that some replica has can decide where a partition goes.
const OWNED: &str = "
    SELECT id, owner, epoch, commits, bytes, ARRAY(
        SELECT need FROM (SELECT DISTINCT unnest(versions) FROM chorgen_owners WHERE scope = $1) AS known (need), LATERAL (
            SELECT FROM chorgen_instances WHERE partition = kept.id AND version = need AND status < 4 ORDER BY entry LIMIT 1) AS live)
    FROM chorgen_partitions AS kept WHERE scope = $1 ORDER BY id";

/// What only one round at a time may touch.
#[derive(Default)]
pub(super) struct Rounds {
    /// `None` until the journal runs.
    pub versions: Option<Vec<i64>>,
    /// Whether it has replaced the earlier replicas at its URL.
    has_succeeded: bool,
    /// Whether a partition is on its way to this replica.
    pub expects: bool,
}

/// The role's rows.
struct View {
    ready: Vec<Replica>,
    partitions: Vec<Partition>,
    any_gone: bool,
    line: Option<i64>,
}

impl Owner {
    pub(super) async fn connect(&self) -> Result<(), ConnectError> {
        if !self.reads.is_connected() {
            self.reads.connect().await?;
        }
        if !self.writes.is_connected() {
            self.line.fetch_add(1, SeqCst);
            self.writes.connect().await?;
        }
        Ok(())
    }

    pub(super) async fn round(&self, rounds: &mut Rounds) -> Result<(), QueryError> {
        let line = self.line.load(SeqCst);
        if self.closed.load(SeqCst) {
            self.reads.query("CALL chorgen_leave($1, $2)", &self.with(&[])).await?;
            self.settled.store(line, SeqCst);
            return Ok(());
        }
        // The database starts to count later, so the lease ends here first.
        let (deadline, seconds) = (Instant::now() + self.lease, self.lease.as_secs_f64());
        let renewal =
            [(&self.url as _, Type::TEXT), (&rounds.versions as _, Type::INT8_ARRAY), int8(&line), (&seconds, Type::FLOAT8)];
        self.reads.query("CALL chorgen_renew($1, $2, $3, $4, $5, $6)", &self.with(&renewal)).await?;

        let mut taken = Vec::new();
        // One change frees or makes partitions, and the next takes them.
        for changes in 0.. {
            let answered = lock(&self.answered).clone();
            let view = self.view().await?;
            let heirs = self.heirs(&view, rounds);
            let mut moves = Vec::new();
            self.tenures.send_if_modified(|tenures| {
                let before = std::mem::take(tenures);
                for (row, heir) in view.partitions.iter().zip(&heirs) {
                    let (partition, epoch, commits) = (NodeId(row.id as u64), row.epoch as u64, row.commits as u64);
                    let (is_owned, is_wanted) = (row.owner == Some(self.id), *heir == Some(self.id));
                    // A database that has lost commits must be read again, under a new epoch.
                    let is_whole = answered.get(&partition).is_none_or(|last| last.0 != epoch || last.1 <= commits);
                    let held = before.iter().copied().find(|held| (held.partition, held.epoch) == (partition, epoch) && is_whole);
                    let new =
                        taken.contains(&(row.id, row.epoch)).then_some(Tenure { partition, epoch, commits, leaving: false });
                    match held.or(new).filter(|_| is_owned) {
                        Some(tenure) => tenures.push(Tenure { leaving: tenure.leaving || !is_wanted, ..tenure }),
                        None if is_owned || is_wanted && row.owner.is_none() => moves.push((row, is_wanted)),
                        None => {}
                    }
                }
                if deadline <= Instant::now() || self.closed.load(SeqCst) {
                    tenures.clear();
                }
                self.deadline.send_replace(deadline);
                if view.line == Some(line) && rounds.has_succeeded {
                    self.settled.store(line, SeqCst);
                }
                *tenures != before
            });
            rounds.expects = view.partitions.iter().zip(&heirs).any(|(row, heir)| *heir == Some(self.id) && row.owner != *heir);
            let is_tidy = view.line == Some(line) && rounds.has_succeeded && !view.any_gone && !view.partitions.is_empty();
            if is_tidy && moves.is_empty() || changes == 3 {
                break;
            }
            self.assign(line, !rounds.has_succeeded, &moves).await?;
            rounds.has_succeeded = true;
            taken = moves.iter().filter(|(_, takes)| *takes).map(|(row, _)| (row.id, row.epoch + 1)).collect();
        }
        Ok(())
    }

    fn heirs(&self, view: &View, rounds: &Rounds) -> Vec<Option<i64>> {
        let mut heirs = place(&view.ready, &view.partitions);
        // Until it knows its versions, it takes whatever is free and has nothing that another replica is known to run.
        for (row, heir) in view.partitions.iter().zip(&mut heirs).filter(|_| rounds.versions.is_none()) {
            let is_served = view.ready.iter().any(|replica| row.needs.iter().any(|need| replica.versions.contains(need)));
            if row.owner.is_none() && !is_served {
                *heir = Some(self.id);
            }
        }
        heirs
    }

    async fn view(&self) -> Result<View, QueryError> {
        let parameters = self.with(&[]);
        let (owners, rows) = tokio::try_join!(self.reads.query(OWNERS, &parameters), self.reads.query(OWNED, &parameters))?;
        self.bytes.store(rows.iter().map(|row| row.get::<_, i64>(4).max(0) as u64).sum(), SeqCst);
        let prompt = owners.iter().filter(|row| row.get(2));
        Ok(View {
            ready: prompt.filter_map(|row| Some(Replica { id: row.get(0), versions: row.try_get(1).ok()? })).collect(),
            partitions: rows
                .iter()
                .map(|row| Partition {
                    id: row.get(0),
                    owner: row.get(1),
                    epoch: row.get(2),
                    commits: row.get(3),
                    needs: row.get(5),
                })
                .collect(),
            any_gone: owners.iter().any(|row| row.get(3)),
            line: owners.iter().find(|row| row.get::<_, i64>(0) == self.id).map(|row| row.get(4)),
        })
    }

    async fn assign(&self, line: i64, succeeds: bool, moves: &[(&Partition, bool)]) -> Result<(), QueryError> {
        let fresh = (0..PARTITIONS).map(|_| new_partition().0 as i64).collect();
        let (ids, epochs, takes): (Vec<_>, Vec<_>, Vec<_>) =
            moves.iter().map(|(row, takes)| (row.id, row.epoch, *takes)).collect();
        let parameters =
            [int8(&line), (&succeeds, Type::BOOL), int8s(&fresh), int8s(&ids), int8s(&epochs), (&takes, Type::BOOL_ARRAY)];
        self.reads.query("CALL chorgen_assign($1, $2, $3, $4, $5, $6, $7, $8)", &self.with(&parameters)).await.map(drop)
    }

    /// A tenure that has ended never comes back: the partition is taken again, with the next epoch.
    pub(super) fn end_tenures(&self, ends: impl Fn(&Tenure) -> bool) -> bool {
        self.tenures.send_if_modified(|tenures| tenures.extract_if(.., |tenure| ends(tenure)).count() > 0)
    }

    /// Ends all tenures when the lease runs out, even while a round is waiting for the database.
    pub(super) async fn watch_lease(&self) {
        let mut deadline = self.deadline.subscribe();
        deadline.mark_changed();
        while deadline.changed().await.is_ok() {
            let end = *deadline.borrow_and_update();
            tokio::time::sleep_until(end).await;
            if self.end_tenures(|_| *self.deadline.borrow() <= Instant::now()) {
                tracing::warn!("the journal's lease has run out, so this replica's instances pause");
            }
        }
    }
}
