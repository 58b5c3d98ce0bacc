//! Lines, frames' ends and servers as values that can be stored. Each belongs to a process, which serde has no way to pass.

use std::any::Any;
use std::cell::RefCell;
use std::sync::{Arc, Weak};

use serde::{Deserialize, Serialize};

use super::Process;
use crate::engine::EndId;
use crate::wire::{IdMap, Payload, QueueId};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// The arguments of a compensation.
    Compensation,
    /// The process goes on with what it has saved.
    Checkpoint,
    /// The arguments of a process beside it, which takes its lines over.
    Launch,
}

thread_local!(static OWNER: RefCell<Option<(Process, Purpose)>> = const { RefCell::new(None) });

/// Puts the outer owner back, also after a panic.
struct Outer(Option<(Process, Purpose)>);

impl Drop for Outer {
    fn drop(&mut self) {
        OWNER.replace(self.0.take());
    }
}

pub(super) fn with_owner<R>(work: impl FnOnce(&Process, Purpose) -> R) -> Result<R, &'static str> {
    OWNER.with_borrow(Option::clone).map(|(owner, purpose)| work(&owner, purpose)).ok_or("a handle cannot leave its replica")
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum HandleId {
    Line(QueueId),
    End(EndId),
    Server(QueueId),
}

/// What the copies of a handle share. A loop can change it without assigning any variable.
pub(super) trait Handle: Any + Send + Sync {
    fn save(&self) -> Payload {
        Payload::default()
    }

    /// `None` if the process had let go of it by the checkpoint.
    fn restore(&self, _state: Option<Payload>) {}
}

/// Those of one durable process.
#[derive(Default)]
pub(super) struct Handles {
    all: IdMap<HandleId, Weak<dyn Handle>>,
    /// How many were alive at the last look.
    alive: usize,
}

impl Process {
    /// The handles that `work` encodes or decodes are this process's.
    pub(crate) fn owning<R>(&self, purpose: Purpose, work: impl FnOnce() -> R) -> R {
        let _outer = Outer(OWNER.replace(Some((self.clone(), purpose))));
        work()
    }

    /// The handle of this id if it has one, or else a new one.
    pub(super) fn handle<H: Handle>(&self, id: HandleId, new: impl FnOnce() -> H) -> Arc<H> {
        let known = self.with_trail(|trail| trail.handles.all.get(&id)?.upgrade()).flatten();
        if let Some(known) = known.and_then(|known| (known as Arc<dyn Any + Send + Sync>).downcast().ok()) {
            return known;
        }
        let handle = Arc::new(new());
        self.with_trail(|trail| {
            let Handles { all, alive } = &mut trail.handles;
            if all.len() > 2 * *alive {
                all.retain(|_, handle| handle.strong_count() > 0);
                *alive = all.len();
            }
            all.insert(id, Arc::downgrade(&handle) as Weak<dyn Handle>);
        });
        handle
    }

    fn handles(&self) -> Vec<(HandleId, Arc<dyn Handle>)> {
        let alive = |(id, handle): (&HandleId, &Weak<dyn Handle>)| Some((*id, handle.upgrade()?));
        self.with_trail(|trail| trail.handles.all.iter().filter_map(alive).collect()).unwrap_or_default()
    }

    pub(super) fn save_handles(&self) -> Vec<(HandleId, Payload)> {
        self.handles().into_iter().map(|(id, handle)| (id, handle.save())).collect()
    }

    pub(super) fn restore_handles(&self, saved: Vec<(HandleId, Payload)>) {
        let mut saved: IdMap<_, _> = saved.into_iter().collect();
        self.handles().into_iter().for_each(|(id, handle)| handle.restore(saved.remove(&id)));
    }
}
