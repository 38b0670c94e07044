//! Dekker's lock for two threads, the first that was correct. When both flags are up, the thread
//! whose turn it is not lowers its flag until the turn comes.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::{Side, about, wait_while};
use crate::words::Flag;
use crate::{About, Lock, Native, Platform, Progress, Setup, SpinsOn, Wait, enter_by_holding};

/// Dekker's lock.
pub struct Dekker<P: Platform = Native> {
    wants: [Flag<P>; 2],
    /// The side that may insist.
    turn: Flag<P>,
}

// SAFETY: a thread enters only after raising its flag and then seeing the other's down.
unsafe impl<P: Platform> Lock for Dekker<P> {
    const ABOUT: About = about("dekker", "two flags and a turn, for two threads")
        .with_progress(Progress::StarvationFree)
        .for_at_most(2)
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("3", "0")
        .published("Dekker, in Dijkstra's Cooperating Sequential Processes, 1965");
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = Side;

    fn new(_: &Setup) -> Self {
        Self { wants: [Flag::new(false), Flag::new(false)], turn: Flag::new(false) }
    }

    fn local(&self, _: &Setup, thread: usize) -> Side {
        Side::of(thread)
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, &me: &Side) -> impl FnOnce() {
        let (mine, theirs) = me.mine_and_theirs(&self.wants);
        let mut wait = P::Wait::default();
        mine.store(true, Relaxed);
        P::fence(SeqCst);
        while theirs.load(Acquire) {
            if self.turn.load(Relaxed) == me.0 {
                wait.pause();
                continue;
            }
            mine.store(false, Release);
            wait_while(&mut wait, || self.turn.load(Relaxed) != me.0);
            mine.store(true, Relaxed);
            P::fence(SeqCst);
        }
        move || {
            self.turn.store(!me.0, Relaxed);
            mine.store(false, Release);
        }
    }
}
