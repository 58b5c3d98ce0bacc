//! The journal that a role's replicas share. Each owns some of its partitions, for as long as it renews its lease.

mod commits;
mod leases;
mod placement;
mod reads;
#[cfg(test)]
mod tests;

use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::sync::{Notify, Semaphore, mpsc, oneshot, watch};
use tokio::task::AbortHandle;
use tokio::time::Instant;
use tokio_postgres::types::Type;

use super::database::{ConnectError, Database, Parameter, QueryError, Schema};
use super::{IN_FLIGHT, RETRY};
use crate::settings::{Secret, unguessable};
use crate::storage::columns::signed;
use crate::storage::journal::{ClaimKey, Filter, Journal, Key, Stored, Summary, Tally, Tenure, Write, Written};
use crate::storage::{Outage, Pending};
use crate::transport::tls::Security;
use crate::wire::{IdMap, NodeId, ProcessId};
use leases::Rounds;

const SCHEMA: Schema = Schema { table: "chorgen_journal_schema", version: 1, tables: include_str!("schema.sql") };
const SURVEY_TIMEOUT: Duration = Duration::from_secs(60);
/// However long the lease, a partition that was given up is noticed this soon.
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

pub(crate) struct SharedJournal {
    owner: Arc<Owner>,
    queue: mpsc::UnboundedSender<commits::Waiting>,
    task: AbortHandle,
}

impl Drop for SharedJournal {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// This replica, as the database knows it.
struct Owner {
    /// The project and the role.
    scope: String,
    id: i64,
    url: String,
    lease: Duration,
    /// For the lease, and for lookups.
    reads: Database,
    turns: Semaphore,
    writes: Database,
    /// For reads that may visit every row.
    surveys: tokio::sync::Mutex<Database>,
    /// Grows whenever a write may still be on its way. The database refuses writes of an earlier line.
    line: AtomicI64,
    /// The line that the database is known to have. Until it is `line`, nothing is read or written.
    settled: AtomicI64,
    rounds: tokio::sync::Mutex<Rounds>,
    hurry: Notify,
    deadline: watch::Sender<Instant>,
    tenures: watch::Sender<Vec<Tenure>>,
    /// The epoch and the count of each partition's last commit from here.
    answered: Mutex<IdMap<NodeId, (u64, u64)>>,
    bytes: AtomicU64,
    closed: AtomicBool,
}

fn int8(value: &i64) -> Parameter<'_> {
    (value, Type::INT8)
}

fn int8s(values: &Vec<i64>) -> Parameter<'_> {
    (values, Type::INT8_ARRAY)
}

fn bytea(value: &Vec<u8>) -> Parameter<'_> {
    (value, Type::BYTEA)
}

impl Owner {
    /// In every statement, `$1` is the scope and `$2` this replica.
    fn with<'a>(&'a self, more: &[Parameter<'a>]) -> Vec<Parameter<'a>> {
        [&[(&self.scope as _, Type::TEXT), int8(&self.id)], more].concat()
    }

    fn settled_line(&self) -> Result<i64, QueryError> {
        let is_connected = self.reads.is_connected() && self.writes.is_connected();
        Some(self.line.load(SeqCst)).filter(|line| is_connected && *line == self.settled.load(SeqCst)).ok_or(QueryError::Offline)
    }

    fn held(&self) -> Vec<i64> {
        self.tenures.borrow().iter().map(|tenure| tenure.partition.0 as i64).collect()
    }

    async fn round_now(&self) {
        let _repeated_later = self.round(&mut *self.rounds.lock().await).await;
    }

    async fn keep(&self, versions: Vec<u64>) {
        self.rounds.lock().await.versions = Some(versions.into_iter().map(|version| version as i64).collect());
        let (mut was_up, mut refusal) = (self.settled_line().is_ok(), None);
        loop {
            let mut rounds = self.rounds.lock().await;
            let is_up = match self.connect().await {
                Ok(()) => self.round(&mut rounds).await.is_ok() && self.settled_line().is_ok(),
                Err(ConnectError::Refused(reason)) if refusal.as_ref() != Some(&reason) => {
                    tracing::error!("the database of CHORGEN_STORE cannot be used: {}", refusal.insert(reason));
                    false
                }
                Err(_) => false,
            };
            if is_up && !was_up {
                tracing::info!("reached the journal");
                refusal = None;
            }
            was_up = is_up;
            let pause = (self.lease / 5).min(if is_up && !rounds.expects { LONGEST_PAUSE } else { RETRY });
            drop(rounds);
            let _ = tokio::time::timeout(pause, self.hurry.notified()).await;
        }
    }
}

impl SharedJournal {
    /// A database that is out of reach does not stop a role from starting; one that refuses it does.
    pub(crate) async fn open(
        address: &Secret,
        security: &Arc<dyn Security>,
        peer_timeout: Duration,
        scope: String,
        url: &str,
    ) -> Result<Arc<SharedJournal>, String> {
        let database = |timeout| Database::new(address.reveal(), security, &SCHEMA, timeout);
        let owner = Arc::new(Owner {
            scope,
            id: unguessable() as i64,
            url: url.to_owned(),
            lease: peer_timeout,
            reads: database(peer_timeout / 2)?,
            turns: Semaphore::new(IN_FLIGHT),
            writes: database(peer_timeout)?,
            surveys: database(SURVEY_TIMEOUT)?.into(),
            line: AtomicI64::new(1),
            settled: AtomicI64::new(0),
            rounds: Default::default(),
            hurry: Notify::new(),
            deadline: watch::Sender::new(Instant::now()),
            tenures: watch::Sender::default(),
            answered: Mutex::default(),
            bytes: AtomicU64::new(0),
            closed: AtomicBool::new(false),
        });
        match owner.connect().await {
            Ok(()) => owner.round_now().await,
            Err(ConnectError::Unreachable(reason)) => tracing::warn!("cannot reach the journal yet: {reason}"),
            Err(ConnectError::Refused(reason)) => return Err(format!("the database of CHORGEN_STORE cannot be used: {reason}")),
        }
        let ((queue, waiting), worker) = (mpsc::unbounded_channel(), owner.clone());
        let task = tokio::spawn(async move { tokio::join!(worker.commit_all(waiting), worker.watch_lease()) }).abort_handle();
        Ok(Arc::new(SharedJournal { owner, queue, task }))
    }
}

impl Journal for SharedJournal {
    fn run(&self, versions: Vec<u64>) -> BoxFuture<'_, ()> {
        Box::pin(self.owner.keep(versions))
    }

    fn tenures(&self) -> watch::Receiver<Vec<Tenure>> {
        self.owner.tenures.subscribe()
    }

    /// If no other replica should have it, it comes back with the next epoch.
    fn release(&self, partition: NodeId) -> BoxFuture<'_, ()> {
        Box::pin(async move {
            if self.owner.end_tenures(|tenure| tenure.partition == partition) {
                self.owner.round_now().await;
            }
        })
    }

    fn close(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            self.owner.closed.store(true, SeqCst);
            self.owner.end_tenures(|_| true);
            self.owner.round_now().await;
        })
    }

    fn owner(&self, partition: NodeId) -> Pending<'_, Option<String>> {
        Box::pin(self.owner.owner(partition))
    }

    fn is_up(&self) -> bool {
        self.owner.settled_line().is_ok()
    }

    fn bytes(&self) -> u64 {
        self.owner.bytes.load(SeqCst)
    }

    fn commit(&self, write: Write) -> Pending<'_, Written> {
        let (reply, answer) = oneshot::channel();
        let _answered_by_its_drop = self.queue.send((write, reply));
        Box::pin(async { answer.await.map_err(|_| Outage) })
    }

    fn load(&self, key: Key) -> Pending<'_, Option<Stored>> {
        Box::pin(self.owner.load(key))
    }

    fn due(&self, after: (u64, Key), until: u64, most: usize) -> Pending<'_, Vec<(u64, Key)>> {
        Box::pin(self.owner.due(after, until, most))
    }

    fn scan(&self, only_owing: bool, after: Key, most: usize) -> Pending<'_, Vec<Key>> {
        Box::pin(self.owner.scan(only_owing, after, most))
    }

    fn expire(&self, before: u64, most: usize) -> Pending<'_, usize> {
        Box::pin(async move {
            let (owner, held, before, most) = (&self.owner, self.owner.held(), signed(before), signed(most));
            let parameters = owner.with(&[int8s(&held), int8(&before), int8(&most)]);
            let rows = owner.writes.query("CALL chorgen_expire($1, $2, $3, $4, $5, NULL)", &parameters).await?;
            Ok(rows.first().map_or(0, |row| row.get::<_, i64>(0) as usize))
        })
    }

    fn holder(&self, claim: ClaimKey) -> Pending<'_, Option<(Key, ProcessId)>> {
        Box::pin(self.owner.holder(claim))
    }

    fn ticket(&self, key: u128) -> Pending<'_, Option<u128>> {
        Box::pin(self.owner.ticket(key))
    }

    fn outcome(&self, ticket: u128) -> Pending<'_, Option<(Key, Option<Vec<u8>>)>> {
        Box::pin(self.owner.outcome(ticket))
    }

    fn list(&self, filter: Filter, after: Key, most: usize) -> Pending<'_, Vec<(Key, Summary)>> {
        Box::pin(self.owner.list(filter, after, most))
    }

    fn census(&self) -> Pending<'_, Vec<Tally>> {
        Box::pin(self.owner.census())
    }

    fn notes(&self, prefix: &'static str) -> Pending<'_, Vec<(String, Vec<u8>)>> {
        Box::pin(self.owner.notes(prefix))
    }

    fn set_note(&self, name: String, value: Vec<u8>) -> Pending<'_, ()> {
        Box::pin(async move {
            let (owner, name) = (&self.owner, name.into_bytes());
            owner.writes.query("CALL chorgen_note($1, $3, $4)", &owner.with(&[bytea(&name), bytea(&value)])).await?;
            Ok(())
        })
    }
}
