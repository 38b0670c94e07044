//! Standing in for the program's mutexes, or for its rwlocks.
//!
//! [`protocol`] decides what each call does. The rest gives it a real process to do that in.

mod choice;
mod driver;
mod fences;
mod glibc_locks;
mod host;
mod libraries;
mod participant;
mod protocol;
pub mod shared_mappings;
mod swapping;
mod tag;

use std::ffi::c_int;

pub use driver::{start, was_asked};
pub use fences::do_without_membarrier;
pub use participant::Swapper;
pub use protocol::Access;
pub use swapping::Swapping;

use crate::glibc::{self, Mutex, Rwlock};
use crate::layout::Route;
use crate::thread::Thread;
use host::RealProcess as Real;
use protocol::call::counted;
use protocol::{mutex, rwlock};

/// A call on the kind of lock that is not being swapped.
#[inline(always)]
fn passed_on(me: &Thread, status: c_int) -> c_int {
    counted::<Real>(me, Route::Rwlock, status)
}

/// Any lock call.
///
/// # Safety
///
/// As for `pthread_mutex_lock`.
#[inline(never)]
pub unsafe fn lock(me: &Thread, mutex: &Mutex, caller: usize) -> c_int {
    // SAFETY: the caller keeps glibc's contract.
    unsafe {
        match me.swapper.swaps_rwlocks() {
            true => passed_on(me, glibc::mutex_lock(mutex)),
            false => mutex::lock::<Real>(me, mutex, caller),
        }
    }
}

/// Any unlock call.
///
/// # Safety
///
/// As for `pthread_mutex_unlock`.
#[inline(never)]
pub unsafe fn unlock(me: &Thread, mutex: *const Mutex) -> c_int {
    // SAFETY: the caller keeps glibc's contract.
    unsafe {
        match me.swapper.swaps_rwlocks() {
            true => glibc::mutex_unlock(mutex),
            false => mutex::unlock::<Real>(me, mutex),
        }
    }
}

/// A trylock, or a timed lock if it `may_sleep`.
#[inline(always)]
pub fn try_lock(
    me: &Thread,
    mutex: &Mutex,
    may_sleep: bool,
    in_glibc: impl FnOnce() -> c_int,
) -> c_int {
    match me.swapper.swaps_rwlocks() {
        true => passed_on(me, in_glibc()),
        false => mutex::try_lock::<Real>(me, mutex, may_sleep, in_glibc),
    }
}

#[inline(always)]
pub fn await_condition(me: &Thread, mutex: &Mutex, wait: impl FnOnce() -> c_int) -> c_int {
    match me.swapper.swaps_rwlocks() {
        true => passed_on(me, wait()),
        false => mutex::await_condition::<Real>(me, mutex, wait),
    }
}

pub fn destroy(me: &Thread, mutex: &Mutex, in_glibc: impl FnOnce() -> c_int) -> c_int {
    match me.swapper.swaps_rwlocks() {
        true => in_glibc(),
        false => mutex::destroy::<Real>(me, mutex, in_glibc),
    }
}

/// How long a call on a rwlock may wait.
#[derive(Clone, Copy, PartialEq)]
pub enum Patience {
    None,
    Timed,
    Endless,
}

/// Any call that takes a rwlock.
#[inline(always)]
pub fn take_rwlock(
    me: &Thread,
    lock: &Rwlock,
    (access, patience): (Access, Patience),
    caller: usize,
    in_glibc: impl FnOnce() -> c_int,
) -> c_int {
    match patience {
        _ if !me.swapper.swaps_rwlocks() => passed_on(me, in_glibc()),
        Patience::Endless => rwlock::lock::<Real>(me, lock, access, caller, in_glibc),
        _ => rwlock::try_lock::<Real>(me, lock, in_glibc),
    }
}

/// Readies a rwlock for glibc's unlock.
#[inline(always)]
pub fn prepare_rwlock_unlock(me: &Thread, lock: &Rwlock) {
    if me.swapper.swaps_rwlocks() {
        rwlock::prepare_unlock::<Real>(me, lock);
    }
}
