//! What the replicas of a role share through PostgreSQL: who holds each claim, and each kept call's outcome.

#[cfg(not(feature = "store"))]
mod absent;
#[cfg(feature = "store")]
mod database;
#[cfg(feature = "store")]
mod postgres;

#[cfg(not(feature = "store"))]
pub(crate) use absent::{Lease, Store};
#[cfg(feature = "store")]
pub(crate) use postgres::{Lease, Store};

use crate::answer::Problem;
use std::time::Duration;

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

impl From<Outage> for Problem {
    fn from(_: Outage) -> Problem {
        Problem::unavailable(Outage::DETAIL)
    }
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
    Finished(Outcome),
}
