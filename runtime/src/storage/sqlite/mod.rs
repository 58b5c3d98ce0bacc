//! The journal in a folder of the replica's own: one partition, in SQLite. Threads do all of its I/O.

mod folder;
mod reads;
#[cfg(test)]
mod tests;
mod writer;

use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use rusqlite::Connection;
use tokio::sync::{oneshot, watch};

use super::journal::{ClaimKey, Filter, Journal, Key, Stored, Summary, Tally, Tenure, Write, Written};
use super::{Outage, Pending};
use crate::sync::lock;
use crate::wire::{NodeId, ProcessId};
use folder::{Folder, Refusal};
use writer::{Job, Writer};

type Read = Box<dyn FnOnce(&Connection, &Shared) + Send>;

/// The fields are dropped in order: the queues end, their threads close the file, and then the folder is free.
pub(crate) struct Sqlite {
    lookups: Sender<Read>,
    /// For reads that may visit every row.
    surveys: Sender<Read>,
    jobs: Sender<Job>,
    _threads: Vec<Thread>,
    shared: Arc<Shared>,
}

struct Shared {
    folder: Folder,
    tenures: watch::Sender<Vec<Tenure>>,
    is_up: AtomicBool,
    /// Whether a commit that failed could still turn out to be stored.
    in_doubt: AtomicBool,
    bytes: AtomicU64,
    complained: Mutex<Option<Instant>>,
}

impl Shared {
    /// Logs a fault that concerns only some records. Callers try again, so it does that once a minute at most.
    fn complain(&self, error: &rusqlite::Error) {
        let mut complained = lock(&self.complained);
        if complained.is_none_or(|last| last.elapsed() > Duration::from_secs(60)) {
            *complained = Some(Instant::now());
            tracing::error!("cannot use a record of the journal in {}: {error}", self.folder.path.display());
        }
    }
}

/// Dropping it waits for its end.
struct Thread(Option<JoinHandle<()>>);

impl Thread {
    fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> std::io::Result<Thread> {
        Ok(Thread(Some(std::thread::Builder::new().name(name.into()).spawn(work)?)))
    }
}

impl Drop for Thread {
    fn drop(&mut self) {
        self.0.take().map(JoinHandle::join);
    }
}

fn refused(folder: &Path, refusal: &Refusal) -> String {
    format!("the journal in {} cannot be used: {refusal}; CHORGEN_DATA sets another folder", folder.display())
}

/// How many instances of the folder's journal have not succeeded or failed.
#[cfg(any(test, feature = "store"))]
pub(crate) fn live_instances(folder: &Path) -> Result<u64, String> {
    let count = || match folder::peek(folder)? {
        Some(journal) => Ok(reads::census(&journal)?.iter().map(|tally| tally.count).sum()),
        None => Ok(0),
    };
    count().map_err(|refusal| refused(folder, &refusal))
}

impl Sqlite {
    /// `scope` is the project and the role.
    pub(crate) fn open(folder: &Path, scope: &str) -> Result<Arc<Sqlite>, String> {
        let open = || {
            let folder = Folder::lock(folder)?;
            let connection = folder.writer(scope)?;
            Sqlite::start(folder, connection)
        };
        open().map_err(|refusal| refused(folder, &refusal))
    }

    fn start(folder: Folder, connection: Connection) -> Result<Arc<Sqlite>, Refusal> {
        let shared = Arc::new(Shared {
            folder,
            tenures: watch::Sender::default(),
            is_up: AtomicBool::new(true),
            in_doubt: AtomicBool::new(false),
            bytes: AtomicU64::new(0),
            complained: Mutex::default(),
        });
        let writer = Writer::new(connection, shared.clone())?;
        // Declared before the queues, so that an early return ends those first.
        let mut threads = Vec::new();
        let ((lookups, lookup_queue), (surveys, survey_queue), (jobs, job_queue)) = (channel(), channel(), channel());
        let lookup_queue = Arc::new(Mutex::new(lookup_queue));
        for queue in [lookup_queue.clone(), lookup_queue, Arc::new(Mutex::new(survey_queue))] {
            let (connection, shared) = (shared.folder.reader()?, shared.clone());
            threads.push(Thread::spawn("journal-reader", move || serve(&queue, &connection, &shared))?);
        }
        threads.push(Thread::spawn("journal-writer", move || writer.run(job_queue))?);
        Ok(Arc::new(Sqlite { lookups, surveys, jobs, _threads: threads, shared }))
    }

    fn write<T: Send + 'static>(&self, job: impl FnOnce(oneshot::Sender<T>) -> Job) -> Pending<'_, T> {
        ask(&self.jobs, job)
    }

    fn read_if_owned<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Connection) -> rusqlite::Result<Vec<T>> + Send + 'static,
    ) -> Pending<'_, Vec<T>> {
        if self.shared.tenures.borrow().is_empty() { Box::pin(async { Ok(Vec::new()) }) } else { read(&self.lookups, query) }
    }
}

fn serve(queue: &Mutex<Receiver<Read>>, connection: &Connection, shared: &Shared) {
    loop {
        let Ok(read) = lock(queue).recv() else { return };
        read(connection, shared);
    }
}

fn ask<M, T: Send + 'static>(queue: &Sender<M>, message: impl FnOnce(oneshot::Sender<T>) -> M) -> Pending<'static, T> {
    let (reply, answer) = oneshot::channel();
    let _answered_by_its_drop = queue.send(message(reply));
    Box::pin(async { answer.await.map_err(|_| Outage) })
}

fn read<T: Send + 'static>(
    queue: &Sender<Read>,
    query: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
) -> Pending<'static, T> {
    ask(queue, |reply| -> Read {
        Box::new(move |connection, shared| {
            if !reply.is_closed() && !shared.in_doubt.load(SeqCst) {
                match query(connection) {
                    Ok(found) => drop(reply.send(found)),
                    Err(error) => shared.complain(&error),
                }
            }
        })
    })
}

impl Journal for Sqlite {
    fn run(&self, _versions: Vec<u64>) -> BoxFuture<'_, ()> {
        Box::pin(std::future::pending())
    }

    fn tenures(&self) -> watch::Receiver<Vec<Tenure>> {
        self.shared.tenures.subscribe()
    }

    /// Nobody else can take it, so it comes back with the next epoch.
    fn release(&self, partition: NodeId) -> BoxFuture<'_, ()> {
        Box::pin(async move {
            if self.shared.tenures.borrow().iter().any(|tenure| tenure.partition == partition) {
                let _ = self.write(|reply| Job::Release { for_good: false, reply }).await;
            }
        })
    }

    fn close(&self) -> BoxFuture<'_, ()> {
        Box::pin(async { drop(self.write(|reply| Job::Release { for_good: true, reply }).await) })
    }

    fn owner(&self, _partition: NodeId) -> Pending<'_, Option<String>> {
        Box::pin(async { Ok(None) })
    }

    fn is_up(&self) -> bool {
        self.shared.is_up.load(SeqCst)
    }

    fn bytes(&self) -> u64 {
        self.shared.bytes.load(SeqCst)
    }

    fn commit(&self, write: Write) -> Pending<'_, Written> {
        self.write(|reply| Job::Commit(Box::new(write), reply))
    }

    fn load(&self, key: Key) -> Pending<'_, Option<Stored>> {
        read(&self.lookups, move |connection| reads::load(connection, key))
    }

    fn due(&self, after: (u64, Key), until: u64, most: usize) -> Pending<'_, Vec<(u64, Key)>> {
        self.read_if_owned(move |connection| reads::due(connection, after, until, most))
    }

    fn scan(&self, only_owing: bool, after: Key, most: usize) -> Pending<'_, Vec<Key>> {
        self.read_if_owned(move |connection| reads::scan(connection, only_owing, after, most))
    }

    fn expire(&self, before: u64, most: usize) -> Pending<'_, usize> {
        self.write(|reply| Job::Expire { before, most, reply })
    }

    fn holder(&self, claim: ClaimKey) -> Pending<'_, Option<(Key, ProcessId)>> {
        read(&self.lookups, move |connection| reads::holder(connection, claim))
    }

    fn ticket(&self, key: u128) -> Pending<'_, Option<u128>> {
        read(&self.lookups, move |connection| Ok(reads::call(connection, key)?.map(|(_, ticket)| ticket)))
    }

    fn outcome(&self, ticket: u128) -> Pending<'_, Option<(Key, Option<Vec<u8>>)>> {
        read(&self.lookups, move |connection| reads::outcome(connection, ticket))
    }

    fn list(&self, filter: Filter, after: Key, most: usize) -> Pending<'_, Vec<(Key, Summary)>> {
        let queue = if filter.instance.is_some() { &self.lookups } else { &self.surveys };
        read(queue, move |connection| reads::list(connection, &filter, after, most))
    }

    fn census(&self) -> Pending<'_, Vec<Tally>> {
        read(&self.surveys, reads::census)
    }

    fn notes(&self, prefix: &'static str) -> Pending<'_, Vec<(String, Vec<u8>)>> {
        read(&self.lookups, move |connection| reads::notes(connection, prefix))
    }

    fn set_note(&self, name: String, value: Vec<u8>) -> Pending<'_, ()> {
        self.write(|reply| Job::Note(name, value, reply))
    }
}
