//! The protected data, and the critical sections that check the lock through it.
//!
//! Its words are relaxed atomics, so that a broken lock gives a wrong count rather than undefined
//! behaviour. They compile to plain loads and stores.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_lock_impls::Padded;

use crate::work::Work;

/// What one write adds to the counter. It is odd while a writer is inside.
pub(crate) const STEP: u64 = 2;
/// Under k-exclusion, the counter's low bits count the threads inside and the rest the entries.
pub(crate) const ENTRY: u64 = 1 << 16;

/// What one lock, or one resource, protects.
#[derive(Clone, Copy)]
pub(crate) struct Data {
    pub(crate) counter: &'static AtomicU64,
    pub(crate) more_lines: &'static [Padded<AtomicU64>],
}

impl Data {
    /// A write with no work. Gives the counter as it was found.
    #[inline(always)]
    pub(crate) fn bump(counter: &AtomicU64) -> u64 {
        let found = counter.load(Relaxed);
        counter.store(found + STEP, Relaxed);
        found
    }

    /// Gives the counter as it was found. Any overlap with another write loses a count.
    #[inline(always)]
    pub(crate) fn write(self, work: Work) -> u64 {
        let found = self.counter.load(Relaxed);
        self.counter.store(found + 1, Relaxed);
        self.write_more_lines();
        work.perform();
        self.counter.store(found + STEP, Relaxed);
        found
    }

    /// Says whether a writer was inside too. It writes nothing, so readers share no line for it.
    #[inline(always)]
    pub(crate) fn read(self, work: Work) -> bool {
        let found = self.counter.load(Relaxed);
        for line in self.more_lines {
            std::hint::black_box(line.load(Relaxed));
        }
        work.perform();
        // The counter only grows, so this also catches one that was odd.
        self.counter.load(Relaxed) != found & !1
    }

    /// Gives the number of threads inside, this one included.
    #[inline(always)]
    pub(crate) fn share(self, work: Work) -> u64 {
        let inside = self.counter.fetch_add(ENTRY + 1, Relaxed) % ENTRY + 1;
        self.write_more_lines();
        work.perform();
        self.counter.fetch_sub(1, Relaxed);
        inside
    }

    /// Writes all of `resources`, and says whether any was in use by another thread.
    #[inline(always)]
    pub(crate) fn write_all(resources: &[Data], work: Work) -> bool {
        let mut clashed = false;
        for resource in resources {
            clashed |= add_one(resource.counter) & 1 != 0;
            resource.write_more_lines();
        }
        work.perform();
        for resource in resources {
            clashed |= add_one(resource.counter) & 1 == 0;
        }
        clashed
    }

    #[inline(always)]
    fn write_more_lines(self) {
        for line in self.more_lines {
            add_one(line);
        }
    }
}

#[inline(always)]
fn add_one(word: &AtomicU64) -> u64 {
    let found = word.load(Relaxed);
    word.store(found + 1, Relaxed);
    found
}
