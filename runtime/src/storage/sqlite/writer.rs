//! The one thread that writes. It puts all that is waiting in one transaction.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use rusqlite::{Connection, ErrorCode, OptionalExtension, Params, Result, TransactionBehavior, params};
use tokio::sync::oneshot;

use super::folder::{WAL, length};
use super::{Shared, reads};
use crate::storage::columns::signed;
use crate::storage::journal::{Tenure, Write, Written};
use crate::wire::NodeId;

const RETRY: Duration = Duration::from_millis(250);
/// SQLite's own checkpoints give way to readers. Beyond this size the writer waits for them.
pub(super) const WAL_LIMIT: u64 = 32 << 20;

/// A dropped sender means an outage.
pub(super) enum Job {
    Commit(Box<Write>, oneshot::Sender<Written>),
    Expire { before: u64, most: usize, reply: oneshot::Sender<usize> },
    Note(String, Vec<u8>, oneshot::Sender<()>),
    Release { for_good: bool, reply: oneshot::Sender<()> },
}

/// What a job did, to be told once it is synced.
enum Done {
    Written(Written),
    Expired(usize),
    Nothing,
}

pub(super) struct Writer {
    connection: Connection,
    shared: Arc<Shared>,
    tenure: Option<Tenure>,
    closed: bool,
    /// How many bytes must fit before a fault counts as over, so that a disk that is nearly full does not flap.
    ballast: usize,
}

impl Writer {
    pub(super) fn new(connection: Connection, shared: Arc<Shared>) -> Result<Writer> {
        let mut writer = Writer { connection, shared, tenure: None, closed: false, ballast: 0 };
        writer.take()?;
        Ok(writer)
    }

    /// Its sync also covers what a killed process wrote and did not sync.
    fn take(&mut self) -> Result<()> {
        self.connection.execute("UPDATE journal SET epoch = epoch + 1, ballast = NULL", [])?;
        self.tenure = Some(self.connection.query_row("SELECT partition, epoch, commits FROM journal", [], |row| {
            let [partition, epoch, commits] = [row.get::<_, i64>(0)?, row.get(1)?, row.get(2)?].map(|number| number as u64);
            Ok(Tenure { partition: NodeId(partition), epoch, commits, leaving: false })
        })?);
        self.measure();
        self.shared.tenures.send_replace(Vec::from_iter(self.tenure));
        Ok(())
    }

    pub(super) fn run(mut self, jobs: Receiver<Job>) {
        let mut mended = Instant::now();
        loop {
            let is_whole = self.shared.is_up.load(SeqCst) && (self.closed || self.tenure.is_some());
            match jobs.recv_timeout(if is_whole { Duration::MAX } else { RETRY }) {
                Ok(first) => self.store([first].into_iter().chain(jobs.try_iter()).collect()),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            if !is_whole && mended.elapsed() >= RETRY {
                if let Err(error) = self.mend() {
                    self.fail(&error, 0);
                }
                mended = Instant::now();
            }
            if length(&self.shared.folder.path.join(WAL)).is_ok_and(|length| length > WAL_LIMIT) {
                let _tried_again_later = self.connection.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)");
            }
        }
    }

    fn store(&mut self, jobs: Vec<Job>) {
        let (releases, jobs): (Vec<_>, Vec<_>) = jobs.into_iter().partition(|job| matches!(job, Job::Release { .. }));
        match self.transact(&jobs) {
            Ok(done) => {
                self.measure();
                jobs.into_iter().zip(done).for_each(|(job, done)| job.answer(done));
            }
            Err(error) if !is_of_one_record(&error) => self.fail(&error, jobs.iter().map(Job::size).sum()),
            Err(_) if jobs.len() > 1 => jobs.into_iter().for_each(|job| self.store(vec![job])),
            Err(error) => self.shared.complain(&error),
        }
        for release in releases {
            self.closed |= matches!(release, Job::Release { for_good: true, .. });
            self.tenure = None;
            self.shared.tenures.send_replace(Vec::new());
            release.answer(Done::Nothing);
        }
    }

    fn transact(&mut self, jobs: &[Job]) -> Result<Vec<Done>> {
        let mut tenure = self.tenure;
        let transaction = self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let done = jobs.iter().map(|job| job.apply(&transaction, &mut tenure)).collect::<Result<_>>()?;
        if let Some(changed) = tenure.filter(|_| tenure != self.tenure) {
            execute(&transaction, "UPDATE journal SET commits = ?", [signed(changed.commits)])?;
        }
        transaction.commit()?;
        self.tenure = tenure;
        Ok(done)
    }

    fn measure(&self) {
        let number = |pragma| self.connection.prepare_cached(pragma)?.query_row([], |row| row.get::<_, i64>(0));
        if let [Ok(all), Ok(free), Ok(size)] = ["PRAGMA page_count", "PRAGMA freelist_count", "PRAGMA page_size"].map(number) {
            self.shared.bytes.store(((all - free) * size) as u64, SeqCst);
        }
    }

    fn fail(&mut self, error: &rusqlite::Error, size: usize) {
        // A commit whose sync failed could come back in a recovery, until another overwrites it.
        self.shared.in_doubt.fetch_or(error.sqlite_extended_error_code() == Some(rusqlite::ffi::SQLITE_IOERR_FSYNC), SeqCst);
        if self.shared.is_up.swap(false, SeqCst) {
            self.ballast = size.clamp(256 << 10, 4 << 20);
            tracing::error!("cannot write the journal in {}, so its instances pause: {error}", self.shared.folder.path.display());
        }
    }

    fn mend(&mut self) -> Result<()> {
        if !self.shared.is_up.load(SeqCst) {
            // It lets the WAL start again from its beginning, in space that it has already.
            let _may_not_fit = self.connection.execute_batch("PRAGMA wal_checkpoint(PASSIVE)");
            self.connection.execute("UPDATE journal SET ballast = zeroblob(?)", [signed(self.ballast)])?;
            self.connection.execute("UPDATE journal SET ballast = NULL", [])?;
            self.shared.in_doubt.store(false, SeqCst);
            self.shared.is_up.store(true, SeqCst);
            tracing::info!("the journal can be written again");
        }
        if self.tenure.is_none() && !self.closed { self.take() } else { Ok(()) }
    }
}

/// Whether the other jobs of its transaction may succeed without the one that failed.
fn is_of_one_record(error: &rusqlite::Error) -> bool {
    use ErrorCode::{ConstraintViolation, DatabaseCorrupt, TooBig};
    matches!(error.sqlite_error_code(), None | Some(ConstraintViolation | DatabaseCorrupt | TooBig))
}

impl Job {
    fn apply(&self, connection: &Connection, tenure: &mut Option<Tenure>) -> Result<Done> {
        const EXPIRE: &str =
            "DELETE FROM instances WHERE id IN (SELECT id FROM instances INDEXED BY expiring WHERE ended < ? LIMIT ?)";
        const NOTE: &str = "INSERT INTO notes VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = ?2";
        Ok(match (self, tenure) {
            (Job::Commit(write, _), Some(tenure)) if (write.key.partition, write.epoch) == (tenure.partition, tenure.epoch) => {
                Done::Written(commit(connection, write, &mut tenure.commits)?)
            }
            (Job::Commit(..), _) => Done::Written(Written::Fenced),
            (Job::Expire { before, most, .. }, Some(_)) => {
                Done::Expired(execute(connection, EXPIRE, [signed(*before), signed(*most)])?)
            }
            (Job::Expire { .. }, None) => Done::Expired(0),
            (Job::Note(name, value, _), _) => execute(connection, NOTE, (name, value)).map(|_| Done::Nothing)?,
            (Job::Release { .. }, _) => Done::Nothing,
        })
    }

    fn answer(self, done: Done) {
        match (self, done) {
            (Job::Commit(_, reply), Done::Written(written)) => drop(reply.send(written)),
            (Job::Expire { reply, .. }, Done::Expired(count)) => drop(reply.send(count)),
            (Job::Note(.., reply) | Job::Release { reply, .. }, _) => drop(reply.send(())),
            (Job::Commit(..) | Job::Expire { .. }, _) => {}
        }
    }

    fn size(&self) -> usize {
        match self {
            Job::Commit(write, _) => write.size(),
            Job::Note(_, value, _) => value.len(),
            Job::Expire { .. } | Job::Release { .. } => 0,
        }
    }
}

fn execute(connection: &Connection, statement: &str, parameters: impl Params) -> Result<usize> {
    connection.prepare_cached(statement)?.execute(parameters)
}

fn commit(connection: &Connection, write: &Write, commits: &mut u64) -> Result<Written> {
    let key = write.key.to_bytes();
    let mut find = connection.prepare_cached("SELECT id FROM instances WHERE key = ?")?;
    let found: Option<i64> = find.query_row([&key], |row| row.get(0)).optional()?;
    if let Some(call) = write.call
        && let Some((_, ticket)) = reads::call(connection, call.key)?.filter(|(id, _)| Some(*id) != found)
    {
        return Ok(Written::Repeated(ticket));
    }

    let summary = &write.summary;
    let (version, status, since) = (summary.version as i64, summary.status as i64, signed(summary.since));
    let (wake, ended) = (summary.wake.map(signed), summary.ended.map(signed));
    execute(
        connection,
        "INSERT INTO instances VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10) ON CONFLICT (id)
         DO UPDATE SET entry = ?3, version = ?4, status = ?5, since = ?6, reason = ?7, wake = ?8, owes = ?9, ended = ?10",
        params![found, key, summary.entry, version, status, since, summary.reason, wake, summary.owes, ended],
    )?;
    let id = found.unwrap_or_else(|| connection.last_insert_rowid());
    if let Some(state) = &write.state {
        execute(connection, "INSERT INTO states VALUES (?1, ?2) ON CONFLICT DO UPDATE SET bytes = ?2", (id, state))?;
    }
    if let Some(call) = write.call {
        let values = (id, call.key.to_be_bytes(), call.ticket.to_be_bytes());
        execute(connection, "INSERT INTO calls VALUES (?, ?, ?, NULL) ON CONFLICT DO NOTHING", values)?;
    }
    if let Some(outcome) = &write.outcome {
        execute(connection, "UPDATE calls SET outcome = ? WHERE instance = ?", (outcome, id))?;
    }

    if write.clears {
        execute(connection, "DELETE FROM pages WHERE instance = ?", [id])?;
        execute(connection, "DELETE FROM claims WHERE instance = ?", [id])?;
    }
    for (number, page) in &write.pages {
        execute(connection, "INSERT OR REPLACE INTO pages VALUES (?, ?, ?)", (id, *number as i64, page))?;
    }
    for number in &write.freed {
        execute(connection, "DELETE FROM pages WHERE instance = ? AND number = ?", [id, *number as i64])?;
    }
    for process in &write.released {
        execute(connection, "DELETE FROM claims WHERE instance = ? AND process = ?", [id, process.0 as i64])?;
    }
    const CLAIM: &str =
        "INSERT INTO claims VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET process = ?3 WHERE instance = ?2 AND process = ?3";
    let claimed = write.claims.iter().map(|(claim, process)| Ok(execute(connection, CLAIM, (claim, id, process.0 as i64))? == 1));
    let claimed = claimed.collect::<Result<_>>()?;
    *commits += 1;
    Ok(Written::Done { commits: *commits, claimed })
}
