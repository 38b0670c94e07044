//! The linear elevator. A leaver searches round from itself for the next thread that has applied, and
//! hands the lock to it. If it finds none it leaves the lock open, for a leader that the arrivals
//! choose among themselves by a try-lock of loads and stores.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::{about, after, wait_while};
use crate::seat::Seat;
use crate::words::Flag;
use crate::{
    About, Array, Lock, Native, Padded, Platform, Progress, Setup, SpinsOn, enter_by_holding,
};

/// The elevator lock.
pub struct Elevator<P: Platform = Native> {
    /// The last leaver found nobody.
    is_open: Flag<P>,
    /// One arrival is watching `is_open`.
    has_leader: Flag<P>,
    riders: Array<Padded<Rider<P>>>,
}

/// One thread's registers.
#[doc(hidden)]
pub struct Rider<P: Platform> {
    has_applied: Flag<P>,
    is_called: Flag<P>,
    /// Its bit of the try-lock.
    is_candidate: Flag<P>,
}

// SAFETY: a leaver calls one thread or else opens the lock, and only the one leader takes it then.
unsafe impl<P: Platform> Lock for Elevator<P> {
    const ABOUT: About = about("elevator", "the leaver searches round for the next applicant")
        .with_progress(Progress::StarvationFree)
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("3n + 2", "0")
        .published("Buhr, Dice and Hesselink, Concurrency and Computation 2018")
        .departing(&[
            "It is the form with a flag for each thread and the Burns-Lamport try-lock, and has its last fence before the search.",
        ]);

    type Local = Seat<Padded<Rider<P>>>;

    fn new(setup: &Setup) -> Self {
        let rider = |_| {
            let [has_applied, is_called, is_candidate] = [false; 3].map(Flag::new);
            Padded(Rider { has_applied, is_called, is_candidate })
        };
        let riders = setup.array(setup.threads(), rider);
        Self { is_open: Flag::new(true), has_leader: Flag::new(false), riders }
    }

    fn local(&self, _: &Setup, thread: usize) -> Self::Local {
        Seat::new(&self.riders, thread)
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Self::Local) -> impl FnOnce() {
        // SAFETY: the seat is in this lock's array.
        let all = unsafe { me.items() };
        self.acquire(all, me.thread);
        move || self.release(all, me.thread)
    }
}

impl<P: Platform> Elevator<P> {
    fn acquire(&self, all: &[Padded<Rider<P>>], me: usize) {
        let (mine, mut wait) = (&all[me], P::Wait::default());
        mine.has_applied.store(true, Release);
        let leads = self.try_to_lead(all, me, &mut wait);
        wait_while(&mut wait, || {
            !(mine.is_called.load(Acquire) || leads && self.is_open.load(Acquire))
        });
        if leads {
            self.is_open.store(false, Relaxed);
            self.has_leader.store(false, Release);
        }
        mine.is_called.store(false, Relaxed);
    }

    /// A thread that fails has met another, whose own search will come after this application.
    fn try_to_lead(&self, all: &[Padded<Rider<P>>], me: usize, wait: &mut P::Wait) -> bool {
        let is_candidate = |rider: &Padded<Rider<P>>| rider.is_candidate.load(Acquire);
        all[me].is_candidate.store(true, Relaxed);
        P::fence(SeqCst);
        let leads = !all[..me].iter().any(is_candidate) && {
            all[me + 1..].iter().for_each(|higher| wait_while(wait, || is_candidate(higher)));
            !self.has_leader.load(Acquire)
        };
        if leads {
            self.has_leader.store(true, Relaxed);
        }
        all[me].is_candidate.store(false, Release);
        leads
    }

    fn release(&self, all: &[Padded<Rider<P>>], me: usize) {
        // Whoever still saw us as a candidate or as the leader must be found.
        P::fence(SeqCst);
        let next = after(me, all.len()).find(|&thread| all[thread].has_applied.load(Acquire));
        all[me].has_applied.store(false, Relaxed);
        next.map_or(&self.is_open, |next| &all[next].is_called).store(true, Release);
    }
}
