//! The state of one session with outsiders: what has been said on each line, and what waits to be read.

use super::directory::Directory;
use super::forms::{self, Address, Message};
use super::monitor::Monitor;
use crate::description::{Edge, Party, Payload, Protocol};
use crate::failure::{At, Failure};
use crate::http::answer::Problem;
use crate::json::{EXACT, Invalid, excerpt};
use crate::process::Line;
use crate::settings::Limits;
use crate::sync::lock;
use bytes::Bytes;
use http::StatusCode;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard};
use std::time::Duration;
use tokio::sync::Notify;
use tokio::time::Instant;

/// How long a read waits before it answers 204: well within the patience of ordinary clients and proxies.
const POLL: Duration = Duration::from_secs(8);
/// How long a session can be read after its end.
const READABLE_AFTER_END: Duration = Duration::from_secs(60);

/// The line between one of this project's parties and an outsider's.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct End {
    pub own: Party,
    pub other: Party,
    pub side: Side,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Side {
    /// The outsider calls this role, at a URL that ends in this secret.
    Served(u128),
    /// This role calls the outsider.
    Calling(Address),
    /// The two parties never talk.
    Unused,
}

pub(super) struct Session {
    pub protocol: &'static Protocol,
    pub ends: Vec<End>,
    pub at: At,
    pub limits: Limits,
    state: Mutex<State>,
    changed: Notify,
}

pub(super) struct State {
    pub monitor: Monitor,
    pub mailboxes: Vec<Mailbox>,
    pub phase: Phase,
    /// When an outsider last used one of the served URLs.
    pub last_seen: Instant,
}

pub(super) enum Phase {
    /// It has the gateway's end of each line.
    Open(Vec<Line>),
    /// An outsider has given up, and the gateway has yet to fail the instance.
    Abandoned,
    Ended,
    Failed(Problem),
}

#[derive(Default)]
pub(super) struct Mailbox {
    /// The `seq` of the outsider's next message.
    pub expected: u64,
    /// Messages for the outsider. The first has the `seq` in `first`.
    pub outbox: VecDeque<Bytes>,
    pub first: u64,
    pub bytes: usize,
    /// Every message below this `seq` has been read at least once.
    pub read: u64,
    /// Whether the outsider that this role calls has said that it sends no more.
    pub closed: bool,
}

impl Mailbox {
    pub(super) fn produced(&self) -> u64 {
        self.first + self.outbox.len() as u64
    }

    pub(super) fn discard_below(&mut self, seq: u64) {
        while self.first < seq {
            let Some(message) = self.outbox.pop_front() else { return };
            self.bytes -= message.len();
            self.first += 1;
        }
    }
}

impl Session {
    pub(super) fn new(protocol: &'static Protocol, ends: Vec<End>, lines: Vec<Line>, limits: Limits, at: At) -> Session {
        let mailbox = |end: &End| match &end.side {
            Side::Calling(address) => {
                Mailbox { expected: address.receive.into(), first: address.send.into(), ..Mailbox::default() }
            }
            _ => Mailbox::default(),
        };
        let monitor = Monitor::new(protocol, &ends.iter().map(|end| (end.own, end.other)).collect::<Vec<_>>());
        let mailboxes = ends.iter().map(mailbox).collect();
        let state = State { monitor, mailboxes, phase: Phase::Open(lines), last_seen: Instant::now() };
        Session { protocol, ends, at, limits, state: Mutex::new(state), changed: Notify::new() }
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    pub(super) fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = change(&mut self.state());
        self.changed.notify_waiters();
        result
    }

    /// Waits until `ready` gives something.
    pub(super) async fn until<T>(&self, mut ready: impl FnMut(&mut State) -> Option<T>) -> T {
        loop {
            let changed = self.changed.notified();
            if let Some(found) = ready(&mut self.state()) {
                return found;
            }
            changed.await;
        }
    }

    /// The outsider's party on the line.
    pub(super) fn outsider(&self, line: usize) -> &'static str {
        self.protocol.parties[self.ends[line].other]
    }

    fn refusal(&self, state: &State, line: usize, reason: String) -> Problem {
        let mut allowed: Vec<_> = state.monitor.allowed(line, self.ends[line].other).iter().map(|edge| edge.name).collect();
        allowed.sort_unstable();
        allowed.dedup();
        Problem::conflict(reason).with("allowed", allowed)
    }

    /// Passes an outsider's message on to its party, or turns it away and changes nothing.
    pub(super) fn admit(&self, line: usize, message: &Message<'_>, directory: &Directory) -> Result<(), Problem> {
        let End { own, other, .. } = self.ends[line];
        self.change(|state| {
            state.enter()?;
            let expected = state.mailboxes[line].expected;
            if message.seq < expected {
                return Ok(());
            } else if message.seq > expected {
                return Err(self.refusal(state, line, format!("the next `seq` here is {expected}, not {}", message.seq)));
            }
            let mut named = state.monitor.allowed(line, other);
            named.retain(|edge| edge.name == message.op);
            let checked = named.into_iter().map(|edge| Ok((edge.name, value(edge, message, directory)?)));
            let (Some(checked), Phase::Open(lines)) = (checked.reduce(Result::<_, Problem>::or), &state.phase) else {
                let (op, from, to) = (excerpt(&message.op), self.outsider(line), self.protocol.parties[own]);
                return Err(self.refusal(
                    state,
                    line,
                    format!("`{}` does not let {from} send `{op}` to {to} now", self.protocol.name),
                ));
            };
            let (name, value) = checked?;
            if value.as_ref().map_or(0, Bytes::len) + name.len() + 16 > self.limits.message_bytes {
                let reason = format!("the message is above the limit of {} bytes", self.limits.message_bytes);
                return Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, reason));
            }
            match state.monitor.has_room(line).then(|| lines[line].try_send_outside(name, value, self.at)) {
                Some(Ok(true)) => {}
                Some(Ok(false)) | None => return Err(Problem::unavailable("the party's queue is full")),
                Some(Err(_)) => return Err(gone("the session has failed")),
            }
            state.mailboxes[line].expected += 1;
            if !state.monitor.record(line, other, name) {
                state.phase = Phase::Abandoned;
            }
            Ok(())
        })
    }

    /// Whether the line can take another message for the outsider. The last one read stays, and does not count.
    pub(super) fn has_room(&self, state: &State, line: usize) -> bool {
        let mailbox = &state.mailboxes[line];
        state.monitor.has_room(line) && (mailbox.bytes < self.limits.queue_bytes || mailbox.read == mailbox.produced())
    }

    /// Keeps a message for the outsider. Returns false if what outsiders have sent rules it out.
    pub(super) fn post(&self, line: usize, op: &str, value: Option<&[u8]>) -> bool {
        let own = self.ends[line].own;
        self.change(|state| {
            let Some(edge) = state.monitor.allowed(line, own).into_iter().find(|edge| edge.name == op) else { return false };
            let mailbox = &mut state.mailboxes[line];
            let message = forms::message(mailbox.produced(), op, value);
            mailbox.bytes += message.len();
            mailbox.outbox.push_back(message);
            state.monitor.record(line, own, edge.name)
        })
    }

    /// How long a read waits.
    pub(super) fn patience(&self) -> Duration {
        POLL.min(self.limits.session_timeout / 2)
    }

    /// Only what has been read is given up, so asking too far ahead loses nothing.
    pub(super) fn ask_for(&self, line: usize, seq: u64) {
        self.change(|state| {
            let mailbox = &mut state.mailboxes[line];
            mailbox.discard_below(seq.min(mailbox.read));
        });
    }

    /// Waits a while for the message with this `seq`.
    pub(super) async fn read(&self, line: usize, seq: u64) -> Result<Option<Bytes>, Problem> {
        self.ask_for(line, seq);
        let found = tokio::time::timeout(self.patience(), self.until(|state| self.try_read(state, line, seq).transpose())).await;
        self.change(|state| state.last_seen = Instant::now());
        found.ok().transpose()
    }

    pub(super) fn try_read(&self, state: &mut State, line: usize, seq: u64) -> Result<Option<Bytes>, Problem> {
        state.enter()?;
        let mailbox = &mut state.mailboxes[line];
        let Some(position) = seq.checked_sub(mailbox.first) else {
            return Err(self.refusal(state, line, format!("message {seq} is gone, since a later one has been asked for")));
        };
        if let Some(message) = usize::try_from(position).ok().and_then(|position| mailbox.outbox.get(position)) {
            mailbox.read = mailbox.read.max(seq + 1);
            return Ok(Some(message.clone()));
        }
        let own = self.ends[line].own;
        if matches!(state.phase, Phase::Ended) || !state.monitor.may_send(line, own) {
            return Err(self.refusal(state, line, format!("{} sends nothing more here", self.protocol.parties[own])));
        }
        Ok(None)
    }

    /// An outsider gives up. That does nothing to a session that has ended.
    pub(super) fn abandon(&self) -> Result<(), Problem> {
        self.change(|state| {
            state.enter()?;
            if !state.monitor.finished() {
                state.phase = Phase::Abandoned;
            }
            Ok(())
        })
    }

    pub(super) fn fail(&self, failure: &Failure) {
        let mut problem = Problem::from(failure);
        problem.status = StatusCode::GONE;
        self.change(|state| state.phase = Phase::Failed(problem));
    }

    fn has_unread(&self, state: &State) -> bool {
        let unread = |(end, mailbox): (&End, &Mailbox)| matches!(end.side, Side::Served(_)) && mailbox.read < mailbox.produced();
        matches!(state.phase, Phase::Ended) && self.ends.iter().zip(&state.mailboxes).any(unread)
    }

    pub(super) fn is_being_read(&self) -> bool {
        let state = self.state();
        self.has_unread(&state) && state.last_seen.elapsed() < Duration::from_secs(2)
    }

    /// Called at the session's end. Returns when its URLs may be forgotten.
    pub(super) async fn linger(&self) {
        loop {
            let had_unread = self.has_unread(&self.state());
            tokio::time::sleep(READABLE_AFTER_END).await;
            let state = self.state();
            if !had_unread || state.last_seen.elapsed() >= self.limits.session_timeout.max(READABLE_AFTER_END) {
                return;
            }
        }
    }
}

impl State {
    /// Begins an outsider's request.
    fn enter(&mut self) -> Result<(), Problem> {
        self.last_seen = Instant::now();
        match &self.phase {
            Phase::Failed(problem) => Err(problem.clone()),
            Phase::Abandoned => Err(gone("the session was abandoned")),
            Phase::Open(_) | Phase::Ended => Ok(()),
        }
    }
}

pub(super) fn gone(detail: &str) -> Problem {
    Problem::new(StatusCode::GONE, detail)
}

/// The message's value, if it is what the edge carries.
fn value(edge: &Edge, message: &Message<'_>, directory: &Directory) -> Result<Option<Bytes>, Problem> {
    let text = message.value.map_or("null", |value| value.get()).as_bytes();
    match edge.payload {
        Payload::Label if message.value.is_none() => return Ok(None),
        Payload::Label => return Err(Invalid::new("value", format!("`{}` is a label, and has no value", edge.name)).into()),
        Payload::Value(check) => {
            // A member of that name which says something else is as unknown as any other.
            let bare = |text: &[u8]| text.iter().copied().filter(|byte| !b"[] \t\r\n".contains(byte)).collect::<Vec<u8>>();
            let exact = message.exact.filter(|exact| bare(exact.get().as_bytes()) == bare(text));
            let exact = exact.map_or(["", ""], |exact| [EXACT, exact.get()]).map(str::as_bytes);
            let text = [text, exact[0], exact[1]].concat();
            check(&text).map_err(|invalid| invalid.inside("value"))?;
            return Ok(Some(text.into()));
        }
        Payload::Party(protocol, party) => drop(directory.delegation(protocol, party, text)?),
    }
    Ok(Some(Bytes::copy_from_slice(text)))
}
