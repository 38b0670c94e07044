//! Szymanski's lock. Threads that arrive together pass a first door into a waiting room, and the last
//! of them shuts it and opens the second. They then enter in the order of their numbers, and the last
//! to leave opens the first door again.

use std::sync::atomic::Ordering::{Acquire, Release, SeqCst};

use super::{about, others, wait_while};
use crate::seat::Seat;
use crate::{
    About, Array, Atomic, Lock, Native, Padded, Platform, Progress, Setup, SpinsOn,
    enter_by_holding,
};

const IDLE: u32 = 0;
const OUTSIDE: u32 = 1;
/// In the room, waiting for others to come in.
const IN_ROOM: u32 = 2;
/// This stage and the next keep the first door shut.
const IN_FIRST_DOOR: u32 = 3;
const PAST_SECOND_DOOR: u32 = 4;

/// Szymanski's lock.
pub struct Szymanski<P: Platform = Native>(Array<Padded<P::U32>>);

// SAFETY: the first door stays shut while a group is past the second, and each of a group waits for
// those with lower numbers to leave.
unsafe impl<P: Platform> Lock for Szymanski<P> {
    const ABOUT: About = about("szymanski", "a waiting room with two doors; one flag a thread")
        .with_progress(Progress::StarvationFree)
        .spinning_on(SpinsOn::CachedCopy)
        .waiting_in_release()
        .with_space("n", "0")
        .published("Szymanski, ICS 1988");

    type Local = Seat<Padded<P::U32>>;

    fn new(setup: &Setup) -> Self {
        Self(setup.array(setup.threads(), |_| Padded(P::U32::new(IDLE))))
    }

    fn local(&self, _: &Setup, thread: usize) -> Self::Local {
        Seat::new(&self.0, thread)
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Self::Local) -> impl FnOnce() {
        // SAFETY: the seat is in this lock's array, which has an item for each thread.
        let (mine, all) = unsafe { me.mine_and_all() };
        Self::acquire(all, me.thread);
        move || {
            // The rest of the group must see the second door open before we stop holding it.
            let mut wait = P::Wait::default();
            for higher in &all[me.thread + 1..] {
                wait_while(&mut wait, || matches!(higher.load(Acquire), IN_ROOM | IN_FIRST_DOOR));
            }
            mine.store(IDLE, Release);
        }
    }
}

impl<P: Platform> Szymanski<P> {
    fn acquire(all: &[Padded<P::U32>], me: usize) {
        let announce = |stage| {
            all[me].store(stage, Release);
            P::fence(SeqCst);
        };
        let is_any = |stage| others(all, me).any(|(_, other)| other.load(Acquire) == stage);
        let mut wait = P::Wait::default();
        announce(OUTSIDE);
        for (_, other) in others(all, me) {
            wait_while(&mut wait, || other.load(Acquire) >= IN_FIRST_DOOR);
        }
        announce(IN_FIRST_DOOR);
        if is_any(OUTSIDE) {
            announce(IN_ROOM);
            wait_while(&mut wait, || !is_any(PAST_SECOND_DOOR));
        }
        announce(PAST_SECOND_DOOR);
        for lower in &all[..me] {
            wait_while(&mut wait, || lower.load(Acquire) >= IN_ROOM);
        }
    }
}
