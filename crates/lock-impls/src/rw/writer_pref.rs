//! The centralised writer-preference lock. A writer raises a flag and waits for the count of readers
//! to drain. No reader enters while a writer has the flag or waits for it, so readers can starve.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use crate::words::Flag;
use crate::{
    About, Atomic, Lock, Native, Platform, Primitive, Setup, SpinsOn, Wait, enter_by_holding,
};

/// The writer-preference lock.
///
/// Each side announces itself and then looks for the other, all in SeqCst, so one of them sees.
pub struct WriterPref<P: Platform = Native> {
    /// Up while a writer is inside or is waiting only for readers.
    writer: Flag<P>,
    /// The writers that found the flag up, which keep readers out while it changes hands.
    waiting_writers: P::U32,
    /// The readers that are inside or about to look for a writer.
    readers: P::U32,
}

// SAFETY: one swap at a time finds `writer` down, and a writer and a reader cannot miss each other.
unsafe impl<P: Platform> Lock for WriterPref<P> {
    const ABOUT: About = super::about("rw-writer-pref", "readers wait for every writer")
        .following_wait_policy()
        .using(&[Primitive::Swap, Primitive::FetchAdd])
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("3", "0")
        .published("after Courtois, Heymans and Parnas, CACM 1971")
        .departing(&[
            "It spins on a flag and two counts, where the paper has semaphores; only the policy is the paper's.",
        ]);
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = ();

    fn new(_: &Setup) -> Self {
        Self { writer: Flag::new(false), waiting_writers: P::U32::new(0), readers: P::U32::new(0) }
    }

    fn local(&self, _: &Setup, _: usize) {}

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, _: &()) -> impl FnOnce() {
        if self.writer.swap(true, SeqCst) {
            self.await_flag();
        }
        P::order_seq_cst();
        let mut wait = P::Wait::default();
        while self.readers.load(SeqCst) != 0 {
            wait.pause();
        }
        // Release: pairs with the next writer's swap and with the readers' look.
        move || self.writer.store(false, Release)
    }

    #[inline(always)]
    unsafe fn hold_shared(&self, _: &()) -> impl FnOnce() {
        while !self.try_read() {
            self.stand_back();
        }
        // Release: pairs with the next writer's look.
        move || _ = self.readers.fetch_sub(1, Release)
    }
}

impl<P: Platform> WriterPref<P> {
    #[cold]
    fn await_flag(&self) {
        self.waiting_writers.fetch_add(1, Relaxed);
        let mut wait = P::Wait::default();
        while self.writer.load(Relaxed) || self.writer.swap(true, SeqCst) {
            wait.pause();
        }
        // Release: a reader that no longer counts us sees our flag.
        self.waiting_writers.fetch_sub(1, Release);
    }

    #[inline(always)]
    fn try_read(&self) -> bool {
        self.readers.fetch_add(1, SeqCst);
        P::order_seq_cst();
        !self.has_writers()
    }

    /// Withdraws a reader until there is no writer.
    #[cold]
    fn stand_back(&self) {
        self.readers.fetch_sub(1, Relaxed);
        let mut wait = P::Wait::default();
        while self.has_writers() {
            wait.pause();
        }
    }

    #[inline(always)]
    fn has_writers(&self) -> bool {
        // Acquire: pairs with the end of `await_flag`.
        self.waiting_writers.load(Acquire) != 0 || self.writer.load(SeqCst)
    }
}
