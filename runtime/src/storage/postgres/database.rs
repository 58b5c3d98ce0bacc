//! One pipelined connection to PostgreSQL, opened again after a fault, and the versioned schema.

use crate::failure::causes;
use crate::sync::lock;
use crate::transport::tls::Security;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::task::AbortHandle;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Config, Row};

/// Tables that are made together, and have one version.
pub(super) struct Schema {
    /// The one that holds the version.
    pub table: &'static str,
    pub version: i32,
    pub tables: &'static str,
}

pub(super) type Parameter<'a> = (&'a (dyn ToSql + Sync), Type);

pub(super) enum QueryError {
    /// Nothing was sent.
    Offline,
    /// The statement may or may not have taken effect.
    Failed,
    /// It took no effect, because of its values or of a damaged row. Other statements may still work.
    Rejected,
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
    schema: &'static Schema,
    timeout: Duration,
    connection: Mutex<Option<Arc<Connection>>>,
    /// The last reason for a rejection, which is not logged again.
    rejection: Mutex<String>,
}

impl Database {
    pub(super) fn new(
        url: &str,
        security: &Arc<dyn Security>,
        schema: &'static Schema,
        timeout: Duration,
    ) -> Result<Database, String> {
        let config: Config =
            url.parse().map_err(|_| "CHORGEN_STORE must be a URL such as postgres://user:password@host/database")?;
        if config.get_ssl_mode() == tokio_postgres::config::SslMode::Require && !cfg!(feature = "tls") {
            return Err("CHORGEN_STORE has sslmode=require, but this binary was built without the `tls` feature".into());
        }
        Ok(Database {
            config,
            security: security.clone(),
            schema,
            timeout,
            connection: Mutex::default(),
            rejection: Mutex::default(),
        })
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
            let Schema { table, version: needed, .. } = self.schema;
            let version = migrate(&connection.client, self.schema).await?;
            if version != *needed {
                return Err(ConnectError::Refused(format!("{table} has version {version}, and this binary needs {needed}")));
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
            // The SQLSTATE classes of bad data, a broken constraint, a limit on sizes, and corruption.
            Ok(Err(error)) if has_class(&error, &["22", "23", "54", "XX"]) => {
                let reason = causes(&error);
                if std::mem::replace(&mut *lock(&self.rejection), reason.clone()) != reason {
                    tracing::warn!("the store rejected a statement: {reason}");
                }
                return Err(QueryError::Rejected);
            }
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

/// Makes the tables if they are missing, and returns their version.
async fn migrate(client: &Client, Schema { table, version, tables }: &Schema) -> Result<i32, tokio_postgres::Error> {
    if client.query_typed("SELECT WHERE to_regclass($1) IS NOT NULL", &[(table, Type::TEXT)]).await?.is_empty() {
        // The lock keeps replicas that start together from racing. This is one message, so a paused client cannot hold it.
        let creation = format!(
            "SELECT pg_advisory_xact_lock(hashtext('chorgen_schema'));
             CREATE TABLE {table} (version integer NOT NULL); INSERT INTO {table} VALUES ({version}); {tables}"
        );
        match client.batch_execute(&creation).await {
            Err(error) if error.code() != Some(&SqlState::DUPLICATE_TABLE) => return Err(error),
            _ => {}
        }
    }
    let found = client.query_typed(&format!("SELECT version FROM {table}"), &[]).await?;
    found.first().map_or(Ok(0), |row| row.try_get(0))
}

fn has_class(error: &tokio_postgres::Error, classes: &[&str]) -> bool {
    error.code().is_some_and(|code| classes.iter().any(|class| code.code().starts_with(class)))
}

impl From<tokio_postgres::Error> for ConnectError {
    fn from(error: tokio_postgres::Error) -> ConnectError {
        // The SQLSTATE classes of a wrong password, a missing database or schema, and a missing privilege.
        let lasting = has_class(&error, &["28", "3D", "3F", "42"]);
        if lasting { ConnectError::Refused(causes(&error)) } else { ConnectError::Unreachable(causes(&error)) }
    }
}
