//! Our locks serve a fixed set of numbered threads, and a program's threads come and go. So each
//! borrows a participant, which has a number and the holds.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;

use super::host::Holds;
use super::swapping::Swapping;
use crate::claim::{self, Claim};
use crate::thread::Thread;

/// The locks that one thread can hold by their gates at one time.
pub const HOLDS: usize = 64;
/// Lock calls between looks at a thread's node, or for a participant that it could not get.
const CALLS_BETWEEN_LOOKS: u32 = 256;

#[repr(C)]
pub struct Participant {
    pub holds: Holds,
    pub claim: Claim,
}

impl Participant {
    /// A new one, which the calling thread has claimed.
    pub fn new(number: usize) -> &'static Self {
        // SAFETY: zeros are a participant that holds nothing.
        let new: &mut Self = unsafe { Box::leak(Box::new_zeroed().assume_init()) };
        (new.holds.number, new.holds.visitor_bit) = (number, 1 << (number % 64));
        claim::take_new(&new.claim);
        new
    }

    /// A thread may end with a lock held. Its participant is then of no use until that is unlocked.
    pub fn take_over(&self) -> bool {
        if !claim::inherit(&self.claim) && !claim::take_if_free(&self.claim) {
            return false;
        }
        let is_idle = self.holds.tidy();
        if !is_idle {
            claim::give_up(&self.claim);
        }
        is_idle
    }
}

/// A thread's part in it.
pub struct Swapper {
    swapping: Cell<Option<&'static Swapping>>,
    participant: Cell<Option<&'static Participant>>,
    calls_until_look: Cell<u32>,
    swaps_rwlocks: Cell<bool>,
    pub call_in_progress: Cell<usize>,
}

impl Swapper {
    pub fn join(&self, swapping: &'static Swapping) {
        self.swapping.set(Some(swapping));
        self.participant.set(None);
        self.calls_until_look.set(0);
        self.swaps_rwlocks.set(super::driver::get().swaps_rwlocks());
    }

    #[inline(always)]
    pub fn swaps_rwlocks(&self) -> bool {
        self.swaps_rwlocks.get()
    }

    pub fn swapping(&self) -> Option<&'static Swapping> {
        self.swapping.get()
    }

    /// Its participant, unless it is time to look for a better one.
    #[inline(always)]
    pub fn settled(&self, may_move: bool) -> Option<&'static Participant> {
        if may_move {
            self.calls_until_look.set(self.calls_until_look.get().checked_sub(1)?);
        }
        self.participant.get()
    }

    /// Its participant: one of the node that the thread is on, if that can be had.
    #[inline(always)]
    pub fn participant(&self, me: &Thread) -> Option<&'static Participant> {
        self.settled(true).or_else(|| self.look(me))
    }

    #[cold]
    fn look(&self, me: &Thread) -> Option<&'static Participant> {
        let (swapping, old) = (self.swapping.get()?, self.participant.get());
        if self.calls_until_look.get() > 0 {
            return old;
        }
        let node = swapping.node_here();
        let new = match old {
            None => {
                (node..node + swapping.nodes).find_map(|it| swapping.borrow(it % swapping.nodes))
            }
            Some(old) if swapping.numbers_on(node).contains(&old.holds.number) => None,
            Some(old) if !old.holds.tidy() => None,
            Some(old) => swapping.borrow(node).inspect(|_| claim::give_up(&old.claim)),
        };
        if let Some(new) = new {
            new.holds.thread.store(me.id.get(), Relaxed);
            self.participant.set(Some(new));
        }
        let is_for_good = swapping.nodes == 1 && new.or(old).is_some();
        self.calls_until_look.set(if is_for_good { u32::MAX } else { CALLS_BETWEEN_LOOKS });
        new.or(old)
    }
}
