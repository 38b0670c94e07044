//! `pthread_mutex_*`.

use std::ffi::c_int;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

use super::is_supported;
use crate::glibc::{self, Deadline, Mutex, Opaque};
use crate::record::{self, Target};
use crate::swap;
use crate::thread::{self, Role};

export! {
    pthread_mutex_trylock = mutex_trylock, "rsi", "x1";
    pthread_mutex_timedlock = mutex_timedlock, "rdx", "x2";
    pthread_mutex_clocklock = mutex_clocklock, "rcx", "x3";
}

pub type LockCall = unsafe extern "C" fn(&Mutex, usize) -> c_int;
pub type UnlockCall = unsafe extern "C" fn(*const Mutex, usize) -> c_int;

static LOCK: AtomicPtr<()> = AtomicPtr::new(lock_in_any_role as *mut ());
static UNLOCK: AtomicPtr<()> = AtomicPtr::new(unlock_in_any_role as *mut ());

/// Puts quicker functions in front of the two commonest calls.
pub fn redirect(lock: LockCall, unlock: UnlockCall) {
    LOCK.store(lock as *mut (), Relaxed);
    UNLOCK.store(unlock as *mut (), Relaxed);
}

export_redirected!(LOCK: pthread_mutex_lock);
export_redirected!(UNLOCK: pthread_mutex_unlock);

#[inline(never)]
pub unsafe extern "C" fn lock_in_any_role(mutex: &Mutex, caller: usize) -> c_int {
    // SAFETY: the program keeps glibc's contract.
    unsafe {
        let wait = || glibc::mutex_lock(mutex);
        match thread::current() {
            (me, Role::Records) => {
                let attempt = || without_waiting(mutex, wait);
                record::acquire(me, Target::mutex(mutex), caller, attempt, Some(wait))
            }
            (me, Role::Swaps) => swap::lock(me, mutex, caller),
            _ => wait(),
        }
    }
}

/// Finds out whether `wait` would have to. glibc's trylock leaves a robust mutex locked if that is
/// past recovery, so those are only looked at.
#[inline(always)]
unsafe fn without_waiting(mutex: &Mutex, wait: impl FnOnce() -> c_int) -> c_int {
    match mutex.is_robustly_held() {
        Some(true) => glibc::EBUSY,
        Some(false) => wait(),
        // SAFETY: the program keeps glibc's contract.
        None => unsafe { glibc::mutex_trylock(mutex) },
    }
}

#[inline(never)]
pub unsafe extern "C" fn unlock_in_any_role(mutex: *const Mutex, caller: usize) -> c_int {
    // SAFETY: the program keeps glibc's contract.
    unsafe {
        match thread::current() {
            (me, Role::Records) => {
                let sought = (*mutex).may_have_sleepers().then(|| Target::mutex(&*mutex).key(me));
                record::release(me, mutex.addr(), sought, caller, || glibc::mutex_unlock(mutex))
            }
            (me, Role::Swaps) => swap::unlock(me, mutex),
            _ => glibc::mutex_unlock(mutex),
        }
    }
}

/// A trylock, or a lock that `wait` gives up on.
#[inline(always)]
unsafe fn try_mutex(
    mutex: &Mutex,
    caller: usize,
    wait: Option<impl Fn() -> c_int + Copy>,
) -> c_int {
    // SAFETY: the program keeps glibc's contract.
    let attempt = || unsafe {
        wait.map_or_else(|| glibc::mutex_trylock(mutex), |wait| without_waiting(mutex, wait))
    };
    let in_glibc = || wait.map_or_else(attempt, |wait| wait());
    match thread::current() {
        (me, Role::Records) => record::acquire(me, Target::mutex(mutex), caller, attempt, wait),
        (me, Role::Swaps) => swap::try_lock(me, mutex, wait.is_some(), in_glibc),
        _ => in_glibc(),
    }
}

const NO_WAIT: Option<fn() -> c_int> = None;

unsafe extern "C" fn mutex_trylock(mutex: &Mutex, caller: usize) -> c_int {
    // SAFETY: the program keeps glibc's contract.
    unsafe { try_mutex(mutex, caller, NO_WAIT) }
}

unsafe extern "C" fn mutex_timedlock(mutex: &Mutex, deadline: Deadline, caller: usize) -> c_int {
    // SAFETY: the program keeps glibc's contract.
    unsafe { try_mutex(mutex, caller, Some(|| glibc::mutex_timedlock(mutex, deadline))) }
}

unsafe extern "C" fn mutex_clocklock(
    mutex: &Mutex,
    clock: c_int,
    deadline: Deadline,
    caller: usize,
) -> c_int {
    thread::current();
    // SAFETY: the program keeps glibc's contract.
    unsafe {
        let wait = || glibc::mutex_clocklock(mutex, clock, deadline);
        if is_supported(clock) { try_mutex(mutex, caller, Some(wait)) } else { wait() }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_mutex_init(mutex: *const Mutex, attributes: Opaque) -> c_int {
    if let (me, Role::Records) = thread::current() {
        record::end(me, mutex.addr(), false);
    }
    // SAFETY: the program keeps glibc's contract.
    unsafe { glibc::mutex_init(mutex, attributes) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_mutex_destroy(mutex: &Mutex) -> c_int {
    // SAFETY: the program keeps glibc's contract.
    let destroy = || unsafe { glibc::mutex_destroy(mutex) };
    match thread::current() {
        (me, Role::Swaps) => swap::destroy(me, mutex, destroy),
        (me, Role::Records) => {
            let status = destroy();
            if status == 0 {
                record::end(me, std::ptr::from_ref(mutex).addr(), false);
            }
            status
        }
        _ => destroy(),
    }
}
