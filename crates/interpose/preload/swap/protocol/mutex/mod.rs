//! The calls on a mutex.
//!
//! A trylock, a timed lock or a condition wait needs glibc's word. While it does, that word excludes, and
//! a plain lock call takes the gate first and the word second.

mod locking;
mod modes;
mod unlocking;

use std::ffi::c_int;
use std::ptr;
use std::sync::atomic::Ordering::{Relaxed, Release};

use lockbench_lock_impls::Atomic;

pub use locking::{lock, lock_quickly, try_lock};
pub use unlocking::{unlock, unlock_quickly};

use super::adoption::{self, Purpose};
use super::call::{Call, counted};
use super::hold::State;
use super::{Caller, EBUSY, GlibcLock, GlibcMutex, Host};
use crate::layout::Route;
use modes::Mutexes;
use unlocking::leave_word;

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
            let holder = call.own_hold_in(gate, State::Alone).or_else(another);
            if !holder.is_some_and(|hold| gate.give_word_to(mutex, hold, me.id())) {
                gate.open_to_glibc(mutex, true);
            }
        } else if mutex.owner().load(Relaxed) == 0 {
            // glibc will not count this waiter, so the word must never be disabled again.
            gate.open_to_glibc(mutex, true);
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
