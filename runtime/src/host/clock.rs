//! Gives the transport and the engines their time, and keeps heartbeats going while the replica's own thread is busy.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::sync::Notify;

use super::Shared;
use crate::engine::Event;
use crate::process::{self, Host, Process};

pub(super) fn tick_period(peer_timeout: Duration) -> Duration {
    (peer_timeout / 100).clamp(Duration::from_millis(2), Duration::from_millis(50))
}

pub(super) fn start(shared: &Shared) {
    let timeout = shared.replica.limits.peer_timeout;
    tokio::spawn(tick(shared.own.clone(), tick_period(timeout)));
    for (position, partition) in shared.partitions.iter().enumerate() {
        partition.runtime.spawn(ring(Driver(shared.own.clone(), position), partition.rearm.clone()));
    }
    if shared.replica.simulation.is_some() {
        return;
    }
    let (shared, period) = (shared.own.clone(), (timeout / 10).clamp(Duration::from_millis(5), Duration::from_millis(250)));
    let thread = std::thread::Builder::new().name("chorgen-pacemaker".to_owned());
    if let Err(error) = thread.spawn(move || pace(&shared, period)) {
        tracing::warn!("a long computation may make peers give this replica up, since no thread could be started: {error}");
    }
}

async fn tick(shared: Weak<Shared>, period: Duration) {
    loop {
        tokio::time::sleep(period).await;
        let Some(shared) = shared.upgrade() else { return };
        let uptime = shared.uptime();
        shared.ticked.store(uptime.as_millis() as u64, Ordering::Relaxed);
        let now = shared.replica.transport.tick(uptime);
        shared.tell_all(|| Event::Tick { now, uptime });
        shared.confirm_drains();
    }
}

/// Names a partition, for as long as its tokio runtime lasts.
struct Driver(Weak<Shared>, usize);

impl Drop for Driver {
    /// Processes whose tasks are gone never end, and would keep their host alive.
    fn drop(&mut self) {
        let Some(shared) = self.0.upgrade() else { return };
        let processes = shared.with(&shared.partitions[self.1], |state| std::mem::take(&mut state.processes));
        processes.into_values().for_each(Process::release);
    }
}

/// Sleeps until the partition's first timer ends, or until it has an earlier one.
async fn ring(driver: Driver, rearm: Arc<Notify>) {
    while let Some(shared) = driver.0.upgrade() {
        let next = shared.with(&shared.partitions[driver.1], |state| state.engine.ring(shared.uptime()));
        // An hour at most, because tokio's timers have a limit and a program's have none.
        let end = next.map(|next| shared.began + next.min(shared.uptime() + Duration::from_secs(3600)));
        drop(shared);
        match end {
            Some(end) => _ = tokio::time::timeout_at(end, rearm.notified()).await,
            None => rearm.notified().await,
        }
    }
}

/// One long computation cannot yield, and peers must not take it for this replica's death.
fn pace(shared: &Weak<Shared>, period: Duration) {
    loop {
        std::thread::sleep(period);
        let Some(shared) = shared.upgrade() else { return };
        process::nudge_workers();
        if shared.uptime() >= Duration::from_millis(shared.ticked.load(Ordering::Relaxed)) + period {
            shared.replica.transport.keep_alive();
        }
    }
}
