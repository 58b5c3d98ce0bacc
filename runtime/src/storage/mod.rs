//! What a role keeps outside a replica's memory: who holds each claim, and each kept call's outcome.

#[cfg(feature = "durable")]
mod columns;
#[cfg(all(test, feature = "durable"))]
mod conformance;
#[cfg(feature = "durable")]
pub(crate) mod journal;
#[cfg(feature = "store")]
pub(crate) mod postgres;
#[cfg(feature = "durable")]
pub(crate) mod sqlite;

use futures_util::future::BoxFuture;
use std::sync::Arc;
use std::time::Duration;

/// What the replicas of a role share. Each replica's own tables stand in front of it, and suffice for a role that has none.
pub(crate) trait Storage: Send + Sync {
    /// Keeps this replica registered, and removes what has expired. It never ends.
    fn run(&self) -> BoxFuture<'_, ()>;

    fn is_up(&self) -> bool;

    /// Returns `None` if another replica holds the key.
    fn claim(self: Arc<Self>, key: &[u8]) -> Pending<'_, Option<Lease>>;

    /// The URL of the other replica that holds the key.
    fn owner<'a>(&'a self, key: &'a [u8]) -> Pending<'a, Option<String>>;

    /// Records a call as running here, or returns the ticket of the call that has its key.
    ///
    /// If an outage leaves in doubt whether the call was recorded, `refusal` becomes its outcome.
    fn begin(self: Arc<Self>, name: CallName, refusal: fn() -> Outcome) -> Pending<'static, Option<u128>>;

    /// Records a call's outcome in the background, however long that takes.
    fn finish(self: Arc<Self>, name: CallName, outcome: Outcome);

    fn progress(&self, ticket: u128) -> Pending<'_, Progress>;

    /// Finishes its writes if it can, and gives up this replica's claims.
    fn close(&self) -> BoxFuture<'_, ()>;
}

pub(crate) type Pending<'a, T> = BoxFuture<'a, Result<T, Outage>>;

/// A stored claim. Dropping it releases the claim.
pub(crate) type Lease = Box<dyn Send>;

/// What operators call an instance's states, by the numbers that journals store.
pub(crate) const STATES: [&str; 6] = ["running", "waiting", "compensating", "parked", "succeeded", "failed"];

/// How long a finished call is kept.
pub(crate) const RETENTION: Duration = Duration::from_secs(24 * 3600);

/// The status and the body of a finished call.
pub(crate) type Outcome = (http::StatusCode, bytes::Bytes);

/// The store did not answer. The cause is logged, and not shown to callers.
#[derive(Debug)]
pub(crate) struct Outage;

impl Outage {
    pub(crate) const DETAIL: &str = "the store that this role's replicas share is unavailable";
}

/// What names a kept call.
#[derive(Clone, Copy)]
pub(crate) struct CallName {
    /// A digest of the entry and the idempotency key. Without a key, it is the ticket.
    pub key: u128,
    /// What the result's URL ends in. With a key it is a digest that covers the body too.
    pub ticket: u128,
    /// Tells this attempt from others with the same key.
    #[cfg_attr(not(feature = "store"), expect(dead_code))]
    pub attempt: u128,
}

pub(crate) enum Progress {
    Unknown,
    Running,
    /// The replica that ran it is gone.
    #[cfg_attr(not(feature = "store"), expect(dead_code))]
    Lost,
    Finished(Outcome),
}
