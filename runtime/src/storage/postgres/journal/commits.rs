//! Sends all writes that are waiting as one call of `chorgen_commit`.

use std::fmt::Write as _;
use std::sync::atomic::Ordering::SeqCst;

use serde_json::{Value, json};
use tokio::sync::{mpsc, oneshot};
use tokio_postgres::types::Type;

use super::{Owner, int8};
use crate::storage::columns::signed;
use crate::storage::journal::{Write, Written};
use crate::storage::postgres::database::QueryError;
use crate::sync::lock;

/// A batch takes no more writes once it has this many bytes, so that it ends well within its timeout.
const BATCH: usize = 2 << 20;
/// What a write counts for at least.
const LEAST: usize = BATCH / 1024;

/// A dropped sender means an outage.
pub(super) type Waiting = (Write, oneshot::Sender<Written>);

impl Owner {
    pub(super) async fn commit_all(&self, mut queue: mpsc::UnboundedReceiver<Waiting>) {
        while let Some(first) = queue.recv().await {
            let (mut size, mut batch) = (first.0.size(), vec![first]);
            while size < BATCH
                && let Ok(next) = queue.try_recv()
            {
                size += next.0.size().max(LEAST);
                batch.push(next);
            }
            let mut batches = vec![batch];
            while let Some(mut batch) = batches.pop() {
                match self.send(&batch).await {
                    Ok(answers) => batch.into_iter().zip(answers).for_each(|(waiting, written)| self.answer(waiting, written)),
                    // One write is at fault, and the others need not suffer.
                    Err(QueryError::Rejected) if batch.len() > 1 => batches.extend([batch.split_off(batch.len() / 2), batch]),
                    Err(QueryError::Rejected | QueryError::Offline) => {}
                    Err(QueryError::Failed) => {
                        self.line.fetch_add(1, SeqCst);
                        self.hurry.notify_one();
                    }
                }
            }
        }
    }

    fn answer(&self, (write, reply): Waiting, written: Written) {
        let partition = write.key.partition;
        match written {
            Written::Done { commits, .. } => drop(lock(&self.answered).insert(partition, (write.epoch, commits))),
            Written::Fenced => drop(self.end_tenures(|tenure| (tenure.partition, tenure.epoch) == (partition, write.epoch))),
            Written::Repeated(_) => {}
        }
        let _ = reply.send(written);
    }

    async fn send(&self, batch: &[Waiting]) -> Result<Vec<Written>, QueryError> {
        let line = self.settled_line()?;
        let mut blobs = Vec::new();
        let writes = Value::from_iter(batch.iter().map(|(write, _)| describe(write, &mut blobs))).to_string();
        let parameters = [int8(&line), (&writes, Type::TEXT), (&blobs, Type::BYTEA_ARRAY)];
        let rows = self
            .writes
            .query("CALL chorgen_commit($1, $2, $3, $4::jsonb, $5, NULL, NULL, NULL)", &self.with(&parameters))
            .await?;
        let row = rows.first().ok_or(QueryError::Failed)?;
        let (counts, tickets): (Vec<Option<i64>>, Vec<Option<&[u8]>>) = (row.get(0), row.get(1));
        let mut claimed = row.get::<_, Vec<bool>>(2).into_iter();
        let answers = batch.iter().zip(counts).zip(tickets).map(|(((write, _), commits), ticket)| match (commits, ticket) {
            (Some(commits), _) => {
                Written::Done { commits: commits as u64, claimed: claimed.by_ref().take(write.claims.len()).collect() }
            }
            (None, Some(ticket)) => Written::Repeated(ticket.try_into().map_or(0, u128::from_be_bytes)),
            (None, None) => Written::Fenced,
        });
        Ok(answers.collect())
    }
}

/// The large parts go to `blobs`, and their positions here.
fn describe<'a>(write: &'a Write, blobs: &mut Vec<&'a [u8]>) -> Value {
    let mut blob = |bytes: &'a Vec<u8>| {
        blobs.push(bytes);
        blobs.len()
    };
    let summary = &write.summary;
    json!({
        "key": bytea(&write.key.to_bytes()),
        "partition": write.key.partition.0 as i64,
        "epoch": write.epoch as i64,
        "entry": summary.entry,
        "version": summary.version as i64,
        "status": summary.status as i64,
        "since": signed(summary.since),
        "reason": summary.reason.as_ref().map(|reason| bytea(reason.as_bytes())),
        "wake": summary.wake.map(signed),
        "owes": summary.owes,
        "ended": summary.ended.map(signed),
        "state": write.state.as_ref().map(&mut blob),
        "call": write.call.map(|call| bytea(&call.key.to_be_bytes())),
        "ticket": write.call.map(|call| bytea(&call.ticket.to_be_bytes())),
        "outcome": write.outcome.as_ref().map(&mut blob),
        "clears": write.clears,
        "numbers": Value::from_iter(write.pages.iter().map(|(number, _)| *number as i64)),
        "pages": Value::from_iter(write.pages.iter().map(|(_, page)| blob(page))),
        "freed": Value::from_iter(write.freed.iter().map(|number| *number as i64)),
        "released": Value::from_iter(write.released.iter().map(|process| process.0 as i64)),
        "claims": Value::from_iter(write.claims.iter().map(|(claim, _)| bytea(claim))),
        "claimants": Value::from_iter(write.claims.iter().map(|(_, process)| process.0 as i64)),
    })
}

fn bytea(bytes: &[u8]) -> String {
    let mut text = String::from("\\x");
    for byte in bytes {
        let _ = write!(text, "{byte:02x}");
    }
    text
}
