//! Lamport's bakery. Each arrival picks a number above all that it sees, then waits for everybody
//! with a lower one; ties go to the lower thread.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::{about, others, wait_while};
use crate::seat::Seat;
use crate::words::Flag;
use crate::{
    About, Array, Atomic, Lock, Native, Order, Padded, Platform, Setup, SpinsOn, enter_by_holding,
};

/// Lamport's bakery lock.
pub struct Bakery<P: Platform = Native>(Array<Padded<Customer<P>>>);

/// The registers that one thread writes.
#[doc(hidden)]
pub struct Customer<P: Platform> {
    choosing: Flag<P>,
    /// 0 while it does not want the lock. At one acquisition a nanosecond, 64 bits last 584 years.
    number: P::U64,
}

// SAFETY: of two threads that want the lock, the one with the greater (number, thread) waits.
unsafe impl<P: Platform> Lock for Bakery<P> {
    const ABOUT: About = about("bakery", "pick a number above all others; the lowest goes first")
        .with_order(Order::Fifo)
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .surviving_overlapping_reads()
        .surviving_halts()
        .with_space("2n", "0")
        .published("Lamport, CACM 1974");

    type Local = Seat<Padded<Customer<P>>>;

    fn new(setup: &Setup) -> Self {
        let customer = |_| Padded(Customer { choosing: Flag::new(false), number: P::U64::new(0) });
        Self(setup.array(setup.threads(), customer))
    }

    fn local(&self, _: &Setup, thread: usize) -> Self::Local {
        Seat::new(&self.0, thread)
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Self::Local) -> impl FnOnce() {
        // SAFETY: the seat is in this lock's array, which has an item for each thread.
        let (mine, all) = unsafe { me.mine_and_all() };
        mine.choosing.store(true, Relaxed);
        P::fence(SeqCst);
        let numbers = others(all, me.thread).map(|(_, other)| other.number.load(Relaxed));
        let number = 1 + numbers.fold(0, u64::max);
        mine.number.store(number, Release);
        mine.choosing.store(false, Release);
        P::fence(SeqCst);
        P::doorway();

        let mut wait = P::Wait::default();
        for (thread, other) in others(all, me.thread) {
            wait_while(&mut wait, || other.choosing.load(Acquire));
            wait_while(&mut wait, || {
                let theirs = other.number.load(Acquire);
                theirs != 0 && (theirs, thread) < (number, me.thread)
            });
        }
        move || mine.number.store(0, Release)
    }
}
