//! The partitioned ticket lock. Ticket `t` is called on slot `t` of a small ring, so each release
//! disturbs only the waiters that share the next one's slot.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::seat::Seat;
use crate::words::FIRST_TICKET;
use crate::{
    About, Array, Atomic, Family, Lock, Native, Order, Padded, Platform, Primitive, Setup, SpinsOn,
    Tunable, Wait, enter_by_holding,
};

/// The paper wants at least one for each NUMA node.
const GRANT_SLOTS: Tunable = Tunable::new(
    "grant_slots",
    "the length of the ring of grants, rounded up to a power of two",
    8,
    1..=1 << 12,
);

/// The partitioned ticket lock.
pub struct PartitionedTicket<P: Platform = Native> {
    /// The number that the next arrival takes.
    next: P::U32,
    /// The last ticket that was called on each slot.
    grants: Array<Padded<P::U32>>,
}

// SAFETY: tickets in use are distinct, and each is called only by the holder of the one before.
unsafe impl<P: Platform> Lock for PartitionedTicket<P> {
    const ABOUT: About =
        About::new("partitioned-ticket", "ticket, with waiters spread over a ring of grants")
            .in_family(Family::Spin)
            .with_order(Order::Fifo)
            .following_wait_policy()
            .using(&[Primitive::FetchAdd])
            .spinning_on(SpinsOn::CachedCopy)
            .releasing_at_once()
            .with_space("1 + grant_slots", "0")
            .tuned_by(&[GRANT_SLOTS])
            .published("Dice, SPAA 2011");

    type Local = Seat<Padded<P::U32>>;

    fn new(setup: &Setup) -> Self {
        let slots = setup.tuned(&GRANT_SLOTS).next_power_of_two() as usize;
        let grants = setup.array(slots, |_| Padded(P::U32::new(FIRST_TICKET)));
        Self { next: P::U32::new(FIRST_TICKET), grants }
    }

    fn local(&self, _: &Setup, thread: usize) -> Self::Local {
        Seat::new(&self.grants, thread)
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Self::Local) -> impl FnOnce() {
        // SAFETY: the slots are this lock's, and their number is a power of two.
        let slot_of = |ticket: u32| unsafe {
            me.items().get_unchecked(ticket as usize & (me.items().len() - 1))
        };
        let ticket = self.next.fetch_add(1, Relaxed);
        P::doorway();
        let mut wait = P::Wait::default();
        // Acquire: pairs with the last holder's call, making its writes visible.
        while slot_of(ticket).load(Acquire) != ticket {
            wait.pause();
        }
        let successor = ticket.wrapping_add(1);
        // Release: pairs with the successor's spin.
        move || slot_of(successor).store(successor, Release)
    }
}
