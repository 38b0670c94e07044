//! Lamport's fast lock. A thread signs in, finds the door open, shuts it, and enters if nobody has
//! signed in since: seven accesses, however many threads there are. Only after a collision does it
//! look at the others.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::{about, others, wait_while};
use crate::seat::Seat;
use crate::words::Flag;
use crate::{
    About, Array, Atomic, Lock, Native, Padded, Platform, Setup, SpinsOn, enter_by_holding,
};

/// Lamport's fast lock. Threads are named from 1.
pub struct LamportFast<P: Platform = Native> {
    /// The last thread to sign in: the paper's `x`.
    latest: P::U32,
    /// The last thread to shut the door, or 0 while it is open: the paper's `y`.
    door: P::U32,
    trying: Array<Padded<Trying<P>>>,
}

/// Whether a thread is between signing in and either stepping back or leaving: the paper's `b`.
#[doc(hidden)]
pub struct Trying<P: Platform>(Flag<P>);

// SAFETY: of the threads that find the door open together, at most one sees its own name in
// `latest`; the others wait for it to leave, and then at most one sees its name on the door.
unsafe impl<P: Platform> Lock for LamportFast<P> {
    const ABOUT: About = about("lamport-fast", "constant steps when uncontended")
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("n + 2", "0")
        .published("Lamport, ACM TOCS 1987");

    type Local = Seat<Padded<Trying<P>>>;

    fn new(setup: &Setup) -> Self {
        let trying = setup.array(setup.threads(), |_| Padded(Trying(Flag::new(false))));
        Self { latest: P::U32::new(0), door: P::U32::new(0), trying }
    }

    fn local(&self, _: &Setup, thread: usize) -> Self::Local {
        Seat::new(&self.trying, thread)
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Self::Local) -> impl FnOnce() {
        // SAFETY: the seat is in this lock's array, which has an item for each thread.
        let (mine, all) = unsafe { me.mine_and_all() };
        let Padded(Trying(mine)) = mine;
        let name = me.thread as u32 + 1;
        let mut wait = P::Wait::default();
        loop {
            mine.store(true, Relaxed);
            self.latest.store(name, Relaxed);
            P::fence(SeqCst);
            if self.door.load(Acquire) == 0 {
                self.door.store(name, Relaxed);
                P::fence(SeqCst);
                if self.latest.load(Relaxed) == name {
                    break;
                }
                mine.store(false, Release);
                for (_, Padded(Trying(other))) in others(all, me.thread) {
                    wait_while(&mut wait, || other.load(Acquire));
                }
                if self.door.load(Relaxed) == name {
                    break;
                }
            } else {
                mine.store(false, Release);
            }
            wait_while(&mut wait, || self.door.load(Relaxed) != 0);
        }
        move || {
            self.door.store(0, Release);
            mine.store(false, Release);
        }
    }
}
