//! A cohort lock: a global ticket lock over an MCS lock for each NUMA node, which the paper calls
//! C-TKT-MCS. A holder passes both to a neighbour, up to a budget, before the global lock moves on.

use super::COHORT_BUDGET;
use super::node_queue::{Member, NodeQueues};
use crate::turnstile::Turnstile;
use crate::{About, Lock, Native, Platform, Primitive, Progress, Setup, SpinsOn, enter_by_holding};

/// The cohort lock.
pub struct Cohort<P: Platform = Native> {
    /// Taken by the first holder of a node's turn, and released by the last.
    global: Turnstile<P>,
    queues: NodeQueues<P>,
}

// SAFETY: a thread enters only at the head of its node's queue while its node has the global lock.
unsafe impl<P: Platform> Lock for Cohort<P> {
    const ABOUT: About =
        super::about("cohort", "a ticket lock, passed along each node's MCS queue")
            .with_progress(Progress::StarvationFree)
            .using(&[Primitive::Swap, Primitive::FetchAdd, Primitive::CompareAndSwap])
            .spinning_on(SpinsOn::CachedCopy)
            .waiting_in_release()
            .with_space("2 + nodes", "2 for each lock")
            .published("Dice, Marathe and Shavit, PPoPP 2012")
            .tuned_by(&[COHORT_BUDGET]);

    type Local = Member<P>;

    fn new(setup: &Setup) -> Self {
        Self { global: Turnstile::new(), queues: NodeQueues::new(setup) }
    }

    fn local(&self, setup: &Setup, thread: usize) -> Member<P> {
        self.queues.member(setup, thread)
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Member<P>) -> impl FnOnce() {
        me.hold(|| _ = self.global.acquire(|| ()), || self.global.release())
    }
}
