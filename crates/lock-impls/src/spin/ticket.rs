//! The ticket lock. Each arrival takes the next number, and all waiters watch one counter for their
//! number to come up.

use crate::turnstile::Turnstile;
use crate::{
    About, Family, Lock, Native, Order, Platform, Primitive, Setup, SpinsOn, enter_by_holding,
};

/// The ticket lock.
pub struct Ticket<P: Platform = Native>(Turnstile<P>);

/// The thread's state, which is empty. Programs may name it so.
#[doc(hidden)]
pub type Waited = ();

// SAFETY: tickets in use are distinct, and one is served at a time.
unsafe impl<P: Platform> Lock for Ticket<P> {
    const ABOUT: About = About::new("ticket", "take a number and wait until it is served")
        .in_family(Family::Spin)
        .with_order(Order::Fifo)
        .following_wait_policy()
        .using(&[Primitive::FetchAdd])
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("2", "0")
        .revised(2)
        .published("Mellor-Crummey and Scott, ACM TOCS 1991");
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = ();

    fn new(_: &Setup) -> Self {
        Self(Turnstile::new())
    }

    fn local(&self, _: &Setup, _: usize) {}

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, _: &()) -> impl FnOnce() {
        let ticket = self.0.acquire(P::doorway);
        move || self.0.serve_after(ticket)
    }
}
