//! Lets a handle that is being encoded or decoded find its process. serde has no place for such a context.

use std::cell::RefCell;

use super::Process;

thread_local!(static OWNER: RefCell<Option<Process>> = const { RefCell::new(None) });

/// Puts the outer owner back, also after a panic.
struct Outer(Option<Process>);

impl Drop for Outer {
    fn drop(&mut self) {
        OWNER.replace(self.0.take());
    }
}

impl Process {
    /// The handles that `work` encodes or decodes are this process's.
    pub(super) fn owning<R>(&self, work: impl FnOnce() -> R) -> R {
        let _outer = Outer(OWNER.replace(Some(self.clone())));
        work()
    }
}

pub(super) fn with_owner<R>(work: impl FnOnce(&Process) -> R) -> Result<R, &'static str> {
    OWNER.with_borrow(Option::clone).map(|owner| work(&owner)).ok_or("a handle cannot leave its replica")
}
