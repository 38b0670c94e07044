//! The ticket lock with proportional backoff. A waiter knows how many threads come before it, and
//! stays off the counter for about as long as they must take.

use crate::turnstile::Turnstile;
use crate::{
    About, Family, Lock, Native, Order, Platform, Primitive, Setup, SpinsOn, Tunable, Wait,
    enter_by_holding,
};

/// Overshooting delays everybody behind, so the default is below the cost of a hand-over.
const BACKOFF_STEP: Tunable = Tunable::new(
    "backoff_step",
    "the delay for each thread ahead, in spin-loop hints",
    2,
    1..=1 << 16,
);

/// The ticket lock with proportional backoff.
pub struct TicketBackoff<P: Platform = Native>(Turnstile<P>);

/// A thread's copy of the step.
pub struct Local {
    step: u32,
}

// SAFETY: it admits threads exactly as `Ticket` does.
unsafe impl<P: Platform> Lock for TicketBackoff<P> {
    const ABOUT: About =
        About::new("ticket-backoff", "ticket, with a delay proportional to the place in line")
            .in_family(Family::Spin)
            .with_order(Order::Fifo)
            .following_wait_policy()
            .using(&[Primitive::FetchAdd])
            .spinning_on(SpinsOn::CachedCopy)
            .releasing_at_once()
            .with_space("2", "0")
            .revised(2)
            .tuned_by(&[BACKOFF_STEP])
            .published("Mellor-Crummey and Scott, ACM TOCS 1991");
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = Local;

    fn new(_: &Setup) -> Self {
        Self(Turnstile::new())
    }

    fn local(&self, setup: &Setup, _: usize) -> Local {
        Local { step: setup.tuned(&BACKOFF_STEP) }
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Local) -> impl FnOnce() {
        let ticket = self.0.take(P::doorway);
        let mut wait = P::Wait::default();
        let mut ahead = self.0.ahead_of(ticket);
        while ahead != 0 {
            wait.back_off(ahead.saturating_mul(me.step));
            ahead = self.0.ahead_of(ticket);
        }
        move || self.0.serve_after(ticket)
    }
}
