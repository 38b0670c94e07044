//! The ticket lock. Each arrival takes the next number, and all waiters watch one counter for their
//! number to come up. A thread that waited last time lets one spin-loop hint go by before it looks.

use std::cell::Cell;

use crate::turnstile::Turnstile;
use crate::{About, Family, Lock, Native, Order, Platform, Primitive, Setup, finally};

/// The ticket lock.
pub struct Ticket<P: Platform = Native>(Turnstile<P>);

/// Whether a thread had to wait last time.
#[derive(Default)]
pub struct Waited(Cell<bool>);

// SAFETY: tickets in use are distinct, and one is served at a time.
unsafe impl<P: Platform> Lock for Ticket<P> {
    const ABOUT: About = About::new("ticket", "take a number and wait until it is served")
        .in_family(Family::Spin)
        .with_order(Order::Fifo)
        .following_wait_policy()
        .using(&[Primitive::FetchAdd])
        .with_space("2", "1")
        .published("Mellor-Crummey and Scott, ACM TOCS 1991");
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = Waited;

    fn new(_: &Setup) -> Self {
        Self(Turnstile::new())
    }

    fn local(&self, _: &Setup, _: usize) -> Waited {
        Waited::default()
    }

    #[inline(always)]
    unsafe fn enter<R: Send>(&self, me: &Waited, critical: impl FnOnce() -> R + Send) -> R {
        let ticket = self.0.take(P::doorway);
        self.0.wait_for(ticket, me.first_look(&self.0, ticket));
        finally(critical, || self.0.serve_after(ticket))
    }
}

impl Waited {
    /// How many threads come before a `ticket` that was just taken. Under contention a look so soon
    /// finds nothing new, and can pull the line back from a holder that is about to release.
    #[inline(always)]
    pub(super) fn first_look<P: Platform>(&self, tickets: &Turnstile<P>, ticket: u32) -> u32 {
        if self.0.get() {
            std::hint::cold_path();
            P::delay(1);
            self.0.set(false);
        }
        let ahead = tickets.ahead_of(ticket);
        if ahead != 0 {
            self.0.set(true);
        }
        ahead
    }
}
