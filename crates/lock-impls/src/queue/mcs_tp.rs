//! The time-published MCS lock. Waiters keep writing the time in their nodes, and a releaser removes
//! those whose time is stale, since they have lost their CPUs. They join again when they are back.

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::line::{Line, Place, WAITING};
use crate::{
    About, Atomic, Family, Lock, Native, Platform, Primitive, Setup, SpinsOn, Tunable, Wait,
    enter_by_holding,
};

const GRANTED: u32 = 1;
/// Its owner is away for a moment, and may take the place up again.
const TIMED_OUT: u32 = 2;
/// A releaser has taken it out of line.
const REMOVED: u32 = 3;

/// The defaults are those of the paper's experiments, as LiTL has them.
const STALE_AFTER: Tunable = Tunable::new(
    "stale_after_us",
    "the age at which a waiter's time shows it to be off its CPU",
    10,
    1..=1 << 20,
);
const PATIENCE: Tunable =
    Tunable::new("patience_us", "the wait between looks at the holder's time", 50, 1..=1 << 20);
const LONGEST_HOLD: Tunable = Tunable::new(
    "longest_hold_us",
    "the hold after which waiters yield their CPUs to its thread",
    10_000,
    1..=1 << 24,
);

/// The time-published MCS lock.
pub struct McsTp<P: Platform = Native> {
    line: Line<P, Extra<P>>,
    /// When the latest holder entered.
    entered_ns: P::U64,
}

/// What a place holds beyond MCS's.
#[doc(hidden)]
pub struct Extra<P: Platform> {
    published_ns: P::U64,
    stale_after_ns: u64,
    patience_ns: u64,
    longest_hold_ns: u64,
    threads: usize,
}

type Waiter<P> = Place<P, Extra<P>>;

// SAFETY: a thread enters only by finding the line empty or by the holder's one grant.
unsafe impl<P: Platform> Lock for McsTp<P> {
    const ABOUT: About = About::new(
        "mcs-tp",
        "MCS that passes over waiters who have lost their CPUs",
    )
    .in_family(Family::Queue)
    .spinning_locally()
    .using(&[Primitive::Swap, Primitive::CompareAndSwap])
    .spinning_on(SpinsOn::CachedCopy)
    .waiting_in_release()
    .with_space("2", "3")
    .tuned_by(&[STALE_AFTER, PATIENCE, LONGEST_HOLD])
    .following_wait_policy()
    .published("He, Scherer and Scott, HiPC 2005")
    .departing(&[
        "A waiter whose patience runs out tries again at once, as in LiTL; it never gives up.",
    ]);
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = Waiter<P>;

    fn new(_: &Setup) -> Self {
        Self { line: Line::new(), entered_ns: P::U64::new(0) }
    }

    fn local(&self, setup: &Setup, _: usize) -> Waiter<P> {
        let ns = |tunable| 1000 * u64::from(setup.tuned(tunable));
        Place::new(Extra {
            published_ns: P::U64::new(0),
            stale_after_ns: ns(&STALE_AFTER),
            patience_ns: ns(&PATIENCE),
            longest_hold_ns: ns(&LONGEST_HOLD),
            threads: setup.threads(),
        })
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Waiter<P>) -> impl FnOnce() {
        self.acquire(me);
        move || self.release(me)
    }
}

impl<P: Platform> McsTp<P> {
    #[inline(never)]
    fn acquire(&self, me: &Waiter<P>) {
        while self.line.join(me, P::doorway) && !self.await_grant(me) {
            self.help_holder(me);
        }
        self.entered_ns.store(P::now_ns(), Relaxed);
    }

    /// Says whether the wait ended with the lock, rather than out of line.
    fn await_grant(&self, me: &Waiter<P>) -> bool {
        let (mut wait, mut began_ns) = (P::Wait::default(), None);
        loop {
            let now_ns = P::now_ns();
            me.extra.published_ns.store(now_ns, Relaxed);
            // Acquire: pairs with the grant, or with the removal that ends all use of our links.
            match me.status.load(Acquire) {
                WAITING => wait.back_off(1),
                status => return status == GRANTED,
            }
            if now_ns - *began_ns.get_or_insert(now_ns) > me.extra.patience_ns
                && me.status.compare_exchange(WAITING, TIMED_OUT, Relaxed, Relaxed).is_ok()
            {
                self.help_holder(me);
                // If it fails, we have been removed meanwhile.
                if me.status.compare_exchange(TIMED_OUT, WAITING, Relaxed, Acquire).is_err() {
                    return false;
                }
                began_ns = None;
            }
        }
    }

    fn help_holder(&self, me: &Waiter<P>) {
        if P::now_ns().saturating_sub(self.entered_ns.load(Relaxed)) > me.extra.longest_hold_ns {
            P::yield_cpu();
        }
    }

    #[inline(never)]
    fn release(&self, me: &Waiter<P>) {
        // Those who are told of their removal may be back in line before the walk ends. So that it
        // does end, after one step for each thread the news is held back from `untold` on.
        let (mut passed, mut untold, mut steps) = (me, None, 0);
        while let Some(next) = self.line.leave(passed, None) {
            steps += 1;
            if steps > me.extra.threads {
                untold.get_or_insert(passed);
            } else if !ptr::eq(passed, me) {
                // Release: pairs with `await_grant`.
                passed.status.store(REMOVED, Release);
            }
            let age_ns = || P::now_ns().saturating_sub(next.extra.published_ns.load(Relaxed));
            // Release: pairs with `await_grant`.
            if next.status.load(Relaxed) == WAITING
                && age_ns() <= me.extra.stale_after_ns
                && next.status.compare_exchange(WAITING, GRANTED, Release, Relaxed).is_ok()
            {
                return untold.into_iter().for_each(|first| tell_removed(first, passed));
            }
            passed = next;
        }
        if !ptr::eq(passed, me) {
            tell_removed(untold.unwrap_or(passed), passed);
        }
    }
}

/// Tells the waiters from `first` to `last` that they are out of line.
fn tell_removed<P: Platform>(first: &Waiter<P>, last: &Waiter<P>) {
    let mut rest = Some(first);
    while let Some(waiter) = rest {
        rest = if ptr::eq(waiter, last) { None } else { waiter.next() };
        // Release: pairs with `await_grant`.
        waiter.status.store(REMOVED, Release);
    }
}
