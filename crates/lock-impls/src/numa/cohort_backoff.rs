//! A cohort lock with a backoff lock over an MCS queue for each node, which the paper calls C-BO-MCS.
//! Nothing orders the nodes, so the one that has just had its turn often takes the next as well.

use super::COHORT_BUDGET;
use super::node_queue::{Member, NodeQueues};
use crate::patience::Forever;
use crate::spin::backoff::{BACKOFF_MAX, BACKOFF_MIN, Backoff};
use crate::spin::ttas_backoff::TtasBackoff;
use crate::{About, Lock, Native, Platform, Primitive, Setup, SpinsOn, enter_by_holding};

/// The backoff-over-MCS cohort lock.
pub struct CohortBackoff<P: Platform = Native> {
    /// Taken by the first holder of a node's turn, and released by the last.
    global: TtasBackoff<P>,
    queues: NodeQueues<P>,
}

// SAFETY: a thread enters only at the head of its node's queue while its node has the global lock.
unsafe impl<P: Platform> Lock for CohortBackoff<P> {
    const ABOUT: About =
        super::about("cohort-backoff", "a backoff lock, passed along each node's MCS queue")
            .using(&[Primitive::Swap, Primitive::CompareAndSwap])
            .spinning_on(SpinsOn::CachedCopy)
            .waiting_in_release()
            .with_space("1 + nodes", "2 for each lock")
            .published("Dice, Marathe and Shavit, PPoPP 2012")
            .tuned_by(&[COHORT_BUDGET, BACKOFF_MIN, BACKOFF_MAX]);

    type Local = (Member<P>, Backoff);

    fn new(setup: &Setup) -> Self {
        Self { global: TtasBackoff::new(setup), queues: NodeQueues::new(setup) }
    }

    fn local(&self, setup: &Setup, thread: usize) -> Self::Local {
        (self.queues.member(setup, thread), Backoff::new(setup, thread))
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Self::Local) -> impl FnOnce() {
        let (member, backoff) = me;
        let acquire_global = || _ = self.global.acquire(backoff, Forever::<P>::new());
        member.hold(acquire_global, || self.global.release())
    }
}
