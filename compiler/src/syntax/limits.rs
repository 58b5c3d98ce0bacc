//! How large a source may be. Later passes recurse on the tree, and rely on these bounds.

use crate::diagnostic::{Diagnostic, Kind};
use crate::source::Span;

pub const FILE_BYTES: usize = 16 << 20;
pub const NAME_CHARACTERS: usize = 255;
/// Brackets and blocks inside each other.
pub const NESTING: usize = 256;
/// The height of the tree, where each operator, `.field`, `[index]` and `else if` of a chain counts too.
pub const DEPTH: usize = 2048;
/// The syntax errors reported for one file.
pub const ERRORS: usize = 100;
/// A stack on which every pass can walk the deepest tree, in an unoptimized build. Only the pages in use take memory.
pub const STACK_BYTES: usize = 1 << 30;

pub(crate) fn file_too_large(span: Span) -> Diagnostic {
    Diagnostic::error(Kind::Limit, "file-too-large", span, format!("this file is larger than {} MiB", FILE_BYTES >> 20))
        .help("split it: all files of a project share one name space")
}

pub(super) fn name_too_long(span: Span) -> Diagnostic {
    Diagnostic::error(Kind::Limit, "name-too-long", span, format!("this name has more than {NAME_CHARACTERS} characters"))
        .help("choose a shorter name")
}

pub(super) fn nested_too_deeply(span: Span) -> Diagnostic {
    Diagnostic::error(Kind::Limit, "nested-too-deeply", span, format!("this is nested more than {NESTING} levels deep"))
        .help("move the inner part into a variable, a function or a procedure")
}

pub(super) fn chain_too_long(span: Span) -> Diagnostic {
    Diagnostic::error(Kind::Limit, "chain-too-long", span, format!("this chain has more than {DEPTH} links"))
        .help("split it with variables, or use a list or a `match`")
}

/// Runs `work` on a thread with a stack of [`STACK_BYTES`], or with the most that the system grants.
pub fn with_large_stack<T: Send>(work: impl FnOnce() -> T + Send) -> std::io::Result<T> {
    let builder = |bytes| std::thread::Builder::new().name("chorgen".to_owned()).stack_size(bytes);
    let granted = |bytes: &usize| builder(*bytes).spawn(|| ()).is_ok_and(|probe| probe.join().is_ok());
    let bytes = [STACK_BYTES, STACK_BYTES / 8].into_iter().find(granted).unwrap_or(STACK_BYTES / 64);
    std::thread::scope(|scope| {
        Ok(builder(bytes).spawn_scoped(scope, work)?.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}
