//! The ends of frames, and attempts to send and receive on them.

use std::marker::PhantomData;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::task::{Poll, Waker};
use std::time::Duration;

use foldhash::HashMap;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::launch::OPENING;
use super::messages::{decode, encode};
use super::timer::Timer;
use super::{Host, Process};
use crate::engine::Event;
use crate::failure::{At, Run};
use crate::wire::{InstanceId, Payload, Peer, Peers, ProcessId, Record};

/// What a frame without a type carries.
#[derive(Clone, Debug, Deserialize)]
pub struct Label(pub String);

/// The sending end of a frame. Copies share their state.
pub struct SendEnd<T>(Arc<Outward>, PhantomData<fn(T)>);

struct Outward {
    to: Peer,
    number: u64,
    sent: AtomicBool,
}

/// The receiving end of a frame. Copies share their state.
pub struct ReceiveEnd<T>(Arc<Inward>, PhantomData<fn() -> T>);

struct Inward {
    host: Arc<dyn Host>,
    instance: InstanceId,
    process: ProcessId,
    from: Peer,
    number: u64,
    received: OnceLock<Payload>,
}

impl Inward {
    fn poll(&self, task: &Waker) -> Poll<Payload> {
        self.host
            .with(self.instance, |engine| engine.poll_frame(task, self.instance, self.process, self.from.process, self.number))
    }
}

impl Drop for Inward {
    fn drop(&mut self) {
        if self.received.get().is_none() {
            self.host
                .with(self.instance, |engine| engine.close_frame(self.instance, self.process, self.from.process, self.number));
        }
    }
}

impl<T> Clone for SendEnd<T> {
    fn clone(&self) -> Self {
        SendEnd(self.0.clone(), PhantomData)
    }
}

impl<T> Clone for ReceiveEnd<T> {
    fn clone(&self) -> Self {
        ReceiveEnd(self.0.clone(), PhantomData)
    }
}

impl<T> SendEnd<T> {
    /// Whether an attempt has been handed to the network.
    pub fn sent(&self) -> bool {
        self.0.sent.load(Ordering::Relaxed)
    }
}

impl<T> ReceiveEnd<T> {
    pub fn received(&self) -> bool {
        self.0.received.get().is_some()
    }
}

impl ReceiveEnd<Label> {
    pub fn received_label(&self, label: &str) -> bool {
        self.0.received.get().and_then(Payload::leading_text) == Some(label)
    }
}

/// One end of a frame for each member of a list.
#[derive(Clone)]
pub struct Ends<E>(Arc<HashMap<ProcessId, E>>);

impl<E: Clone> Ends<E> {
    fn new(peers: &Peers, end: impl Fn(&Peer) -> E) -> Self {
        Ends(Arc::new(peers.members().iter().map(|peer| (peer.process, end(peer))).collect()))
    }

    /// Projection asks only for the end that faces a member.
    pub fn of(&self, member: &Peer) -> E {
        self.0[&member.process].clone()
    }
}

impl Process {
    fn declare(&self, other: &Peer, sends: bool) -> u64 {
        self.with(|engine| engine.declare(self.instance(), self.0.id, other, sends))
    }

    pub fn send_end<T>(&self, to: &Peer) -> SendEnd<T> {
        SendEnd(Arc::new(Outward { to: to.clone(), number: self.declare(to, true), sent: AtomicBool::new(false) }), PhantomData)
    }

    pub fn receive_end<T>(&self, from: &Peer) -> ReceiveEnd<T> {
        let (host, number) = (self.0.host.clone(), self.declare(from, false));
        let end =
            Inward { host, instance: self.instance(), process: self.0.id, from: from.clone(), number, received: OnceLock::new() };
        ReceiveEnd(Arc::new(end), PhantomData)
    }

    pub fn send_ends<T>(&self, to: &Peers) -> Ends<SendEnd<T>> {
        Ends::new(to, |peer| self.send_end(peer))
    }

    pub fn receive_ends<T>(&self, from: &Peers) -> Ends<ReceiveEnd<T>> {
        Ends::new(from, |peer| self.receive_end(peer))
    }

    pub async fn try_send<T: Serialize>(&self, frame: &SendEnd<T>, value: &T, at: At) -> Run<()> {
        self.attempt(&frame.0, encode(value, at)?, at).await
    }

    pub async fn try_select(&self, frame: &SendEnd<Label>, label: &str, at: At) -> Run<()> {
        self.attempt(&frame.0, encode(label, at)?, at).await
    }

    async fn attempt(&self, frame: &Outward, payload: Payload, at: At) -> Run<()> {
        self.pause().await;
        payload.fit(self.limits(), at)?;
        let (transport, attempt) = (&self.replica().transport, || self.hand_to_network(frame, &payload));
        let sending = async {
            if let Some(sent) = attempt() {
                return Ok(sent);
            }
            Ok(Box::pin(self.within(OPENING, transport.until_dialled(attempt))).await.unwrap_or_else(|| {
                transport.with(|links| links.remote(&frame.to.node).unreachable = true);
                false
            }))
        };
        let sent = self.observe(("a link", Some(&frame.to.node)), at, sending).await?;
        frame.sent.fetch_or(sent, Ordering::Relaxed);
        Ok(())
    }

    /// Whether the attempt left, or `None` if its link is opening.
    fn hand_to_network(&self, Outward { to, number, .. }: &Outward, payload: &Payload) -> Option<bool> {
        let (replica, instance) = (self.replica(), self.instance());
        let record = Record::Attempt { instance, from: self.0.id, to: to.process, number: *number, payload: payload.clone() };
        self.with(|engine| {
            if !engine.includes(instance, to.node.id) {
                Some(false)
            } else if to.node.id == replica.me.id {
                engine.handle(Event::Record(&to.node, record));
                Some(true)
            } else {
                replica.transport.with(|links| links.attempt(&to.node, &record))
            }
        })
    }

    /// The value, if it has arrived. Every later attempt gives it again (rule CRecv).
    pub async fn try_receive<T: DeserializeOwned>(
        &self,
        frame: &ReceiveEnd<T>,
        within: Option<Duration>,
        at: At,
    ) -> Run<Option<T>> {
        self.pause().await;
        if let Some(payload) = frame.0.received.get() {
            return decode(payload.clone(), at).map(Some);
        }
        let Some(payload) = self.await_attempt(&frame.0, within.unwrap_or_default(), at).await? else { return Ok(None) };
        decode(frame.0.received.get_or_init(|| payload).clone(), at).map(Some)
    }

    async fn await_attempt(&self, frame: &Inward, within: Duration, at: At) -> Run<Option<Payload>> {
        if within.is_zero() {
            let look = || if let Poll::Ready(payload) = frame.poll(Waker::noop()) { Some(payload) } else { None };
            if let Some(payload) = self.observe_now("a frame", look) {
                return Ok(Some(payload));
            }
            // What the links have brought by now should count, even in a loop that never waits.
            self.give_way().await;
            return Ok(self.observe_now("a frame", look));
        }
        let mut timer = Timer::new(self, within);
        self.observe_by_polling(("a frame", Some(&frame.from.node)), at, |context| {
            timer.limit(context, frame.poll(context.waker())).map(Ok)
        })
        .await
    }
}
