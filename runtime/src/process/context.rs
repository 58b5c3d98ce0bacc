//! What a role's Rust methods are given, and what they return.

use std::fmt;
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use http::HeaderMap;

use crate::wire::{InstanceId, ProcessId};

/// The step of an instance for which a method is called.
#[derive(Clone, Debug)]
pub struct Context {
    pub(crate) instance: InstanceId,
    pub(crate) process: ProcessId,
    pub(crate) step: u64,
    pub(crate) deadline: Option<Instant>,
    pub(crate) headers: Option<Arc<HeaderMap>>,
}

impl Context {
    /// The instance's id. It is the same at every role, and in their logs.
    pub fn instance(&self) -> InstanceId {
        self.instance
    }

    /// When the instance fails for lack of time, if the manifest sets a deadline.
    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    /// The headers of the request that started the instance. They are empty except at the replica that took it.
    pub fn headers(&self) -> &HeaderMap {
        static NONE: LazyLock<HeaderMap> = LazyLock::new(HeaderMap::new);
        self.headers.as_deref().unwrap_or(&NONE)
    }

    /// A key that no other step has. Send it with each retry of an outside effect, to make the effect idempotent.
    pub fn key(&self) -> String {
        format!("{}-{:016x}-{}", self.instance, self.process.0, self.step)
    }
}

/// A context outside any instance, for testing a method by itself.
impl Default for Context {
    fn default() -> Self {
        Context { instance: InstanceId::random(), process: ProcessId(0), step: 0, deadline: None, headers: None }
    }
}

/// The result of a role's method. An error fails the instance.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Any error. `?` and `.into()` make one from a standard error or a string.
pub struct Error(Box<dyn std::error::Error + Send + Sync>, pub(super) Retry);

#[derive(PartialEq, Eq)]
pub(super) enum Retry {
    MayHelp,
    Never,
}

impl Error {
    /// An error with this message.
    pub fn new(message: impl fmt::Display) -> Self {
        Error(message.to_string().into(), Retry::MayHelp)
    }

    /// An error that trying again cannot mend. In a durable instance's compensation it parks the instance for an operator.
    pub fn permanent(message: impl fmt::Display) -> Self {
        Error(message.to_string().into(), Retry::Never)
    }
}

impl<E: Into<Box<dyn std::error::Error + Send + Sync>>> From<E> for Error {
    fn from(error: E) -> Self {
        Error(error.into(), Retry::MayHelp)
    }
}

/// The message, then those of its causes.
impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}", self.0)?;
        std::iter::successors(self.0.source(), |cause| cause.source()).try_for_each(|cause| write!(formatter, ": {cause}"))
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}
