//! The queries. A row whose key or time is damaged is left out in SQL, so that a short page is always the last.

use rusqlite::types::{FromSql, FromSqlError, FromSqlResult, ValueRef};
use rusqlite::{Connection, OptionalExtension, Params, Result, Row};

use crate::storage::columns::signed;
use crate::storage::journal::{ClaimKey, Filter, Key, Status, Stored, Summary, Tally};
use crate::wire::ProcessId;

const SUMMARY: &str = "entry, version, status, since, reason, wake, owes, ended";
const SOUND_KEY: &str = "typeof(key) = 'blob' AND length(key) = 24";

impl FromSql for Key {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Key> {
        Key::from_bytes(value.as_blob()?).ok_or(FromSqlError::InvalidType)
    }
}

fn all<T>(connection: &Connection, query: &str, parameters: impl Params, read: fn(&Row) -> Result<T>) -> Result<Vec<T>> {
    connection.prepare_cached(query)?.query_map(parameters, read)?.collect()
}

fn one<T>(connection: &Connection, query: &str, parameters: impl Params, read: fn(&Row) -> Result<T>) -> Result<Option<T>> {
    connection.prepare_cached(query)?.query_row(parameters, read).optional()
}

/// Whatever a column has become, its checksum decides.
fn bytes(row: &Row, column: usize) -> Result<Option<Vec<u8>>> {
    Ok(row.get_ref(column)?.as_bytes_or_null().unwrap_or(Some(&[])).map(<[u8]>::to_vec))
}

fn number(row: &Row, column: usize) -> Result<u64> {
    Ok(row.get_ref(column)?.as_i64().unwrap_or(0) as u64)
}

fn summary(row: &Row) -> Summary {
    let time = |column| row.get::<_, Option<i64>>(column).ok()?.map(u64::try_from).transpose().ok();
    let read = || {
        Some(Summary {
            entry: row.get(0).ok()?,
            version: row.get::<_, i64>(1).ok()? as u64,
            status: Status::from_number(row.get(2).ok()?)?,
            since: time(3)??,
            reason: row.get(4).ok()?,
            wake: time(5)?,
            owes: row.get(6).ok()?,
            ended: time(7)?,
        })
    };
    read().unwrap_or_else(|| Summary::damaged(row.get(0).ok(), row.get(1).ok()))
}

pub(super) fn load(connection: &Connection, key: Key) -> Result<Option<Stored>> {
    let snapshot = connection.unchecked_transaction()?;
    let query = format!("SELECT {SUMMARY}, id, bytes FROM instances LEFT JOIN states ON instance = id WHERE key = ?");
    let found = one(&snapshot, &query, [key.to_bytes()], |row| Ok((summary(row), row.get::<_, i64>(8)?, bytes(row, 9)?)))?;
    let Some((summary, id, state)) = found else { return Ok(None) };
    let query = "SELECT number, bytes FROM pages WHERE instance = ?";
    let mut pages = all(&snapshot, query, [id], |row| Ok((number(row, 0)?, bytes(row, 1)?.unwrap_or_default())))?;
    pages.sort_by_key(|(number, _)| *number);
    Ok(Some(Stored { summary, state: state.unwrap_or_default(), pages }))
}

pub(super) fn due(connection: &Connection, after: (u64, Key), until: u64, most: usize) -> Result<Vec<(u64, Key)>> {
    let query = format!(
        "SELECT wake, key FROM instances INDEXED BY due
         WHERE (wake, key) > (?, ?) AND wake <= ? AND typeof(wake) = 'integer' AND {SOUND_KEY} ORDER BY wake, key LIMIT ?"
    );
    let parameters = (signed(after.0), after.1.to_bytes(), signed(until), signed(most));
    all(connection, &query, parameters, |row| Ok((number(row, 0)?, row.get(1)?)))
}

pub(super) fn scan(connection: &Connection, only_owing: bool, after: Key, most: usize) -> Result<Vec<Key>> {
    let part = if only_owing { "owing WHERE owes = 1" } else { "needed WHERE ended IS NULL" };
    let query = format!("SELECT key FROM instances INDEXED BY {part} AND key > ? AND {SOUND_KEY} ORDER BY key LIMIT ?");
    all(connection, &query, (after.to_bytes(), signed(most)), |row| row.get(0))
}

pub(super) fn holder(connection: &Connection, claim: ClaimKey) -> Result<Option<(Key, ProcessId)>> {
    let query = "SELECT instances.key, process FROM claims JOIN instances ON id = instance WHERE claims.key = ?";
    one(connection, query, [claim], |row| Ok((row.get(0)?, ProcessId(number(row, 1)?))))
}

/// The row of the call's instance, and the call's ticket.
pub(super) fn call(connection: &Connection, key: u128) -> Result<Option<(i64, u128)>> {
    let query = "SELECT instance, ticket FROM calls WHERE key = ?";
    one(connection, query, [key.to_be_bytes()], |row| Ok((row.get(0)?, u128::from_be_bytes(row.get(1)?))))
}

pub(super) fn outcome(connection: &Connection, ticket: u128) -> Result<Option<(Key, Option<Vec<u8>>)>> {
    let query = "SELECT instances.key, outcome FROM calls JOIN instances ON id = instance WHERE ticket = ?";
    one(connection, query, [ticket.to_be_bytes()], |row| Ok((row.get(0)?, bytes(row, 1)?)))
}

pub(super) fn list(connection: &Connection, filter: &Filter, after: Key, most: usize) -> Result<Vec<(Key, Summary)>> {
    let query = format!(
        "SELECT {SUMMARY}, key FROM instances WHERE key > ?1 AND key <= ?2 AND {SOUND_KEY} AND (?3 IS NULL OR entry = ?3)
         AND (?4 IS NULL OR ?4 = CASE
            WHEN status IN (4, 5) OR status IN (0, 1, 2) AND version IN (SELECT value FROM json_each(?5)) THEN status ELSE 3 END)
         ORDER BY key LIMIT ?6"
    );
    let (above, last) = filter.range(after);
    let versions = serde_json::Value::from_iter(filter.versions.iter().map(|version| *version as i64)).to_string();
    let parameters = (above, last, &filter.entry, filter.status.map(|status| status as i64), versions, signed(most));
    all(connection, &query, parameters, |row| Ok((row.get(8)?, summary(row))))
}

pub(super) fn census(connection: &Connection) -> Result<Vec<Tally>> {
    let query = "SELECT entry, version, status, count(*) FROM instances INDEXED BY live WHERE status < 4 GROUP BY 1, 2, 3";
    all(connection, query, [], |row| {
        let status = row.get(2).ok().and_then(Status::from_number).unwrap_or(Status::Parked);
        Ok(Tally { entry: row.get(0).unwrap_or_default(), version: number(row, 1)?, status, count: number(row, 3)? })
    })
}

pub(super) fn notes(connection: &Connection, prefix: &str) -> Result<Vec<(String, Vec<u8>)>> {
    // No text has the byte 0xff.
    let query = "SELECT name, value FROM notes WHERE name >= ?1 AND name < ?1 || x'ff' ORDER BY name";
    all(connection, query, [prefix], |row| Ok((row.get(0).unwrap_or_default(), bytes(row, 1)?.unwrap_or_default())))
}
