//! The reciprocating lock. Arrivals push themselves on a stack. A holder with nobody left to serve
//! detaches the whole stack, and the lock then passes down it, newest first.
//!
//! A waiter knows only the element below its own. The address that marks the bottom of a detached
//! stack travels with the lock, and is compared but never followed.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::words::{from_word, to_word};
use crate::{
    About, Atomic, Family, Lock, Native, Order, Platform, Primitive, Setup, SpinsOn, Wait,
    enter_by_holding,
};

const FREE: u64 = 0;
/// Held, and nobody has arrived since the stack was detached.
const DETACHED: u64 = 1;

/// The reciprocating lock.
pub struct Reciprocating<P: Platform = Native> {
    /// `FREE`, `DETACHED`, or the newest arrival's element.
    arrivals: P::U64,
}

/// A thread's gate: 0 while it waits, then the mark of the bottom of its stack.
#[repr(align(2))]
#[doc(hidden)]
pub struct Element<P: Platform>(P::U64);

// SAFETY: a thread enters only by finding the lock free, or through its gate, which a holder opens.
unsafe impl<P: Platform> Lock for Reciprocating<P> {
    const ABOUT: About =
        About::new("reciprocating", "arrivals stack up, and each stack is served newest first")
            .in_family(Family::Queue)
            .with_order(Order::Bounded {
                formula: "n - 1",
                bound: |setup| setup.threads() as u64 - 1,
            })
            .spinning_locally()
            .following_wait_policy()
            .using(&[Primitive::Swap, Primitive::CompareAndSwap])
            .spinning_on(SpinsOn::OwnMemory)
            .releasing_at_once()
            .with_space("1", "1")
            .published("Dice and Kogan, PPoPP 2025")
            .patented("US application 2026/0050478 A1");
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = Element<P>;

    fn new(_: &Setup) -> Self {
        Self { arrivals: P::U64::new(FREE) }
    }

    fn local(&self, _: &Setup, _: usize) -> Element<P> {
        Element(P::U64::new(0))
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Element<P>) -> impl FnOnce() {
        let (successor, bottom) = self.acquire(me);
        move || self.release(successor, bottom)
    }
}

impl<P: Platform> Reciprocating<P> {
    /// Returns the element to serve next, or 0, and the mark of the bottom.
    #[inline(always)]
    fn acquire(&self, me: &Element<P>) -> (u64, u64) {
        me.0.store(0, Relaxed);
        // Acquire: pairs with the Release that freed the lock. Release: our gate must be shut
        // before whoever opens it learns of it.
        let below = self.arrivals.swap(to_word(me), AcqRel);
        P::doorway();
        if below == FREE {
            return (0, to_word(me));
        }
        let mut wait = P::Wait::default();
        loop {
            // Acquire: pairs with the holder's hand-over, making its writes visible.
            match me.0.load(Acquire) {
                0 => wait.pause(),
                bottom if bottom == below => return (0, DETACHED),
                bottom => return (below & !DETACHED, bottom),
            }
        }
    }

    #[inline(always)]
    fn release(&self, mut successor: u64, bottom: u64) {
        if successor == 0 {
            // Release: pairs with the next arrival's swap.
            if self.arrivals.compare_exchange(bottom, FREE, Release, Relaxed).is_ok() {
                return;
            }
            // Acquire: pairs with the newest arrival's swap.
            successor = self.arrivals.swap(DETACHED, Acquire);
        }
        // SAFETY: it is a waiter's element, and elements outlive every use of the lock.
        // Release: pairs with the successor's spin.
        unsafe { &*from_word::<Element<P>>(successor) }.0.store(bottom, Release);
    }
}
