//! Values, and the evaluation of local code. It follows `docs/reference/data.md`, as the generated services do.

mod arbitrary;
mod builtins;
mod evaluate;
mod frame;
mod from_json;
mod operators;
mod stubs;
mod text;
mod to_json;
mod value;
mod variables;

pub(super) use arbitrary::arbitrary;
pub use evaluate::Evaluator;
pub(super) use evaluate::{CALL_DEPTH, iterated, too_deep};
pub use frame::{Frame, Payload};
pub use from_json::arguments;
pub use stubs::Stubs;
pub use to_json::to_json;
pub use value::{Line, Peers, Value};
pub use variables::Variables;

use super::{Problem, ProblemKind};
use crate::source::Span;

pub type Outcome<T> = Result<T, Box<Problem>>;

pub(super) fn failure(span: Span, detail: impl Into<String>) -> Box<Problem> {
    Problem::new(ProblemKind::Failure, span, detail)
}

/// Runs one level of a recursion whose depth a program's values or calls decide.
fn deeper<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(1 << 20, 16 << 20, level)
}
