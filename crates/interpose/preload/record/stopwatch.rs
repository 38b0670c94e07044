//! A thread's clock, which leaves out the recording's own cost, and the holds that it is timing.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;

use super::{Target, Use};
use crate::layout::{Shared, UseRecord};
use crate::system;

/// A reading, with the number of holds that it stands for.
#[derive(Clone, Copy, PartialEq)]
pub struct Stamp(pub u64);

impl Stamp {
    pub const NONE: Self = Self(0);

    pub fn new(ticks: u64, weight: u64) -> Self {
        Self(ticks << UseRecord::WEIGHT_BITS | weight)
    }

    pub fn weight(self) -> u64 {
        self.0 % (1 << UseRecord::WEIGHT_BITS)
    }

    pub fn ticks_until(self, now: u64) -> u64 {
        let difference = Self::new(now, self.weight()).0.wrapping_sub(self.0);
        difference.cast_signed().max(0).cast_unsigned() >> UseRecord::WEIGHT_BITS
    }
}

#[derive(Clone, Copy)]
pub struct TimedHold {
    pub(super) of: Use,
    pub weight: u64,
    address: usize,
    start: u64,
    /// How many times the thread has taken it again.
    further_depth: u32,
}

/// Zeros are one that times nothing.
pub struct Stopwatch {
    /// How many of `holds` are in use. The newest is the last.
    timing: Cell<usize>,
    reads_counter: Cell<bool>,
    /// Both in 256ths of a tick.
    cost_of_reading: Cell<u64>,
    left_out: Cell<u64>,
    holds: [Cell<Option<TimedHold>>; 8],
}

impl Stopwatch {
    pub fn reset(&self, shared: &Shared) {
        self.timing.set(0);
        self.reads_counter.set(shared.reads_counter.load(Relaxed) != 0);
        self.cost_of_reading.set(shared.cost_of_reading.load(Relaxed).into());
    }

    #[inline(always)]
    pub fn read(&self) -> u64 {
        let left_out = self.left_out.replace(self.left_out.get() + self.cost_of_reading.get());
        system::now(self.reads_counter.get()).wrapping_sub(left_out / 256)
    }

    /// The clock as every thread reads it.
    pub fn common_time(&self) -> u64 {
        system::now(self.reads_counter.get())
    }

    /// The same, from a reading that has just been made.
    pub fn as_common_time(&self, reading: u64) -> u64 {
        reading.wrapping_add(self.left_out.get() / 256)
    }

    /// Runs `work` with the clock stopped.
    pub fn leaving_out<R>(&self, work: impl FnOnce() -> R) -> R {
        let start = self.read();
        let result = work();
        let ticks = self.read().saturating_sub(start);
        self.left_out.set(self.left_out.get() + 256 * ticks);
        result
    }

    #[inline(always)]
    pub fn is_timing(&self) -> bool {
        self.timing.get() != 0
    }

    #[inline(always)]
    fn find(&self, address: usize) -> Option<(usize, TimedHold)> {
        let holds = self.holds.iter().take(self.timing.get()).enumerate().rev();
        holds
            .filter_map(|(index, hold)| Some((index, hold.get()?)))
            .find(|it| it.1.address == address)
    }

    fn remove(&self, index: usize) {
        let timing = self.timing.get().clamp(1, self.holds.len());
        (index + 1..timing).for_each(|later| self.holds[later - 1].set(self.holds[later].get()));
        self.timing.set(timing - 1);
    }

    /// Notes an acquisition of `target`, and says whether it is within a hold of it that is timed.
    pub fn nests_in_timed_hold(&self, target: &Target) -> bool {
        let Some((index, hold)) = self.find(target.address) else { return false };
        let nests = target.can_nest();
        match nests {
            true => self.holds[index]
                .set(Some(TimedHold { further_depth: hold.further_depth + 1, ..hold })),
            // Another thread unlocked it.
            false => self.remove(index),
        }
        nests
    }

    #[inline(always)]
    pub(super) fn begin(&self, address: usize, of: Use, weight: u64) {
        if self.timing.get() >= self.holds.len() {
            self.remove(0);
        }
        let index = self.timing.replace(self.timing.get() + 1);
        let hold = TimedHold { of, weight, address, start: self.read(), further_depth: 0 };
        self.holds[index % self.holds.len()].set(Some(hold));
    }

    /// The hold that an unlock of `address` ends, if it was timed, and its length.
    #[inline(always)]
    pub fn end(&self, address: usize) -> Option<(TimedHold, u64)> {
        let (index, hold) = self.find(address)?;
        if let Some(further_depth) = hold.further_depth.checked_sub(1) {
            self.holds[index].set(Some(TimedHold { further_depth, ..hold }));
            return None;
        }
        let ticks = self.read().saturating_sub(hold.start);
        self.remove(index);
        Some((hold, ticks))
    }
}
