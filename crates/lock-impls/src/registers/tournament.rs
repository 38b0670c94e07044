//! A binary tree of two-thread locks. A thread wins each node from its leaf to the root, and lets go
//! of them root first, so that no node ever has two threads on one side.

use super::priority_pair::PriorityPair;
use super::{about, tree};
use crate::seat::Seat;
use crate::{
    About, Array, Lock, Native, Padded, Platform, Progress, Setup, SpinsOn, enter_by_holding,
};

/// The tournament lock.
pub struct Tournament<P: Platform = Native>(Array<Padded<PriorityPair<P>>>);

// SAFETY: each node admits one thread from its two subtrees, and the root is one of them.
unsafe impl<P: Platform> Lock for Tournament<P> {
    const ABOUT: About = about("tournament", "a binary tree of priority-pair locks")
        .with_progress(Progress::StarvationFree)
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("3(n - 1)", "0")
        .published("Attiya and Welch, Distributed Computing, 2004");

    type Local = Seat<Padded<PriorityPair<P>>>;

    fn new(setup: &Setup) -> Self {
        Self(setup.array(setup.threads() - 1, |_| Padded(PriorityPair::new(setup))))
    }

    fn local(&self, _: &Setup, thread: usize) -> Self::Local {
        Seat::new(&self.0, thread)
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Self::Local) -> impl FnOnce() {
        // SAFETY: the seat is in this lock's array.
        let path = tree::path(unsafe { me.items() }, me.thread);
        path.clone().for_each(|(node, _, side)| node.acquire(side));
        move || path.rev().for_each(|(node, _, side)| node.release(side))
    }
}
