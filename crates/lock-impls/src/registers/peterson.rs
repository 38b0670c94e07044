//! Peterson's lock for two threads. Each raises its flag and names itself the victim; when both
//! want the lock, the one that did so last waits.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::{Side, about, wait_while};
use crate::words::Flag;
use crate::{About, Lock, Native, Order, Platform, Setup, SpinsOn, enter_by_holding};

/// Peterson's lock.
pub struct Peterson<P: Platform = Native> {
    wants: [Flag<P>; 2],
    /// The side that waits if both want the lock.
    victim: Flag<P>,
}

// SAFETY: if both flags are up, both threads agree on the victim, which stays out.
unsafe impl<P: Platform> Lock for Peterson<P> {
    const ABOUT: About = about("peterson", "two flags and a victim, for two threads")
        .with_order(Order::Fifo)
        .for_at_most(2)
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("3", "0")
        .published("Peterson, Information Processing Letters 1981")
        .revised(2);
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = Side;

    fn new(_: &Setup) -> Self {
        Self { wants: [Flag::new(false), Flag::new(false)], victim: Flag::new(false) }
    }

    fn local(&self, _: &Setup, thread: usize) -> Side {
        Side::of(thread)
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, &me: &Side) -> impl FnOnce() {
        let (mine, theirs) = me.mine_and_theirs(&self.wants);
        mine.store(true, Relaxed);
        // If the other thread misses our flag, this makes our write to `victim` the later one.
        P::fence_unless_tso();
        self.victim.store(me.0, Release);
        P::fence(SeqCst);
        P::doorway();
        wait_while(&mut P::Wait::default(), || {
            theirs.load(Acquire) && self.victim.load(Acquire) == me.0
        });
        move || mine.store(false, Release)
    }
}
