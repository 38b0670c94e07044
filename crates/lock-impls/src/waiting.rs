//! The ways of waiting on the real machine.

use std::hint::{cold_path, spin_loop};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::kernel::sched_yield;
use crate::{Padded, Wait};

/// Waits on the CPU for as long as it takes.
//
// Waiting is marked cold, here and below, so that a lock's uncontended path is laid out straight.
#[derive(Default)]
pub struct Spin;

impl Wait for Spin {
    #[inline(always)]
    fn pause(&mut self) {
        cold_path();
        spin_loop();
    }

    #[inline(always)]
    fn back_off(&mut self, pauses: u32) {
        cold_path();
        for _ in 0..pauses {
            spin_loop();
        }
    }
}

/// Spins for a while, then offers the CPU to other threads between looks.
//
// The system call is made inline. A function call in a spin loop would push the fast path's values
// out of their registers.
#[derive(Default)]
pub struct SpinThenYield {
    spun: u32,
}

impl SpinThenYield {
    /// One to five microseconds, about what a context switch costs.
    const SPINS: u32 = 128;
}

impl Wait for SpinThenYield {
    #[inline(always)]
    fn pause(&mut self) {
        cold_path();
        if self.spun < Self::SPINS {
            self.spun += 1;
            spin_loop();
        } else {
            sched_yield();
        }
    }

    #[inline(always)]
    fn back_off(&mut self, pauses: u32) {
        cold_path();
        if self.spun >= Self::SPINS {
            sched_yield();
        }
        self.spun = self.spun.saturating_add(pauses);
        Spin.back_off(pauses);
    }
}

/// Waits as the sweep's `wait` axis says.
//
// A branch beside each spin-loop hint costs a waiter nothing that shows. A type for each policy
// would compile every lock twice.
#[derive(Default)]
pub struct ChosenWait(SpinThenYield);

static YIELDS: Padded<AtomicBool> = Padded(AtomicBool::new(false));

impl ChosenWait {
    /// Sets the policy of the whole process, before any thread waits.
    #[doc(hidden)]
    pub fn choose(yields: bool) {
        YIELDS.store(yields, Relaxed);
    }

    /// What was chosen.
    #[doc(hidden)]
    pub fn yields() -> bool {
        YIELDS.load(Relaxed)
    }
}

impl Wait for ChosenWait {
    #[inline(always)]
    fn pause(&mut self) {
        cold_path();
        if YIELDS.load(Relaxed) { self.0.pause() } else { Spin.pause() }
    }

    #[inline(always)]
    fn back_off(&mut self, pauses: u32) {
        cold_path();
        if YIELDS.load(Relaxed) { self.0.back_off(pauses) } else { Spin.back_off(pauses) }
    }
}
