//! A barrier that lets threads go within a hop of each other, and still gives up the CPU.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::time::{Duration, Instant};

use lockbench_lock_impls::Padded;
use rustix::thread::futex;

pub(crate) struct Barrier {
    threads: usize,
    oversubscribed: bool,
    arrivals: Padded<AtomicUsize>,
    sleepers: AtomicU32,
    generation: Padded<AtomicU32>,
}

impl Barrier {
    pub(crate) fn new(threads: usize, oversubscribed: bool) -> Self {
        Self {
            threads,
            oversubscribed,
            arrivals: Padded::default(),
            sleepers: AtomicU32::new(0),
            generation: Padded::default(),
        }
    }

    pub(crate) fn wait(&self) {
        // Long enough for every step between phases, so that cores stay awake and at speed.
        self.pass(Duration::from_millis(2), || ());
    }

    /// Gives the CPU up at once, for another trial's turn.
    pub(crate) fn wait_asleep(&self) {
        self.pass(Duration::ZERO, || ());
    }

    /// The last thread to come runs `begin` before any goes on. The rest stay awake for it, or
    /// their waking would be on the clock.
    pub(crate) fn wait_to_begin(&self, begin: impl FnOnce()) {
        self.pass(Duration::from_secs(1), begin);
    }

    fn pass(&self, spin: Duration, opening: impl FnOnce()) {
        let generation = self.generation.load(Relaxed);
        if (self.arrivals.fetch_add(1, AcqRel) + 1).is_multiple_of(self.threads) {
            opening();
            // SeqCst: either this sees a sleeper, or the sleeper's futex sees the new generation.
            self.generation.store(generation + 1, SeqCst);
            if self.sleepers.load(SeqCst) > 0 {
                let _ = futex::wake(&self.generation, futex::Flags::PRIVATE, i32::MAX as u32);
            }
            return;
        }
        let closed = || self.generation.load(Acquire) == generation;
        let arrived = Instant::now();
        while !self.oversubscribed && closed() && arrived.elapsed() < spin {
            std::hint::spin_loop();
        }
        while closed() {
            self.sleepers.fetch_add(1, SeqCst);
            // An error is an early return, which the loop allows for.
            let _ = futex::wait(&self.generation, futex::Flags::PRIVATE, generation, None);
            self.sleepers.fetch_sub(1, Relaxed);
        }
    }
}
