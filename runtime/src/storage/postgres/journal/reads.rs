//! The queries. A row whose key is damaged is left out in SQL, so that a short page is always the last.

use tokio_postgres::Row;
use tokio_postgres::types::Type;

use super::{Owner, bytea, int8, int8s};
use crate::storage::Outage;
use crate::storage::columns::signed;
use crate::storage::journal::{ClaimKey, Filter, Key, Status, Stored, Summary, Tally};
use crate::storage::postgres::database::Parameter;
use crate::wire::{NodeId, ProcessId};

const SUMMARY: &str = "entry, version, status, since, reason, wake, owes, ended";

fn key(row: &Row, column: usize) -> Result<Key, Outage> {
    Key::from_bytes(row.get(column)).ok_or(Outage)
}

fn number(row: &Row, column: usize) -> u64 {
    row.get::<_, i64>(column) as u64
}

fn status(row: &Row) -> Option<Status> {
    Status::from_number(row.get::<_, i16>(2).into())
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

fn summary(row: &Row) -> Summary {
    let time = |column| row.get::<_, Option<i64>>(column).map(u64::try_from).transpose().ok();
    let read = || {
        Some(Summary {
            entry: row.try_get(0).ok()?,
            version: number(row, 1),
            status: status(row)?,
            since: time(3)??,
            reason: row.get::<_, Option<&[u8]>>(4).map(text),
            wake: time(5)?,
            owes: row.get(6),
            ended: time(7)?,
        })
    };
    read().unwrap_or_else(|| Summary::damaged(row.try_get(0).ok(), row.get(1)))
}

impl Owner {
    async fn look_up(&self, query: &str, parameters: &[Parameter<'_>]) -> Result<Vec<Row>, Outage> {
        let _turn = self.turns.acquire().await;
        self.settled_line()?;
        Ok(self.reads.query(query, &self.with(parameters)).await?)
    }

    async fn survey(&self, query: &str, parameters: &[Parameter<'_>]) -> Result<Vec<Row>, Outage> {
        let surveys = self.surveys.lock().await;
        self.settled_line()?;
        if !surveys.is_connected() {
            surveys.connect().await.map_err(|_| Outage)?;
        }
        Ok(surveys.query(query, &self.with(parameters)).await?)
    }

    pub(super) async fn owner(&self, partition: NodeId) -> Result<Option<String>, Outage> {
        let query = "
            SELECT url FROM chorgen_partitions AS kept JOIN chorgen_owners AS other ON other.id = owner
            WHERE kept.scope = $1 AND kept.id = $3 AND owner <> $2";
        Ok(self.look_up(query, &[int8(&(partition.0 as i64))]).await?.first().map(|row| row.get(0)))
    }

    pub(super) async fn load(&self, key: Key) -> Result<Option<Stored>, Outage> {
        let query = format!(
            "SELECT {SUMMARY}, state, ARRAY(SELECT number FROM chorgen_pages WHERE instance = $3 ORDER BY number),
                ARRAY(SELECT bytes FROM chorgen_pages WHERE instance = $3 ORDER BY number)
             FROM chorgen_instances WHERE scope = $1 AND key = $3"
        );
        Ok(self.look_up(&query, &[bytea(&key.to_bytes())]).await?.first().map(|row| {
            let numbers = row.get::<_, Vec<i64>>(9).into_iter().map(|number| number as u64);
            let mut pages: Vec<_> = numbers.zip(row.get::<_, Vec<Vec<u8>>>(10)).collect();
            pages.sort_by_key(|(number, _)| *number);
            Stored { summary: summary(row), state: row.get(8), pages }
        }))
    }

    pub(super) async fn due(&self, after: (u64, Key), until: u64, most: usize) -> Result<Vec<(u64, Key)>, Outage> {
        let query = "SELECT * FROM chorgen_due($3, $4, $5, $6, $7)";
        let (held, time, above, until, most) = (self.held(), signed(after.0), after.1.to_bytes(), signed(until), signed(most));
        let rows = self.look_up(query, &[int8s(&held), int8(&time), bytea(&above), int8(&until), int8(&most)]).await?;
        rows.iter().map(|row| Ok((number(row, 0), key(row, 1)?))).collect()
    }

    pub(super) async fn scan(&self, only_owing: bool, after: Key, most: usize) -> Result<Vec<Key>, Outage> {
        let (held, above, most) = (self.held(), after.to_bytes(), signed(most));
        let parameters = [int8s(&held), (&only_owing, Type::BOOL), bytea(&above), int8(&most)];
        let rows = self.look_up("SELECT chorgen_scan($3, $4, $5, $6)", &parameters).await?;
        rows.iter().map(|row| key(row, 0)).collect()
    }

    pub(super) async fn holder(&self, claim: ClaimKey) -> Result<Option<(Key, ProcessId)>, Outage> {
        let query = "SELECT instance, process FROM chorgen_holders WHERE scope = $1 AND key = $3";
        let rows = self.look_up(query, &[bytea(&claim.into())]).await?;
        rows.first().map(|row| Ok((key(row, 0)?, ProcessId(number(row, 1))))).transpose()
    }

    pub(super) async fn ticket(&self, key: u128) -> Result<Option<u128>, Outage> {
        let query = "SELECT ticket FROM chorgen_outcomes WHERE scope = $1 AND key = $3";
        let rows = self.look_up(query, &[bytea(&key.to_be_bytes().into())]).await?;
        rows.first().map(|row| row.get::<_, &[u8]>(0).try_into().map(u128::from_be_bytes).map_err(|_| Outage)).transpose()
    }

    pub(super) async fn outcome(&self, ticket: u128) -> Result<Option<(Key, Option<Vec<u8>>)>, Outage> {
        let query = "SELECT instance, outcome FROM chorgen_outcomes WHERE scope = $1 AND ticket = $3";
        let rows = self.look_up(query, &[bytea(&ticket.to_be_bytes().into())]).await?;
        rows.first().map(|row| Ok((key(row, 0)?, row.get(1)))).transpose()
    }

    pub(super) async fn list(&self, filter: Filter, after: Key, most: usize) -> Result<Vec<(Key, Summary)>, Outage> {
        // The planner would expect `length(key) = 24` to hold for few rows, and sort the table for each page.
        let query = format!(
            "SELECT {SUMMARY}, key FROM chorgen_instances
             WHERE scope = $1 AND key > $3 AND key <= $4 AND CASE length(key) WHEN 24 THEN true END
                AND ($5 IS NULL OR entry = $5) AND ($6 IS NULL
                OR $6 = CASE WHEN status IN (4, 5) OR status IN (0, 1, 2) AND version = ANY ($7) THEN status ELSE 3 END)
             ORDER BY key LIMIT $8"
        );
        // No entry has such a name, and PostgreSQL's text cannot hold it.
        if filter.entry.as_ref().is_some_and(|entry| entry.contains('\0')) {
            return Ok(Vec::new());
        }
        let ((above, last), status, most) = (filter.range(after), filter.status.map(|status| status as i64), signed(most));
        let versions = filter.versions.iter().map(|version| *version as i64).collect();
        let parameters =
            [bytea(&above), bytea(&last), (&filter.entry, Type::TEXT), (&status, Type::INT8), int8s(&versions), int8(&most)];
        let rows = match filter.instance {
            Some(_) => self.look_up(&query, &parameters).await?,
            None => self.survey(&query, &parameters).await?,
        };
        rows.iter().map(|row| Ok((key(row, 8)?, summary(row)))).collect()
    }

    pub(super) async fn census(&self) -> Result<Vec<Tally>, Outage> {
        let query = "
            SELECT entry, version, status, count(*) FROM chorgen_instances
            WHERE partition = ANY (ARRAY(SELECT id FROM chorgen_partitions WHERE scope = $1)) AND status < 4 GROUP BY 1, 2, 3";
        let tally = |row: &Row| Tally {
            entry: row.try_get(0).unwrap_or_default(),
            version: number(row, 1),
            status: status(row).unwrap_or(Status::Parked),
            count: number(row, 3),
        };
        Ok(self.survey(query, &[]).await?.iter().map(tally).collect())
    }

    pub(super) async fn notes(&self, prefix: &str) -> Result<Vec<(String, Vec<u8>)>, Outage> {
        // No text has the byte 0xff.
        let query = "SELECT name, value FROM chorgen_notes WHERE scope = $1 AND name >= $3 AND name < $4 ORDER BY name";
        let rows = self.look_up(query, &[bytea(&prefix.into()), bytea(&[prefix.as_bytes(), &[0xff]].concat())]).await?;
        Ok(rows.iter().map(|row| (text(row.get(0)), row.get(1))).collect())
    }
}
