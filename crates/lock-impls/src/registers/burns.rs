//! Burns's lock, with the least possible state: one bit a thread. A thread gives way to all lower
//! threads, and waits out all higher ones.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::{about, wait_while};
use crate::seat::Seat;
use crate::words::Flag;
use crate::{About, Array, Lock, Native, Padded, Platform, Setup, SpinsOn, enter_by_holding};

/// Burns's one-bit lock.
pub struct Burns<P: Platform = Native>(Array<Padded<Wants<P>>>);

/// One thread's bit.
#[doc(hidden)]
pub struct Wants<P: Platform>(Flag<P>);

// SAFETY: a thread enters only after raising its bit and then seeing each other bit down.
unsafe impl<P: Platform> Lock for Burns<P> {
    const ABOUT: About = about("burns", "one bit a thread; lower threads have priority")
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .surviving_overlapping_reads()
        .surviving_halts()
        .with_space("n", "0")
        .published("Burns and Lynch, Information and Computation 1993");

    type Local = Seat<Padded<Wants<P>>>;

    fn new(setup: &Setup) -> Self {
        Self(setup.array(setup.threads(), |_| Padded(Wants(Flag::new(false)))))
    }

    fn local(&self, _: &Setup, thread: usize) -> Self::Local {
        Seat::new(&self.0, thread)
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Self::Local) -> impl FnOnce() {
        // SAFETY: the seat is in this lock's array, which has an item for each thread.
        let (mine, all) = unsafe { me.mine_and_all() };
        let Padded(Wants(mine)) = mine;
        let raised = |Padded(Wants(bit)): &Padded<Wants<P>>| bit.load(Acquire);
        let (lower, higher) = (&all[..me.thread], &all[me.thread + 1..]);
        let mut wait = P::Wait::default();
        loop {
            wait_while(&mut wait, || lower.iter().any(raised));
            mine.store(true, Relaxed);
            P::fence(SeqCst);
            if !lower.iter().any(raised) {
                break;
            }
            mine.store(false, Release);
        }
        for other in higher {
            wait_while(&mut wait, || raised(other));
        }
        move || mine.store(false, Release)
    }
}
