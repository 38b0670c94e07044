//! The Fissile lock: a test-and-set lock, with a CNA lock in front of it for those who fail. Only
//! the CNA holder competes with new arrivals, and if they keep beating it, it has the lock handed
//! straight to it.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::COHORT_BUDGET;
use super::cna::{self, Cna};
use crate::{
    About, Atomic, Lock, Native, Platform, Primitive, Progress, Setup, SpinsOn, Tunable, Wait,
    enter_by_holding,
};

const FREE: u32 = 0;
const HELD: u32 = 1;
/// Released, but only to the first in line.
const RESERVED: u32 = 2;

/// The paper ends a turn with a probability of 1/256 at each hand-over.
const BUDGET: Tunable = Tunable { default: 256, ..COHORT_BUDGET };

/// The default is a microsecond or so, which lets a burst of short holders through.
const GRACE_PERIOD: Tunable = Tunable::new(
    "grace_period",
    "polls for which the first in line lets new arrivals overtake it",
    50,
    0..=1 << 20,
);

/// The Fissile lock.
pub struct Fissile<P: Platform = Native> {
    outer: P::U32,
    /// What a release writes to `outer`: [`RESERVED`] while the first in line is impatient.
    on_release: P::U32,
    inner: Cna<P>,
}

/// A thread's place in the inner lock.
#[doc(hidden)]
pub struct Local<P: Platform> {
    place: <Cna<P> as Lock>::Local,
    grace_period: u32,
}

// SAFETY: a thread enters only by atomically changing `outer` to `HELD` from something else.
unsafe impl<P: Platform> Lock for Fissile<P> {
    const ABOUT: About = super::about("fissile", "a test-and-set fast path over CNA")
        .with_progress(Progress::StarvationFree)
        .using(&[Primitive::Swap, Primitive::CompareAndSwap])
        .spinning_on(SpinsOn::SharedMemory)
        .releasing_at_once()
        .with_space("3", "5")
        .published("Dice and Kogan, NETYS 2020")
        .departing(&[
            "A turn ends after `cohort_budget` hand-overs, not on a random draw, whose mean in the paper is 256.",
            "It looks down the queue as far as `cna` does, where the paper looks one waiter ahead.",
        ])
        .revised(3)
        .tuned_by(&[BUDGET, GRACE_PERIOD]);
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = Local<P>;

    fn new(setup: &Setup) -> Self {
        Self { outer: P::U32::new(FREE), on_release: P::U32::new(FREE), inner: Cna::new(setup) }
    }

    fn local(&self, setup: &Setup, thread: usize) -> Local<P> {
        let place = cna::waiter(setup.node_of(thread), setup.tuned(&BUDGET));
        Local { place, grace_period: setup.tuned(&GRACE_PERIOD) }
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Local<P>) -> impl FnOnce() {
        // Acquire: pairs with the last holder's release.
        if self.outer.compare_exchange(FREE, HELD, Acquire, Relaxed).is_err() {
            self.contend(me);
        }
        // Relaxed: a request that is missed is seen by a later holder, and it is withdrawn only
        // under the lock. Release: pairs with the next holder's Acquire.
        move || self.outer.store(self.on_release.load(Relaxed), Release)
    }
}

impl<P: Platform> Fissile<P> {
    #[cold]
    fn contend(&self, me: &Local<P>) {
        let (place, number) = (&me.place, self.inner.acquire(&me.place));
        // The queue is sorted now, so that none of it is done while holding the outer lock.
        let neighbour = place.next().and_then(|next| cna::sort(place, number, next));
        // A bare swap, as in the paper: only one thread polls, so there is no crowd to keep quiet.
        // Acquire: pairs with the last holder's release.
        let take = || self.outer.swap(HELD, Acquire) != HELD;
        if !P::spin_briefly(me.grace_period, take) {
            self.on_release.store(RESERVED, Relaxed);
            let mut wait = P::Wait::default();
            while !take() {
                wait.pause();
            }
            self.on_release.store(FREE, Relaxed);
        }
        match neighbour {
            Some((neighbour, status)) => neighbour.grant(status),
            None => cna::end_turn(place, number, self.inner.leave(place, number)),
        }
    }
}
