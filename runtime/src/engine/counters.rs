//! What a replica counts. An engine leaves the links' figures at zero.

/// The first four are gauges, and the others only grow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    pub instances: u64,
    pub processes: u64,
    pub links: u64,
    /// Processes that have mail here and have not started.
    pub early_messages: u64,
    pub started: u64,
    pub succeeded: u64,
    pub failed: u64,
    pub refused: u64,
    pub messages_sent: u64,
    pub messages_received: u64,
    pub bytes_sent: u64,
    pub bytes_received: u64,
    pub reconnections: u64,
    pub peers_lost: u64,
    pub compensations: u64,
    pub compensations_failed: u64,
}

impl Counters {
    /// Adds an engine's.
    pub(crate) fn add(&mut self, engine: Counters) {
        self.instances += engine.instances;
        self.processes += engine.processes;
        self.early_messages += engine.early_messages;
        self.started += engine.started;
        self.succeeded += engine.succeeded;
        self.failed += engine.failed;
        self.refused += engine.refused;
        self.messages_sent += engine.messages_sent;
        self.messages_received += engine.messages_received;
        self.compensations += engine.compensations;
        self.compensations_failed += engine.compensations_failed;
    }
}
