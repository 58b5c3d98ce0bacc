//! The part of a live process that its replica's tables share with its task.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::task::Waker;
use std::time::SystemTime;

use crate::failure::{At, Failure};
use crate::sync::lock;
use crate::wire::{Address, InstanceId};

/// What a live process waits for.
#[derive(Clone, Debug)]
pub struct Waiting {
    pub instance: InstanceId,
    pub process: &'static str,
    pub what: &'static str,
    /// The role that it waits for, if it waits for a process.
    pub from: Option<String>,
    pub since: SystemTime,
    pub source: At,
}

pub(crate) struct Vitals {
    pub name: &'static str,
    /// Whether it uses frames, so that its loss need not fail the instance.
    pub lossy: bool,
    stopped: AtomicBool,
    inner: Mutex<Inner>,
}

#[derive(Default)]
struct Inner {
    task: Option<Waker>,
    wait: Option<Wait>,
    failure: Option<Arc<Failure>>,
    compensations_follow: bool,
}

struct Wait {
    what: &'static str,
    from: Option<Address>,
    since: SystemTime,
    source: At,
}

impl Vitals {
    pub fn new(name: &'static str, lossy: bool) -> Arc<Self> {
        Arc::new(Vitals { name, lossy, stopped: AtomicBool::new(false), inner: Mutex::default() })
    }

    /// Call this before the first look at [`Vitals::is_stopped`].
    pub fn set_task(&self, task: &Waker) {
        lock(&self.inner).task = Some(task.clone());
    }

    pub fn stop(&self, failure: Option<Arc<Failure>>, compensations_follow: bool) {
        let mut inner = lock(&self.inner);
        (inner.failure, inner.compensations_follow) = (failure, compensations_follow);
        self.stopped.store(true, Ordering::Release);
        inner.task.take().into_iter().for_each(Waker::wake);
    }

    pub fn is_stopped(&self) -> bool {
        self.stopped.load(Ordering::Acquire)
    }

    /// The failure that stopped it, and whether compensations wait for its end. The task is let go.
    pub fn epitaph(&self) -> (Option<Arc<Failure>>, bool) {
        let mut inner = lock(&self.inner);
        inner.task = None;
        (inner.failure.clone(), inner.compensations_follow)
    }

    pub fn begin_wait(&self, what: &'static str, from: Option<&Address>, source: At) {
        lock(&self.inner).wait = Some(Wait { what, from: from.cloned(), since: SystemTime::now(), source });
    }

    pub fn end_wait(&self) {
        lock(&self.inner).wait = None;
    }

    pub fn waiting(&self, instance: InstanceId) -> Option<Waiting> {
        let inner = lock(&self.inner);
        let Wait { what, ref from, since, source } = *inner.wait.as_ref()?;
        Some(Waiting { instance, process: self.name, what, from: from.as_ref().map(|from| from.role.to_string()), since, source })
    }
}
