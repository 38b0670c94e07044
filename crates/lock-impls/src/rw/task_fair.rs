//! The task-fair ticket lock. A writer waits for everybody who came before it and a reader for the
//! writers who did, so only readers that arrive one after another share the lock.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::words::FIRST_TICKET;
use crate::{
    About, Atomic, Lock, Native, Order, Platform, Primitive, Setup, SpinsOn, Wait, enter_by_holding,
};

// Readers compare only the low half, which nothing carries into. Writers compare whole words, which
// have both had the same carries. So the counts may wrap without the paper's masking.
const WRITER: u64 = 1;
const READER: u64 = 1 << 32;
const FIRST: u64 = FIRST_TICKET as u64 * (READER + WRITER);

/// The task-fair ticket lock.
pub struct TaskFair<P: Platform = Native> {
    /// Each word is a sum of [`READER`] and [`WRITER`].
    requests: P::U64,
    completions: P::U64,
}

// SAFETY: of two requests that conflict, the later waits for the earlier to complete.
unsafe impl<P: Platform> Lock for TaskFair<P> {
    const ABOUT: About = super::about("rw-task-fair", "readers and writers in one ticket order")
        .with_order(Order::Fifo)
        .following_wait_policy()
        .using(&[Primitive::FetchAdd])
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("2", "0")
        .published("Mellor-Crummey and Scott, PPoPP 1991")
        .departing(&[
            "The counts have 64 bits and need no masking, and a writer releases by a plain store.",
        ]);
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = ();

    fn new(_: &Setup) -> Self {
        Self { requests: P::U64::new(FIRST), completions: P::U64::new(FIRST) }
    }

    fn local(&self, _: &Setup, _: usize) {}

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, _: &()) -> impl FnOnce() {
        let earlier = self.requests.fetch_add(WRITER, Relaxed);
        P::doorway();
        let mut wait = P::Wait::default();
        // Acquire: pairs with the last writer's release and with those of the readers since.
        while self.completions.load(Acquire) != earlier {
            wait.pause();
        }
        // A plain store, since nobody else is inside. Release: pairs with both kinds' spins.
        move || self.completions.store(earlier.wrapping_add(WRITER), Release)
    }

    #[inline(always)]
    unsafe fn hold_shared(&self, _: &()) -> impl FnOnce() {
        let earlier_writers = self.requests.fetch_add(READER, Relaxed) as u32;
        P::doorway();
        let mut wait = P::Wait::default();
        // Acquire: pairs with the last writer's release.
        while self.completions.load(Acquire) as u32 != earlier_writers {
            wait.pause();
        }
        move || {
            // Release: pairs with the next writer's spin.
            self.completions.fetch_add(READER, Release);
        }
    }
}
