//! Replicated servers: a process leaves its values in its binary, and each copy starts there with them.

use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::messages::{decode, encode};
use super::owner::{Handle, HandleId, with_owner};
use super::{Host, Kind, Process};
use crate::engine::Route;
use crate::failure::{At, Run};
use crate::wire::{Address, Lane, Payload, Peer, QueueId};

/// A handle to a process that is or will become a server. The server is released when the last copy goes.
#[derive(Clone)]
pub struct Server(Arc<Held>);

struct Held {
    host: Arc<dyn Host>,
    at: Address,
    queue: QueueId,
}

impl Held {
    /// Asks for the values to be given to a copy, or with `None` to be dropped. One holder asks, so they stay in order.
    fn ask(&self, copy: Option<&Peer>) {
        let request = Payload::encode(&copy).unwrap_or_default();
        self.host.with(self.queue.instance, |engine| engine.send(Route { node: &self.at, queue: self.queue }, None, request));
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.ask(None);
    }
}

impl Handle for Held {}

impl Serialize for Server {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Peer { node: self.0.at.clone(), process: self.0.queue.process }.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Server {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let server = Peer::deserialize(deserializer)?;
        with_owner(|owner, _| owner.hold(&server)).map_err(serde::de::Error::custom)
    }
}

impl Process {
    pub fn serve<A: Serialize + ?Sized>(&self, values: &A, at: At) -> Run<()> {
        let values = encode(values, at)?;
        values.fit(self.limits(), at)?;
        self.act(Kind::Server, |engine| engine.serve(self.queue(self.0.id, Lane::SERVER), values));
        Ok(())
    }

    pub fn hold(&self, server: &Peer) -> Server {
        let queue = self.queue(server.process, Lane::SERVER);
        Server(self.handle(HandleId::Server(queue), || Held { host: self.0.host.clone(), at: server.node.clone(), queue }))
    }

    /// Gives a copy its address, beside the server. The handle can be dropped before the copy is launched.
    pub fn place_copy(&self, server: &Server) -> Peer {
        let copy = self.place_at(server.0.at.clone());
        self.observe_now(Kind::Server, || server.0.ask(Some(&copy)));
        copy
    }

    pub async fn inherit<A: DeserializeOwned>(&self, at: At) -> Run<A> {
        let (queue, here) = (self.queue(self.0.id, Lane::INHERITANCE), &self.replica().me);
        decode(self.take_from(queue, [here; 2], "its server's values", at).await?, at)
    }
}
