//! Stays awake for a moment after a write to a link, since waking a sleeping core takes longer than a near peer's answer.

use std::num::NonZero;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tokio::runtime::{Handle, RuntimeFlavor};

/// How long the thread looks for work before it sleeps: a round trip through three roles on one machine.
const WINDOW: Duration = Duration::from_micros(200);
/// A look that took this long lost the core to another program, and a sleeper would have been woken sooner.
const DISPLACED: Duration = Duration::from_millis(1);
/// At worst, one write in about a thousand is followed by polling in vain.
const MOST_BACKOFF: u32 = 12;

/// Grows when staying awake was in vain, and shrinks when it paid.
#[derive(Clone, Copy)]
struct Backoff(u32);

impl Backoff {
    fn after_work(self) -> Backoff {
        Backoff(self.0.saturating_sub(1))
    }

    fn after_nothing(self, waited: Duration) -> Backoff {
        Backoff(MOST_BACKOFF.min(self.0 + if waited >= DISPLACED { 4 } else { 1 }))
    }

    /// How many writes go without polling.
    fn rests(self) -> u32 {
        (1 << self.0) / 4
    }
}

/// Its fields are only hints, so a race with the pacemaker costs no more than one spell too many or too few.
#[derive(Default)]
pub(super) struct BusyPoll {
    possible: bool,
    awake: AtomicBool,
    worked: AtomicBool,
    backoff: AtomicU32,
    rests: AtomicU32,
}

impl BusyPoll {
    /// On one core, or with a quota of one, staying awake would only take time from real work.
    pub fn new(runtime: &Handle, has_sockets: bool) -> Arc<BusyPoll> {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        Arc::new(BusyPoll {
            possible: has_sockets && cores > 1 && runtime.runtime_flavor() == RuntimeFlavor::CurrentThread,
            ..BusyPoll::default()
        })
    }

    pub fn note_work(&self) {
        self.worked.store(true, Relaxed);
    }

    /// Call it after each write. If it is true, spawn [`BusyPoll::keep`].
    pub fn begins(&self) -> bool {
        if !self.possible || self.awake.load(Relaxed) {
            return false;
        }
        let rests = self.rests.load(Relaxed);
        self.rests.store(rests.saturating_sub(1), Relaxed);
        self.awake.store(rests == 0, Relaxed);
        rests == 0
    }

    pub async fn keep(self: Arc<Self>) {
        let (mut backoff, mut idle_since) = (Backoff(self.backoff.load(Relaxed)), None);
        let waited = loop {
            // This makes tokio poll its sockets without sleeping.
            tokio::task::yield_now().await;
            if self.worked.swap(false, Relaxed) {
                if idle_since.take().is_some() {
                    backoff = backoff.after_work();
                }
                continue;
            }
            let since = *idle_since.get_or_insert_with(Instant::now);
            // The peer may be waiting for this very core.
            std::thread::yield_now();
            if since.elapsed() >= WINDOW {
                break since.elapsed();
            }
        };
        self.end(backoff.after_nothing(waited));
    }

    fn end(&self, backoff: Backoff) {
        self.backoff.store(backoff.0, Relaxed);
        self.rests.store(backoff.rests(), Relaxed);
        self.awake.store(false, Relaxed);
    }
}

#[tokio::test]
async fn spells_that_see_no_work_end_and_become_rare() {
    let (poll, mut kept) = (Arc::new(BusyPoll { possible: true, ..BusyPoll::default() }), 0);
    for _ in 0..10_000 {
        if poll.begins() {
            assert!(!poll.begins(), "one spell at a time");
            poll.clone().keep().await;
            kept += 1;
        }
    }
    assert!((10..=21).contains(&kept), "{kept} spells");
}
