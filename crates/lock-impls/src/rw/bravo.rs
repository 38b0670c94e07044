//! BRAVO over the phase-fair lock, which the paper calls BRAVO-BA. While the lock is biased, readers
//! bypass it and only mark themselves in a table. A writer revokes the bias and waits for the marks
//! to clear, and the bias stays off for long enough to pay for that.

use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};

use super::phase_fair::PhaseFair;
use crate::common_table::{CARRIES_A_POINTER, CommonTable};
use crate::words::Flag;
use crate::{
    About, Atomic, Lock, Native, Platform, Primitive, Progress, Setup, SpinsOn, Tunable, Wait,
    enter_by_holding,
};

/// The default is the paper's, which holds revocation to about a tenth of the time.
const INHIBIT_FACTOR: Tunable = Tunable::new(
    "inhibit_factor",
    "how long the bias stays off, in multiples of the time that revoking it took",
    9,
    0..=1 << 12,
);
/// The default is the paper's.
const READER_SLOTS: Tunable = Tunable::new(
    "reader_slots",
    "the length of the table that all locks share, rounded up to a power of two",
    4096,
    1..=1 << 16,
);

/// The BRAVO lock.
pub struct Bravo<P: Platform = Native> {
    /// Set by a reader and cleared by a writer, each while it holds `underlying`.
    biased: Flag<P>,
    /// No reader sets the bias before this time. Writers change it under `underlying`.
    inhibited_until_ns: P::U64,
    underlying: PhaseFair<P>,
    /// Each slot is 0, or the number of the lock that a biased reader is in.
    visible_readers: CommonTable<P, Self>,
}

/// A thread's hash, and how long the bias stays off.
#[doc(hidden)]
pub struct Local {
    key: u64,
    inhibit_factor: u64,
}

// SAFETY: a writer holds the underlying lock, under which the bias cannot return, and a biased
// reader and a revoking writer cannot miss each other.
unsafe impl<P: Platform> Lock for Bravo<P> {
    const ABOUT: About = super::about("rw-bravo", "readers bypass a phase-fair lock while biased")
        .with_progress(Progress::StarvationFree)
        .following_wait_policy()
        .using(&[Primitive::FetchAdd, Primitive::CompareAndSwap])
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("6, and reader_slots for all locks", "0")
        .published("Dice and Kogan, USENIX ATC 2019")
        .departing(&[
            CARRIES_A_POINTER,
            "The lock beneath is the ticket form of the phase-fair lock; the paper's BRAVO-BA has the queue form.",
        ])
        .revised(2)
        .tuned_by(&[INHIBIT_FACTOR, READER_SLOTS]);
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = Local;

    fn new(setup: &Setup) -> Self {
        Self {
            biased: Flag::new(false),
            inhibited_until_ns: P::U64::new(0),
            underlying: PhaseFair::new(setup),
            visible_readers: CommonTable::new(setup, &READER_SLOTS),
        }
    }

    fn local(&self, setup: &Setup, thread: usize) -> Local {
        let key = (thread as u64).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 32;
        Local { key, inhibit_factor: setup.tuned(&INHIBIT_FACTOR).into() }
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Local) -> impl FnOnce() {
        self.underlying.acquire();
        // Relaxed: the underlying lock orders the writers after those who set the bias.
        if self.biased.load(Relaxed) {
            self.revoke(me);
        }
        move || self.underlying.release()
    }

    #[inline(always)]
    unsafe fn hold_shared(&self, me: &Local) -> impl FnOnce() {
        let slot = self.mark(me);
        if slot.is_none() {
            self.acquire_unbiased();
        }
        move || match slot {
            // Release: pairs with `revoke`.
            Some(slot) => slot.store(0, Release),
            None => self.underlying.release_shared(),
        }
    }
}

impl<P: Platform> Bravo<P> {
    /// The slot by which the reader is inside, unless the bias is off or the slot is taken.
    #[inline(always)]
    fn mark(&self, me: &Local) -> Option<&P::U64> {
        if !self.biased.load(Relaxed) {
            return None;
        }
        let slot = self.visible_readers.slot(me.key);
        slot.compare_exchange(0, self.visible_readers.lock_number, SeqCst, Relaxed).ok()?;
        P::order_seq_cst();
        // It also acquires from the reader that set the bias, which came after the last writer.
        if self.biased.load(SeqCst) {
            return Some(slot);
        }
        // Release: passes on what the slot's earlier readers did, to a writer that sees this 0.
        slot.store(0, Release);
        None
    }

    #[cold]
    fn revoke(&self, me: &Local) {
        // SeqCst: announces us to the biased readers.
        self.biased.store(false, SeqCst);
        P::order_seq_cst();
        let (began_ns, mut wait) = (P::now_ns(), P::Wait::default());
        let number = self.visible_readers.lock_number;
        for slot in self.visible_readers.slots() {
            // It also acquires from the reader's release.
            while slot.load(SeqCst) == number {
                wait.pause();
            }
        }
        let now_ns = P::now_ns();
        self.inhibited_until_ns.store(now_ns + (now_ns - began_ns) * me.inhibit_factor, Relaxed);
    }

    #[inline(always)]
    fn acquire_unbiased(&self) {
        self.underlying.acquire_shared();
        if !self.biased.load(Relaxed) && P::now_ns() >= self.inhibited_until_ns.load(Relaxed) {
            // Release: pairs with the biased readers' second look.
            self.biased.store(true, Release);
        }
    }
}
