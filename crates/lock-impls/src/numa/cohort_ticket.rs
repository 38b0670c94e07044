//! A cohort lock of tickets at both levels, which the paper calls C-TKT-TKT. A holder that sees a
//! neighbour waiting leaves the global lock held for it, up to a budget.

use std::sync::atomic::Ordering::Relaxed;

use super::COHORT_BUDGET;
use crate::item::Item;
use crate::turnstile::Turnstile;
use crate::{
    About, Array, Atomic, Lock, Native, Padded, Platform, Primitive, Progress, Setup, SpinsOn,
    enter_by_holding,
};

/// The ticket-over-ticket cohort lock.
pub struct CohortTicket<P: Platform = Native> {
    /// Taken by the first holder of a node's turn, and released by the last.
    global: Turnstile<P>,
    cohorts: Array<Padded<Cohort<P>>>,
}

struct Cohort<P: Platform> {
    tickets: Turnstile<P>,
    /// The hand-overs so far in the node's turn; 0 while the node lacks the global lock.
    passes: P::U32,
}

/// A thread's way to its node's lock.
#[doc(hidden)]
pub struct Local<P: Platform> {
    cohort: Item<Cohort<P>>,
    budget: u32,
}

// SAFETY: a thread enters only as the holder of its node's lock while its node has the global one.
unsafe impl<P: Platform> Lock for CohortTicket<P> {
    const ABOUT: About = super::about("cohort-ticket", "a ticket lock over one for each node")
        .with_progress(Progress::StarvationFree)
        .using(&[Primitive::FetchAdd])
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("2 + 3 × nodes", "0")
        .published("Dice, Marathe and Shavit, PPoPP 2012")
        .tuned_by(&[COHORT_BUDGET]);

    type Local = Local<P>;

    fn new(setup: &Setup) -> Self {
        let cohort = |_| Padded(Cohort { tickets: Turnstile::new(), passes: P::U32::new(0) });
        Self { global: Turnstile::new(), cohorts: setup.array(setup.nodes(), cohort) }
    }

    fn local(&self, setup: &Setup, thread: usize) -> Local<P> {
        let cohort = Item::of(&self.cohorts, setup.node_of(thread));
        Local { cohort, budget: setup.tuned(&COHORT_BUDGET) }
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Local<P>) -> impl FnOnce() {
        let Cohort { tickets, passes } = &*me.cohort;
        let ticket = tickets.acquire(P::doorway);
        // Relaxed: the node's lock guards it.
        let passed = passes.load(Relaxed);
        if passed == 0 {
            self.global.acquire(|| ());
        }
        move || {
            if passed < me.budget && tickets.has_any_after(ticket) {
                passes.store(passed + 1, Relaxed);
            } else {
                passes.store(0, Relaxed);
                self.global.release();
            }
            tickets.serve_after(ticket);
        }
    }
}

impl<P: Platform> CohortTicket<P> {
    /// Whether no node holds the lock or waits for it.
    #[inline(always)]
    pub(crate) fn is_idle(&self) -> bool {
        self.global.is_idle()
    }
}
