//! Taubenfeld's bakery with bounded numbers. Tickets take the colour of a shared bit, which each
//! holder turns against its own. The colour that is no longer being issued goes first, and numbers
//! count only within a colour, so they never pass the number of threads.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::{about, others, wait_while};
use crate::seat::Seat;
use crate::words::Flag;
use crate::{
    About, Array, Atomic, Lock, Native, Order, Padded, Platform, Setup, SpinsOn, enter_by_holding,
};

/// The black-white bakery lock.
pub struct BakeryBlackWhite<P: Platform = Native> {
    /// The colour being issued: 0 or 1.
    colour: P::U32,
    customers: Array<Padded<Customer<P>>>,
}

/// The registers that one thread writes.
#[doc(hidden)]
pub struct Customer<P: Platform> {
    choosing: Flag<P>,
    /// Its number above its colour in bit 0, or 0 while it does not want the lock.
    ticket: P::U32,
}

// SAFETY: of two threads with tickets, the one with the newer colour or the greater number waits.
unsafe impl<P: Platform> Lock for BakeryBlackWhite<P> {
    const ABOUT: About =
        about("bakery-black-white", "bakery with two colours of ticket, so numbers stay bounded")
            .with_order(Order::Fifo)
            .spinning_on(SpinsOn::CachedCopy)
            .releasing_at_once()
            .with_space("2n + 1", "0")
            .published("Taubenfeld, DISC 2004")
            .departing(&["A ticket's colour and number share one word."]);

    type Local = Seat<Padded<Customer<P>>>;

    fn new(setup: &Setup) -> Self {
        let customer = |_| Padded(Customer { choosing: Flag::new(false), ticket: P::U32::new(0) });
        Self { colour: P::U32::new(0), customers: setup.array(setup.threads(), customer) }
    }

    fn local(&self, _: &Setup, thread: usize) -> Self::Local {
        Seat::new(&self.customers, thread)
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Self::Local) -> impl FnOnce() {
        // SAFETY: the seat is in this lock's array, which has an item for each thread.
        let (mine, all) = unsafe { me.mine_and_all() };
        mine.choosing.store(true, Relaxed);
        P::fence(SeqCst);
        let colour = self.colour.load(Acquire);
        let tickets = others(all, me.thread).map(|(_, other)| other.ticket.load(Relaxed));
        let ticket = 2 + tickets.filter(|theirs| theirs & 1 == colour).fold(colour, u32::max);
        mine.ticket.store(ticket, Release);
        mine.choosing.store(false, Release);
        P::fence(SeqCst);
        P::doorway();

        let mut wait = P::Wait::default();
        for (thread, other) in others(all, me.thread) {
            wait_while(&mut wait, || other.choosing.load(Acquire));
            wait_while(&mut wait, || match other.ticket.load(Acquire) {
                0 => false,
                theirs if theirs & 1 == colour => (theirs, thread) < (ticket, me.thread),
                _ => self.colour.load(Acquire) == colour,
            });
        }
        move || {
            self.colour.store(colour ^ 1, Release);
            mine.ticket.store(0, Release);
        }
    }
}
