//! The ends of frames, and the form in which they are stored.

use std::marker::PhantomData;
use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use super::owner::{Handle, HandleId, with_owner};
use super::{Host, Kind, Process, Purpose};
use crate::engine::EndId;
use crate::wire::{InstanceId, Payload, Peer, Peers, ProcessId};

/// What a frame without a type carries.
#[derive(Clone, Debug, Deserialize)]
pub struct Label(pub String);

/// The sending end of a frame. Copies share their state.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct SendEnd<T>(pub(super) End, PhantomData<fn(T)>);

/// The receiving end of a frame. Copies share their state.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct ReceiveEnd<T>(pub(super) End, PhantomData<fn() -> T>);

#[derive(Clone)]
pub(super) struct End(pub Arc<Held>);

pub(super) struct Held {
    host: Arc<dyn Host>,
    instance: InstanceId,
    pub id: EndId,
    pub other: Peer,
    /// The value that it has received, or an empty one once it has sent.
    pub seen: OnceLock<Payload>,
}

impl Drop for Held {
    fn drop(&mut self) {
        if !self.id.sends && self.seen.get().is_none() {
            self.host.with(self.instance, |engine| engine.close_frame(self.instance, self.id));
        }
    }
}

impl Handle for Held {
    fn save(&self) -> Payload {
        Payload::encode(&self.seen.get()).unwrap_or_default()
    }

    fn restore(&self, state: Option<Payload>) {
        state.and_then(|state| state.decode::<Option<Payload>>().ok()?).into_iter().for_each(|seen| _ = self.seen.set(seen));
    }
}

impl Serialize for End {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Held { host, instance, id, other, seen } = &*self.0;
        if with_owner(|_, purpose| purpose == Purpose::Compensation).map_err(ser::Error::custom)? {
            host.with(*instance, |engine| engine.watch_end(*instance, *id));
        }
        (id, other, seen.get()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for End {
    /// A compensation sees the frame as it is at the failure.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (id, other, seen): (_, _, Option<Payload>) = Deserialize::deserialize(deserializer)?;
        let end = |owner: &Process, purpose| {
            let latest = || owner.with(|engine| engine.seen(owner.instance(), id)).filter(|_| purpose == Purpose::Compensation);
            owner.end(id, other, seen.or_else(latest))
        };
        with_owner(end).map_err(de::Error::custom)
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
        self.0.0.seen.get().is_some()
    }
}

impl<T> ReceiveEnd<T> {
    pub fn received(&self) -> bool {
        self.0.0.seen.get().is_some()
    }
}

impl ReceiveEnd<Label> {
    pub fn received_label(&self, label: &str) -> bool {
        self.0.0.seen.get().and_then(Payload::leading_text) == Some(label)
    }
}

/// One end of a frame for each member of a list.
#[derive(Clone)]
pub struct Ends<E>(Arc<HashMap<ProcessId, E>>);

impl<E: Serialize> Serialize for Ends<E> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        HashMap::serialize(&self.0, serializer)
    }
}

impl<'de, E: Deserialize<'de>> Deserialize<'de> for Ends<E> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        HashMap::deserialize(deserializer).map(|ends| Ends(Arc::new(ends)))
    }
}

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
    fn end(&self, id: EndId, other: Peer, seen: Option<Payload>) -> End {
        let seen = seen.map_or_else(OnceLock::new, OnceLock::from);
        End(self.handle(HandleId::End(id), || Held { host: self.0.host.clone(), instance: self.instance(), id, other, seen }))
    }

    fn declare(&self, other: &Peer, sends: bool) -> End {
        self.end(self.act(Kind::Frame, |engine| engine.declare(self.instance(), self.0.id, other, sends)), other.clone(), None)
    }

    pub fn send_end<T>(&self, to: &Peer) -> SendEnd<T> {
        SendEnd(self.declare(to, true), PhantomData)
    }

    pub fn receive_end<T>(&self, from: &Peer) -> ReceiveEnd<T> {
        ReceiveEnd(self.declare(from, false), PhantomData)
    }

    pub fn send_ends<T>(&self, to: &Peers) -> Ends<SendEnd<T>> {
        Ends::new(to, |peer| self.send_end(peer))
    }

    pub fn receive_ends<T>(&self, from: &Peers) -> Ends<ReceiveEnd<T>> {
        Ends::new(from, |peer| self.receive_end(peer))
    }
}
