//! Accepts connections, up to a limit, and ends them when the role stops.

use super::{Server, connection};
use crate::settings::Limits;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::sync::Notify;
use tokio::task::JoinSet;

pub(crate) struct Connections {
    open: AtomicUsize,
    limit: usize,
    /// How many more are let in for a moment: for a refusal, a link, a health check, or a request that frees a caller.
    reserve: usize,
    pub(super) closing: AtomicBool,
    pub(super) on_closing: Notify,
}

impl Connections {
    pub(crate) fn new(limits: &Limits) -> Connections {
        let files = rlimit::increase_nofile_limit(u64::MAX).map_or(usize::MAX, |files| files.try_into().unwrap_or(usize::MAX));
        // The rest of the descriptors are for links, outgoing requests and the user's own code.
        let (limit, reserve) = (limits.connections.min(files - files / 8), (files / 16).min(4096));
        Connections { open: AtomicUsize::new(0), limit, reserve, closing: AtomicBool::new(false), on_closing: Notify::new() }
    }

    pub(crate) fn count(&self) -> usize {
        self.open.load(SeqCst)
    }

    /// Asks every connection to finish its answer and close, and waits until they have.
    pub(crate) async fn close(&self) {
        self.closing.store(true, SeqCst);
        self.on_closing.notify_waiters();
        while self.count() > 0 {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }
}

/// One connection's place within the limit.
struct ConnectionSlot(Arc<Server>);

impl Drop for ConnectionSlot {
    fn drop(&mut self) {
        self.0.connections.open.fetch_sub(1, SeqCst);
    }
}

/// Dropping this future cuts every connection that has not become a link.
pub(crate) async fn listen(server: Arc<Server>, listener: TcpListener) {
    let (mut tasks, connections, mut warned) = (JoinSet::new(), &server.connections, false);
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            Some(_) = tasks.join_next() => continue,
        };
        let socket = match accepted {
            Ok((socket, _)) => socket,
            Err(error) => {
                if !std::mem::replace(&mut warned, true) {
                    tracing::warn!("cannot accept a connection: {error}");
                }
                tokio::time::sleep(Duration::from_millis(20)).await;
                continue;
            }
        };
        warned = false;
        let (before, slot) = (connections.open.fetch_add(1, SeqCst), ConnectionSlot(server.clone()));
        if before < connections.limit + connections.reserve {
            let crowded = before >= connections.limit;
            tasks.spawn(async move {
                connection::serve(&slot.0, socket, crowded).await;
                drop(slot);
            });
        }
    }
}
