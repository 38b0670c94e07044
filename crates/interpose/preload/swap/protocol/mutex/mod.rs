//! The calls on a mutex.
//!
//! A trylock, a timed lock or a condition wait needs glibc's word. While it does, that word excludes, and
//! a plain lock call takes the gate first and the word second.

use std::ffi::c_int;
use std::hint::cold_path;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use lockbench_lock_impls::Atomic;

use super::adoption::{self, Purpose};
use super::call::{self, Call, counted, done};
use super::gate::Mode;
use super::hold::State;
use super::modes::{Mutexes, unlink};
use super::{
    Access, Caller, EAGAIN, EBUSY, Gate, GlibcLock, GlibcMutex, Hold, Holds, Host, Swapped, moves,
};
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
        if let Some(status) = relock(call, gate, mutex) {
            return Ok(status);
        }
        let (own, is_owner) = (call.own_hold(gate), mutex.owner().load(Relaxed) == me.id());
        if is_owner && mutex.checks_owner() {
            return Err(Route::Relocked);
        }
        let is_relock = is_owner || own.is_some();
        if let Some(holds) = holds.filter(|_| !is_relock)
            && let Some(hold) = holds.begin(gate)
        {
            // SAFETY: the hold has been readied for this gate.
            let is_enough =
                unsafe { enter::<H, H::AnyLock>(me, mutex, (gate, gate.tag()), (holds, hold)) };
            return Ok(if is_enough { 0 } else { end_entry_by_both(me, mutex, gate, hold) });
        }
        gate.open_to_glibc(me, mutex, own, true);
        Err(if is_relock { Route::Relocked } else { Route::PastLimit })
    });
    // SAFETY: the caller keeps glibc's contract.
    served.unwrap_or_else(|route| counted::<H>(me, route, unsafe { mutex.lock(me) }))
}

/// Takes a recursive mutex again, if this thread is inside by the gate alone.
fn relock<H: Host>(call: &Call<H>, gate: &Gate<H>, mutex: &H::Mutex) -> Option<c_int> {
    let hold = mutex.is_recursive().then(|| call.own_hold_in(gate, State::Alone))??;
    // The interrupted call may have yet to find out that the gate is not enough.
    if call.is_reentry() && hold.depth() == 1 && gate.mode() != Mode::Alone {
        return None;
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
        if !may_sleep && adoption::is_being_met(call, mutex) {
            return Ok(EBUSY);
        }
        match adoption::find::<H, Mutexes>(call, mutex, Purpose::Try) {
            Ok(gate) if gate.mode() != Mode::Tried => {
                if let Some(status) = relock(call, gate, mutex) {
                    return Ok(status);
                }
                // Its unlock would wait for the change that it has interrupted.
                if !may_sleep && call.is_reentry() && gate.mode() == Mode::Changing {
                    return Ok(EBUSY);
                }
                gate.open_to_glibc(me, mutex, call.own_hold(gate), may_sleep);
            }
            Err(Route::SpecialKind) => return Err(Route::SpecialKind),
            _ => {}
        }
        Err(Route::Tried)
    });
    served.unwrap_or_else(|route| counted::<H>(me, route, in_glibc()))
}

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
    if !call::begin::<H>(me, mutex.addr()) {
        cold_path();
        return otherwise(mutex);
    }
    // SAFETY: the mutex is there until it has been unlocked.
    unsafe {
        let tag = (*mutex).tag().load(Relaxed);
        let is_last_unlock = |hold: &Hold<H>| hold.is(tag, State::Alone) && hold.depth() == 1;
        if let Some(holds) = me.live_holds() {
            if is_last_unlock(holds.first()) {
                return leave::<H, S>(mutex, me, tag, holds, holds.first());
            }
            cold_path();
            if let [_, .., newest] = holds.in_use()
                && is_last_unlock(newest)
            {
                return leave::<H, S>(mutex, me, tag, holds, newest);
            }
        }
        cold_path();
        unlock_otherwise::<H, S>(mutex, otherwise, me)
    }
}

/// Ends the call.
///
/// # Safety
///
/// `hold` is this thread's, and has the gate of `mutex` alone.
#[inline(always)]
unsafe fn leave<H: Host, S: Swapped<H>>(
    mutex: *const H::Mutex,
    me: &H::Thread,
    tag: u64,
    holds: &Holds<H>,
    hold: &Hold<H>,
) -> c_int {
    // SAFETY: the mutex is held until its hold says otherwise, and a hold's tag is a gate's.
    unsafe {
        moves::note_exit::<H>((*mutex).note());
        hold.set(tag, State::Leaving);
        let gate = H::gate_of_held(me, tag);
        if !gate.is_still_alone() {
            cold_path();
            return end_leaving(mutex, me, gate, holds, hold);
        }
        S::release(hold);
    }
    holds.end(hold);
    call::end::<H>(me);
    0
}

/// # Safety
///
/// This thread has marked `hold`, which had the gate of `mutex` alone, as leaving.
#[inline(never)]
unsafe fn end_leaving<H: Host>(
    mutex: *const H::Mutex,
    me: &H::Thread,
    gate: &Gate<H>,
    holds: &Holds<H>,
    hold: &Hold<H>,
) -> c_int {
    // SAFETY: the gate is still held, so nobody can have entered.
    unsafe {
        gate.enable_word(mutex);
        H::AnyLock::release(hold);
    }
    holds.end(hold);
    call::end::<H>(me);
    done()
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
        match me.live_holds().and_then(|holds| Some((holds, holds.on(tag)?))) {
            Some((_, hold)) if hold.is(tag, State::Alone) && hold.depth() > 1 => {
                hold.set_depth(hold.depth() - 1);
            }
            Some((holds, hold)) if hold.is(tag, State::Alone) => {
                return leave::<H, H::AnyLock>(mutex, me, tag, holds, hold);
            }
            Some((holds, hold))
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
fn leave_word<H: Host>(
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

/// A cancelled `wait` unwinds through here, so there is nothing to drop.
#[inline(always)]
pub fn await_condition<H: Host>(
    me: &H::Thread,
    mutex: &H::Mutex,
    wait: impl FnOnce() -> c_int,
) -> c_int {
    leave_gate::<H>(me, mutex);
    counted::<H>(me, Route::Woken, wait())
}

/// Leaves this thread with glibc's word alone, which a condition wait lets go of and takes again.
#[inline(never)]
fn leave_gate<H: Host>(me: &H::Thread, mutex: &H::Mutex) {
    Call::<H>::run(me, ptr::from_ref(mutex).addr(), |call| {
        let Ok(gate) = adoption::find::<H, Mutexes>(call, mutex, Purpose::Release) else { return };
        if gate.is_word_disabled() {
            // Some programs wait with a mutex that another thread locked, or that none did.
            let another = || gate.holder().filter(|_| !mutex.checks_owner());
            let holder = call.own_hold(gate).or_else(another);
            if !holder.is_some_and(|hold| gate.give_word_to(mutex, hold, me.id())) {
                gate.open_to_glibc(me, mutex, None, true);
            }
        } else if mutex.owner().load(Relaxed) == 0 {
            // glibc will not count this waiter, so the word must never be disabled again.
            gate.open_to_glibc(me, mutex, None, true);
        }
        if let Some(hold) = leave_word(me, gate, mutex) {
            // SAFETY: this call has marked it as leaving.
            unsafe { call.release(hold) };
        }
    });
}

pub fn destroy<H: Host>(
    me: &H::Thread,
    mutex: &H::Mutex,
    in_glibc: impl FnOnce() -> c_int,
) -> c_int {
    if mutex.tag().load(Relaxed) == 0 || mutex.is_special() {
        return in_glibc();
    }
    let is_held = Call::<H>::run(me, ptr::from_ref(mutex).addr(), |call| {
        let gate = adoption::find::<H, Mutexes>(call, mutex, Purpose::Other).ok();
        gate.filter(|gate| gate.is_word_disabled()).is_some_and(|gate| {
            let is_held = gate.holder().is_some();
            if !is_held {
                <Mutexes as adoption::Kind<H>>::restore(me, mutex, [].into_iter());
            }
            is_held
        })
    });
    let status = if is_held { EBUSY } else { in_glibc() };
    if status == 0 {
        mutex.note().store(0, Relaxed);
        mutex.tag().store(0, Release);
    }
    status
}
