//! TWA, the ticket lock with a waiting array. Only the next in line watches the counter; the others
//! each watch a slot hashed from their ticket, which a release bumps to call them forward.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::common_table::{CARRIES_A_POINTER, CommonTable, WAITING_SLOTS};
use crate::turnstile::Turnstile;
use crate::{
    About, Atomic, Family, Lock, Native, Order, Platform, Primitive, Setup, SpinsOn, Wait,
    enter_by_holding,
};

/// The ticket lock with a waiting array.
pub struct Twa<P: Platform = Native> {
    tickets: Turnstile<P>,
    /// Counters that mean nothing but "look again" when they change.
    slots: CommonTable<P, Self>,
}

// SAFETY: it admits threads exactly as `Ticket` does.
unsafe impl<P: Platform> Lock for Twa<P> {
    const ABOUT: About = About::new("twa", "ticket, with distant waiters moved to a hashed array")
        .in_family(Family::Spin)
        .with_order(Order::Fifo)
        .following_wait_policy()
        .using(&[Primitive::FetchAdd])
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("2, and waiting_slots for all locks", "0")
        .tuned_by(&[WAITING_SLOTS])
        .published("Dice and Kogan, Euro-Par 2019")
        .departing(&[CARRIES_A_POINTER])
        .revised(2);
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = ();

    fn new(setup: &Setup) -> Self {
        Self { tickets: Turnstile::new(), slots: CommonTable::new(setup, &WAITING_SLOTS) }
    }

    fn local(&self, _: &Setup, _: usize) {}

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, _: &()) -> impl FnOnce() {
        // The paper's stride of 127 puts neighbouring tickets on different lines.
        let slot_of = |ticket: u32| self.slots.slot(ticket.wrapping_mul(127).into());
        let ticket = self.tickets.take(P::doorway);
        // Found now, while the lock's line is here.
        let to_call = slot_of(ticket.wrapping_add(2));
        let mut ahead = self.tickets.ahead_of(ticket);
        if ahead > 1 {
            ahead = self.wait_until_next(ticket, slot_of(ticket));
        }
        self.tickets.wait_for(ticket, ahead);
        move || {
            self.tickets.serve_after(ticket);
            // Release: pairs with `wait_until_next`.
            to_call.fetch_add(1, Release);
        }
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
