//! The steps that a durable process has taken. Run against them, its routine comes back to where it was, without effects.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::owner::Handles;
use super::rounds::Loop;
use crate::wire::Payload;

/// Journals hold its position, so a new one goes last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Kind {
    /// The first step, with the routine's arguments.
    Start,
    /// A loop was entered. It may hold a checkpoint, which stands for the rounds before.
    Loop,
    Place,
    Launch,
    Send,
    Receive,
    Sleep,
    Time,
    Random,
    Print,
    Method,
    Undo,
    Claim,
    Input,
    Line,
    Frame,
    Server,
    Session,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Taken {
    pub kind: Kind,
    /// In Unix milliseconds. This and the position are only for operators.
    pub time: u64,
    pub source: Cow<'static, str>,
    pub value: Payload,
}

impl Taken {
    pub fn weight(&self) -> usize {
        10 + self.source.len() + self.value.size()
    }
}

/// Steps that are stored apart, so that later commits do not write them again.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Page {
    pub number: u64,
    /// How many of its steps still count.
    pub steps: usize,
}

/// What a journal holds of it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Steps {
    pub pages: Vec<Page>,
    pub tail: Vec<Taken>,
    /// When the timer of the step in progress ends.
    pub timer: Option<Duration>,
    /// How often the method of the step in progress has been let run.
    pub attempts: u32,
}

#[derive(Default)]
pub(crate) struct Trail {
    pub steps: Steps,
    /// The stored steps that the routine has yet to come to.
    replay: VecDeque<Taken>,
    /// How many steps lie behind it.
    pub(super) position: usize,
    /// The weight of all that it has taken or replayed.
    pub(super) weight: usize,
    /// Whether `steps` differs from what is stored.
    pub has_changed: bool,
    /// The pages that no longer count.
    pub freed: Vec<u64>,
    /// Whether the step in progress goes on by itself, so that the process must be run again after a crash.
    pub is_working: bool,
    /// Whether it has failed in a method that may do better later.
    pub may_be_retried: bool,
    /// How the routine and the stored steps differ.
    pub divergence: Option<String>,
    pub(super) handles: Handles,
    /// For each depth of calls, the tail calls that have followed each other there.
    pub(super) tail_calls: Vec<(usize, Loop)>,
}

impl Trail {
    /// `paged` are the steps of the pages. Also gives the arguments.
    #[cfg(feature = "durable")]
    pub fn rewound(steps: Steps, paged: Vec<Taken>) -> Option<(Trail, Payload)> {
        let mut trail =
            Trail { replay: paged.into_iter().chain(steps.tail.iter().cloned()).collect(), steps, ..Trail::default() };
        let arguments = trail.replay(Kind::Start)?;
        Some((trail, arguments))
    }

    pub fn is_replaying(&self) -> bool {
        !self.replay.is_empty()
    }

    /// The value of the next stored step, if there is one.
    pub(super) fn replay(&mut self, kind: Kind) -> Option<Payload> {
        let step = self.replay.pop_front()?;
        if step.kind != kind {
            self.diverge(format!("is `{kind:?}` in the code and `{:?}` ({}) in the journal", step.kind, step.source));
            return None;
        }
        self.position += 1;
        self.weight += step.weight();
        Some(step.value)
    }

    /// Nothing of the instance is stored or leaves after this.
    pub fn diverge(&mut self, reason: String) {
        self.replay.clear();
        self.divergence.get_or_insert(format!("step {} {reason}", self.position));
    }

    pub fn record(&mut self, step: Taken) {
        self.position += 1;
        self.weight += step.weight();
        self.steps.tail.push(step);
        (self.steps.timer, self.steps.attempts, self.is_working, self.has_changed) = (None, 0, false, true);
    }

    /// Keeps only the first `length` steps.
    pub(super) fn truncate(&mut self, length: usize) {
        let Steps { pages, tail, .. } = &mut self.steps;
        let mut surplus = (self.position - length).saturating_sub(tail.len());
        tail.truncate(tail.len().saturating_sub(self.position - length));
        while let Some(last) = pages.last_mut().filter(|_| surplus > 0) {
            let dropped = surplus.min(last.steps);
            (last.steps, surplus) = (last.steps - dropped, surplus - dropped);
            self.freed.extend(pages.pop_if(|last| last.steps == 0).map(|page| page.number));
        }
        self.position = length;
    }
}

#[test]
fn truncating_frees_whole_pages_and_shortens_the_last() {
    let step = Taken { kind: Kind::Send, time: 0, source: "".into(), value: Payload::default() };
    let pages = vec![Page { number: 7, steps: 3 }, Page { number: 8, steps: 2 }];
    let mut trail = Trail { steps: Steps { pages, tail: vec![step; 4], ..Steps::default() }, position: 9, ..Trail::default() };
    trail.truncate(6);
    assert_eq!((trail.steps.pages.len(), trail.steps.tail.len()), (2, 1));
    trail.truncate(2);
    assert_eq!((trail.steps.pages[0].steps, trail.steps.tail.len(), &trail.freed[..]), (2, 0, &[8][..]));
}
