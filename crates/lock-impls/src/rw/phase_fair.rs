//! The phase-fair ticket lock, PF-T. Reader and writer phases alternate: one writer, in ticket
//! order, then every reader that is waiting. A reader therefore waits for at most one writer.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::turnstile::Turnstile;
use crate::words::FIRST_TICKET;
use crate::{
    About, Atomic, Lock, Native, Platform, Primitive, Progress, Setup, SpinsOn, Wait,
    enter_by_holding,
};

/// The low bit of the present writer's ticket, which tells it from the next writer.
const PHASE: u32 = 1;
const PRESENT: u32 = 2;
const WRITER_BITS: u32 = PRESENT | PHASE;
/// The readers' counts start above the low byte, which a writer can then clear with a plain store.
const READER: u32 = 1 << 8;
const FIRST: u32 = FIRST_TICKET.wrapping_mul(READER);

/// The phase-fair ticket lock.
pub struct PhaseFair<P: Platform = Native> {
    /// [`READER`] for each reader that has arrived, and the bits of the writer that is present.
    readers_in: P::U32,
    /// [`READER`] for each reader that has left.
    readers_out: P::U32,
    writers: Turnstile<P>,
}

// SAFETY: one writer is present at a time. It waits for the readers that came before its bits, and
// those that came after wait for it.
unsafe impl<P: Platform> Lock for PhaseFair<P> {
    const ABOUT: About = super::about("rw-phase-fair", "one writer, then all waiting readers")
        .with_progress(Progress::StarvationFree)
        .following_wait_policy()
        .using(&[Primitive::FetchAdd])
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("4", "0")
        .published("Brandenburg and Anderson, ECRTS 2009");
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = ();

    fn new(_: &Setup) -> Self {
        Self {
            readers_in: P::U32::new(FIRST),
            readers_out: P::U32::new(FIRST),
            writers: Turnstile::new(),
        }
    }

    fn local(&self, _: &Setup, _: usize) {}

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, _: &()) -> impl FnOnce() {
        self.acquire();
        move || self.release()
    }

    #[inline(always)]
    unsafe fn hold_shared(&self, _: &()) -> impl FnOnce() {
        self.acquire_shared();
        move || self.release_shared()
    }
}

impl<P: Platform> PhaseFair<P> {
    #[inline(always)]
    pub(super) fn acquire(&self) {
        let ticket = self.writers.acquire(P::doorway);
        let earlier = self.readers_in.fetch_add(PRESENT | (ticket & PHASE), Relaxed);
        let mut wait = P::Wait::default();
        // Acquire: pairs with `release_shared`.
        while self.readers_out.load(Acquire) != earlier {
            wait.pause();
        }
    }

    #[inline(always)]
    pub(super) fn release(&self) {
        // A Release, which pairs with `acquire_shared`.
        P::clear_low_byte(&self.readers_in);
        self.writers.release();
    }

    #[inline(always)]
    pub(super) fn acquire_shared(&self) {
        // Acquire, here and in the loop: pairs with the last writer's `release`.
        let arrived = self.readers_in.fetch_add(READER, Acquire);
        P::doorway();
        let writer = arrived & WRITER_BITS;
        if writer != 0 {
            let mut wait = P::Wait::default();
            // The next writer waits for us, so these bits cannot come round again.
            while self.readers_in.load(Acquire) & WRITER_BITS == writer {
                wait.pause();
            }
        }
    }

    #[inline(always)]
    pub(super) fn release_shared(&self) {
        // Release: pairs with the next writer's spin.
        self.readers_out.fetch_add(READER, Release);
    }
}
