//! The calls that take a mutex.

use std::ffi::c_int;
use std::hint::cold_path;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use lockbench_lock_impls::Atomic;

use super::super::adoption::{self, Purpose};
use super::super::call::{self, Call, counted, done};
use super::super::gate::Mode;
use super::super::hold::State;
use super::super::{
    Access, Caller, EAGAIN, EBUSY, EDEADLK, Gate, GlibcLock, GlibcMutex, Hold, Holds, Host,
    Swapped, moves,
};
use super::modes::{Mutexes, enable_if_put_back};
use crate::layout::Route;

/// The usual lock call, compiled for each swapped lock. Any other is left to `otherwise`.
///
/// Every way off a quick path is a jump that does not return to it, so that it saves no registers.
#[inline(always)]
pub fn lock_quickly<H: Host, S: Swapped<H>>(
    me: &H::Thread,
    mutex: &H::Mutex,
    otherwise: impl FnOnce() -> c_int,
) -> c_int {
    let address = ptr::from_ref(mutex).addr();
    if call::begin::<H>(me, address) {
        let tag = mutex.tag().load(Acquire);
        if let Some(holds) = me.settled_holds(S::FOLLOWS_NODES)
            // SAFETY: it has holds.
            && let Some(gate) = unsafe { H::gate_of(me, address, tag) }
            && mutex.owner().load(Relaxed) != me.id()
            && let Some(hold) = holds.begin_at_once::<S>(gate, tag)
        {
            // SAFETY: the hold has been readied for this gate.
            if !unsafe { enter::<H, S>(me, mutex, (gate, tag), (holds, hold)) } {
                cold_path();
                return end_entry_by_both(me, mutex, gate, hold);
            }
            call::end::<H>(me);
            return 0;
        }
        cold_path();
        call::end::<H>(me);
    }
    otherwise()
}

/// Takes the gate, and says whether that is enough.
///
/// # Safety
///
/// `hold` has been readied for `gate`.
#[inline(always)]
unsafe fn enter<H: Host, S: Swapped<H>>(
    me: &H::Thread,
    mutex: &H::Mutex,
    (gate, tag): (&Gate<H>, u64),
    (holds, hold): (&Holds<H>, &Hold<H>),
) -> bool {
    moves::note_entry::<H>(mutex.note(), gate, holds, Access::Exclusive);
    // SAFETY: the caller keeps the same contract.
    unsafe { S::acquire(hold, gate, Access::Exclusive) };
    hold.set(tag, State::Alone);
    if !gate.is_still_alone() {
        cold_path();
        return false;
    }
    me.count(Route::Swapped);
    true
}

#[inline(never)]
fn end_entry_by_both<H: Host>(
    me: &H::Thread,
    mutex: &H::Mutex,
    gate: &Gate<H>,
    hold: &Hold<H>,
) -> c_int {
    gate.take_word(me, mutex, hold);
    me.count(Route::Both);
    call::end::<H>(me);
    done()
}

/// Any lock call.
///
/// # Safety
///
/// As for `pthread_mutex_lock`.
pub unsafe fn lock<H: Host>(me: &H::Thread, mutex: &H::Mutex, caller: usize) -> c_int {
    let served = Call::<H>::run(me, ptr::from_ref(mutex).addr(), |call| {
        let holds = call.usable_holds();
        let purpose = holds.map_or(Purpose::Other, |_| Purpose::Lock(caller));
        let gate = adoption::find::<H, Mutexes>(call, mutex, purpose).map_err(|route| {
            if route == Route::NotChosen && holds.is_none() { Route::PastLimit } else { route }
        })?;
        if let Some(status) = relock(call, gate, mutex, true) {
            return Ok(status);
        }
        let is_owner = mutex.owner().load(Relaxed) == me.id();
        if is_owner && mutex.checks_owner() {
            return Err(Route::Relocked);
        }
        let is_relock = is_owner || call.own_hold(gate).is_some();
        if let Some(holds) = holds.filter(|_| !is_relock)
            && let Some(hold) = holds.begin(gate)
        {
            // SAFETY: the hold has been readied for this gate.
            let is_enough =
                unsafe { enter::<H, H::AnyLock>(me, mutex, (gate, gate.tag()), (holds, hold)) };
            return Ok(if is_enough { 0 } else { end_entry_by_both(me, mutex, gate, hold) });
        }
        gate.open_to_glibc(mutex, true);
        Err(if is_relock { Route::Relocked } else { Route::PastLimit })
    });
    // SAFETY: the caller keeps glibc's contract.
    served.unwrap_or_else(|route| counted::<H>(me, route, unsafe { mutex.lock(me) }))
}

/// The answer to a thread that is inside by the gate alone and asks again, unless it is to wait.
fn relock<H: Host>(
    call: &Call<H>,
    gate: &Gate<H>,
    mutex: &H::Mutex,
    may_sleep: bool,
) -> Option<c_int> {
    let hold = call.own_hold_in(gate, State::Alone)?;
    // The interrupted call may have yet to find out that the gate is not enough.
    if call.is_reentry() && hold.depth() == 1 && gate.mode() != Mode::Alone {
        return None;
    }
    if !mutex.is_recursive() {
        return if may_sleep { mutex.checks_owner().then_some(EDEADLK) } else { Some(EBUSY) };
    }
    let Some(depth) = hold.depth().checked_add(1) else { return Some(EAGAIN) };
    hold.set_depth(depth);
    call.me.count(Route::Relocked);
    Some(0)
}

/// A trylock, or a timed lock if it `may_sleep`.
#[inline(always)]
pub fn try_lock<H: Host>(
    me: &H::Thread,
    mutex: &H::Mutex,
    may_sleep: bool,
    in_glibc: impl FnOnce() -> c_int,
) -> c_int {
    let served = Call::<H>::run(me, ptr::from_ref(mutex).addr(), |call| {
        let purpose = if may_sleep { Purpose::Other } else { Purpose::Try };
        match adoption::find::<H, Mutexes>(call, mutex, purpose) {
            Ok(gate) if gate.mode() != Mode::Tried => {
                if let Some(status) = relock(call, gate, mutex, may_sleep) {
                    return Ok(status);
                }
                // Its unlock would wait for the change that it has interrupted.
                if !may_sleep && call.is_reentry() && gate.mode() == Mode::Changing {
                    return Ok(EBUSY);
                }
                gate.open_to_glibc(mutex, may_sleep);
            }
            Ok(_) => enable_if_put_back::<H>(mutex),
            Err(Route::SpecialKind) => return Err(Route::SpecialKind),
            Err(Route::Tried) => return Ok(EBUSY),
            Err(_) => {}
        }
        Err(Route::Tried)
    });
    served.unwrap_or_else(|route| counted::<H>(me, route, in_glibc()))
}
