//! The bakery with labels that only grow. A flag says whether a thread wants the lock, so labels are
//! never reset and the choosing flags go.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::{about, others, wait_while};
use crate::seat::Seat;
use crate::words::Flag;
use crate::{
    About, Array, Atomic, Lock, Native, Order, Padded, Platform, Setup, SpinsOn, enter_by_holding,
};

/// The bakery lock with labels that only grow.
pub struct BakeryLabels<P: Platform = Native>(Array<Padded<Customer<P>>>);

/// The registers that one thread writes.
#[doc(hidden)]
pub struct Customer<P: Platform> {
    wants: Flag<P>,
    /// At one acquisition a nanosecond, 64 bits last 584 years.
    label: P::U64,
}

// SAFETY: of two threads that want the lock, the one with the greater (label, thread) waits.
unsafe impl<P: Platform> Lock for BakeryLabels<P> {
    const ABOUT: About =
        about("bakery-labels", "bakery with an interest flag and labels that only grow")
            .with_order(Order::Fifo)
            .spinning_on(SpinsOn::CachedCopy)
            .releasing_at_once()
            .with_space("2n", "0")
            .published("Herlihy and Shavit, The Art of Multiprocessor Programming, 2008");

    type Local = Seat<Padded<Customer<P>>>;

    fn new(setup: &Setup) -> Self {
        let customer = |_| Padded(Customer { wants: Flag::new(false), label: P::U64::new(0) });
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
        mine.wants.store(true, Relaxed);
        P::fence(SeqCst);
        let label = 1 + all.iter().map(|customer| customer.label.load(Relaxed)).fold(0, u64::max);
        mine.label.store(label, Release);
        P::fence(SeqCst);
        P::doorway();

        let mut wait = P::Wait::default();
        for (thread, other) in others(all, me.thread) {
            wait_while(&mut wait, || {
                other.wants.load(Acquire)
                    && (other.label.load(Acquire), thread) < (label, me.thread)
            });
        }
        move || mine.wants.store(false, Release)
    }
}
