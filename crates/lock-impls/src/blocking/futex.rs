//! The three-state futex mutex. The word records whether anybody may be asleep on it, so that
//! neither side calls the kernel without contention. Waiters do not spin at all.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::{
    About, Atomic, Family, Lock, Native, Platform, Primitive, Setup, SpinsOn, enter_by_holding,
};

const FREE: u32 = 0;
const HELD: u32 = 1;
/// Held, and somebody may be asleep.
const CONTENDED: u32 = 2;

/// The three-state futex mutex.
pub struct Futex<P: Platform = Native> {
    state: P::U32,
}

// SAFETY: a thread enters only by atomically changing the state from `FREE`.
unsafe impl<P: Platform> Lock for Futex<P> {
    const ABOUT: About = About::new("futex", "one word of three states; waiters sleep at once")
        .in_family(Family::Blocking)
        .using(&[Primitive::Swap, Primitive::CompareAndSwap, Primitive::Futex])
        .spinning_on(SpinsOn::Nothing)
        .releasing_at_once()
        .with_space("1", "0")
        .published("Drepper, Futexes Are Tricky, 2011");
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = ();

    fn new(_: &Setup) -> Self {
        Self { state: P::U32::new(FREE) }
    }

    fn local(&self, _: &Setup, _: usize) {}

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, _: &()) -> impl FnOnce() {
        self.acquire();
        move || self.release()
    }
}

impl<P: Platform> Futex<P> {
    #[inline(always)]
    pub(super) fn acquire(&self) {
        // Acquire: pairs with the last holder's release.
        if let Err(seen) = self.state.compare_exchange(FREE, HELD, Acquire, Relaxed) {
            self.contend(seen);
        }
    }

    #[inline(always)]
    pub(super) fn release(&self) {
        // Release: pairs with the next holder's Acquire.
        if self.state.swap(FREE, Release) == CONTENDED {
            P::wake_one(&self.state);
        }
    }

    #[cold]
    fn contend(&self, seen: u32) {
        if seen == CONTENDED {
            P::sleep(&self.state, CONTENDED);
        }
        // We cannot tell whether others sleep, so we take the lock as if they did.
        // Acquire: pairs with the last holder's release.
        while self.state.swap(CONTENDED, Acquire) != FREE {
            P::sleep(&self.state, CONTENDED);
        }
    }
}
