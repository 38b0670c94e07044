//! The waiting policy of the trial that this process runs.

use std::hint::cold_path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_lock_impls::{Padded, Spin, SpinThenYield, Wait};

use lockbench_scenario::WaitPolicy;

static YIELDS: Padded<AtomicBool> = Padded(AtomicBool::new(false));

pub(crate) fn choose(policy: WaitPolicy) {
    YIELDS.store(policy == WaitPolicy::Yield, Relaxed);
}

/// Waits as the sweep's `wait` axis says.
//
// A branch beside each spin-loop hint costs a waiter nothing that shows. A type for each policy
// would compile every lock twice.
#[derive(Default)]
pub struct ChosenWait(SpinThenYield);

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
