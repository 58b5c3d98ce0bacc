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
/// At worst, one write in about a thousand is followed by a vigil in vain.
const MOST_DOUBT: u32 = 12;

/// Grows when staying awake was in vain, and shrinks when it paid.
#[derive(Clone, Copy)]
struct Doubt(u32);

impl Doubt {
    fn after_work(self) -> Doubt {
        Doubt(self.0.saturating_sub(1))
    }

    fn after_nothing(self, waited: Duration) -> Doubt {
        Doubt(MOST_DOUBT.min(self.0 + if waited >= DISPLACED { 4 } else { 1 }))
    }

    /// How many writes go without a vigil.
    fn rests(self) -> u32 {
        (1 << self.0) / 4
    }
}

/// Its fields are only hints, so a race with the pacemaker costs no more than one vigil too many or too few.
#[derive(Default)]
pub(super) struct Vigil {
    possible: bool,
    awake: AtomicBool,
    worked: AtomicBool,
    doubt: AtomicU32,
    rests: AtomicU32,
}

impl Vigil {
    /// On one core, or with a quota of one, staying awake would only take time from real work.
    pub fn new(runtime: &Handle) -> Arc<Vigil> {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        Arc::new(Vigil { possible: cores > 1 && runtime.runtime_flavor() == RuntimeFlavor::CurrentThread, ..Vigil::default() })
    }

    pub fn note_work(&self) {
        self.worked.store(true, Relaxed);
    }

    /// Call it after each write. If it is true, spawn [`Vigil::keep`].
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
        let (mut doubt, mut idle_since) = (Doubt(self.doubt.load(Relaxed)), None);
        let waited = loop {
            // This makes tokio poll its sockets without sleeping.
            tokio::task::yield_now().await;
            if self.worked.swap(false, Relaxed) {
                if idle_since.take().is_some() {
                    doubt = doubt.after_work();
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
        self.end(doubt.after_nothing(waited));
    }

    fn end(&self, doubt: Doubt) {
        self.doubt.store(doubt.0, Relaxed);
        self.rests.store(doubt.rests(), Relaxed);
        self.awake.store(false, Relaxed);
    }
}

#[tokio::test]
async fn vigils_that_see_no_work_end_and_become_rare() {
    let (vigil, mut kept) = (Arc::new(Vigil { possible: true, ..Vigil::default() }), 0);
    for _ in 0..10_000 {
        if vigil.begins() {
            assert!(!vigil.begins(), "one vigil at a time");
            vigil.clone().keep().await;
            kept += 1;
        }
    }
    assert!((10..=21).contains(&kept), "{kept} vigils");
}
