//! TWA, the ticket lock with a waiting array. Only the next in line watches the counter; the others
//! each watch a slot hashed from their ticket, which a release bumps to call them forward.
//!
//! The paper shares one array among all of a process's locks. Here each lock has its own, so that
//! nothing depends on globals or addresses.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::ticket::Waited;
use crate::seat::Seat;
use crate::turnstile::Turnstile;
use crate::{
    About, Array, Atomic, Family, Lock, Native, Order, Platform, Primitive, Setup, Tunable, Wait,
    finally,
};

/// The default is the paper's.
const WAITING_SLOTS: Tunable = Tunable::new(
    "waiting_slots",
    "the length of the waiting array, rounded up to a power of two",
    4096,
    1..=1 << 16,
);

/// The ticket lock with a waiting array.
pub struct Twa<P: Platform = Native> {
    tickets: Turnstile<P>,
    /// Counters that mean nothing but "look again" when they change.
    slots: Array<P::U64>,
}

// SAFETY: it admits threads exactly as `Ticket` does.
unsafe impl<P: Platform> Lock for Twa<P> {
    const ABOUT: About = About::new("twa", "ticket, with distant waiters moved to a hashed array")
        .in_family(Family::Spin)
        .with_order(Order::Fifo)
        .following_wait_policy()
        .using(&[Primitive::FetchAdd])
        .with_space("2 + waiting_slots", "1")
        .tuned_by(&[WAITING_SLOTS])
        .published("Dice and Kogan, Euro-Par 2019");

    type Local = (Seat<P::U64>, Waited);

    fn new(setup: &Setup) -> Self {
        let slots = setup.tuned(&WAITING_SLOTS).next_power_of_two() as usize;
        Self { tickets: Turnstile::new(), slots: setup.array(slots, |_| P::U64::new(0)) }
    }

    fn local(&self, _: &Setup, thread: usize) -> Self::Local {
        (Seat::new(&self.slots, thread), Waited::default())
    }

    #[inline(always)]
    unsafe fn enter<R: Send>(&self, me: &Self::Local, critical: impl FnOnce() -> R + Send) -> R {
        let (me, waited) = me;
        // The paper's stride of 127 puts neighbouring tickets on different lines.
        // SAFETY: the slots are this lock's, and their number is a power of two.
        let slot_of = |ticket: u32| unsafe {
            me.items().get_unchecked(ticket.wrapping_mul(127) as usize & (me.items().len() - 1))
        };
        let ticket = self.tickets.take(P::doorway);
        let mut ahead = waited.first_look(&self.tickets, ticket);
        if ahead > 1 {
            ahead = self.wait_until_next(ticket, slot_of(ticket));
        }
        self.tickets.wait_for(ticket, ahead);
        finally(critical, || {
            self.tickets.serve_after(ticket);
            // Release: pairs with `wait_until_next`.
            slot_of(ticket.wrapping_add(2)).fetch_add(1, Release);
        })
    }
}

impl<P: Platform> Twa<P> {
    /// Gives the threads that are still ahead: one or none.
    fn wait_until_next(&self, ticket: u32, slot: &P::U64) -> u32 {
        let mut wait = P::Wait::default();
        loop {
            // Acquire: whoever sees a bump also sees the counter that it announces.
            let seen = slot.load(Acquire);
            if let ahead @ ..=1 = self.tickets.ahead_of(ticket) {
                return ahead;
            }
            while slot.load(Relaxed) == seen {
                wait.pause();
            }
        }
    }
}
