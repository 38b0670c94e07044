//! The asymmetric lock made fair. A priority bit says which thread may insist and which gives way,
//! and each thread hands the priority to the other as it leaves.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::{Side, about, wait_while};
use crate::words::Flag;
use crate::{About, Lock, Native, Platform, Progress, Setup, SpinsOn, enter_by_holding};

/// The two-thread lock with a priority that alternates.
pub struct PriorityPair<P: Platform = Native> {
    wants: [Flag<P>; 2],
    /// The side that may insist.
    priority: Flag<P>,
}

// SAFETY: a thread enters only after raising its flag and then seeing the other's down.
unsafe impl<P: Platform> Lock for PriorityPair<P> {
    const ABOUT: About =
        about("priority-pair", "asymmetric, with the priority given away on each exit")
            .with_progress(Progress::StarvationFree)
            .for_at_most(2)
            .spinning_on(SpinsOn::CachedCopy)
            .releasing_at_once()
            .with_space("3", "0")
            .published("Attiya and Welch, Distributed Computing, 2004");
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = Side;

    fn new(_: &Setup) -> Self {
        Self { wants: [Flag::new(false), Flag::new(false)], priority: Flag::new(false) }
    }

    fn local(&self, _: &Setup, thread: usize) -> Side {
        Side::of(thread)
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, &me: &Side) -> impl FnOnce() {
        self.acquire(me);
        move || self.release(me)
    }
}

impl<P: Platform> PriorityPair<P> {
    #[inline(always)]
    pub(super) fn acquire(&self, me: Side) {
        let (mine, theirs) = me.mine_and_theirs(&self.wants);
        let may_insist = || self.priority.load(Relaxed) == me.0;
        let mut wait = P::Wait::default();
        loop {
            wait_while(&mut wait, || theirs.load(Relaxed) && !may_insist());
            mine.store(true, Relaxed);
            P::fence(SeqCst);
            if may_insist() {
                return wait_while(&mut wait, || theirs.load(Acquire));
            }
            if !theirs.load(Acquire) {
                return;
            }
            mine.store(false, Release);
        }
    }

    #[inline(always)]
    pub(super) fn release(&self, me: Side) {
        self.priority.store(!me.0, Relaxed);
        me.mine_and_theirs(&self.wants).0.store(false, Release);
    }
}
