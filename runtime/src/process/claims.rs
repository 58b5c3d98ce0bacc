//! The table of claimed values, and the queues of the processes that claimed them.

use crate::description::Input;
use crate::failure::{At, Fault, Run};
use crate::json::excerpt;
use crate::settings::Limits;
use crate::storage::{Lease, Pending, Storage};
use crate::sync::lock;
use serde_json::Value;
use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::task::{Context, Poll, Waker};

/// What a queued request is charged besides its body, so that tiny ones are bounded too.
const OVERHEAD: usize = 64;

/// The value of a correlation field.
#[derive(Clone, Debug)]
pub struct Correlation(pub(super) Value);

macro_rules! correlation_from {
    ($($source:ty),*) => {$(
        impl From<$source> for Correlation {
            fn from(value: $source) -> Correlation {
                Correlation(value.into())
            }
        }
    )*};
}

correlation_from!(String, &str, i64, bool);

/// Names the fields with their values, in an order that inputs which share the set agree on.
pub(crate) fn claim_key<'a>(values: impl Iterator<Item = (&'a str, &'a Value)>) -> String {
    let mut terms: Vec<_> = values.map(|(name, value)| format!("{name} = {value}")).collect();
    terms.sort();
    terms.join(", ")
}

/// Why a request to an input cannot be queued now.
pub(crate) struct QueueFull {
    pub detail: String,
}

type IsClaimed = Box<dyn Fn(&str) -> Pending<'static, bool> + Send + Sync>;

/// A replica's claims.
#[derive(Default)]
pub(crate) struct Claims {
    inputs: Vec<&'static Input>,
    limits: Limits,
    pub(super) store: Option<Arc<dyn Storage>>,
    /// Asks whether a durable process holds a key, in a role that has such.
    pub(crate) journal: OnceLock<IsClaimed>,
    table: Mutex<HashMap<Arc<str>, Arc<Mutex<Inbox>>>>,
    /// The bytes in all queues.
    queued: AtomicUsize,
}

#[derive(Default)]
pub(super) struct Inbox {
    queues: Vec<Queue>,
    pub waker: Option<Waker>,
}

/// Each input has its own, so that one which is not being read never holds up another.
struct Queue {
    input: &'static str,
    bodies: VecDeque<Box<[u8]>>,
    bytes: usize,
}

/// A correlation field, as a checkpoint holds it.
#[derive(serde::Serialize, serde::Deserialize)]
pub(super) struct Field {
    name: String,
    json: String,
    is_new: bool,
}

/// One process's fields and claims. It is dropped when the process ends.
#[derive(Default)]
pub(super) struct Claimant {
    claims: Option<Arc<Claims>>,
    values: Vec<(&'static str, Value)>,
    /// The fields whose claims wait for the next `correlate`, each with its statement.
    unclaimed: Vec<(&'static str, At)>,
    pub held: Vec<(Arc<str>, Option<Lease>)>,
    pub inbox: Arc<Mutex<Inbox>>,
}

impl Claims {
    pub(crate) fn new(inputs: Vec<&'static Input>, limits: Limits, store: Option<Arc<dyn Storage>>) -> Claims {
        Claims { inputs, limits, store, ..Claims::default() }
    }

    pub(crate) fn count(&self) -> usize {
        lock(&self.table).len()
    }

    pub(super) fn has(&self, key: &str) -> bool {
        lock(&self.table).contains_key(key)
    }

    /// Queues the body for the process that holds the key. Gives it back if none in this replica does.
    pub(crate) fn deliver(&self, input: &Input, key: &str, body: Box<[u8]>) -> Result<Option<Box<[u8]>>, QueueFull> {
        // The table stays locked, so the process cannot give up its claim before the body is counted as its own.
        let table = lock(&self.table);
        let Some(inbox) = table.get(key) else { return Ok(Some(body)) };
        let mut inbox = lock(inbox);
        let (size, queue) = (body.len() + OVERHEAD, inbox.queue(input));
        let over = |used: usize, limit: usize| used > 0 && used + size > limit;
        if over(queue.bytes, self.limits.queue_bytes) {
            return Err(QueueFull { detail: format!("the queue of `{}` for {} is full", input.name, excerpt(key)) });
        }
        if over(self.queued.load(Relaxed), self.limits.early_bytes) && (queue.bytes > 0 || inbox.waker.is_none()) {
            return Err(QueueFull { detail: "too many requests wait for their processes (limits.early_bytes)".into() });
        }
        let queue = inbox.queue(input);
        queue.bytes += size;
        queue.bodies.push_back(body);
        self.queued.fetch_add(size, Relaxed);
        if let Some(waker) = inbox.waker.take() {
            waker.wake();
        }
        Ok(None)
    }

    pub(super) fn poll_take(&self, inbox: &Mutex<Inbox>, input: &Input, context: &Context<'_>) -> Poll<Box<[u8]>> {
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
    pub(super) fn is_unclaimed(&self, field: &str) -> bool {
        self.unclaimed.iter().any(|&(name, _)| name == field)
    }

    pub(super) fn assign(&mut self, field: &'static str, value: Value, at: At) {
        self.values.retain(|(name, _)| *name != field);
        self.values.reserve_exact(1);
        self.values.push((field, value));
        self.unclaimed.push((field, at));
    }

    /// The key of each whole set in which a field has a new value, with its last statement.
    pub(super) fn take_keys(&mut self, claims: &Claims) -> Vec<(Arc<str>, At)> {
        let unclaimed = std::mem::take(&mut self.unclaimed);
        let key = |input: &&Input| {
            let &(_, at) = unclaimed.iter().rfind(|(field, _)| input.fields.iter().any(|it| it.name == *field))?;
            let values = || self.values.iter().filter(|(name, _)| input.fields.iter().any(|it| it.name == *name));
            (values().count() >= input.fields.len()).then(|| (claim_key(values().map(|(name, value)| (*name, value))).into(), at))
        };
        claims.inputs.iter().filter_map(key).collect()
    }

    /// Claims those keys. Returns each new claim's position, with its last statement.
    pub(super) fn claim(&mut self, claims: &Arc<Claims>) -> Run<Vec<(usize, At)>> {
        self.claims.get_or_insert_with(|| claims.clone());
        let (mut new, mut table) = (Vec::new(), lock(&claims.table));
        for (key, at) in self.take_keys(claims) {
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

    pub(super) fn fields(&self) -> Vec<Field> {
        self.values
            .iter()
            .map(|(name, value)| Field { name: name.to_string(), json: value.to_string(), is_new: self.is_unclaimed(name) })
            .collect()
    }

    /// A field that no input has any more is left out.
    pub(super) fn restore(&mut self, fields: Vec<Field>, claims: &Claims) {
        self.unclaimed.clear();
        for Field { name, json, is_new } in fields {
            let known = claims.inputs.iter().flat_map(|input| input.fields).find(|field| field.name == name);
            let (Some(field), Ok(value)) = (known, serde_json::from_str(&json)) else { continue };
            self.assign(field.name, value, "");
            self.unclaimed.truncate(self.unclaimed.len() - usize::from(!is_new));
        }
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

pub(super) fn taken(key: &str, at: At) -> Fault {
    Fault::new(at, format!("another process has already claimed {}", excerpt(key)))
}
