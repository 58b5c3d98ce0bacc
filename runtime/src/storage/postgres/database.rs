//! One pipelined connection to PostgreSQL, opened again after a fault, and the versioned schema.

use crate::failure::causes;
use crate::sync::lock;
use crate::transport::tls::Security;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::task::AbortHandle;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Config, Row};

const VERSION: i32 = 1;

/// The lock keeps replicas that start together from racing to make the tables.
const PREAMBLE: &str = "
    BEGIN;
    SET LOCAL client_min_messages = warning;
    SELECT pg_advisory_xact_lock(hashtext('chorgen_schema'));
    CREATE TABLE IF NOT EXISTS chorgen_schema (version integer NOT NULL);";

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

pub(super) type Parameter<'a> = (&'a (dyn ToSql + Sync), Type);

pub(super) enum QueryError {
    /// Nothing was sent.
    Offline,
    /// The statement may or may not have taken effect.
    Failed,
}

pub(super) enum ConnectError {
    Unreachable(String),
    /// Waiting will not mend it.
    Refused(String),
}

struct Connection {
    client: Client,
    driver: AbortHandle,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

pub(super) struct Database {
    config: Config,
    #[cfg_attr(not(feature = "tls"), expect(dead_code))]
    security: Arc<dyn Security>,
    timeout: Duration,
    connection: Mutex<Option<Arc<Connection>>>,
}

impl Database {
    pub(super) fn new(url: &str, security: &Arc<dyn Security>, timeout: Duration) -> Result<Database, String> {
        let config: Config =
            url.parse().map_err(|_| "CHORGEN_STORE must be a URL such as postgres://user:password@host/database")?;
        if config.get_ssl_mode() == tokio_postgres::config::SslMode::Require && !cfg!(feature = "tls") {
            return Err("CHORGEN_STORE has sslmode=require, but this binary was built without the `tls` feature".into());
        }
        Ok(Database { config, security: security.clone(), timeout, connection: Mutex::default() })
    }

    fn current(&self) -> Option<Arc<Connection>> {
        lock(&self.connection).clone().filter(|connection| !connection.client.is_closed())
    }

    pub(super) fn is_connected(&self) -> bool {
        self.current().is_some()
    }

    pub(super) async fn connect(&self) -> Result<(), ConnectError> {
        let opened = tokio::time::timeout(self.timeout, async {
            let connection = self.dial().await?;
            let version = migrate(&connection.client).await?;
            if version != VERSION {
                return Err(ConnectError::Refused(format!("its schema has version {version}, and this binary needs {VERSION}")));
            }
            *lock(&self.connection) = Some(Arc::new(connection));
            Ok(())
        });
        opened.await.unwrap_or_else(|_| Err(ConnectError::Unreachable("it did not answer in time".into())))
    }

    async fn dial(&self) -> Result<Connection, ConnectError> {
        #[cfg(feature = "tls")]
        if self.config.get_ssl_mode() == tokio_postgres::config::SslMode::Require {
            let config = self.security.client(crate::transport::tls::Trust::Public).map_err(ConnectError::Refused)?;
            let (client, driver) = self.config.connect(super::tls::Connector::new(config)).await?;
            return Ok(Connection { client, driver: tokio::spawn(driver).abort_handle() });
        }
        let (client, driver) = self.config.connect(tokio_postgres::NoTls).await?;
        Ok(Connection { client, driver: tokio::spawn(driver).abort_handle() })
    }

    pub(super) async fn query(&self, statement: &str, parameters: &[Parameter<'_>]) -> Result<Vec<Row>, QueryError> {
        let connection = self.current().ok_or(QueryError::Offline)?;
        let reason = match tokio::time::timeout(self.timeout, connection.client.query_typed(statement, parameters)).await {
            Ok(Ok(rows)) => return Ok(rows),
            Ok(Err(error)) => causes(&error),
            Err(_) => "it did not answer in time".into(),
        };
        // A new connection checks the schema and registers the replica again, which mends most causes.
        if lock(&self.connection).take_if(|current| Arc::ptr_eq(current, &connection)).is_some() {
            tracing::warn!("lost the store: {reason}");
        }
        Err(QueryError::Failed)
    }
}

async fn migrate(client: &Client) -> Result<i32, tokio_postgres::Error> {
    client.batch_execute(PREAMBLE).await?;
    let found = client.query_typed("SELECT version FROM chorgen_schema", &[]).await?;
    let version = found.first().map(|row| row.try_get(0)).transpose()?;
    if version.is_none() {
        client.batch_execute(&format!("{TABLES} INSERT INTO chorgen_schema VALUES ({VERSION});")).await?;
    }
    client.batch_execute("COMMIT").await?;
    Ok(version.unwrap_or(VERSION))
}

impl From<tokio_postgres::Error> for ConnectError {
    fn from(error: tokio_postgres::Error) -> ConnectError {
        // The SQLSTATE classes of a wrong password, a missing database or schema, and a missing privilege.
        let lasting = error.code().is_some_and(|code| matches!(code.code().get(..2), Some("28" | "3D" | "3F" | "42")));
        if lasting { ConnectError::Refused(causes(&error)) } else { ConnectError::Unreachable(causes(&error)) }
    }
}
