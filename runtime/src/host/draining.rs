//! Taking a replica down, and letting another one go.

use std::time::Duration;

use tokio::time::Instant;

use super::clock::tick_period;
use super::{Node, Shared};
use crate::engine::Event;
use crate::transport::Links;

impl Node {
    pub fn is_draining(&self) -> bool {
        self.0.replica.transport.with(|links| links.is_draining())
    }

    /// Refuses new instances and asks peers to place no more processes here. What still runs after `grace` fails, with
    /// its compensations. When this returns, the binary can exit.
    pub async fn drain(&self, grace: Duration) {
        self.0.tell_all(|| Event::Drain);
        self.0.replica.transport.with(Links::begin_drain);
        if !self.poll_for(grace, || self.is_quiet()).await {
            let detail = format!("{} shut down before the instance had finished", self.role());
            // Again at each look, since a start may have been on its way.
            self.poll_for(self.limits().peer_timeout, || {
                self.0.each_engine(|engine| engine.handle(Event::FailAll(&detail)));
                self.is_quiet()
            })
            .await;
        }
        self.0.replica.transport.with(Links::say_goodbye);
        self.poll_for(Duration::from_millis(500), || self.counters().links == 0).await;
        self.stop();
    }

    /// The links are asked first, so that no start is still to come, and last, so that the engines' last records have left.
    fn is_quiet(&self) -> bool {
        let links_are_quiet = || self.0.replica.transport.with(|links| links.are_quiet());
        links_are_quiet() && !self.0.each_engine(|engine| engine.is_quiet()).contains(&false) && links_are_quiet()
    }

    async fn poll_for(&self, limit: Duration, mut done: impl FnMut() -> bool) -> bool {
        let began = Instant::now();
        while !done() {
            if began.elapsed() >= limit {
                return false;
            }
            tokio::time::sleep(tick_period(self.limits().peer_timeout)).await;
        }
        true
    }

    /// Ends every process and connection at once, as if the binary were killed.
    pub fn stop(&self) {
        self.0.replica.transport.halt();
        for partition in &self.0.partitions {
            self.0.with(partition, |state| {
                state.engine.handle(Event::Halt);
                state.callers.clear();
            });
        }
    }
}

impl Shared {
    /// Answers each draining replica, once no process that may have been placed there is still to be launched.
    pub(super) fn confirm_drains(&self) {
        for (node, notice) in self.replica.transport.with(|links| links.unanswered_drains()) {
            if !self.each_engine(|engine| engine.has_placed_by(notice)).contains(&true) {
                self.replica.transport.with(|links| links.confirm_drain(node));
            }
        }
    }
}
