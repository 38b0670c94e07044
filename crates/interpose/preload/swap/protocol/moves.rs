//! A disabled lock that turns up at another address, or in a forked child.
//!
//! Its bytes must then say whether it is held. Writing that at every call would pass its cache line from
//! holder to holder, and add to the cost of every swapped lock. So a lock keeps a note only for as long as
//! one thread alone has taken it.

use std::sync::atomic::Ordering::Relaxed;

use lockbench_lock_impls::Atomic;

use super::adoption::Kind;
use super::call::Call;
use super::gate::Holder;
use super::{Access, GlibcLock, Host, U64};

/// A note is a thread's id above one of these. No hold's address, which a mutex may have there, ends so.
const FREE: u64 = 1;
const WRITTEN: u64 = 2;
const READ: u64 = 3;
const STATE_BITS: u32 = 2;

pub fn is_note(word: u64) -> bool {
    word & ((1 << STATE_BITS) - 1) != 0
}

#[inline(always)]
fn note(thread: u32, state: u64) -> u64 {
    u64::from(thread) << STATE_BITS | state
}

pub fn begin_notes<H: Host>(word: &U64<H>, thread: u32) {
    word.store(note(thread, FREE), Relaxed);
}

/// `thread` has the lock's gate.
#[inline(always)]
pub fn note_entry<H: Host>(word: &U64<H>, thread: u32, access: Access) {
    let held = if access == Access::Shared { READ } else { WRITTEN };
    let seen = word.load(Relaxed);
    if seen != 0 {
        let is_alone = seen == note(thread, FREE);
        word.store(if is_alone { note(thread, held) } else { 0 }, Relaxed);
    }
}

/// `thread` is about to leave the lock's gate.
#[inline(always)]
pub fn note_exit<H: Host>(word: &U64<H>, thread: u32) {
    if word.load(Relaxed) >> STATE_BITS == u64::from(thread) {
        word.store(note(thread, FREE), Relaxed);
    }
}

/// For an unlock that the holder's own calls may race with.
pub fn end_notes<H: Host>(word: &U64<H>) {
    let seen = word.load(Relaxed);
    if is_note(seen) {
        let _ = word.compare_exchange(seen, 0, Relaxed, Relaxed);
    }
}

/// Gives a disabled stranger, which had `tag`, the state that it would have had under glibc.
pub fn mend<H: Host, K: Kind<H>>(call: &Call<H>, lock: &K::Lock, tag: u64, is_released: bool) {
    let former = H::former_gate(call.me, call.address, tag);
    let holders = || former.into_iter().flat_map(|(gate, _)| gate.holders());
    let seen = lock.note().load(Relaxed);
    let (thread, state) = ((seen >> STATE_BITS) as u32, seen & ((1 << STATE_BITS) - 1));
    match state {
        // Nothing of the parent's has moved since the fork.
        _ if former.is_some_and(|(_, is_inherited)| is_inherited) => {
            K::restore(call.me, lock, holders());
        }
        WRITTEN | READ => {
            let access = if state == READ { Access::Shared } else { Access::Exclusive };
            let depth = holders().find(|it| it.thread == thread).map_or(1, |it| it.depth);
            K::restore(call.me, lock, [Holder { thread, access, depth }].into_iter());
        }
        0 if is_released => K::restore(call.me, lock, holders()),
        _ => {
            if state != FREE && holders().next().is_some() {
                H::note_doubtful_move();
            }
            K::restore(call.me, lock, [].into_iter());
        }
    }
}
