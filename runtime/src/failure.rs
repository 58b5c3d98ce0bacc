//! Why an instance failed, as processes report it and callers learn it.

use std::any::Any;
use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A position in the choreography, such as `src/main.chor:18:5`.
pub type At = &'static str;

/// The result of a step of a process.
pub type Run<T> = Result<T, Fault>;

/// A user's message can be of any size, and a failure must always fit on a link.
const DETAIL_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Cause {
    /// A `fail`, an error or a panic.
    Failed,
    /// A peer is silent, out of reach or restarted.
    Lost,
    /// A replica is full, draining or of another version.
    Unavailable,
    /// A deadline has passed.
    Deadline,
    /// An operator has cancelled the instance.
    Cancelled,
    /// An operator has ended it without compensations.
    Killed,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Failure {
    pub cause: Cause,
    /// The role that failed, or that was lost.
    pub role: String,
    pub detail: String,
    pub source: String,
    /// The compensations that failed in turn. The root collects them, so they never nest on a link.
    #[serde(skip)]
    pub compensations: Vec<Failure>,
}

impl Failure {
    pub fn new(cause: Cause, role: &str, source: &str, detail: impl Into<String>) -> Self {
        let mut detail = detail.into();
        if let Some(end) = (DETAIL_BYTES..detail.len()).find(|&end| detail.is_char_boundary(end)) {
            detail.replace_range(end.., "…");
        }
        Failure { cause, role: role.to_owned(), detail, source: source.to_owned(), compensations: Vec::new() }
    }

    /// The loss of a partition, which no silence can bring about.
    pub(crate) fn forgotten(role: &str, source: &str) -> Self {
        Failure::new(Cause::Lost, role, source, format!("an operator has declared a journal of {role} lost"))
    }

    /// `cause` is `Cancelled` or `Killed`.
    pub(crate) fn ordered(cause: Cause, role: &str) -> Self {
        let verb = if cause == Cause::Killed { "killed" } else { "cancelled" };
        Failure::new(cause, role, "", format!("an operator has {verb} the instance"))
    }

    pub(crate) fn lost(role: &str, source: &str) -> Self {
        Failure::new(Cause::Lost, role, source, format!("a replica of {role} is silent, out of reach or restarted"))
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.role, self.detail)?;
        if self.source.is_empty() { Ok(()) } else { write!(formatter, " ({})", self.source) }
    }
}

impl std::error::Error for Failure {}

/// A failure on its way out of a process. It is one word, so that results stay small.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault(pub Box<Failure>);

impl Fault {
    #[cold]
    pub fn new(at: At, detail: impl Into<String>) -> Self {
        Fault::because(Cause::Failed, at, detail)
    }

    /// The role is that of the process which returns the fault.
    #[cold]
    pub fn because(cause: Cause, at: At, detail: impl Into<String>) -> Self {
        Failure::new(cause, "", at, detail).into()
    }

    /// A `within` without an `else` has run out.
    #[cold]
    pub fn late(within: Duration, at: At) -> Self {
        Fault::because(Cause::Deadline, at, format!("nothing came within {} ms", within.as_millis()))
    }

    #[cold]
    pub(crate) fn over(at: At) -> Self {
        Fault::new(at, "the instance is over")
    }

    #[cold]
    pub(crate) fn panicked(what: &str, panic: &(dyn Any + Send), at: At) -> Self {
        let message = panic.downcast_ref::<&str>().copied().or_else(|| panic.downcast_ref::<String>().map(String::as_str));
        Fault::new(at, format!("`{what}` panicked: {}", message.unwrap_or("no message")))
    }

    pub(crate) fn into_failure(self, role: &str) -> Failure {
        let mut failure = *self.0;
        if failure.role.is_empty() {
            failure.role = role.to_owned();
        }
        failure
    }
}

impl From<Failure> for Fault {
    fn from(failure: Failure) -> Self {
        Fault(Box::new(failure))
    }
}

/// An error with its chain of causes.
pub(crate) fn causes(error: &dyn std::error::Error) -> String {
    let chain = std::iter::successors(Some(error), |error| error.source());
    chain.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
