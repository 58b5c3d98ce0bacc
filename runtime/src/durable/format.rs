//! What the bytes in a journal mean.
//!
//! These types, and those of the engine and the trail that they hold, are the format: postcard goes by position. A change needs
//! a new [`FORMAT`], and a reader for the old one.

use std::collections::{BTreeMap, BTreeSet};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::post::Post;
use crate::engine::{Compensation, Snapshot};
use crate::failure::Failure;
use crate::process::{Steps, Taken};
use crate::wire::{Address, IdMap, NodeId, Payload, ProcessId, Trace, append_whole};

const FORMAT: u8 = 1;

/// The format's number, a CRC-32 of the rest, and the value.
pub(super) fn seal<T: Serialize>(value: &T) -> Vec<u8> {
    let mut bytes = vec![FORMAT, 0, 0, 0, 0];
    append_whole(value, &mut bytes).expect("users' values are encoded already");
    let checksum = crc32fast::hash(&bytes[5..]);
    bytes[1..5].copy_from_slice(&checksum.to_le_bytes());
    bytes
}

pub(super) fn open<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    let damaged = || "its record in the journal is damaged".to_owned();
    let ([format, checksum @ ..], value) = bytes.split_first_chunk::<5>().ok_or_else(damaged)?;
    if crc32fast::hash(value).to_le_bytes() != *checksum {
        Err(damaged())
    } else if *format != FORMAT {
        Err(format!("its record has format {format}, and this binary reads format {FORMAT}"))
    } else {
        postcard::take_from_bytes(value).ok().filter(|(_, rest)| rest.is_empty()).map(|(value, _)| value).ok_or_else(damaged)
    }
}

/// An instance's `state`. When it is written, `A` is a tuple with the fields of [`Saved`].
#[derive(Serialize, Deserialize)]
pub(super) enum State<A = Box<Saved>> {
    Active(A),
    /// With the partitions that may not know yet.
    Killed(BTreeSet<NodeId>),
}

#[derive(Deserialize)]
pub(super) struct Saved {
    pub engine: Snapshot,
    pub facts: Facts,
    pub post: Post,
    pub sessions: BTreeMap<ProcessId, Session>,
    pub processes: Vec<SavedProcess>,
}

/// What the engine does not know of its instance.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Facts {
    pub root: Option<Address>,
    pub deadline: Option<u64>,
    /// At the root: the call's ticket and headers, and the result until there is a verdict.
    pub ticket: Option<u128>,
    pub headers: Vec<(String, Vec<u8>)>,
    pub result: Option<Vec<u8>>,
    pub has_answered: bool,
    /// At the root, once the caller can be answered. Elsewhere, once the root has told it.
    pub verdict: Option<Result<(), Failure>>,
    /// Elsewhere: whether the root has said that all have the verdict, so that nobody will send a start again.
    pub is_settled: bool,
    pub has_inquired: bool,
    pub claimants: BTreeSet<ProcessId>,
    /// How many pages it has written.
    pub pages: u64,
    pub first_tries: Option<FirstTries>,
    /// The compensations that have failed, and do not run at present.
    pub resting: Vec<SavedProcess>,
}

/// The round in which each compensation is tried once.
#[derive(Serialize, Deserialize)]
pub(super) struct FirstTries {
    pub untried: Vec<Compensation>,
    pub all: usize,
    pub failures: Vec<Failure>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct SavedProcess {
    pub id: ProcessId,
    pub part: Part,
    pub trace: Option<Trace>,
    pub steps: Steps,
    /// For operators: its name, and for what it waits where.
    pub name: String,
    pub wait: Option<(String, String)>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Part {
    Root,
    Launched { routine: u64, lossy: bool },
    Compensation { routine: u64, is_the_roots: bool, failures: u32, rest: Option<Rest> },
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Rest {
    Until(u64),
    /// Until an operator resumes it, for this reason.
    Parked(String),
}

/// A session with outsiders. It can be read for a while after its gateway has ended.
#[derive(Serialize, Deserialize)]
pub(super) struct Session {
    pub state: Payload,
    pub until: Option<u64>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Outcome {
    /// As JSON.
    Result(Vec<u8>),
    /// With the compensations that failed at first.
    Failure(Failure, Vec<Failure>),
}

impl From<Failure> for Outcome {
    fn from(mut failure: Failure) -> Outcome {
        let compensations = std::mem::take(&mut failure.compensations);
        Outcome::Failure(failure, compensations)
    }
}

impl Facts {
    /// Why a compensation waits for an operator, if one does.
    pub fn parked_compensation(&self) -> Option<&str> {
        self.resting.iter().find_map(|process| match &process.part {
            Part::Compensation { rest: Some(Rest::Parked(reason)), .. } => Some(&**reason),
            _ => None,
        })
    }
}

/// The steps of a process that come before its tail.
pub(super) fn paged(steps: &Steps, pages: &IdMap<u64, Vec<u8>>) -> Result<Vec<Taken>, String> {
    let mut all = Vec::new();
    for page in &steps.pages {
        let (number, taken): (u64, Vec<Taken>) = open(pages.get(&page.number).map_or(&[][..], Vec::as_slice))?;
        if number != page.number || taken.len() < page.steps {
            return Err("a page of its record is another than it wrote".into());
        }
        all.extend(taken.into_iter().take(page.steps));
    }
    Ok(all)
}

#[test]
fn any_changed_or_missing_byte_is_noticed() {
    let bytes = seal(&("order", 7u64));
    assert_eq!(open::<(String, u64)>(&bytes), Ok(("order".into(), 7)));
    for position in 0..bytes.len() {
        let mut changed = bytes.clone();
        changed[position] ^= 2;
        assert!(open::<(String, u64)>(&changed).is_err() && open::<(String, u64)>(&bytes[..position]).is_err(), "{position}");
    }
    assert!(open::<(String, u64)>(&[&[2], &bytes[1..]].concat()).unwrap_err().contains("format 2"));
}
