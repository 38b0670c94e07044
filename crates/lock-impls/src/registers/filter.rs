//! The filter lock, which is Peterson's for any number of threads. There are `n - 1` levels to climb,
//! and each holds back the last thread to reach it for as long as anybody else is as high.

use std::sync::atomic::Ordering::{Acquire, Release, SeqCst};

use super::{about, others, wait_while};
use crate::seat::Seat;
use crate::{
    About, Array, Atomic, Lock, Native, Padded, Platform, Progress, Setup, SpinsOn,
    enter_by_holding,
};

/// The filter lock.
pub struct Filter<P: Platform = Native>(Array<Padded<Row<P>>>);

/// Row `i` of both of the algorithm's arrays. Different threads write them, so they lie apart.
#[doc(hidden)]
pub struct Row<P: Platform> {
    /// The level that thread `i` is trying, or 0.
    level: Padded<P::U32>,
    /// The last thread to reach level `i`.
    victim: Padded<P::U32>,
}

// SAFETY: at most `n - l` threads get past level `l`.
unsafe impl<P: Platform> Lock for Filter<P> {
    const ABOUT: About = about("filter", "n - 1 levels, each holding one thread back")
        .with_progress(Progress::StarvationFree)
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("2n", "0")
        .published("Peterson, Information Processing Letters 1981")
        .revised(2);

    type Local = Seat<Padded<Row<P>>>;

    fn new(setup: &Setup) -> Self {
        let zero = || Padded(P::U32::new(0));
        Self(setup.array(setup.threads(), |_| Padded(Row { level: zero(), victim: zero() })))
    }

    fn local(&self, _: &Setup, thread: usize) -> Self::Local {
        Seat::new(&self.0, thread)
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Self::Local) -> impl FnOnce() {
        // SAFETY: the seat is in this lock's array, which has an item for each thread.
        let (mine, all) = unsafe { me.mine_and_all() };
        let name = me.thread as u32;
        let mut wait = P::Wait::default();
        for (level, row) in (1..).zip(&all[1..]) {
            mine.level.store(level, Release);
            // If another thread misses our level, this makes our write to `victim` the later one.
            P::fence_unless_tso();
            row.victim.store(name, Release);
            P::fence(SeqCst);
            wait_while(&mut wait, || {
                row.victim.load(Acquire) == name
                    && others(all, me.thread).any(|(_, other)| other.level.load(Acquire) >= level)
            });
        }
        move || mine.level.store(0, Release)
    }
}
