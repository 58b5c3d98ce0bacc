//! The store's statements. A replica shows that it lives by a heartbeat; the others remove what a silent one held.

mod database;
#[cfg(feature = "durable")]
pub(crate) mod journal;
#[cfg(feature = "tls")]
mod tls;

use super::{CallName, Lease, Outage, Outcome, Pending, Progress, RETENTION, Storage};
use crate::settings::{Secret, unguessable};
use crate::sync::lock;
use crate::transport::tls::Security;
use database::{ConnectError, Database, Parameter, QueryError, Schema};
use futures_util::future::BoxFuture;
use http::StatusCode;
use sha2::{Digest, Sha256};
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use tokio::sync::Semaphore;
use tokio_postgres::Row;
use tokio_postgres::types::Type;

const SCHEMA: Schema = Schema { table: "chorgen_schema", version: 1, tables: TABLES };
const TABLES: &str = "
    CREATE TABLE chorgen_replicas (id bytea PRIMARY KEY, scope text NOT NULL, url text NOT NULL, seen timestamptz NOT NULL);
    CREATE TABLE chorgen_claims (
        scope text, key bytea, lease bytea NOT NULL,
        replica bytea NOT NULL REFERENCES chorgen_replicas ON DELETE CASCADE,
        PRIMARY KEY (scope, key));
    CREATE INDEX ON chorgen_claims (replica);
    CREATE TABLE chorgen_calls (
        scope text, key bytea, ticket bytea NOT NULL, attempt bytea NOT NULL,
        replica bytea REFERENCES chorgen_replicas ON DELETE SET NULL,
        status integer, body bytea, changed timestamptz NOT NULL,
        PRIMARY KEY (scope, key));
    CREATE INDEX ON chorgen_calls (ticket);
    CREATE INDEX ON chorgen_calls (replica) WHERE replica IS NOT NULL;
    CREATE INDEX ON chorgen_calls (changed);";

const BEAT: &str = "
    INSERT INTO chorgen_replicas VALUES ($2, $1, $3, now()) ON CONFLICT (id) DO UPDATE SET seen = now() RETURNING xmax = 0";
/// This replica holds the address, so an earlier one there is gone.
const SUCCEED: &str = "DELETE FROM chorgen_replicas WHERE scope = $1 AND id <> $2 AND url = $3";
const REAP: &str = "DELETE FROM chorgen_replicas WHERE scope = $1 AND id <> $2 AND seen < now() - $3 * interval '1 second'";
const EXPIRE: &str = "
    DELETE FROM chorgen_calls WHERE ctid IN (SELECT ctid FROM chorgen_calls
    WHERE scope = $1 AND replica IS NULL AND changed < now() - $3 * interval '1 second' LIMIT 10000)";
const LEAVE: &str = "DELETE FROM chorgen_replicas WHERE id = $2";
/// Within one replica its own table decides, so a row of its own is only waiting to be released.
const CLAIM: &str = "
    INSERT INTO chorgen_claims AS held VALUES ($1, $3, $4, $2)
    ON CONFLICT (scope, key) DO UPDATE SET lease = $4 WHERE held.replica = $2 RETURNING 1";
const RECLAIM: &str = "
    INSERT INTO chorgen_claims SELECT $1, key, lease, $2 FROM unnest($3, $4) AS held (key, lease) ON CONFLICT DO NOTHING";
const RELEASE: &str = "DELETE FROM chorgen_claims WHERE scope = $1 AND key = $3 AND lease = $4";
const OWNER: &str = "
    SELECT url FROM chorgen_claims AS held JOIN chorgen_replicas ON id = replica WHERE held.scope = $1 AND key = $3 AND id <> $2";
/// A call that was refused does not use up its key.
const BEGIN: &str = "
    INSERT INTO chorgen_calls AS kept VALUES ($1, $3, $4, $5, $2, NULL, NULL, now())
    ON CONFLICT (scope, key) DO UPDATE SET ticket = $4, attempt = $5, replica = $2, status = NULL, body = NULL, changed = now()
    WHERE kept.status IN (400, 503) RETURNING 1";
const TICKET: &str = "SELECT ticket FROM chorgen_calls WHERE scope = $1 AND key = $3";
const FINISH: &str = "
    UPDATE chorgen_calls SET replica = NULL, status = $5, body = $6, changed = now() WHERE scope = $1 AND key = $3 AND attempt = $4";
const PROGRESS: &str = "SELECT status, body, replica IS NULL FROM chorgen_calls WHERE scope = $1 AND ticket = $3";

const RETRY: Duration = Duration::from_millis(250);
/// Statements beyond this many wait here, so that a burst neither delays the heartbeat nor looks like an outage.
const IN_FLIGHT: usize = 32;

type Id = [u8; 16];

pub(crate) struct Postgres {
    database: Database,
    /// The project and the role.
    scope: String,
    replica: Id,
    url: String,
    /// How long a replica may be silent.
    lifetime: Duration,
    /// Whether this replica's row and claims are in place.
    registered: AtomicBool,
    leases: Mutex<HashMap<Id, [u8; 32]>>,
    /// Writes that are being repeated until they succeed.
    pending_writes: AtomicUsize,
    turns: Semaphore,
}

/// A claim in the store. Dropping it releases the claim.
struct ClaimRow {
    store: Arc<Postgres>,
    id: Id,
    /// Whether the row may exist.
    written: bool,
}

fn bytes<'a>(value: &'a &'a [u8]) -> Parameter<'a> {
    (value, Type::BYTEA)
}

impl From<QueryError> for Outage {
    fn from(_: QueryError) -> Outage {
        Outage
    }
}

impl Postgres {
    /// A store that is out of reach does not stop a role from starting; one that refuses it does.
    pub(crate) async fn open(
        address: &Secret,
        security: &Arc<dyn Security>,
        peer_timeout: Duration,
        scope: String,
        url: &str,
    ) -> Result<Arc<Postgres>, String> {
        let store = Postgres {
            database: Database::new(address.reveal(), security, &SCHEMA, peer_timeout / 2)?,
            scope,
            replica: unguessable().to_be_bytes(),
            url: url.to_owned(),
            lifetime: peer_timeout,
            registered: AtomicBool::new(false),
            leases: Mutex::default(),
            pending_writes: AtomicUsize::new(0),
            turns: Semaphore::new(IN_FLIGHT),
        };
        match store.database.connect().await {
            Ok(()) => drop(store.beat().await),
            Err(ConnectError::Unreachable(reason)) => tracing::warn!("cannot reach the store yet: {reason}"),
            Err(ConnectError::Refused(reason)) => return Err(format!("the database of CHORGEN_STORE cannot be used: {reason}")),
        }
        Ok(Arc::new(store))
    }

    async fn query(&self, statement: &str, more: &[Parameter<'_>]) -> Result<Vec<Row>, QueryError> {
        let _turn = self.turns.acquire().await;
        self.query_at_once(statement, more).await
    }

    /// In every statement, `$1` is the scope and `$2` this replica.
    async fn query_at_once(&self, statement: &str, more: &[Parameter<'_>]) -> Result<Vec<Row>, QueryError> {
        let replica = &self.replica[..];
        self.database.query(statement, &[&[(&self.scope as _, Type::TEXT), bytes(&replica)], more].concat()).await
    }

    async fn beat(&self) -> Result<(), QueryError> {
        let url = [(&self.url as _, Type::TEXT)];
        let was_removed = self.query_at_once(BEAT, &url).await?.first().is_some_and(|row| row.get(0));
        if was_removed || !self.registered.load(SeqCst) {
            self.query_at_once(SUCCEED, &url).await?;
            let (ids, keys): (Vec<_>, Vec<_>) = lock(&self.leases).iter().map(|(id, key)| (id.to_vec(), key.to_vec())).unzip();
            self.query_at_once(RECLAIM, &[(&keys, Type::BYTEA_ARRAY), (&ids, Type::BYTEA_ARRAY)]).await?;
            self.registered.store(true, SeqCst);
        }
        Ok(())
    }

    fn ensure_up(&self) -> Result<(), Outage> {
        self.is_up().then_some(()).ok_or(Outage)
    }

    fn spawn_write(&self, work: impl Future<Output = ()> + Send + 'static) {
        // A lease can be dropped while the runtime itself is.
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            self.pending_writes.fetch_add(1, SeqCst);
            runtime.spawn(work);
        }
    }

    async fn write_until_done(&self, statement: &str, parameters: &[Parameter<'_>]) {
        while self.query(statement, parameters).await.is_err() {
            tokio::time::sleep(RETRY).await;
        }
        self.pending_writes.fetch_sub(1, SeqCst);
    }
}

impl Storage for Postgres {
    fn run(&self) -> BoxFuture<'_, ()> {
        Box::pin(async move {
            let mut steady_since = Instant::now();
            loop {
                tokio::time::sleep(if self.is_up() { self.lifetime / 5 } else { RETRY }).await;
                if !self.database.is_connected() {
                    self.registered.store(false, SeqCst);
                    if self.database.connect().await.is_err() {
                        continue;
                    }
                    tracing::info!("reached the store");
                    steady_since = Instant::now();
                }
                // After an outage every replica looks silent, so each gets a lifetime to show that it is not.
                if self.beat().await.is_ok() && steady_since.elapsed() > self.lifetime {
                    for (statement, age) in [(REAP, self.lifetime), (EXPIRE, RETENTION)] {
                        let _tried_again_later = self.query_at_once(statement, &[(&age.as_secs_f64(), Type::FLOAT8)]).await;
                    }
                }
            }
        })
    }

    fn is_up(&self) -> bool {
        self.registered.load(SeqCst) && self.database.is_connected()
    }

    fn claim(self: Arc<Self>, key: &[u8]) -> Pending<'_, Option<Lease>> {
        Box::pin(async move {
            self.ensure_up()?;
            let key: [u8; 32] = Sha256::digest(key).into();
            let mut lease = ClaimRow { store: self.clone(), id: unguessable().to_be_bytes(), written: true };
            lock(&self.leases).insert(lease.id, key);
            // The release of a process that has just ended may still be on its way.
            for pause in [0, 20, 80, 200] {
                if pause > 0 {
                    tokio::time::sleep(Duration::from_millis(pause)).await;
                }
                if !self.query(CLAIM, &[bytes(&&key[..]), bytes(&&lease.id[..])]).await?.is_empty() {
                    return Ok(Some(Box::new(lease) as Lease));
                }
            }
            lease.written = false;
            Ok(None)
        })
    }

    fn owner<'a>(&'a self, key: &'a [u8]) -> Pending<'a, Option<String>> {
        Box::pin(async move {
            self.ensure_up()?;
            Ok(self.query(OWNER, &[bytes(&&Sha256::digest(key)[..])]).await?.first().map(|row| row.get(0)))
        })
    }

    fn begin(self: Arc<Self>, name: CallName, refusal: fn() -> Outcome) -> Pending<'static, Option<u128>> {
        Box::pin(async move {
            self.ensure_up()?;
            let [key, ticket, attempt] = [name.key, name.ticket, name.attempt].map(u128::to_be_bytes);
            match self.query(BEGIN, &[bytes(&&key[..]), bytes(&&ticket[..]), bytes(&&attempt[..])]).await {
                Ok(rows) if rows.is_empty() => {}
                Ok(_) => return Ok(None),
                Err(QueryError::Offline | QueryError::Rejected) => return Err(Outage),
                Err(QueryError::Failed) => {
                    self.finish(name, refusal());
                    return Err(Outage);
                }
            }
            let rows = self.query(TICKET, &[bytes(&&key[..])]).await?;
            let ticket = rows.first().and_then(|row| Id::try_from(row.get::<_, &[u8]>(0)).ok()).ok_or(Outage)?;
            Ok(Some(u128::from_be_bytes(ticket)))
        })
    }

    fn finish(self: Arc<Self>, name: CallName, (status, body): Outcome) {
        let [key, attempt] = [name.key, name.attempt].map(u128::to_be_bytes);
        let (store, status) = (self.clone(), i32::from(status.as_u16()));
        self.spawn_write(async move {
            store
                .write_until_done(FINISH, &[bytes(&&key[..]), bytes(&&attempt[..]), (&status, Type::INT4), bytes(&&body[..])])
                .await;
        });
    }

    fn progress(&self, ticket: u128) -> Pending<'_, Progress> {
        Box::pin(async move {
            let rows = self.query(PROGRESS, &[bytes(&&ticket.to_be_bytes()[..])]).await?;
            let Some(row) = rows.first() else { return Ok(Progress::Unknown) };
            let status = row.get::<_, Option<i32>>(0).and_then(|status| StatusCode::from_u16(status as u16).ok());
            Ok(match (status, row.get::<_, Option<Vec<u8>>>(1)) {
                (Some(status), Some(body)) => Progress::Finished((status, body.into())),
                _ if row.get(2) => Progress::Lost,
                _ => Progress::Running,
            })
        })
    }

    fn close(&self) -> BoxFuture<'_, ()> {
        Box::pin(async move {
            while self.pending_writes.load(SeqCst) > 0 && self.is_up() {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
            let _otherwise_reaped = self.query(LEAVE, &[]).await;
        })
    }
}

impl Drop for ClaimRow {
    fn drop(&mut self) {
        let (store, id) = (self.store.clone(), self.id);
        let key = lock(&store.leases).remove(&id);
        if let Some(key) = key.filter(|_| self.written) {
            self.store.spawn_write(async move { store.write_until_done(RELEASE, &[bytes(&&key[..]), bytes(&&id[..])]).await });
        }
    }
}
