//! The ticket lock in one register. The next number and the number being served share a word, so
//! one operation draws a ticket and shows whether its turn has come.

use std::sync::atomic::Ordering::Acquire;

use crate::words::FIRST_TICKET;
use crate::{
    About, Atomic, Family, Lock, Native, Order, Platform, Primitive, Setup, SpinsOn, Wait,
    enter_by_holding,
};

const SERVING: u32 = 0xffff;
/// One ticket, in the high half. It wraps off the top of the word.
const TICKET: u32 = 1 << 16;

/// The packed ticket lock.
pub struct TicketPacked<P: Platform = Native>(P::U32);

// SAFETY: tickets in use are distinct, and one is served at a time.
unsafe impl<P: Platform> Lock for TicketPacked<P> {
    const ABOUT: About = About::new("ticket-packed", "ticket, with both counters in one word")
        .in_family(Family::Spin)
        .with_order(Order::Fifo)
        .following_wait_policy()
        .using(&[Primitive::FetchAdd])
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("1", "0")
        .for_at_most(SERVING as usize)
        .published("Fischer, Lynch, Burns and Borodin, FOCS 1979")
        .departing(&["It releases by storing its half, where Concurrency Kit adds atomically."]);
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = ();

    fn new(_: &Setup) -> Self {
        Self(P::U32::new((FIRST_TICKET & SERVING) * (TICKET + 1)))
    }

    fn local(&self, _: &Setup, _: usize) {}

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, _: &()) -> impl FnOnce() {
        // Acquire, here and in the loop: pairs with the last holder's store.
        let mut seen = self.0.fetch_add(TICKET, Acquire);
        P::doorway();
        let (ticket, mut wait) = (seen / TICKET, P::Wait::default());
        while seen & SERVING != ticket {
            wait.pause();
            seen = self.0.load(Acquire);
        }
        move || P::store_part(&self.0, SERVING, ticket + 1)
    }
}
