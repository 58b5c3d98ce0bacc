//! Claims values, and receives the requests that carry them.

use std::future::poll_fn;
use std::task::{Poll, ready};
use std::time::Duration;

use serde::de::DeserializeOwned;

use super::claims::{Claimant, Claims, Correlation, Field, taken};
use super::messages::decode;
use super::{Kind, Process};
use crate::description::Input;
use crate::failure::{At, Cause, Fault, Run};
use crate::json;
use crate::storage::Outage;
use crate::sync::lock;
use crate::wire::Lane;

impl Process {
    /// `correlate p.field = value;`
    pub async fn correlate(&self, field: &'static str, value: impl Into<Correlation>, at: At) -> Run<()> {
        self.correlate_with_next(field, value, at).await?;
        self.claim(at).await
    }

    /// A `correlate` that another follows. They claim together, up to one that names a field again.
    pub async fn correlate_with_next(&self, field: &'static str, value: impl Into<Correlation>, at: At) -> Run<()> {
        if self.with_claimant(|claimant| claimant.is_unclaimed(field)) {
            self.claim(at).await?;
        }
        let Correlation(value) = value.into();
        self.with_claimant(|claimant| claimant.assign(field, value, at));
        Ok(())
    }

    /// `input -> p.x;`
    pub async fn input<T: DeserializeOwned>(&self, input: &'static Input, at: At) -> Run<T> {
        let body = self.observe((Kind::Input, input.name, None), at, self.next_request(input, at)).await?;
        parse(input, &body, at)
    }

    /// `input -> p.x within patience`. A request that comes late stays in the queue.
    pub async fn input_within<T: DeserializeOwned>(&self, input: &'static Input, patience: Duration, at: At) -> Run<Option<T>> {
        let request = async { self.within(patience, self.next_request(input, at)).await.transpose() };
        let body = self.observe((Kind::Input, input.name, None), at, request).await?;
        self.with_claimant(|claimant| lock(&claimant.inbox).waker = None);
        body.map(|body| parse(input, &body, at)).transpose()
    }

    /// A durable process has its requests in the engine, so that they are stored with it.
    fn next_request(&self, input: &'static Input, at: At) -> impl Future<Output = Run<Box<[u8]>>> {
        let inbox = self.with_claimant(|claimant| claimant.inbox.clone());
        poll_fn(move |context| {
            if !self.is_durable() {
                return self.parts().claims().poll_take(&inbox, input, context).map(Ok);
            }
            let (queue, here) = (self.queue(self.0.id, Lane::input(input.name)), &self.replica().me);
            Poll::Ready(decode(ready!(self.with(|engine| engine.poll_receive(context.waker(), queue, [here; 2], at)))?, at))
        })
    }

    async fn claim(&self, at: At) -> Run<()> {
        let claims = self.parts().claims();
        // The futures are boxed, or every waiting instance would carry the room for a database call.
        if self.is_durable() {
            return Box::pin(self.claim_durably(claims, at)).await;
        }
        let outcome = async {
            let new = self.with_claimant(|claimant| claimant.claim(claims))?;
            if claims.store.is_some() || claims.journal.get().is_some() {
                Box::pin(self.share_claims(claims, new)).await
            } else {
                Ok(())
            }
        };
        self.observe((Kind::Claim, "the store", None), at, outcome).await
    }

    async fn share_claims(&self, claims: &Claims, new: Vec<(usize, At)>) -> Run<()> {
        for (position, at) in new {
            let key = self.with_claimant(|claimant| claimant.held[position].0.clone());
            let outage = |Outage| Fault::because(Cause::Unavailable, at, Outage::DETAIL);
            if let Some(is_held) = claims.journal.get()
                && is_held(&key).await.map_err(outage)?
            {
                return Err(taken(&key, at));
            }
            if let Some(store) = &claims.store {
                let lease = store.clone().claim(key.as_bytes()).await.map_err(outage)?.ok_or_else(|| taken(&key, at))?;
                self.with_claimant(|claimant| claimant.held[position].1 = Some(lease));
            }
        }
        Ok(())
    }

    async fn claim_durably(&self, claims: &Claims, at: At) -> Run<()> {
        let keys = self.with_claimant(|claimant| claimant.take_keys(claims));
        let outcome = async {
            let Some(durable) = self.durable().filter(|_| !keys.is_empty()) else { return Ok(()) };
            keys.iter().for_each(|(key, _)| durable.claim(key, self.0.id));
            self.stored().await;
            for (key, at) in keys.iter().rev() {
                let is_elsewhere = match &claims.store {
                    Some(store) => matches!(store.owner(key.as_bytes()).await, Ok(Some(_))),
                    None => false,
                };
                if !durable.has_claimed(key, self.0.id) || claims.has(key) || is_elsewhere {
                    return Err(taken(key, at));
                }
            }
            Ok(())
        };
        self.observe((Kind::Claim, "the journal", None), at, outcome).await
    }

    pub(super) fn fields(&self) -> Vec<Field> {
        self.with_own_parts(|parts| parts.claimant.as_ref().map(|claimant| claimant.fields())).unwrap_or_default()
    }

    pub(super) fn restore_fields(&self, fields: Vec<Field>) {
        self.with_claimant(|claimant| claimant.restore(fields, self.parts().claims()));
    }

    fn with_claimant<R>(&self, work: impl FnOnce(&mut Claimant) -> R) -> R {
        self.with_own_parts(|parts| work(parts.claimant.get_or_insert_default()))
    }
}

fn parse<T: DeserializeOwned>(input: &Input, body: &[u8], at: At) -> Run<T> {
    json::parse(body).map_err(|invalid| Fault::new(at, format!("a request to `{}` is wrong: {invalid}", input.name)))
}
