//! Carries records to other replicas, once and in order, or says that a replica is lost. It knows nothing of instances.

mod busy_poll;
mod connection;
mod dial;
mod handshake;
mod link;
mod links;
mod replicas;
pub(crate) mod tls;

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::task::Waker;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::runtime::Handle;
use tokio::sync::Notify;

use crate::sync::lock;
use crate::wire::{Address, NodeId, Record};
use busy_poll::BusyPoll;
pub use dial::{LINK_PATH, LINK_PROTOCOL};
pub(crate) use link::patience;
use links::Chore;
pub(crate) use links::{Links, News};
pub(crate) use replicas::Choice;

/// How long after its start a replica waits to hear which versions its peers offer.
pub(crate) const FIRST_OFFERS: Duration = Duration::from_secs(1);

/// A connection after its upgrade.
pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin + 'static {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Stream for T {}

/// Wraps a connection to the named host in TLS.
pub type Tls = Arc<dyn Fn(String, TcpStream) -> Pin<Box<dyn Future<Output = io::Result<Box<dyn Stream>>> + Send>> + Send + Sync>;

/// Stands in for TCP.
pub(crate) type Network = Arc<dyn Fn(SocketAddr) -> io::Result<Box<dyn Stream>> + Send + Sync>;

/// Takes what comes from other replicas, one call at a time and in order.
pub(crate) trait Receiver: Send + Sync {
    fn receive(&self, from: &Address, records: std::vec::Drain<'_, Record>);
    fn hear(&self, news: &News);
}

/// How other replicas are found and dialled.
pub(crate) struct Dialling {
    /// The URLs of each role.
    pub peers: HashMap<String, Vec<String>>,
    pub token: Option<String>,
    pub tls: Option<Tls>,
    pub network: Option<Network>,
}

/// Locks are taken in this order: a socket, `delivery`, the receiver's own, `links`.
pub(crate) struct Transport {
    links: Mutex<Links>,
    /// Held while the receiver is called.
    delivery: Mutex<()>,
    receiver: Weak<dyn Receiver>,
    /// Whether any link's window may be full. It spares most senders the lock.
    congested: AtomicBool,
    dialling: Dialling,
    timeout: Duration,
    runtime: Handle,
    busy_poll: Arc<BusyPoll>,
    /// A link has come up, gone down or been given up.
    links_changed: Notify,
    /// The same, or a dial has failed.
    dials_changed: Notify,
    /// Somebody waits for a replica, so dials should not.
    hurry: Notify,
}

impl Transport {
    /// Its tasks run on the tokio runtime that this is called in.
    pub fn new(links: Links, dialling: Dialling, receiver: Weak<dyn Receiver>) -> Arc<Self> {
        Arc::new(Transport {
            timeout: links.timeout,
            links: Mutex::new(links),
            delivery: Mutex::default(),
            receiver,
            congested: AtomicBool::new(false),
            busy_poll: BusyPoll::new(&Handle::current(), dialling.network.is_none()),
            dialling,
            runtime: Handle::current(),
            links_changed: Notify::new(),
            dials_changed: Notify::new(),
            hurry: Notify::new(),
        })
    }

    /// Changes the links, then does what that calls for. Under the receiver's lock, `work` may post, attempt and choose,
    /// which make no news.
    pub fn with<R>(self: &Arc<Self>, work: impl FnOnce(&mut Links) -> R) -> R {
        let (result, has_news) = self.change(work);
        if has_news {
            let _delivery = lock(&self.delivery);
            self.announce();
        }
        result
    }

    /// Also returns whether `work` has made news.
    fn change<R>(self: &Arc<Self>, work: impl FnOnce(&mut Links) -> R) -> (R, bool) {
        let mut links = lock(&self.links);
        self.note_work();
        let before = links.news.len();
        let result = work(&mut links);
        let has_news = links.news.len() > before;
        if std::mem::take(&mut links.has_filled_a_window) {
            self.congested.store(true, Ordering::Relaxed);
        }
        if !links.chores.is_empty() {
            self.start_chores(links);
        }
        (result, has_news)
    }

    #[cold]
    fn start_chores(self: &Arc<Self>, mut links: MutexGuard<'_, Links>) {
        let chores = std::mem::take(&mut links.chores);
        drop(links);
        for chore in chores {
            match chore {
                Chore::Reach(address, epoch) => self.spawn(dial::reach(self.clone(), address, epoch)),
                Chore::Discover(role) => self.spawn(dial::discover(self.clone(), role)),
            }
        }
    }

    /// Call it while holding `delivery`.
    fn announce(&self) {
        let news = std::mem::take(&mut lock(&self.links).news);
        if let Some(receiver) = self.receiver.upgrade() {
            news.iter().for_each(|news| receiver.hear(news));
        }
        self.notify();
    }

    fn notify(&self) {
        self.links_changed.notify_waiters();
        self.dials_changed.notify_waiters();
    }

    /// Whether a sender must wait for the link's window. If so, `task` is woken when that may have changed.
    pub fn blocks(&self, node: NodeId, task: &Waker) -> bool {
        if !self.congested.load(Ordering::Relaxed) {
            return false;
        }
        let mut links = lock(&self.links);
        self.congested.store(links.remotes.values().any(|remote| remote.link.is_congested()), Ordering::Relaxed);
        links.blocks(node, task)
    }

    /// Says that the replica has done something, which makes polling for more worth while.
    pub fn note_work(&self) {
        self.busy_poll.note_work();
    }

    /// Cuts the pauses between dials short. Dials after the serial that it returns count as recent.
    pub fn hurry(self: &Arc<Self>) -> u64 {
        let since = self.with(Links::next_serial);
        self.hurry.notify_waiters();
        since
    }

    /// Waits until `look` finds something, looking again after each dial and each change of a link.
    pub async fn until_dialled<R>(&self, look: impl FnMut() -> Option<R>) -> R {
        until(&self.dials_changed, look).await
    }

    /// Advances the clock, and returns for how long the replica has listened.
    pub fn tick(self: &Arc<Self>, uptime: Duration) -> Duration {
        let (now, silent) = self.with(|links| links.tick(uptime));
        // One at a time, or what the first loss makes the receiver send would open a new link to the second.
        for node in silent {
            self.with(|links| links.lose(node, "it has been silent or out of reach for too long"));
        }
        now
    }

    /// Ends every connection and dial. The receiver is not told, so it may call this from anywhere.
    pub fn halt(self: &Arc<Self>) {
        self.change(Links::halt);
        self.notify();
    }

    /// Sends a heartbeat on each link from the calling thread.
    pub fn keep_alive(self: &Arc<Self>) {
        self.with(Links::speak).iter().filter_map(Weak::upgrade).for_each(|outlet| outlet.flush());
    }

    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.runtime.spawn(task);
    }
}

async fn until<R>(change: &Notify, mut look: impl FnMut() -> Option<R>) -> R {
    loop {
        let changed = change.notified();
        if let Some(found) = look() {
            return found;
        }
        changed.await;
    }
}
