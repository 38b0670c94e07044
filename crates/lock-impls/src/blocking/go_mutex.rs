//! The design of Go's `sync.Mutex`. Normally a woken waiter must compete with arrivals, and goes back
//! to the front of the queue if it loses. Once one has waited a millisecond the lock is starving:
//! each release hands it to the first sleeper, and arrivals queue at once.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::semaphore::Semaphore;
use crate::line::Place;
use crate::{
    About, Array, Atomic, Family, Lock, Native, Padded, Platform, Primitive, Setup, SpinsOn,
    Tunable, enter_by_holding,
};

const LOCKED: u32 = 1;
/// A waiter is awake, so a release need not wake another.
const WOKEN: u32 = 2;
const STARVING: u32 = 4;
/// The rest of the word counts the sleepers.
const SLEEPER: u32 = 8;

/// Go's runtime spins in so many rounds, of so many hints.
const SPIN_ROUNDS: u32 = 4;
const HINTS_A_ROUND: u32 = 30;

/// The default is Go's.
const STARVING_AFTER: Tunable = Tunable::new(
    "starving_after_us",
    "the wait after which a waiter has the lock handed over",
    1000,
    0..=1 << 24,
);

/// A mutex in the manner of Go's.
pub struct GoMutex<P: Platform = Native> {
    state: P::U32,
    sleepers: Array<Padded<Semaphore<P>>>,
}

/// A thread's place among the sleepers.
#[doc(hidden)]
pub struct Local<P: Platform> {
    place: Place<P, ()>,
    starving_after_ns: u64,
}

// SAFETY: `LOCKED` is set only where it was clear: while `STARVING`, by the one waiter that took
// the last release's permit, and otherwise by a compare-and-swap.
unsafe impl<P: Platform> Lock for GoMutex<P> {
    const ABOUT: About =
        About::new("go-mutex", "barging, until a waiter is 1 ms old; then hand-over, as in Go")
            .in_family(Family::Blocking)
            .using(&[Primitive::CompareAndSwap, Primitive::FetchAdd, Primitive::Swap, Primitive::Futex])
            .spinning_on(SpinsOn::CachedCopy)
            .waiting_in_release()
            .with_space("6", "2")
            .published("Vyukov, Go 1.9, 2017")
            .departing(&[
                "Threads sleep in the kernel where goroutines park, always spin first, and do not yield at a hand-over.",
                "Each lock has its own list of sleepers, where Go has one table for all.",
            ])
            .revised(2)
            .tuned_by(&[STARVING_AFTER]);
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = Local<P>;

    fn new(setup: &Setup) -> Self {
        Self { state: P::U32::new(0), sleepers: setup.array(1, |_| Padded(Semaphore::new(setup))) }
    }

    fn local(&self, setup: &Setup, _: usize) -> Local<P> {
        let starving_after_ns = 1000 * u64::from(setup.tuned(&STARVING_AFTER));
        Local { place: Place::new(()), starving_after_ns }
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Local<P>) -> impl FnOnce() {
        // Acquire: pairs with the last holder's release, as does every Acquire on the state.
        if self.state.compare_exchange(0, LOCKED, Acquire, Relaxed).is_err() {
            self.contend(me);
        }
        move || match self.state.fetch_sub(LOCKED, Release) - LOCKED {
            0 => {}
            state => self.call_sleeper(state),
        }
    }
}

impl<P: Platform> GoMutex<P> {
    #[cold]
    fn contend(&self, me: &Local<P>) {
        let (mut since_ns, mut is_starved, mut owns_woken) = (None, false, false);
        let mut rounds_left = SPIN_ROUNDS;
        loop {
            let mut state = self.spin(&mut rounds_left, &mut owns_woken);
            let is_taken = state & (LOCKED | STARVING) != 0;
            let mut wanted = if state & STARVING == 0 { state | LOCKED } else { state };
            wanted += if is_taken { SLEEPER } else { 0 };
            // A free lock is not made starving, since there might be no sleeper to hand it to.
            wanted |= if is_starved && state & LOCKED != 0 { STARVING } else { 0 };
            wanted &= if owns_woken { !WOKEN } else { !0 };
            match self.state.compare_exchange(state, wanted, Acquire, Relaxed) {
                Ok(_) if is_taken => {}
                Ok(_) => return,
                // Only a wake-up renews the rounds, so lost races cannot keep it spinning.
                Err(_) => continue,
            }
            let has_slept = since_ns.is_some();
            let since_ns = *since_ns.get_or_insert_with(P::now_ns);
            self.sleepers[0].acquire(&me.place, has_slept);
            is_starved = is_starved || P::now_ns() - since_ns > me.starving_after_ns;
            state = self.state.load(Relaxed);
            if state & STARVING != 0 {
                let ends_starving = !is_starved || state / SLEEPER == 1;
                let leaving = SLEEPER + if ends_starving { STARVING } else { 0 };
                self.state.fetch_sub(leaving - LOCKED, Acquire);
                return;
            }
            (owns_woken, rounds_left) = (true, SPIN_ROUNDS);
        }
    }

    /// Spins while the lock is held and could be taken afterwards, and gives the state last seen.
    fn spin(&self, rounds_left: &mut u32, owns_woken: &mut bool) -> u32 {
        let (mut state, rounds) = (0, *rounds_left);
        let is_over = || {
            state = self.state.load(Relaxed);
            if state & (LOCKED | STARVING) != LOCKED {
                return true;
            }
            if !*owns_woken && state & WOKEN == 0 && state >= SLEEPER {
                *owns_woken =
                    self.state.compare_exchange(state, state | WOKEN, Relaxed, Relaxed).is_ok();
            }
            P::delay(HINTS_A_ROUND - 1);
            *rounds_left -= 1;
            false
        };
        if P::spin_briefly(rounds, is_over) { state } else { self.state.load(Relaxed) }
    }

    #[cold]
    fn call_sleeper(&self, mut state: u32) {
        let hands_over = state & STARVING != 0;
        if !hands_over {
            loop {
                if state < SLEEPER || state & (LOCKED | WOKEN | STARVING) != 0 {
                    return;
                }
                let called = (state - SLEEPER) | WOKEN;
                match self.state.compare_exchange(state, called, Relaxed, Relaxed) {
                    Ok(_) => break,
                    Err(changed) => state = changed,
                }
            }
        }
        self.sleepers[0].release(hands_over);
    }
}
