//! What comes for an instance, and the table of those that are in memory.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::task::{Wake, Waker};

use tokio::sync::{Notify, OwnedSemaphorePermit, oneshot};
use tokio::task::AbortHandle;

use super::calls::Beginning;
use super::cell::Cell;
use super::post::Parcel;
use super::resident::Resident;
use super::{Keeper, Partition, Version};
use crate::failure::Failure;
use crate::process::Attached;
use crate::storage::Outage;
use crate::storage::journal::Key;
use crate::sync::lock;
use crate::wire::{Address, Lane, Payload, ProcessId};

pub(super) enum Mail {
    /// Look at the clock and the peers.
    Wake,
    /// The same, and make sure that the peers still have what they had.
    Probe,
    Parcel(Address, Box<Parcel>),
    /// It is answered after the commit that has its effect.
    Request(Request, Reply),
}

pub(super) enum Request {
    Begin(Box<Beginning>),
    Input { process: ProcessId, lane: Lane, body: Payload },
    Order(Order),
    Visit(ProcessId, Box<dyn FnOnce(Visit<'_>) + Send>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    Cancel,
    Resume,
    Kill,
}

/// An outsider's request to a session, within the instance's own task.
pub(crate) struct Visit<'a> {
    pub version: &'a Version,
    pub stored: &'a Payload,
    /// Empty until a gateway or a visit has put the session in memory.
    pub session: &'a mut Option<Arc<dyn Attached>>,
    pub failure: Option<&'a Failure>,
}

pub(super) type Reply = oneshot::Sender<Result<(), Refusal>>;

pub(crate) enum Refusal {
    /// There is no such instance or process.
    Unknown,
    /// It may be possible later.
    Unavailable(String),
    Conflict(String),
    /// Another call has the key. This is its ticket.
    Repeated(u128),
}

impl Refusal {
    pub(super) fn changing_hands() -> Refusal {
        Refusal::Unavailable("the instance's partition is changing hands".into())
    }
}

impl From<Outage> for Refusal {
    fn from(_: Outage) -> Refusal {
        Refusal::Unavailable("the journal cannot be used at present".into())
    }
}

pub(super) struct Mailbox {
    pub partition: Arc<Partition>,
    pub mail: Mutex<Vec<Mail>>,
    /// The processes that have been woken.
    pub ready: Mutex<Vec<ProcessId>>,
    pub bell: Notify,
    /// For operators.
    pub cell: Mutex<Weak<Cell>>,
    task: OnceLock<AbortHandle>,
}

impl Mailbox {
    pub fn ring(&self) {
        self.bell.notify_one();
    }

    pub fn abort(&self) {
        self.task.get().into_iter().for_each(AbortHandle::abort);
    }

    pub fn waker(self: &Arc<Self>, process: ProcessId) -> Waker {
        Arc::new(ProcessWaker(Arc::downgrade(self), process)).into()
    }
}

struct ProcessWaker(Weak<Mailbox>, ProcessId);

impl Wake for ProcessWaker {
    fn wake(self: Arc<Self>) {
        if let Some(mailbox) = self.0.upgrade() {
            lock(&mailbox.ready).push(self.1);
            mailbox.ring();
        }
    }
}

impl Keeper {
    pub(super) fn residents(&self) -> usize {
        lock(&self.residents).len()
    }

    pub(super) fn is_full(&self) -> bool {
        self.residents() >= self.replica.limits.instances
    }

    pub(super) fn post(self: &Arc<Self>, key: Key, mail: Mail) {
        self.post_with(key, mail, None);
    }

    /// Brings the instance into memory if need be, and holds `permit` until it is there. Mail that cannot be taken is dropped.
    pub(super) fn post_with(self: &Arc<Self>, key: Key, mail: Mail, permit: Option<OwnedSemaphorePermit>) {
        let Some(partition) = self.partition(key.partition) else { return };
        let mut residents = lock(&self.residents);
        if let Some(mailbox) = residents.get(&key) {
            lock(&mailbox.mail).push(mail);
            return mailbox.ring();
        } else if residents.len() >= self.replica.limits.instances {
            match mail {
                Mail::Request(_, reply) => _ = reply.send(Err(self.full())),
                _ => self.has_dropped.store(true, SeqCst),
            }
            return;
        }
        let (ready, bell, cell, task) = Default::default();
        let mailbox = Arc::new(Mailbox { partition, mail: Mutex::new(vec![mail]), ready, bell, cell, task });
        residents.insert(key, mailbox.clone());
        drop(residents);
        _ = mailbox.task.set(self.runtime.spawn(Resident::new(self.clone(), key, mailbox.clone()).run(permit)).abort_handle());
    }

    fn full(&self) -> Refusal {
        lock(&self.counts).refused += 1;
        let (role, limit) = (self.replica.role, self.replica.limits.instances);
        Refusal::Unavailable(format!(
            "{role} is full: it has {limit} durable instances in memory, which is its limit `instances`"
        ))
    }

    pub(super) async fn ask(self: &Arc<Self>, key: Key, request: Request) -> Result<(), Refusal> {
        if !self.journal.is_up() {
            return Err(Outage.into());
        }
        let (reply, replied) = oneshot::channel();
        self.post(key, Mail::Request(request, reply));
        replied.await.unwrap_or_else(|_| match self.partition(key.partition) {
            Some(_) => Err(Outage.into()),
            None => Err(Refusal::changing_hands()),
        })
    }
}
