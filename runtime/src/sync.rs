//! Locking.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// One process's panic must not take the replica's other work with it.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
