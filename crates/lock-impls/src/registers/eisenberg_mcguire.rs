//! Eisenberg and McGuire's lock. It is Knuth's, but a leaver gives the turn to the next thread round
//! that wants it, and nobody enters past such a thread. So each rival overtakes a waiter at most once.

use std::sync::atomic::Ordering::Acquire;

use super::claims::{Claims, IDLE};
use super::{about, after};
use crate::seat::Seat;
use crate::{
    About, Atomic, Lock, Native, Order, Padded, Platform, Setup, SpinsOn, enter_by_holding,
};

/// Eisenberg and McGuire's lock.
pub struct EisenbergMcGuire<P: Platform = Native>(Claims<P>);

// SAFETY: a thread enters only after claiming and then seeing no other claim.
unsafe impl<P: Platform> Lock for EisenbergMcGuire<P> {
    const ABOUT: About =
        about("eisenberg-mcguire", "the turn goes to the next thread that wants it")
            .with_order(Order::Bounded {
                formula: "n - 1",
                bound: |setup| setup.threads() as u64 - 1,
            })
            .spinning_on(SpinsOn::SharedMemory)
            .releasing_at_once()
            .with_space("n + 1", "0")
            .published("Eisenberg and McGuire, CACM 1972");

    type Local = Seat<Padded<P::U32>>;

    fn new(setup: &Setup) -> Self {
        Self(Claims::new(setup))
    }

    fn local(&self, _: &Setup, thread: usize) -> Self::Local {
        Seat::new(&self.0.stages, thread)
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Self::Local) -> impl FnOnce() {
        // SAFETY: the seat is in this lock's array, which has an item for each thread.
        let (mine, all) = unsafe { me.mine_and_all() };
        let is_idle = |thread: usize| all[thread].load(Acquire) == IDLE;
        let above = |thread: usize| if thread + 1 == all.len() { 0 } else { thread + 1 };
        self.0.claim(all, me.thread, above, || {
            let owner = self.0.turn.load(Acquire) as usize;
            owner == me.thread || is_idle(owner)
        });
        move || {
            let next = after(me.thread, all.len()).find(|&thread| !is_idle(thread));
            self.0.leave(mine, next.unwrap_or(me.thread));
        }
    }
}
