//! Two flags and a fixed priority. Thread 0 raises its flag and waits; thread 1 backs off whenever it
//! sees that flag, so it can starve.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::{Side, about, wait_while};
use crate::words::Flag;
use crate::{About, Lock, Native, Platform, Setup, SpinsOn, enter_by_holding};

/// The two-thread lock that favours thread 0.
pub struct Asymmetric<P: Platform = Native> {
    wants: [Flag<P>; 2],
}

// SAFETY: a thread enters only after raising its flag and then seeing the other's down.
unsafe impl<P: Platform> Lock for Asymmetric<P> {
    const ABOUT: About =
        about("asymmetric", "two flags; thread 1 always gives way, and can starve")
            .for_at_most(2)
            .spinning_on(SpinsOn::OwnMemory)
            .releasing_at_once()
            .surviving_overlapping_reads()
            .surviving_halts()
            .with_space("2", "0")
            .published("Attiya and Welch, Distributed Computing, 2004");
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = Side;

    fn new(_: &Setup) -> Self {
        Self { wants: [Flag::new(false), Flag::new(false)] }
    }

    fn local(&self, _: &Setup, thread: usize) -> Side {
        Side::of(thread)
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, &me: &Side) -> impl FnOnce() {
        let (mine, theirs) = me.mine_and_theirs(&self.wants);
        let mut wait = P::Wait::default();
        let gives_way = me.0;
        if gives_way {
            loop {
                wait_while(&mut wait, || theirs.load(Relaxed));
                mine.store(true, Relaxed);
                P::fence(SeqCst);
                if !theirs.load(Acquire) {
                    break;
                }
                mine.store(false, Release);
            }
        } else {
            mine.store(true, Relaxed);
            P::fence(SeqCst);
            wait_while(&mut wait, || theirs.load(Acquire));
        }
        move || mine.store(false, Release)
    }
}
