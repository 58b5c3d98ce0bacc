//! The ends of frames, and attempts to send and receive on them.

use std::future::poll_fn;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::task::{Poll, Waker};
use std::time::Duration;

use foldhash::HashMap;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use super::Process;
use super::launch::OPENING;
use super::messages::{decode, encode};
use crate::engine::State;
use crate::failure::{At, Fault, Run};
use crate::host::Node;
use crate::wire::{InstanceId, Payload, Peer, Peers, ProcessId};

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
    node: Node,
    instance: InstanceId,
    process: ProcessId,
    from: Peer,
    number: u64,
    received: OnceLock<Payload>,
}

impl Inward {
    fn poll(&self, task: &Waker) -> Poll<Payload> {
        self.node.with(|state| state.poll_frame(task, self.instance, self.process, self.from.process, self.number))
    }
}

impl Drop for Inward {
    fn drop(&mut self) {
        if self.received.get().is_none() {
            self.node.with(|state| state.close_frame(self.instance, self.process, self.from.process, self.number));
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
        self.0.node.with(|state| state.declare(self.instance(), self.0.id, other, sends))
    }

    pub fn send_end<T>(&self, to: &Peer) -> SendEnd<T> {
        SendEnd(Arc::new(Outward { to: to.clone(), number: self.declare(to, true), sent: AtomicBool::new(false) }), PhantomData)
    }

    pub fn receive_end<T>(&self, from: &Peer) -> ReceiveEnd<T> {
        let (node, number) = (self.0.node.clone(), self.declare(from, false));
        let end =
            Inward { node, instance: self.instance(), process: self.0.id, from: from.clone(), number, received: OnceLock::new() };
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
        let node = &self.0.node;
        if let Some(detail) = node.with(|state| state.oversize(&payload)) {
            return Err(Fault::new(at, detail));
        }
        let attempt = |state: &mut State| state.attempt(self.instance(), self.0.id, &frame.to, frame.number, &payload);
        let sent = match node.with(attempt) {
            Some(sent) => sent,
            None => {
                let _wait = self.begin_wait("a link", Some(&frame.to.node), at);
                let opened = Box::pin(timeout(OPENING, node.until(&node.0.dials_changed, attempt))).await;
                opened.unwrap_or_else(|_| {
                    node.with(|state| state.links.remote(&frame.to.node).unreachable = true);
                    false
                })
            }
        };
        frame.sent.fetch_or(sent, Ordering::Relaxed);
        Ok(())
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
        let Some(payload) = self.await_attempt(&frame.0, within.unwrap_or_default(), at).await else { return Ok(None) };
        decode(frame.0.received.get_or_init(|| payload).clone(), at).map(Some)
    }

    async fn await_attempt(&self, frame: &Inward, within: Duration, at: At) -> Option<Payload> {
        if within.is_zero() {
            // What the links have brought by now should count, even in a loop that never waits.
            if let Poll::Ready(payload) = frame.poll(Waker::noop()) {
                return Some(payload);
            }
            tokio::task::yield_now().await;
            return if let Poll::Ready(payload) = frame.poll(Waker::noop()) { Some(payload) } else { None };
        }
        let _wait = self.begin_wait("a frame", Some(&frame.from.node), at);
        timeout(within, poll_fn(|context| frame.poll(context.waker()))).await.ok()
    }
}
