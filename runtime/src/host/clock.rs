//! The replica's one timer, and a thread that keeps its heartbeats going while its own thread is busy.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::{Node, Shared};
use crate::engine::tick_period;
use crate::process;

pub(super) fn start(node: &Node) {
    let timeout = node.limits().peer_timeout;
    node.spawn(tick(Arc::downgrade(&node.0), tick_period(timeout)));
    let (shared, period) = (Arc::downgrade(&node.0), (timeout / 10).clamp(Duration::from_millis(5), Duration::from_millis(250)));
    let thread = std::thread::Builder::new().name("chorgen-pacemaker".to_owned());
    if let Err(error) = thread.spawn(move || pace(&shared, period)) {
        tracing::warn!("a long computation may make peers give this replica up, since no thread could be started: {error}");
    }
}

async fn tick(shared: Weak<Shared>, period: Duration) {
    loop {
        tokio::time::sleep(period).await;
        let Some(node) = shared.upgrade().map(Node) else { return };
        let uptime = node.0.began.elapsed();
        node.0.ticked.store(uptime.as_millis() as u64, Ordering::Relaxed);
        node.with(|state| state.tick(uptime));
    }
}

/// One long computation cannot yield, and peers must not take it for this replica's death.
fn pace(shared: &Weak<Shared>, period: Duration) {
    loop {
        std::thread::sleep(period);
        let Some(node) = shared.upgrade().map(Node) else { return };
        process::nudge_workers();
        if node.0.began.elapsed() < Duration::from_millis(node.0.ticked.load(Ordering::Relaxed)) + period {
            continue;
        }
        let outlets = node.with(|state| {
            let remotes = state.links.remotes.values_mut();
            let speaking = remotes.filter_map(|remote| {
                remote.link.speak();
                remote.outlet.clone()
            });
            speaking.collect::<Vec<_>>()
        });
        outlets.iter().filter_map(Weak::upgrade).for_each(|outlet| outlet.flush());
    }
}
