//! Calls of recursive routines, which nest on the heap.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::task::Poll;

use super::Process;
use crate::failure::{At, Fault, Run};
use crate::sync::lock;

/// A call that has not begun.
pub type Call<T> = Pin<Box<dyn Future<Output = Run<Step<T>>> + Send>>;

/// How a recursive routine ends.
pub enum Step<T> {
    Return(T),
    /// The callee's results are the routine's own.
    Tail(Call<T>),
}

impl Process {
    /// Makes the call, and all the tail calls that it leads to.
    pub async fn call<T: Send + 'static>(&self, mut call: Call<T>, at: At) -> Run<T> {
        let limit = self.limits().call_depth;
        if self.0.depth.fetch_add(1, Ordering::Relaxed) >= limit {
            return Err(Fault::new(at, format!("calls nest deeper than the limit `call_depth` of {limit}")));
        }
        let result = Arc::new(Mutex::new(None));
        let (process, slot) = (self.clone(), result.clone());
        lock(&self.0.state).callee = Some(Box::pin(async move {
            loop {
                process.pause().await;
                match call.await? {
                    Step::Tail(next) => call = next,
                    Step::Return(value) => {
                        *lock(&slot) = Some(value);
                        return Ok(());
                    }
                }
            }
        }));
        self.0.has_callee.store(true, Ordering::Relaxed);
        // No waker is needed: the process's stack polls this again when the callee has returned.
        let value = poll_fn(|_| lock(&result).take().map_or(Poll::Pending, Poll::Ready)).await;
        self.end_tail_calls(self.0.depth.fetch_sub(1, Ordering::Relaxed));
        Ok(value)
    }
}
