//! The table of claimed values, and the queues of the processes that claimed them.

use super::fields::{self, Correlation};
use crate::answer::Problem;
use crate::description::Input;
use crate::internal::{At, Cause, Fault, Process, Run};
use crate::json::{self, excerpt};
use crate::settings::Limits;
use crate::store::{Lease, Outage, Store};
use crate::sync::lock;
use serde::de::DeserializeOwned;
use serde_json::Value;
use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

/// What a queued request is charged besides its body, so that tiny ones are bounded too.
const OVERHEAD: usize = 64;

#[derive(Default)]
pub(crate) struct Claims {
    inputs: Vec<&'static Input>,
    limits: Limits,
    store: Option<Arc<Store>>,
    table: Mutex<HashMap<Arc<str>, Arc<Mutex<Inbox>>>>,
    /// The bytes in all queues.
    queued: AtomicUsize,
}

#[derive(Default)]
struct Inbox {
    queues: Vec<Queue>,
    waker: Option<Waker>,
}

/// Each input has its own, so that one which is not being read never holds up another.
struct Queue {
    input: &'static str,
    bodies: VecDeque<Box<[u8]>>,
    bytes: usize,
}

/// One process's fields and claims. It is dropped when the process ends.
#[derive(Default)]
struct Claimant {
    claims: Option<Arc<Claims>>,
    values: Vec<(&'static str, Value)>,
    /// The fields whose claims wait for the next `correlate`, each with its statement.
    unclaimed: Vec<(&'static str, At)>,
    held: Vec<(Arc<str>, Option<Lease>)>,
    inbox: Arc<Mutex<Inbox>>,
}

impl Claims {
    pub(crate) fn new(inputs: Vec<&'static Input>, limits: Limits, store: Option<Arc<Store>>) -> Claims {
        Claims { inputs, limits, store, ..Claims::default() }
    }

    pub(crate) fn count(&self) -> usize {
        lock(&self.table).len()
    }

    /// Queues the body for the process that holds the key. Returns false if none in this replica does.
    pub(crate) fn deliver(&self, input: &Input, key: &str, body: Box<[u8]>) -> Result<bool, Problem> {
        // The table stays locked, so the process cannot give up its claim before the body is counted as its own.
        let table = lock(&self.table);
        let Some(inbox) = table.get(key) else { return Ok(false) };
        let mut inbox = lock(inbox);
        let (size, queue) = (body.len() + OVERHEAD, inbox.queue(input));
        let over = |used: usize, limit: usize| used > 0 && used + size > limit;
        if over(queue.bytes, self.limits.queue_bytes) {
            return Err(Problem::unavailable(format!("the queue of `{}` for {} is full", input.name, excerpt(key))));
        }
        if over(self.queued.load(Relaxed), self.limits.early_bytes) && (queue.bytes > 0 || inbox.waker.is_none()) {
            return Err(Problem::unavailable("too many requests wait for their processes (limits.early_bytes)"));
        }
        let queue = inbox.queue(input);
        queue.bytes += size;
        queue.bodies.push_back(body);
        self.queued.fetch_add(size, Relaxed);
        if let Some(waker) = inbox.waker.take() {
            waker.wake();
        }
        Ok(true)
    }

    fn poll_take(&self, inbox: &Mutex<Inbox>, input: &Input, context: &Context<'_>) -> Poll<Box<[u8]>> {
        let mut inbox = lock(inbox);
        let queue = inbox.queues.iter_mut().find(|queue| queue.input == input.name);
        let Some((body, queue)) = queue.and_then(|queue| Some((queue.bodies.pop_front()?, queue))) else {
            inbox.waker = Some(context.waker().clone());
            return Poll::Pending;
        };
        queue.bytes -= body.len() + OVERHEAD;
        self.queued.fetch_sub(body.len() + OVERHEAD, Relaxed);
        Poll::Ready(body)
    }
}

impl Inbox {
    fn queue(&mut self, input: &Input) -> &mut Queue {
        let position = self.queues.iter().position(|queue| queue.input == input.name).unwrap_or_else(|| {
            self.queues.push(Queue { input: input.name, bodies: VecDeque::new(), bytes: 0 });
            self.queues.len() - 1
        });
        &mut self.queues[position]
    }
}

impl Claimant {
    fn assign(&mut self, field: &'static str, value: Value, at: At) {
        self.values.retain(|(name, _)| *name != field);
        self.values.reserve_exact(1);
        self.values.push((field, value));
        self.unclaimed.push((field, at));
    }

    /// Claims each whole set in which a field has a new value. Returns each new claim's position, with its last statement.
    fn claim(&mut self, claims: &Arc<Claims>) -> Run<Vec<(usize, At)>> {
        self.claims.get_or_insert_with(|| claims.clone());
        let (unclaimed, mut new, mut table) = (std::mem::take(&mut self.unclaimed), Vec::new(), lock(&claims.table));
        for input in &claims.inputs {
            let last = unclaimed.iter().rfind(|(field, _)| input.fields.iter().any(|it| it.name == *field));
            let Some(&(_, at)) = last else { continue };
            let values = || self.values.iter().filter(|(name, _)| input.fields.iter().any(|it| it.name == *name));
            if values().count() < input.fields.len() {
                continue;
            }
            let key: Arc<str> = fields::key(values().map(|(name, value)| (*name, value))).into();
            match table.get(&key) {
                Some(holder) if Arc::ptr_eq(holder, &self.inbox) => {}
                Some(_) => return Err(taken(&key, at)),
                None => {
                    table.insert(key.clone(), self.inbox.clone());
                    new.push((self.held.len(), at));
                    self.held.push((key, None));
                }
            }
        }
        Ok(new)
    }
}

impl Drop for Claimant {
    fn drop(&mut self) {
        let Some(claims) = &self.claims else { return };
        let mut table = lock(&claims.table);
        for (key, _) in &self.held {
            table.remove(key);
        }
        claims.queued.fetch_sub(lock(&self.inbox).queues.drain(..).map(|queue| queue.bytes).sum(), Relaxed);
    }
}

fn taken(key: &str, at: At) -> Fault {
    Fault::new(at, format!("another process has already claimed {}", excerpt(key)))
}

impl Process {
    /// `correlate p.field = value;`
    pub async fn correlate(&self, field: &'static str, value: impl Into<Correlation>, at: At) -> Run<()> {
        self.correlate_with_next(field, value, at).await?;
        self.claim().await
    }

    /// A `correlate` that another follows. They claim together, up to one that names a field again.
    pub async fn correlate_with_next(&self, field: &'static str, value: impl Into<Correlation>, at: At) -> Run<()> {
        if self.with_local(|claimant: &mut Claimant| claimant.unclaimed.iter().any(|&(name, _)| name == field)) {
            self.claim().await?;
        }
        self.with_local(|claimant: &mut Claimant| claimant.assign(field, value.into().0, at));
        Ok(())
    }

    async fn claim(&self) -> Run<()> {
        let claims = self.node().extension::<Claims>();
        let new = self.with_local(|claimant: &mut Claimant| claimant.claim(&claims))?;
        match &claims.store {
            // Boxed, or every waiting instance would carry the room for a database call.
            Some(store) => Box::pin(self.share_claims(store, new)).await,
            None => Ok(()),
        }
    }

    async fn share_claims(&self, store: &Arc<Store>, new: Vec<(usize, At)>) -> Run<()> {
        for (position, at) in new {
            let key = self.with_local(|claimant: &mut Claimant| claimant.held[position].0.clone());
            let lease = self.wait("the store", at, store.claim(key.as_bytes())).await;
            let lease =
                lease.map_err(|Outage| Fault::because(Cause::Unavailable, at, Outage::DETAIL))?.ok_or_else(|| taken(&key, at))?;
            self.with_local(|claimant: &mut Claimant| claimant.held[position].1 = Some(lease));
        }
        Ok(())
    }

    /// `input -> p.x;`
    pub async fn input<T: DeserializeOwned>(&self, input: &'static Input, at: At) -> Run<T> {
        let claims = self.node().extension::<Claims>();
        let inbox = self.with_local(|claimant: &mut Claimant| claimant.inbox.clone());
        let body = self.wait(input.name, at, std::future::poll_fn(|context| claims.poll_take(&inbox, input, context))).await;
        json::parse(&body).map_err(|invalid| Fault::new(at, format!("a request to `{}` is wrong: {invalid}", input.name)))
    }

    /// `input -> p.x within patience`. A request that comes late stays in the queue.
    pub async fn input_within<T: DeserializeOwned>(&self, input: &'static Input, patience: Duration, at: At) -> Run<Option<T>> {
        let taken = tokio::time::timeout(patience, self.input(input, at)).await.ok();
        self.with_local(|claimant: &mut Claimant| lock(&claimant.inbox).waker = None);
        taken.transpose()
    }
}
