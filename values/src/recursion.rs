//! Lets plain functions and recursive values go deep without overflowing the thread's stack.

use std::cell::Cell;

use crate::Outcome;

/// How deeply plain functions may call each other, and how deeply a value may nest to be sent.
pub const DEPTH: usize = 200_000;

/// Generated code checks the stack at least once in a hundred calls, and so many must fit in here.
const RESERVE_BYTES: usize = 512 << 10;
const SEGMENT_BYTES: usize = 4 << 20;

thread_local! {
    static CALLS: Cell<usize> = const { Cell::new(0) };
    static LEVELS: Cell<usize> = const { Cell::new(0) };
}

type Counter = &'static std::thread::LocalKey<Cell<usize>>;

/// Counts down again also when a panic unwinds.
struct Entered(Counter);

impl Drop for Entered {
    fn drop(&mut self) {
        self.0.set(self.0.get() - 1);
    }
}

/// Runs `work`, on a new piece of stack if this one is nearly full.
pub(super) fn with_stack<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(RESERVE_BYTES, SEGMENT_BYTES, work)
}

fn counted<T>(counter: Counter, work: impl FnOnce() -> T) -> Option<T> {
    counter.set(counter.get() + 1);
    let _entered = Entered(counter);
    (counter.get() <= DEPTH).then(|| with_stack(work))
}

/// Runs the body of a recursive function.
pub fn nested<T>(body: impl FnOnce() -> T) -> Outcome<T> {
    counted(&CALLS, body).ok_or_else(too_deep)
}

/// Why a call beyond [`DEPTH`] fails.
#[cold]
pub fn too_deep() -> String {
    format!("calls are nested more than {DEPTH} deep")
}

/// Encodes or decodes one level of a value.
pub(super) fn level<T, E>(error: fn(String) -> E, work: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
    counted(&LEVELS, work).unwrap_or_else(|| Err(error(format!("a value is nested more than {DEPTH} deep"))))
}
