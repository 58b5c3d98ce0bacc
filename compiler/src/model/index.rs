//! What the checker learns about places in the source, for an editor to show.

use super::protocol::StateId;
use super::{SessionId, VarId};
use crate::source::Span;

/// It is filled as far as checking gets, also in a program with errors. A place may stand in it twice.
#[derive(Clone, Debug, Default)]
pub struct Index {
    /// Each name that is used or declared, with the name in its declaration.
    pub references: Vec<(Span, Span)>,
    /// Each mention of a variable, with the process at which it lives.
    pub variables: Vec<(Span, VarId, Option<String>)>,
    pub sessions: Vec<SessionPoint>,
}

/// A session's state throughout a stretch of source: from the end of one statement to the end of the next.
#[derive(Clone, Debug)]
pub struct SessionPoint {
    pub span: Span,
    pub session: SessionId,
    /// The process that plays each party.
    pub holders: Vec<Option<String>>,
    /// What remains: of the protocol or, in a session with `extern` parties, of each other party's part.
    pub remains: Vec<StateId>,
}
