//! Claims values, and receives the requests that carry them.

use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;

use serde::de::DeserializeOwned;

use super::Process;
use super::claims::{Claimant, Correlation, taken};
use crate::description::Input;
use crate::failure::{At, Cause, Fault, Run};
use crate::json;
use crate::storage::{Outage, Storage};
use crate::sync::lock;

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
        let body = self.observe((input.name, None), at, async { Ok(self.next_request(input).await) }).await?;
        parse(input, &body, at)
    }

    /// `input -> p.x within patience`. A request that comes late stays in the queue.
    pub async fn input_within<T: DeserializeOwned>(&self, input: &'static Input, patience: Duration, at: At) -> Run<Option<T>> {
        let body =
            self.observe((input.name, None), at, async { Ok(self.within(patience, self.next_request(input)).await) }).await?;
        self.with_claimant(|claimant| lock(&claimant.inbox).waker = None);
        body.map(|body| parse(input, &body, at)).transpose()
    }

    fn next_request(&self, input: &'static Input) -> impl Future<Output = Box<[u8]>> {
        let (claims, inbox) = (self.parts().claims(), self.with_claimant(|claimant| claimant.inbox.clone()));
        poll_fn(move |context| claims.poll_take(&inbox, input, context))
    }

    async fn claim(&self, at: At) -> Run<()> {
        let outcome = async {
            let claims = self.parts().claims();
            let new = self.with_claimant(|claimant| claimant.claim(claims))?;
            match &claims.store {
                // Boxed, or every waiting instance would carry the room for a database call.
                Some(store) => Box::pin(self.share_claims(store, new)).await,
                None => Ok(()),
            }
        };
        self.observe(("the store", None), at, outcome).await
    }

    async fn share_claims(&self, store: &Arc<dyn Storage>, new: Vec<(usize, At)>) -> Run<()> {
        for (position, at) in new {
            let key = self.with_claimant(|claimant| claimant.held[position].0.clone());
            let lease = store.clone().claim(key.as_bytes()).await;
            let lease =
                lease.map_err(|Outage| Fault::because(Cause::Unavailable, at, Outage::DETAIL))?.ok_or_else(|| taken(&key, at))?;
            self.with_claimant(|claimant| claimant.held[position].1 = Some(lease));
        }
        Ok(())
    }

    fn with_claimant<R>(&self, work: impl FnOnce(&mut Claimant) -> R) -> R {
        self.with_own_parts(|parts| work(parts.claimant.get_or_insert_default()))
    }
}

fn parse<T: DeserializeOwned>(input: &Input, body: &[u8], at: At) -> Run<T> {
    json::parse(body).map_err(|invalid| Fault::new(at, format!("a request to `{}` is wrong: {invalid}", input.name)))
}
