//! The non-blocking ShflLock: a test-and-set lock with an MCS queue in front, whose waiters sort it
//! by node while they wait.

use std::sync::atomic::Ordering::{Acquire, Release};

use super::SORTING_BUDGET;
use super::shuffling::{COUNTS_ITS_GROUPS, Extra, HEAD, Waiter};
use crate::line::Line;
use crate::words::Flag;
use crate::{
    About, Atomic, Lock, Native, Platform, Primitive, Progress, Setup, SpinsOn, enter_by_holding,
};

/// The non-blocking ShflLock.
pub struct ShflLock<P: Platform = Native> {
    held: Flag<P>,
    line: Line<P, Extra<P>>,
}

// SAFETY: only one swap can find `held` clear.
unsafe impl<P: Platform> Lock for ShflLock<P> {
    const ABOUT: About = super::about("shfllock", "waiters sort the queue by node while they wait")
        .with_progress(Progress::StarvationFree)
        .using(&[Primitive::Swap, Primitive::CompareAndSwap])
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("2", "5")
        .published("Kashyap, Calciu, Cheng, Min and Kim, SOSP 2019")
        .departing(&[
            COUNTS_ITS_GROUPS,
            "An arrival reads the queue's tail in place of the `no_stealing` byte that mirrors it.",
        ])
        .revised(2)
        .tuned_by(&[SORTING_BUDGET]);
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = Waiter<P>;

    fn new(_: &Setup) -> Self {
        Self { held: Flag::new(false), line: Line::new() }
    }

    fn local(&self, setup: &Setup, thread: usize) -> Waiter<P> {
        Waiter::of(setup, thread)
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Waiter<P>) -> impl FnOnce() {
        // Acquire: pairs with the last holder's release.
        if !self.line.is_empty() || self.held.swap(true, Acquire) {
            self.contend(me);
        }
        // Release: pairs with the next holder's swap.
        move || self.held.store(false, Release)
    }
}

impl<P: Platform> ShflLock<P> {
    #[cold]
    fn contend(&self, me: &Waiter<P>) {
        me.ungroup();
        if self.line.join(me, P::doorway) {
            // Acquire: pairs with the predecessor's grant, and so with all earlier shuffling.
            me.shuffle_until(|| me.status.load(Acquire) == HEAD, |_| ());
        }
        me.take_as_head(&self.held, |_| ());
        if let Some(next) = self.line.leave(me, None) {
            next.grant(HEAD);
        }
    }
}
