//! Attempts to send and receive on frames.

use std::task::{Poll, Waker};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::ends::Held;
use super::launch::OPENING;
use super::messages::{decode, encode};
use super::timer::Timer;
use super::{Kind, Label, Process, ReceiveEnd, SendEnd};
use crate::engine::{EndId, Event};
use crate::failure::{At, Run};
use crate::wire::{Payload, Record};

impl Process {
    pub async fn try_send<T: Serialize>(&self, frame: &SendEnd<T>, value: &T, at: At) -> Run<()> {
        self.attempt(&frame.0.0, encode(value, at)?, at).await
    }

    pub async fn try_select(&self, frame: &SendEnd<Label>, label: &str, at: At) -> Run<()> {
        self.attempt(&frame.0.0, encode(label, at)?, at).await
    }

    async fn attempt(&self, frame: &Held, payload: Payload, at: At) -> Run<()> {
        self.pause().await;
        payload.fit(self.limits(), at)?;
        let (transport, attempt) = (&self.replica().transport, || self.hand_to_network(frame, &payload));
        let sending = async {
            if let Some(sent) = attempt() {
                return Ok(sent);
            }
            Ok(Box::pin(self.within(OPENING, transport.until_dialled(attempt))).await.unwrap_or_else(|| {
                transport.with(|links| links.remote(&frame.other.node).unreachable = true);
                false
            }))
        };
        let sent = self.observe((Kind::Frame, "a link", Some(&frame.other.node)), at, sending).await?;
        if sent {
            frame.seen.get_or_init(Payload::default);
        }
        Ok(())
    }

    /// Whether the attempt left, or `None` if its link is opening.
    fn hand_to_network(&self, Held { id, other, .. }: &Held, payload: &Payload) -> Option<bool> {
        let (replica, instance, EndId { process: from, other: to, number, .. }) = (self.replica(), self.instance(), *id);
        let record = Record::Attempt { instance, from, to, number, payload: payload.clone() };
        self.with(|engine| {
            let sent = if !engine.includes(instance, other.node.id) {
                false
            } else if other.node.id == replica.me.id {
                engine.handle(Event::Record(&other.node, record));
                true
            } else if let Some(durable) = self.durable() {
                durable.attempt(other.node.id, &record)
            } else {
                replica.transport.with(|links| links.attempt(&other.node, &record))?
            };
            if sent {
                engine.note_seen(instance, *id, &Payload::default());
            }
            Some(sent)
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
        if let Some(payload) = frame.0.0.seen.get() {
            return decode(payload.clone(), at).map(Some);
        }
        let Some(payload) = self.await_attempt(&frame.0.0, within.unwrap_or_default(), at).await? else { return Ok(None) };
        decode(frame.0.0.seen.get_or_init(|| payload).clone(), at).map(Some)
    }

    async fn await_attempt(&self, frame: &Held, within: Duration, at: At) -> Run<Option<Payload>> {
        let poll = |task: &Waker| self.with(|engine| engine.poll_frame(task, self.instance(), frame.id));
        if within.is_zero() {
            let look = || if let Poll::Ready(payload) = poll(Waker::noop()) { Some(payload) } else { None };
            if let Some(payload) = self.observe_now(Kind::Frame, look) {
                return Ok(Some(payload));
            }
            // What the links have brought by now should count, even in a loop that never waits.
            self.give_way().await;
            return Ok(self.observe_now(Kind::Frame, look));
        }
        let mut timer = Timer::new(self, within);
        self.observe_by_polling((Kind::Frame, "a frame", Some(&frame.other.node)), at, |context| {
            timer.limit(context, poll(context.waker())).map(Ok)
        })
        .await
    }
}
