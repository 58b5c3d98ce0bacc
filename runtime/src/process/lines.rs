//! Sessions, which projection has reduced to a line between each two parties.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::task::{Context, Poll, Waker, ready};

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use super::messages::{decode, encode, poll_send};
use super::owner::{Handle, HandleId, with_owner};
use super::{Host, Kind, Port, Process, Purpose};
use crate::engine::{Handover, Route};
use crate::failure::{At, Fault, Run};
use crate::wire::{Address, Lane, Payload, Peer, QueueId, SessionId, blob};

/// One end of the connection between two parties of a session. Copies share their state.
#[derive(Clone)]
pub struct Line(Arc<Held>);

struct Held {
    host: Arc<dyn Host>,
    /// As it was when this holder took it.
    line: Handover,
    /// Where this holder reads.
    queue: QueueId,
    sent: AtomicU64,
    delegated: AtomicBool,
}

impl Drop for Held {
    fn drop(&mut self) {
        if !*self.delegated.get_mut() {
            self.host.with(self.queue.instance, |engine| engine.release_line(self.queue, true));
        }
    }
}

impl Handle for Held {
    fn save(&self) -> Payload {
        Payload::encode(&(self.sent.load(Ordering::Relaxed), self.delegated.load(Ordering::Relaxed))).unwrap_or_default()
    }

    fn restore(&self, state: Option<Payload>) {
        let (sent, delegated) = state.and_then(|state| state.decode().ok()).unwrap_or((0, true));
        self.sent.store(sent, Ordering::Relaxed);
        self.delegated.store(delegated, Ordering::Relaxed);
    }
}

impl Serialize for Line {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Held { line, queue, sent, delegated, .. } = &*self.0;
        let moves = with_owner(|_, purpose| purpose == Purpose::Launch).map_err(ser::Error::custom)?;
        let was_delegated = !moves && delegated.load(Ordering::Relaxed);
        delegated.fetch_or(moves, Ordering::Relaxed);
        (Handover { sent: sent.load(Ordering::Relaxed), ..line.clone() }, queue, was_delegated).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Line {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (line, queue, delegated) = Deserialize::deserialize(deserializer)?;
        let line = with_owner(|owner, _| Line::new(owner, line, queue)).map_err(de::Error::custom)?;
        line.0.delegated.store(delegated, Ordering::Relaxed);
        Ok(line)
    }
}

/// A message on a line that leads to an outsider. Like a selection, it begins with its name.
#[derive(Serialize, Deserialize)]
pub(super) struct Outside {
    operation: String,
    has_value: bool,
    #[serde(with = "blob")]
    json: Bytes,
}

impl Outside {
    pub fn new(operation: &str, json: Option<Bytes>) -> Self {
        Outside { operation: operation.to_owned(), has_value: json.is_some(), json: json.unwrap_or_default() }
    }

    pub fn of<T: Serialize + ?Sized>(operation: &str, value: &T, at: At) -> Run<Self> {
        let json = crate::json::write_message(value)
            .map_err(|error| Fault::new(at, format!("`{operation}` has no JSON form: {error}")))?;
        Ok(Outside::new(operation, Some(json.into())))
    }

    /// Whoever took the JSON in has checked its depth.
    pub fn value<T: DeserializeOwned>(&self, at: At) -> Run<T> {
        crate::json::parse_message(if self.has_value { &self.json } else { b"null" })
            .map_err(|error| Fault::new(at, format!("the value of `{}` is wrong: {error}", self.operation)))
    }
}

impl Line {
    fn new(owner: &Process, line: Handover, queue: QueueId) -> Line {
        let (sent, delegated) = (AtomicU64::new(line.sent), AtomicBool::new(false));
        Line(owner.handle(HandleId::Line(queue), || Held { host: owner.0.host.clone(), line, queue, sent, delegated }))
    }

    pub(crate) fn count_replayed(&self, messages: u64) {
        self.0.sent.fetch_add(messages, Ordering::Relaxed);
    }

    /// Whether its messages are operations with JSON.
    pub fn is_outside(&self) -> bool {
        self.0.line.outside
    }

    pub(super) fn queue(&self) -> QueueId {
        self.0.queue
    }

    /// The replicas that its messages pass: the far end's home, and its own.
    pub(super) fn sources(&self) -> [&Address; 2] {
        [&self.0.line.far.node, &self.0.line.home.node]
    }

    pub(super) fn poll_post(&self, context: &Context<'_>, payload: &mut Payload, at: At) -> Poll<Run<()>> {
        let Handover { far, outward, .. } = &self.0.line;
        let route = Route { node: &far.node, queue: QueueId { process: far.process, lane: *outward, ..self.0.queue } };
        poll_send(&self.0.host, context, route, || Some(self.0.sent.fetch_add(1, Ordering::Relaxed)), payload, at)
    }

    pub async fn send_outside(&self, operation: &str, json: Option<Bytes>, at: At) -> Run<()> {
        let mut payload = encode(&Outside::new(operation, json), at)?;
        poll_fn(|context| self.poll_post(context, &mut payload, at)).await
    }

    /// Returns `false`, and sends nothing, if the queue is full.
    pub fn try_send_outside(&self, operation: &str, json: Option<Bytes>, at: At) -> Run<bool> {
        let mut payload = encode(&Outside::new(operation, json), at)?;
        Ok(self.poll_post(&Context::from_waker(Waker::noop()), &mut payload, at)?.is_ready())
    }

    pub fn poll_outside(&self, context: &mut Context<'_>, at: At) -> Poll<Run<(String, Option<Bytes>)>> {
        let payload = ready!(self.0.host.with(self.0.queue.instance, |engine| engine.poll_receive(
            context.waker(),
            self.0.queue,
            self.sources(),
            at
        )))?;
        let Outside { operation, has_value, json } = decode(payload, at)?;
        Poll::Ready(Ok((operation, has_value.then_some(json))))
    }

    /// Takes nothing if it is cancelled.
    pub async fn receive_outside(&self, at: At) -> Run<(String, Option<Bytes>)> {
        poll_fn(|context| self.poll_outside(context, at)).await
    }
}

impl Process {
    pub fn new_session(&self) -> SessionId {
        SessionId(self.derive_id())
    }

    /// The line of party `own` to party `other`, which `peer` plays at the start. Nothing is sent.
    pub fn open_line(&self, session: SessionId, own: u32, other: u32, peer: &Peer) -> Line {
        self.open(session, (own, other), peer.clone(), false)
    }

    /// Both ends of a line for an outsider: the first for this process, the second for the gateway that serves HTTP.
    pub fn open_outside(&self) -> (Line, Line) {
        let session = self.new_session();
        (self.open(session, (0, 1), self.me(), true), self.open(session, (1, 0), self.me(), true))
    }

    fn open(&self, session: SessionId, (own, other): (u32, u32), far: Peer, outside: bool) -> Line {
        let (inward, outward) = (Lane::line(session, other, own), Lane::line(session, own, other));
        let line = Handover { home: self.me(), inward, far, outward, outside, generation: 0, received: 0, sent: 0 };
        let queue = line.home_queue(self.instance());
        self.act(Kind::Line, |engine| _ = engine.open_line(queue));
        Line::new(self, line, queue)
    }

    /// Waits at a channel, within the instance, for the other running parties. Returns their addresses.
    pub async fn meet<const N: usize>(&self, channel: u64, own: u32, others: [u32; N], at: At) -> Run<[Peer; N]> {
        self.act(Kind::Line, |engine| engine.meet(self.instance(), channel, own, N + 1, self.me()));
        let (queue, root) = (self.queue(self.0.id, Lane::MEETING), &self.0.origin.root);
        let met: Vec<(u32, Peer)> = decode(self.take_from(queue, [root; 2], "the other parties at a channel", at).await?, at)?;
        exactly(
            others
                .iter()
                .filter_map(|other| met.iter().find(|(party, _)| party == other))
                .map(|(_, peer)| peer.clone())
                .collect(),
            at,
        )
    }

    /// Hands lines on, with whatever is in flight on them. Their far ends are not told.
    pub async fn delegate(&self, lines: &[&Line], port: &impl Port, at: At) -> Run<()> {
        let hand_over = |Line(held): &Line| {
            held.delegated.store(true, Ordering::Relaxed);
            let received = self.act(Kind::Line, |engine| engine.release_line(held.queue, false));
            Handover {
                generation: held.line.generation + 1,
                received,
                sent: held.sent.load(Ordering::Relaxed),
                ..held.line.clone()
            }
        };
        let payload = encode(&lines.iter().copied().map(hand_over).collect::<Vec<_>>(), at)?;
        self.post(port.way(), payload, at).await
    }

    pub async fn adopt<const N: usize>(&self, port: &impl Port, at: At) -> Run<[Line; N]> {
        let lines: Vec<Handover> = decode(self.take(port.way(), "a delegation", at).await?, at)?;
        let adopt = |line| {
            let queue = self.act(Kind::Line, |engine| engine.adopt_line(self.instance(), &line, self.me()));
            Line::new(self, line, queue)
        };
        exactly(lines.into_iter().map(adopt).collect(), at)
    }
}

fn exactly<T, const N: usize>(items: Vec<T>, at: At) -> Run<[T; N]> {
    items.try_into().map_err(|_| Fault::new(at, "the parties of a session do not match"))
}
