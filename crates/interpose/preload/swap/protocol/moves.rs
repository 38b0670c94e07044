//! A disabled lock that turns up at another address, or in a forked child.
//!
//! Its bytes must then say whether it is held. Writing that at every call would pass its cache line from
//! holder to holder, and add to the cost of every swapped lock. So a lock has a note that it is held only
//! for as long as one thread alone has come to it.

use std::sync::atomic::Ordering::Relaxed;

use lockbench_lock_impls::Atomic;

use super::adoption::Kind;
use super::call::Call;
use super::gate::Holder;
use super::{Access, DISABLED_OWNER, Gate, GlibcLock, Holds, Host, U32};

const WRITTEN: u32 = 1;
const READ: u32 = 2;
/// Stands for a holder that cannot be named. No thread has this id.
const UNKNOWN_THREAD: u32 = DISABLED_OWNER - 1;

/// The thread of `holds` is about to take `gate`.
#[inline(always)]
pub fn note_entry<H: Host>(note: &U32<H>, gate: &Gate<H>, holds: &Holds<H>, access: Access) {
    if gate.has_no_visitor_but(holds) {
        note.store(if access == Access::Shared { READ } else { WRITTEN }, Relaxed);
    }
}

/// A thread that is inside by the gate alone is about to leave.
#[inline(always)]
pub fn note_exit<H: Host>(note: &U32<H>) {
    if note.load(Relaxed) != 0 {
        note.store(0, Relaxed);
    }
}

/// Whether the program has put back a copy that it made while the lock was disabled, and this thread is
/// the first to find that. The gate's mode is `Tried`.
#[inline(always)]
pub fn claim_if_put_back<H: Host>(lock: &impl GlibcLock<H>) -> bool {
    lock.owner().load(Relaxed) == DISABLED_OWNER
        && lock.owner().compare_exchange(DISABLED_OWNER, UNKNOWN_THREAD, Relaxed, Relaxed).is_ok()
}

/// Gives a disabled stranger, which had `tag`, the state that it would have had under glibc.
pub fn mend<H: Host, K: Kind<H>>(call: &Call<H>, lock: &K::Lock, tag: u64, is_released: bool) {
    let former = H::former_gate(call.me, call.address, tag);
    let holders = || former.into_iter().flat_map(|(gate, _)| gate.holders());
    let visitors = || former.into_iter().flat_map(|(gate, _)| gate.visitors());
    let note = lock.note().load(Relaxed);
    if former.is_some_and(|(_, is_inherited)| is_inherited) {
        // Nothing of the parent's has moved since the fork.
        K::restore(call.me, lock, holders());
    } else if note == WRITTEN || note == READ {
        let access = if note == READ { Access::Shared } else { Access::Exclusive };
        let thread = visitors().next().map_or(UNKNOWN_THREAD, |it| it.thread.load(Relaxed));
        let holder = holders().find(|holder| holder.access == access);
        K::restore(
            call.me,
            lock,
            [holder.unwrap_or(Holder { thread, access, depth: 1 })].into_iter(),
        );
    } else if is_released {
        K::restore(call.me, lock, holders());
    } else {
        if visitors().nth(1).is_some() && holders().next().is_some() {
            H::note_doubtful_move();
        }
        K::restore(call.me, lock, [].into_iter());
    }
}
