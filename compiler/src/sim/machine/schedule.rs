//! Decides which process runs next, and for how long. Each seed draws its own habits, because a uniform choice
//! almost never lets one process get far ahead of another.

use std::collections::VecDeque;

/// What a queue of a service holds.
const WIDE: usize = 4096;

pub(super) struct Schedule {
    pub random: fastrand::Rng,
    /// A sender pauses while more than this many of its messages wait in one queue. At 0, every send waits.
    pub capacity: usize,
    favour: Favour,
    longest_turn: u32,
    ready: VecDeque<usize>,
    /// The outsiders that go on only when nothing else can.
    late: VecDeque<usize>,
    serial: u64,
}

#[derive(Clone, Copy)]
enum Favour {
    None,
    Newest,
    Oldest,
}

impl Schedule {
    pub fn new(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let capacity = [0, 1, WIDE, WIDE][random.u32(..4) as usize];
        let favour = [Favour::None, Favour::Newest, Favour::Oldest][random.u32(..3) as usize];
        let longest_turn = [1, 8, 1000][random.u32(..3) as usize];
        Schedule { random, capacity, favour, longest_turn, ready: VecDeque::new(), late: VecDeque::new(), serial: 0 }
    }

    pub fn ready(&mut self, process: usize, late: bool) {
        if late { &mut self.late } else { &mut self.ready }.push_back(process);
    }

    pub fn widen_queues(&mut self) {
        self.capacity = WIDE;
    }

    /// Every ready process has a chance, so none starves but a late outsider.
    pub fn next(&mut self) -> Option<usize> {
        match self.favour {
            _ if self.ready.len() < 2 => self.ready.pop_back().or_else(|| self.late.pop_front()),
            Favour::Newest if self.random.u32(..16) > 0 => self.ready.pop_back(),
            Favour::Oldest if self.random.u32(..16) > 0 => self.ready.pop_front(),
            _ => {
                let position = self.pick(self.ready.len());
                self.ready.swap_remove_back(position)
            }
        }
    }

    pub fn turn_length(&mut self) -> u32 {
        self.random.u32(1..=self.longest_turn)
    }

    /// One of `count` positions, drawn alike on every platform.
    pub fn pick(&mut self, count: usize) -> usize {
        self.random.u64(..count as u64) as usize
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.random.f64() < probability
    }

    pub fn serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }
}
