//! Reliable messages and selections, to a process or on a line.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::lines::Outside;
use super::timer::Timer;
use super::{Host, Kind, Line, Process};
use crate::engine::{Route, Wait};
use crate::failure::{At, Fault, Run};
use crate::sync::lock;
use crate::wire::{Address, Lane, Malformed, Payload, Peer, Peers, QueueId};

/// Where messages go to or come from: a [`Peer`] or a [`Line`].
pub trait Port: Sync {
    fn way(&self) -> Way<'_>;
}

#[derive(Clone, Copy)]
pub enum Way<'a> {
    Direct(&'a Peer),
    Line(&'a Line),
}

impl Port for Peer {
    fn way(&self) -> Way<'_> {
        Way::Direct(self)
    }
}

impl Port for Line {
    fn way(&self) -> Way<'_> {
        Way::Line(self)
    }
}

impl<P: Port> Port for &P {
    fn way(&self) -> Way<'_> {
        P::way(self)
    }
}

impl<'a> Way<'a> {
    fn is_outside(self) -> bool {
        matches!(self, Way::Line(line) if line.is_outside())
    }

    fn far(self) -> &'a Address {
        match self {
            Way::Direct(peer) => &peer.node,
            Way::Line(line) => line.sources()[0],
        }
    }

    fn decode<T: DeserializeOwned>(self, payload: Payload, at: At) -> Run<T> {
        if self.is_outside() { decode::<Outside>(payload, at)?.value(at) } else { decode(payload, at) }
    }
}

pub(super) fn encode<T: Serialize + ?Sized>(value: &T, at: At) -> Run<Payload> {
    Payload::encode(value).map_err(|Malformed(reason)| Fault::new(at, reason))
}

pub(crate) fn decode<T: DeserializeOwned>(payload: Payload, at: At) -> Run<T> {
    payload.decode().map_err(|Malformed(reason)| Fault::new(at, reason))
}

/// Sends once both the link's window and the queue have room.
pub(super) fn poll_send(
    host: &Arc<dyn Host>,
    context: &Context<'_>,
    route: Route<'_>,
    number: impl FnOnce() -> Option<u64>,
    payload: &mut Payload,
    at: At,
) -> Poll<Run<()>> {
    host.with(route.queue.instance, |engine| {
        ready!(engine.poll_room(context.waker(), route, payload, at))?;
        if host.blocks(route.node.id, context.waker()) {
            return Poll::Pending;
        }
        engine.send(route, number(), std::mem::take(payload));
        Poll::Ready(Ok(()))
    })
}

impl Process {
    /// `operation` is the message's name, which only an outsider is told.
    pub async fn send<T: Serialize + ?Sized>(&self, port: &impl Port, operation: &str, value: &T, at: At) -> Run<()> {
        let way = port.way();
        self.post(way, if way.is_outside() { encode(&Outside::of(operation, value, at)?, at) } else { encode(value, at) }?, at)
            .await
    }

    pub async fn send_all<T: Serialize + ?Sized>(&self, peers: &Peers, value: &T, at: At) -> Run<()> {
        let payload = encode(value, at)?;
        for peer in peers.members() {
            self.post(Way::Direct(peer), payload.clone(), at).await?;
        }
        Ok(())
    }

    pub async fn select(&self, port: &impl Port, label: &str, at: At) -> Run<()> {
        let way = port.way();
        self.post(way, if way.is_outside() { encode(&Outside::new(label, None), at) } else { encode(label, at) }?, at).await
    }

    /// Sends a label and its value as one message.
    pub async fn select_with<T: Serialize + ?Sized>(&self, port: &impl Port, label: &str, value: &T, at: At) -> Run<()> {
        if port.way().is_outside() {
            self.send(port, label, value, at).await
        } else {
            self.send(port, "", &(label, value), at).await
        }
    }

    pub async fn select_all(&self, peers: &Peers, label: &str, at: At) -> Run<()> {
        self.send_all(peers, label, at).await
    }

    pub async fn receive<T: DeserializeOwned>(&self, port: &impl Port, at: At) -> Run<T> {
        port.way().decode(self.take(port.way(), "a message", at).await?, at)
    }

    /// `None` if time runs out. Then the message is dropped when it comes.
    pub async fn receive_within<T: DeserializeOwned>(&self, port: &impl Port, within: Duration, at: At) -> Run<Option<T>> {
        let way = port.way();
        let ((queue, sources), mut timer) = (self.inbound(way), Timer::new(self, within));
        self.pause().await;
        let taken = self.observe_by_polling((Kind::Receive, "a message", Some(sources[0])), at, |context| {
            let polled = self.with(|engine| engine.poll_receive(context.waker(), queue, sources, at));
            let taken = ready!(timer.limit(context, polled));
            if taken.is_none() {
                self.with(|engine| engine.skip(queue));
            }
            Poll::Ready(taken.transpose())
        });
        taken.await?.map(|payload| way.decode(payload, at)).transpose()
    }

    /// Returns the position in `labels` of the one that was selected.
    pub async fn offer(&self, port: &impl Port, labels: &[&str], at: At) -> Run<usize> {
        let payload = self.take(port.way(), "a selection", at).await?;
        let label = payload.leading_text().unwrap_or_default();
        let position = labels.iter().position(|known| *known == label);
        let position = position.ok_or_else(|| Fault::new(at, format!("`{label}` is not a label here")))?;
        let has_value = payload.size() > label.len() + 1;
        lock(&self.0.state).offered = has_value.then(|| Box::new((payload, port.way().is_outside())));
        Ok(position)
    }

    /// The value that came with the label of the latest `offer`.
    pub fn carried<T: DeserializeOwned>(&self, at: At) -> Run<T> {
        match lock(&self.0.state).offered.take().map(|offered| *offered) {
            Some((payload, true)) => decode::<Outside>(payload, at)?.value(at),
            Some((payload, false)) => decode::<(String, T)>(payload, at).map(|(_, value)| value),
            // A value such as `()` takes no bytes.
            None => decode(Payload::default(), at),
        }
    }

    pub(super) async fn post(&self, way: Way<'_>, mut payload: Payload, at: At) -> Run<()> {
        self.pause().await;
        if let Way::Line(line) = way
            && self.is_durable()
            && self.replayed::<()>(Kind::Send).is_some()
        {
            line.count_replayed(1);
            return Ok(());
        }
        let mut wait = None;
        poll_fn(|context| {
            let polled = self.step(Kind::Send, at, || match way {
                Way::Direct(peer) => self.poll_post(context, peer, &mut payload, at),
                Way::Line(line) => line.poll_post(context, &mut payload, at),
            });
            if polled.is_pending() {
                wait.get_or_insert_with(|| self.show_waiting("room to send", Some(way.far()), at));
            }
            polled
        })
        .await
    }

    fn poll_post(&self, context: &Context<'_>, peer: &Peer, payload: &mut Payload, at: At) -> Poll<Run<()>> {
        let route = Route { node: &peer.node, queue: self.queue(peer.process, Lane::direct(self.0.id)) };
        poll_send(&self.0.host, context, route, || None, payload, at)
    }

    fn inbound<'a>(&self, way: Way<'a>) -> (QueueId, [&'a Address; 2]) {
        match way {
            Way::Direct(peer) => (self.queue(self.0.id, Lane::direct(peer.process)), [&peer.node; 2]),
            Way::Line(line) => (line.queue(), line.sources()),
        }
    }

    pub(super) fn take<'a>(&'a self, way: Way<'a>, what: &'static str, at: At) -> impl Future<Output = Run<Payload>> + 'a {
        let (queue, sources) = self.inbound(way);
        self.take_from(queue, sources, what, at)
    }

    pub(super) async fn take_from(&self, queue: QueueId, sources: [&Address; 2], what: &'static str, at: At) -> Run<Payload> {
        self.pause().await;
        // This is the hot path, so the wait is shown and hidden under the lock that the poll takes anyway.
        let mut is_shown = false;
        let mut poll = |task: &Waker| {
            self.with(|engine| {
                let polled = engine.poll_receive(task, queue, sources, at);
                if std::mem::replace(&mut is_shown, polled.is_pending()) != is_shown {
                    let wait = is_shown.then(|| Wait { what, from: Some(sources[0].clone()), source: at });
                    engine.set_wait(self.instance(), self.0.id, wait);
                }
                polled
            })
        };
        poll_fn(|context| self.step(Kind::Receive, at, || poll(context.waker()))).await
    }
}
