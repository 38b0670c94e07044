//! Knuth's lock, the first without starvation. It is Dijkstra's, but a thread claims the lock only if
//! all from the turn down to itself are idle, and a leaver passes the turn to the thread below it.

use super::about;
use super::claims::Claims;
use crate::seat::Seat;
use crate::{About, Lock, Native, Padded, Platform, Progress, Setup, SpinsOn, enter_by_holding};

/// Knuth's lock.
pub struct Knuth<P: Platform = Native>(Claims<P>);

// SAFETY: a thread enters only after claiming and then seeing no other claim.
unsafe impl<P: Platform> Lock for Knuth<P> {
    const ABOUT: About = about("knuth", "dijkstra with a turn that goes round")
        .with_progress(Progress::StarvationFree)
        .spinning_on(SpinsOn::SharedMemory)
        .releasing_at_once()
        .with_space("n + 1", "0")
        .published("Knuth, CACM 1966");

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
        let below = |thread: usize| thread.checked_sub(1).unwrap_or(all.len() - 1);
        self.0.claim(all, me.thread, below, || true);
        move || self.0.leave(mine, below(me.thread))
    }
}
