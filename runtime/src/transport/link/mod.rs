//! One end of the link between two replicas: a state machine without I/O, with time as an argument.
//!
//! A link outlives its connections. It numbers its batches, keeps them until they are acknowledged, and goes on from
//! the very byte at which a connection was cut. Either replica may dial. So that both use the same connection, one of
//! them is the arbiter, and the other follows its latest choice.

#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::time::Duration;

use bytes::{Bytes, BytesMut};

use crate::wire::{Builder, Decoder, Header, Malformed, Record, Resume, Sealed};

/// Senders wait while this much is unacknowledged. Acknowledgements never wait for a process, so this cannot deadlock.
const WINDOW_BYTES: usize = 2 << 20;
/// Without traffic to ride on, an acknowledgement leaves after this much, or at the next tick.
const ACKNOWLEDGE_BYTES: usize = 256 << 10;
const BATCH_BYTES: usize = 48 << 10;

/// Names a connection within one replica.
pub(crate) type ConnectionId = u64;

/// How long to wait so that whoever is told of the wait's end hears within `timeout`.
pub(crate) fn patience(timeout: Duration) -> Duration {
    timeout - timeout / 20
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Down,
    /// The arbiter has chosen this connection, and waits for the answer.
    Offered(ConnectionId),
    Up(ConnectionId),
}

/// What follows from the far end's [`Resume`].
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Resumed {
    Up,
    /// Close the connection, after sending this if there is one.
    Refused(Option<Resume>),
    /// The far end has given the link up, so this end must too.
    Forgotten,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Health {
    Fine,
    /// Close the connection: another may do better.
    Stalled,
    Lost,
}

pub(crate) struct Link {
    arbiter: bool,
    epoch: u64,
    far_epoch: Option<u64>,
    generation: u64,
    phase: Phase,

    open: Builder,
    open_is_reliable: bool,
    /// The batches after the first `acknowledged`.
    retained: VecDeque<Sealed>,
    retained_bytes: usize,
    acknowledged: u64,
    /// What the connection has yet to take.
    ready: VecDeque<Bytes>,
    ready_attempt_bytes: usize,

    received: u64,
    partial: BytesMut,
    /// Bytes received since the last acknowledgement.
    owed: usize,
    must_speak: bool,

    timeout: Duration,
    heartbeat: Duration,
    heard: Duration,
    spoke: Duration,
}

impl Link {
    /// Exactly one end is the arbiter. `epoch` is greater than that of any earlier link to the same replica.
    pub fn new(arbiter: bool, epoch: u64, timeout: Duration, now: Duration) -> Self {
        Link {
            arbiter,
            epoch,
            far_epoch: None,
            generation: 0,
            phase: Phase::Down,
            open: Builder::default(),
            open_is_reliable: true,
            retained: VecDeque::new(),
            retained_bytes: 0,
            acknowledged: 0,
            ready: VecDeque::new(),
            ready_attempt_bytes: 0,
            received: 0,
            partial: BytesMut::new(),
            owed: 0,
            must_speak: false,
            timeout,
            heartbeat: timeout / 10,
            heard: now,
            spoke: now,
        }
    }

    pub fn is_up(&self) -> bool {
        matches!(self.phase, Phase::Up(_))
    }

    pub fn uses(&self, connection: ConnectionId) -> bool {
        self.phase == Phase::Up(connection)
    }

    pub fn has_been_up(&self) -> bool {
        self.far_epoch.is_some()
    }

    pub fn is_congested(&self) -> bool {
        self.retained_bytes >= WINDOW_BYTES
    }

    /// Whether the far end has everything.
    pub fn is_flushed(&self) -> bool {
        self.retained.is_empty() && (!self.open_is_reliable || self.open.size() == 0)
    }

    /// Whether an acknowledgement is overdue, so that new work had better go elsewhere.
    pub fn is_slow(&self, now: Duration) -> bool {
        !self.retained.is_empty() && self.silence(now) >= self.timeout / 20
    }

    pub fn silence(&self, now: Duration) -> Duration {
        now.saturating_sub(self.heard)
    }

    /// The record arrives once and in order, unless the link is lost.
    pub fn send(&mut self, record: &Record) {
        self.push(record, true);
    }

    /// Sends the record at most once, on the present connection. Returns whether there was one, with room.
    pub fn attempt(&mut self, record: &Record) -> bool {
        let possible = self.is_up() && self.ready_attempt_bytes < WINDOW_BYTES;
        if possible {
            self.push(record, false);
        }
        possible
    }

    fn push(&mut self, record: &Record, reliable: bool) {
        if self.open_is_reliable != reliable {
            self.seal();
            self.open_is_reliable = reliable;
        }
        self.open.push(record);
        if self.open.size() >= BATCH_BYTES {
            self.seal();
        }
    }

    fn seal(&mut self) {
        if self.open.size() == 0 {
            return;
        }
        let sequence = if self.open_is_reliable { self.acknowledged + self.retained.len() as u64 + 1 } else { 0 };
        let batch = self.open.seal(sequence, self.received);
        if self.is_up() {
            batch.write(0, &mut self.ready);
            (self.owed, self.must_speak) = (0, false);
        }
        if self.open_is_reliable {
            self.retained_bytes += batch.size;
            self.retained.push_back(batch);
        } else {
            self.ready_attempt_bytes += batch.size;
        }
    }

    /// Moves all that waits for the connection in use to `out`. Call it when the connection has written the rest.
    pub fn transmit(&mut self, out: &mut VecDeque<Bytes>, now: Duration) {
        self.seal();
        if self.must_speak {
            self.open.seal(0, self.received).write(0, &mut self.ready);
            (self.owed, self.must_speak) = (0, false);
        }
        if !self.ready.is_empty() {
            out.append(&mut self.ready);
            self.spoke = now;
        }
        self.ready_attempt_bytes = 0;
    }

    /// Any bytes on the connection in use show that the far end lives, even within a long batch.
    pub fn hear(&mut self, now: Duration) {
        self.heard = now;
    }

    /// Takes the header of a whole batch from the connection in use. Unless it is an error, deliver the records.
    pub fn receive(&mut self, header: Header) -> Result<(), Malformed> {
        if header.sequence != 0 && header.sequence != self.received + 1 {
            return Err(Malformed("a batch is out of sequence"));
        }
        self.acknowledge(header.acknowledged)?;
        if header.sequence != 0 {
            (self.received, self.partial) = (header.sequence, BytesMut::new());
            self.owed += header.size();
            self.must_speak |= self.owed >= ACKNOWLEDGE_BYTES;
        }
        Ok(())
    }

    fn acknowledge(&mut self, batches: u64) -> Result<(), Malformed> {
        let fresh = batches.saturating_sub(self.acknowledged);
        if fresh > self.retained.len() as u64 {
            return Err(Malformed("a batch is acknowledged that was never sent"));
        }
        self.retained_bytes -= self.retained.drain(..fresh as usize).map(|batch| batch.size).sum::<usize>();
        self.acknowledged += fresh;
        Ok(())
    }

    /// A connection has said hello. The arbiter takes it in place of any other, and returns what to send on it.
    pub fn greet(&mut self, connection: ConnectionId, far_timeout: Duration) -> Option<Resume> {
        self.heartbeat = self.timeout.min(far_timeout) / 10;
        self.arbiter.then(|| {
            self.enter(Phase::Offered(connection));
            self.generation += 1;
            self.standing()
        })
    }

    /// Takes the far end's [`Resume`], which `decoder` has just read from `connection`.
    pub fn resume(&mut self, connection: ConnectionId, far: Resume, decoder: &mut Decoder, now: Duration) -> Resumed {
        if self.far_epoch.is_some_and(|known| far.epoch > known) {
            return Resumed::Forgotten;
        }
        if far.far_epoch.is_some_and(|epoch| epoch != self.epoch) {
            // The far end remembers a link that this end has given up. Our epoch tells it so.
            return Resumed::Refused((!self.arbiter).then(|| self.standing()));
        }
        let chosen = if self.arbiter { self.phase == Phase::Offered(connection) } else { far.generation > self.generation };
        if !chosen || self.far_epoch.is_some_and(|known| far.epoch < known) {
            return Resumed::Refused(None);
        }
        let next_size = |link: &Link| link.retained.front().map_or(0, |batch| batch.size);
        if far.batches < self.acknowledged || self.acknowledge(far.batches).is_err() || far.bytes > next_size(self) {
            return Resumed::Forgotten;
        }
        self.enter(Phase::Up(connection));
        (self.far_epoch, self.generation, self.heard) = (Some(far.epoch), far.generation, now);
        if !self.arbiter {
            self.ready.push_back(Builder::lone(&Record::Resume(self.standing())));
        }
        for (position, batch) in self.retained.iter().enumerate() {
            batch.write(if position == 0 { far.bytes } else { 0 }, &mut self.ready);
        }
        // A copy, because a connection that is replaced before it is seen to end gives nothing back. A long batch would then
        // begin again, perhaps for ever.
        decoder.prepend(self.partial.clone());
        Resumed::Up
    }

    fn standing(&self) -> Resume {
        let Link { epoch, far_epoch, generation, received, .. } = *self;
        Resume { epoch, far_epoch, generation, batches: received, bytes: self.partial.len() }
    }

    /// Attempts belong to one connection, so they go with it.
    fn enter(&mut self, phase: Phase) {
        if !self.open_is_reliable {
            self.open = Builder::default();
        }
        self.ready.clear();
        (self.phase, self.ready_attempt_bytes) = (phase, 0);
    }

    /// A connection has ended, with `decoder` holding what it brought last.
    pub fn disconnect(&mut self, connection: ConnectionId, decoder: &mut Decoder) {
        if self.uses(connection) {
            self.partial = decoder.take_partial(self.received + 1);
            self.enter(Phase::Down);
        } else if self.phase == Phase::Offered(connection) {
            self.enter(Phase::Down);
        }
    }

    /// Makes the next [`Link::transmit`] say something.
    pub fn speak(&mut self) {
        self.must_speak = true;
    }

    pub fn wants_to_speak(&self) -> bool {
        self.must_speak
    }

    /// Call it many times in each timeout.
    pub fn tick(&mut self, now: Duration) -> Health {
        self.must_speak |= self.owed > 0 || now.saturating_sub(self.spoke) >= self.heartbeat;
        if self.silence(now) >= patience(self.timeout) {
            Health::Lost
        } else if self.is_up() && self.silence(now) >= self.timeout / 2 {
            self.enter(Phase::Down);
            Health::Stalled
        } else {
            Health::Fine
        }
    }

    /// Gives the link up, and returns the records that may not have arrived.
    pub fn abandon(mut self) -> Vec<Record> {
        self.seal();
        let mut records = Vec::new();
        self.retained.into_iter().for_each(|batch| batch.into_records(&mut records));
        records
    }
}
