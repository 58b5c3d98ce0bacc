//! Why a run gave no result.

use crate::source::{Sources, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProblemKind {
    /// The instance failed, as it would in a service.
    Failure,
    /// A process or an outsider waits for ever.
    Deadlock,
    /// The routines do not fit together: a message is never taken, or is not what its receiver expects.
    Mismatch,
    /// The run needs something from outside: a Rust function's result, or an input.
    Outside,
    /// The run is larger than the simulator allows.
    Limit,
}

#[derive(Clone, Debug)]
pub struct Problem {
    pub kind: ProblemKind,
    pub detail: String,
    pub span: Span,
    /// The process that met it, as a position in the trace's participants.
    pub process: usize,
    /// The name of that process's role.
    pub role: String,
    /// Who waits for what, which messages are left, or which compensations failed.
    pub notes: Vec<(Span, String)>,
}

impl Problem {
    pub(super) fn new(kind: ProblemKind, span: Span, detail: impl Into<String>) -> Box<Self> {
        Box::new(Problem { kind, detail: detail.into(), span, process: 0, role: String::new(), notes: Vec::new() })
    }

    /// A line for the problem, then one for each note.
    pub fn render(&self, sources: &Sources) -> String {
        let (role, detail, position) = (&self.role, &self.detail, sources.position(self.span));
        let mut text = match self.kind {
            ProblemKind::Failure => format!("the instance failed in {role} at {position}: {detail}"),
            ProblemKind::Deadlock => format!("deadlock: {detail}"),
            _ => format!("{position}: {detail}"),
        };
        for (span, note) in &self.notes {
            text += &format!("\n  {}: {note}", sources.position(*span));
        }
        text
    }
}
