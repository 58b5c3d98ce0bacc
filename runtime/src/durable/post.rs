//! One instance's records between two partitions: once and in order, across crashes. It does no I/O.
//!
//! A record is a *letter* here. Its sender stores it until it is acknowledged, and its receiver stores how many it has taken.
//! Both do so in the commit that has the letter's cause or its effect.

use std::collections::{BTreeMap, VecDeque};
use std::task::Waker;

use serde::{Deserialize, Serialize};

use crate::wire::{InstanceId, NodeId, Payload, Record};

/// What one partition says to another about one instance.
#[derive(Serialize, Deserialize)]
pub(super) struct Parcel {
    pub instance: InstanceId,
    pub version: u64,
    pub deadline: Option<u64>,
    pub from: NodeId,
    pub to: NodeId,
    /// The sending partition's.
    pub epoch: u64,
    pub commits: u64,
    pub signal: Signal,
    pub contents: Contents,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Contents {
    /// What the sender has taken.
    pub taken: Tally,
    /// How many letters it has had acknowledged, and how many come before these.
    pub acknowledged: u64,
    pub before: u64,
    pub letters: Vec<Payload>,
    /// Attempts on frames, which are neither numbered nor stored.
    pub attempts: Vec<Payload>,
    /// Whether it wants an answer even without letters.
    pub asks: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Signal {
    Live,
    /// The sender has the verdict.
    Over,
    /// The sender needs nothing more. From the root: and every partition has the verdict.
    Settled,
    /// The sender has less of the instance than it once had.
    Behind,
    Killed,
}

/// A number of letters, with a checksum that tells them from others that an older copy might send in their place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Tally {
    pub letters: u64,
    checksum: u32,
}

impl Tally {
    fn add(self, letter: &Payload) -> Tally {
        let mut hasher = crc32fast::Hasher::new_with_initial(self.checksum);
        letter.pieces().for_each(|piece| hasher.update(piece));
        Tally { letters: self.letters + 1, checksum: hasher.finalize() }
    }
}

/// This partition's journal has lost something that the other has seen.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Behind;

/// Why a parcel parks its instance.
pub(super) enum Misfit {
    Behind,
    Unreadable,
}

impl From<Behind> for Misfit {
    fn from(_: Behind) -> Misfit {
        Misfit::Behind
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Exchange {
    acknowledged: Tally,
    unacknowledged: VecDeque<Payload>,
    taken: Tally,
    #[serde(skip)]
    weight: usize,
    /// How many of the unacknowledged letters have been handed to the network.
    #[serde(skip)]
    handed: usize,
    #[serde(skip)]
    attempts: Vec<Payload>,
    #[serde(skip)]
    pub owes_answer: bool,
    #[serde(skip)]
    pub asks: bool,
    #[serde(skip)]
    blocked: Vec<Waker>,
}

/// By the other partition.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Post(pub BTreeMap<NodeId, Exchange>);

fn letter(record: &Record) -> Payload {
    Payload::encode(record).expect("postcard encodes every record")
}

impl Post {
    pub fn with(&mut self, other: NodeId) -> &mut Exchange {
        self.0.entry(other).or_default()
    }

    /// Call it after decoding.
    pub fn weigh(&mut self) {
        self.0.values_mut().for_each(|exchange| exchange.weight = exchange.unacknowledged.iter().map(Payload::weight).sum());
    }

    pub fn is_acknowledged(&self) -> bool {
        self.0.values().all(|exchange| exchange.unacknowledged.is_empty())
    }
}

impl Exchange {
    pub fn send(&mut self, record: &Record) {
        let letter = letter(record);
        self.weight += letter.weight();
        self.unacknowledged.push_back(letter);
    }

    /// Returns whether there was room.
    pub fn attempt(&mut self, record: &Record, limit: usize) -> bool {
        let has_room = self.attempts.iter().map(Payload::weight).sum::<usize>() <= limit && self.attempts.len() < 1024;
        self.attempts.extend(has_room.then(|| letter(record)));
        has_room
    }

    pub fn blocks(&mut self, limit: usize, task: &Waker) -> bool {
        self.blocked.extend((self.weight > limit).then(|| task.clone()));
        self.weight > limit
    }

    /// Takes an acknowledgement. `is_exact` unless its sender has stopped reading.
    pub fn acknowledge(&mut self, taken: Tally, is_exact: bool) -> Result<(), Behind> {
        let Some(fresh) = taken.letters.checked_sub(self.acknowledged.letters) else { return Ok(()) };
        let fresh = usize::try_from(fresh).ok().filter(|fresh| *fresh <= self.unacknowledged.len()).ok_or(Behind)?;
        if is_exact && self.unacknowledged.iter().take(fresh).fold(self.acknowledged, Tally::add) != taken {
            return Err(Behind);
        }
        self.drop_letters(fresh);
        Ok(())
    }

    fn drop_letters(&mut self, count: usize) {
        for letter in self.unacknowledged.drain(..count) {
            (self.acknowledged, self.weight) = (self.acknowledged.add(&letter), self.weight - letter.weight());
        }
        self.handed = self.handed.saturating_sub(count);
        self.blocked.drain(..).for_each(Waker::wake);
    }

    /// The letters have become pointless.
    pub fn abandon(&mut self) {
        self.drop_letters(self.unacknowledged.len());
    }

    /// Gives the letters that are new. After a gap it gives none: they come again. One that `is_over` passes over gaps.
    pub fn take(&mut self, contents: &mut Contents, is_over: bool) -> Result<Vec<Payload>, Behind> {
        self.owes_answer |= contents.asks || !contents.letters.is_empty();
        if is_over {
            self.taken.letters = self.taken.letters.max(contents.before);
        } else if contents.acknowledged > self.taken.letters {
            return Err(Behind);
        }
        let Some(repeated) = self.taken.letters.checked_sub(contents.before) else { return Ok(Vec::new()) };
        let new: Vec<_> = contents.letters.drain(..).skip(repeated as usize).collect();
        self.taken = new.iter().fold(self.taken, Tally::add);
        Ok(new)
    }

    pub fn send_again(&mut self) {
        self.handed = 0;
    }

    pub fn has_letters(&self) -> bool {
        self.handed < self.unacknowledged.len() || !self.attempts.is_empty()
    }

    pub fn has_news(&self) -> bool {
        self.has_letters() || self.owes_answer || self.asks
    }

    /// Call it only when all is stored.
    pub fn pack(&mut self) -> Contents {
        let handed = std::mem::replace(&mut self.handed, self.unacknowledged.len());
        self.owes_answer = false;
        Contents {
            taken: self.taken,
            acknowledged: self.acknowledged.letters,
            before: self.acknowledged.letters + handed as u64,
            letters: self.unacknowledged.range(handed..).cloned().collect(),
            attempts: std::mem::take(&mut self.attempts),
            asks: std::mem::take(&mut self.asks),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sent(records: &[Record]) -> Exchange {
        let mut exchange = Exchange::default();
        records.iter().for_each(|record| exchange.send(record));
        exchange
    }

    #[test]
    fn a_letter_is_taken_once_and_never_after_a_gap() {
        let (mut sender, mut receiver) = (sent(&[Record::Draining]), Exchange::default());
        let _lost = sender.pack();
        sender.send(&Record::Drained);
        assert_eq!(receiver.take(&mut sender.pack(), false), Ok(vec![]));
        for wanted in [2, 0] {
            sender.send_again();
            assert_eq!(receiver.take(&mut sender.pack(), false).unwrap().len(), wanted);
        }
        assert_eq!((sender.acknowledge(receiver.pack().taken, true), sender.weight), (Ok(()), 0));
    }

    #[test]
    fn an_older_copy_is_noticed_whether_it_sent_or_received() {
        let (mut sender, mut receiver) = (sent(&[Record::Draining]), Exchange::default());
        receiver.take(&mut sender.pack(), false).unwrap();
        assert_eq!(sent(&[]).acknowledge(receiver.taken, true), Err(Behind));
        assert_eq!(sent(&[Record::Drained]).acknowledge(receiver.taken, true), Err(Behind));
        sender.acknowledge(receiver.taken, true).unwrap();
        assert_eq!(Exchange::default().take(&mut sender.pack(), false), Err(Behind));
    }
}
