//! Dijkstra's lock, the first for any number of threads. A thread takes the turn when its owner is
//! idle, then claims the lock, and starts again if anybody else has claimed it too.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::claims::{CLAIMING, IDLE, SEEKING_TURN};
use super::{about, others};
use crate::seat::Seat;
use crate::{
    About, Array, Atomic, Lock, Native, Padded, Platform, Setup, SpinsOn, Wait, enter_by_holding,
};

/// Dijkstra's lock.
pub struct Dijkstra<P: Platform = Native> {
    /// The one thread that will keep claiming.
    turn: P::U32,
    stages: Array<Padded<P::U32>>,
}

// SAFETY: a thread enters only after claiming and then seeing no other claim.
unsafe impl<P: Platform> Lock for Dijkstra<P> {
    const ABOUT: About = about("dijkstra", "take the turn, then claim the lock unless another has")
        .spinning_on(SpinsOn::SharedMemory)
        .releasing_at_once()
        .with_space("n + 1", "0")
        .published("Dijkstra, CACM 1965");

    type Local = Seat<Padded<P::U32>>;

    fn new(setup: &Setup) -> Self {
        let stages = setup.array(setup.threads(), |_| Padded(P::U32::new(IDLE)));
        Self { turn: P::U32::new(0), stages }
    }

    fn local(&self, _: &Setup, thread: usize) -> Self::Local {
        Seat::new(&self.stages, thread)
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Self::Local) -> impl FnOnce() {
        // SAFETY: the seat is in this lock's array, which has an item for each thread.
        let (mine, all) = unsafe { me.mine_and_all() };
        let mut wait = P::Wait::default();
        loop {
            mine.store(SEEKING_TURN, Release);
            loop {
                let owner = self.turn.load(Relaxed) as usize;
                if owner == me.thread {
                    break;
                }
                if all[owner].load(Relaxed) == IDLE {
                    self.turn.store(me.thread as u32, Relaxed);
                } else {
                    wait.pause();
                }
            }
            mine.store(CLAIMING, Relaxed);
            P::fence(SeqCst);
            if others(all, me.thread).all(|(_, other)| other.load(Acquire) != CLAIMING) {
                break;
            }
            // Not `pause`: the other claimant may be waiting for us to withdraw.
            wait.back_off(1);
        }
        move || mine.store(IDLE, Release)
    }
}
