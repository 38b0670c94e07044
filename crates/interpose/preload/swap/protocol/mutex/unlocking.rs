//! Unlocking a mutex, from the commonest way to the rarest.

use std::ffi::c_int;
use std::hint::cold_path;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_lock_impls::Atomic;

use super::super::adoption::{self, Purpose};
use super::super::call::{self, Call, done};
use super::super::hold::State;
use super::super::{Caller, Gate, GlibcLock, GlibcMutex, Hold, Holds, Host, Swapped, moves};
use super::modes::{Mutexes, unlink};

/// An unlock by the thread that locked, compiled for each swapped lock. Any other is left to `otherwise`.
///
/// # Safety
///
/// As for `pthread_mutex_unlock`.
#[inline(always)]
pub unsafe fn unlock_quickly<H: Host, S: Swapped<H>>(
    me: &H::Thread,
    mutex: *const H::Mutex,
    otherwise: impl FnOnce(*const H::Mutex) -> c_int,
) -> c_int {
    // SAFETY: the mutex is there until it has been unlocked.
    unsafe {
        let tag = (*mutex).tag().load(Relaxed);
        // One store ends the first hold, and no nested call changes it, so this call need not be marked.
        if !S::MAY_CALL_BACK
            && me.call_in_progress().get() == 0
            && let Some(holds) = me.live_holds()
            && is_last_unlock(holds.first(), tag)
            && let Some(gate) = H::gate_of_held(me, mutex.addr(), tag)
        {
            if !begin_leaving(mutex, gate, tag, holds.first()) {
                cold_path();
                return end_leaving(mutex, me, gate, holds.first());
            }
            S::release(holds.first());
            holds.end(holds.first());
            return 0;
        }
        unlock_newest::<H, S>(mutex, otherwise, me, tag)
    }
}

#[inline(always)]
fn is_last_unlock<H: Host>(hold: &Hold<H>, tag: u64) -> bool {
    hold.is(tag, State::Alone) && hold.depth() == 1
}

/// Says whether releasing the gate is all that is left to do.
///
/// # Safety
///
/// `hold` is this thread's, and has the gate of `mutex` alone.
#[inline(always)]
unsafe fn begin_leaving<H: Host>(
    mutex: *const H::Mutex,
    gate: &Gate<H>,
    tag: u64,
    hold: &Hold<H>,
) -> bool {
    // SAFETY: the mutex is held until its hold says otherwise.
    moves::note_exit::<H>(unsafe { (*mutex).note() });
    hold.set(tag, State::Leaving);
    gate.is_still_alone()
}

/// # Safety
///
/// This thread has marked `hold`, which had the gate of `mutex` alone, as leaving, and is in no call of
/// its own.
#[inline(never)]
unsafe fn end_leaving<H: Host>(
    mutex: *const H::Mutex,
    me: &H::Thread,
    gate: &Gate<H>,
    hold: &Hold<H>,
) -> c_int {
    // SAFETY: the gate is still held, so nobody can have entered.
    Call::<H>::run(me, mutex.addr(), |call| unsafe {
        gate.enable_word(mutex);
        call.release(hold);
    });
    done()
}

/// For a thread that holds other mutexes too.
#[inline(always)]
unsafe fn unlock_newest<H: Host, S: Swapped<H>>(
    mutex: *const H::Mutex,
    otherwise: impl FnOnce(*const H::Mutex) -> c_int,
    me: &H::Thread,
    tag: u64,
) -> c_int {
    if !call::begin::<H>(me, mutex.addr()) {
        cold_path();
        return otherwise(mutex);
    }
    // SAFETY: as in `unlock_quickly`.
    unsafe {
        if let Some(holds) = me.live_holds()
            && let [.., hold] = holds.in_use()
            && is_last_unlock(hold, tag)
            && let Some(gate) = H::gate_of_held(me, mutex.addr(), tag)
        {
            return leave::<H, S>(mutex, me, (gate, tag), (holds, hold));
        }
        cold_path();
        unlock_otherwise::<H, S>(mutex, otherwise, me)
    }
}

/// Ends the call.
///
/// # Safety
///
/// As for [`begin_leaving`].
#[inline(always)]
unsafe fn leave<H: Host, S: Swapped<H>>(
    mutex: *const H::Mutex,
    me: &H::Thread,
    (gate, tag): (&Gate<H>, u64),
    (holds, hold): (&Holds<H>, &Hold<H>),
) -> c_int {
    // SAFETY: the caller keeps the same contract.
    unsafe {
        if !begin_leaving(mutex, gate, tag, hold) {
            cold_path();
            call::end::<H>(me);
            return end_leaving(mutex, me, gate, hold);
        }
        S::release(hold);
    }
    holds.end(hold);
    call::end::<H>(me);
    0
}

/// Out of order, recursively, or with glibc's word.
#[inline(never)]
unsafe fn unlock_otherwise<H: Host, S: Swapped<H>>(
    mutex: *const H::Mutex,
    otherwise: impl FnOnce(*const H::Mutex) -> c_int,
    me: &H::Thread,
) -> c_int {
    // SAFETY: as in `unlock_quickly`.
    unsafe {
        let tag = (*mutex).tag().load(Relaxed);
        let own = |holds: &'static Holds<H>| {
            Some((holds, holds.on(tag)?, H::gate_of_held(me, mutex.addr(), tag)?))
        };
        match me.live_holds().and_then(own) {
            Some((_, hold, _)) if hold.is(tag, State::Alone) && hold.depth() > 1 => {
                hold.set_depth(hold.depth() - 1);
            }
            Some((holds, hold, gate)) if hold.is(tag, State::Alone) => {
                return leave::<H, H::AnyLock>(mutex, me, (gate, tag), (holds, hold));
            }
            Some((holds, hold, _))
                if hold.is(tag, State::Both) && (*mutex).count().load(Relaxed) <= 1 =>
            {
                unlink::<H>(&*mutex);
                hold.set(tag, State::Leaving);
                // The word first, so that the next thread through the gate finds it free.
                H::Mutex::unlock(mutex, me);
                S::release(hold);
                holds.end(hold);
            }
            _ => {
                call::end::<H>(me);
                return otherwise(mutex);
            }
        }
    }
    call::end::<H>(me);
    0
}

/// Any unlock call.
///
/// # Safety
///
/// As for `pthread_mutex_unlock`.
pub unsafe fn unlock<H: Host>(me: &H::Thread, mutex: *const H::Mutex) -> c_int {
    // SAFETY: the caller keeps glibc's contract, and the mutex is there until it has been unlocked.
    Call::<H>::run(me, mutex.addr(), |call| unsafe {
        let Ok(gate) = adoption::find::<H, Mutexes>(call, &*mutex, Purpose::Release) else {
            return H::Mutex::unlock(mutex, me);
        };
        // glibc refuses another thread's unlock of the kinds that check.
        let may_unlock = !(*mutex).checks_owner() || call.own_hold_in(gate, State::Alone).is_some();
        while may_unlock && gate.is_word_disabled() {
            match gate.holder() {
                Some(hold) if hold.depth() > 1 => {
                    hold.set_depth(hold.depth() - 1);
                    return 0;
                }
                Some(hold) => {
                    moves::note_exit::<H>((*mutex).note());
                    if hold.change(gate.tag(), State::Alone, State::Leaving) {
                        if !gate.is_still_alone() {
                            gate.enable_word(mutex);
                        }
                        call.release(hold);
                        return 0;
                    }
                }
                None if gate.is_word_disabled() => return 0,
                None => {}
            }
        }
        let is_last = !(*mutex).is_recursive() || (*mutex).count().load(Relaxed) == 1;
        let hold = if is_last { leave_word(me, gate, &*mutex) } else { None };
        // The word first, so that the next thread through the gate finds it free.
        let status = H::Mutex::unlock(mutex, me);
        if let Some(hold) = hold {
            call.release(hold);
        }
        status
    })
}

/// The hold of whoever took both the gate and the word, if this thread may unlock the mutex.
pub fn leave_word<H: Host>(
    me: &H::Thread,
    gate: &Gate<H>,
    mutex: &H::Mutex,
) -> Option<&'static Hold<H>> {
    if mutex.checks_owner() && mutex.owner().load(Relaxed) != me.id() {
        return None;
    }
    let hold = unlink::<H>(mutex).filter(|hold| hold.is(gate.tag(), State::Both))?;
    hold.set(gate.tag(), State::Leaving);
    Some(hold)
}
