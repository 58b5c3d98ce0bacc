//! What a process does alone: yielding, waiting, time and randomness.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::Ordering;
use std::task::Poll;
use std::time::Duration;

use tokio::time::Instant;

use super::timer::Timer;
use super::{Kind, Process};
use crate::failure::{At, Fault, Run};
use crate::sync::lock;

/// A process that never waits lets others run after this long.
const SLICE: Duration = Duration::from_millis(1);
/// The same in steps, where no real time may count.
const SIMULATED_SLICE: u32 = 4096;
const STEPS_BETWEEN_LOOKS: u32 = 32;

impl Process {
    /// Belongs in each round of a loop, so that links and other processes get their turn.
    #[inline]
    pub async fn pause(&self) {
        let steps = self.0.steps.load(Ordering::Relaxed).wrapping_add(1);
        self.0.steps.store(steps, Ordering::Relaxed);
        if steps.is_multiple_of(STEPS_BETWEEN_LOOKS) && self.slice_is_over(steps) {
            self.give_way().await;
        }
    }

    pub(super) async fn give_way(&self) {
        if self.is_durable() {
            // Its instance must see at once that it can run.
            let mut has_waited = false;
            let once = |context: &mut std::task::Context<'_>| match std::mem::replace(&mut has_waited, true) {
                true => Poll::Ready(()),
                false => {
                    context.waker().wake_by_ref();
                    Poll::Pending
                }
            };
            std::future::poll_fn(once).await;
        } else if self.replica().simulation.is_some() {
            // A virtual clock moves only while nothing can run.
            Box::pin(tokio::time::sleep(SLICE)).await;
        } else {
            tokio::task::yield_now().await;
        }
    }

    fn slice_is_over(&self, steps: u32) -> bool {
        if self.replica().simulation.is_some() {
            return steps >= SIMULATED_SLICE;
        }
        let (mut state, now) = (lock(&self.0.state), Instant::now());
        if steps == STEPS_BETWEEN_LOOKS {
            state.working_since = Some(now);
        }
        state.working_since.is_none_or(|since| now - since >= SLICE)
    }

    /// Waits until the instance fails.
    pub async fn idle<T>(&self, at: At) -> Run<T> {
        self.wait("the end of the instance", at, std::future::pending()).await
    }

    pub async fn sleep(&self, duration: Duration, at: At) {
        let mut timer = Timer::new(self, duration);
        _ = self.observe_by_polling((Kind::Sleep, "the end of a sleep", None), at, |context| timer.poll(context).map(Ok)).await;
    }

    /// In Unix milliseconds.
    pub fn now(&self) -> i64 {
        self.observe_now(Kind::Time, || self.replica().time().as_millis() as i64)
    }

    /// Whether to print now, which is not so in a replay.
    pub(crate) fn prints(&self, at: At) -> bool {
        let mut is_new = false;
        _ = self.try_now(Kind::Print, at, || {
            is_new = true;
            Ok(())
        });
        is_new
    }

    /// Bits that follow from the instance's id, and do not give it away. A durable instance's id is no secret, so its bits do not.
    fn random_bits(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        (self.instance(), self.id(), self.draw()).hash(&mut hasher);
        self.observe_now(Kind::Random, || if self.is_durable() { self.replica().random() } else { hasher.finish() })
    }

    fn below(&self, bound: u64) -> u64 {
        let wide = u128::from(self.random_bits()) << 64 | u128::from(self.random_bits());
        (wide % u128::from(bound.max(1))) as u64
    }

    /// One of `0..bound`.
    pub fn random(&self, bound: i64, at: At) -> Run<i64> {
        if bound <= 0 {
            return Err(Fault::new(at, format!("`random` needs a positive bound, not {bound}")));
        }
        Ok(self.below(bound as u64) as i64)
    }

    /// One of `0..branches`.
    pub fn either(&self, branches: usize) -> usize {
        self.below(branches as u64) as usize
    }

    /// 32 hexadecimal digits.
    pub fn fresh_id(&self) -> String {
        format!("{:016x}{:016x}", self.random_bits(), self.random_bits())
    }
}
