//! `pthread_rwlock_*`.

use std::ffi::c_int;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

use super::is_supported;
use crate::glibc::{self, Deadline, Opaque, Rwlock};
use crate::record::{self, Access, Target};
use crate::swap::{self, Patience};
use crate::system::CLOCK_REALTIME;
use crate::thread::{self, Role};

export! {
    pthread_rwlock_tryrdlock = rwlock_tryrdlock, "rsi", "x1";
    pthread_rwlock_trywrlock = rwlock_trywrlock, "rsi", "x1";
    pthread_rwlock_timedrdlock = rwlock_timedrdlock, "rdx", "x2";
    pthread_rwlock_timedwrlock = rwlock_timedwrlock, "rdx", "x2";
    pthread_rwlock_clockrdlock = rwlock_clockrdlock, "rcx", "x3";
    pthread_rwlock_clockwrlock = rwlock_clockwrlock, "rcx", "x3";
}

type LockCall = unsafe extern "C" fn(&Rwlock, usize) -> c_int;
type UnlockCall = unsafe extern "C" fn(*const Rwlock, usize) -> c_int;

static READ: AtomicPtr<()> = AtomicPtr::new(take_in_any_role::<true> as *mut ());
static WRITE: AtomicPtr<()> = AtomicPtr::new(take_in_any_role::<false> as *mut ());
static UNLOCK: AtomicPtr<()> = AtomicPtr::new(unlock_in_any_role as *mut ());

/// Puts quicker functions in front of the three commonest calls.
pub fn redirect(read: LockCall, write: LockCall, unlock: UnlockCall) {
    READ.store(read as *mut (), Relaxed);
    WRITE.store(write as *mut (), Relaxed);
    UNLOCK.store(unlock as *mut (), Relaxed);
}

export_redirected!(READ: pthread_rwlock_rdlock);
export_redirected!(WRITE: pthread_rwlock_wrlock);
export_redirected!(UNLOCK: pthread_rwlock_unlock);

/// `call` is the program's own, in glibc.
#[inline(always)]
unsafe fn take(
    lock: &Rwlock,
    (reads, patience): (bool, Patience),
    caller: usize,
    call: impl Fn() -> c_int + Copy,
) -> c_int {
    match thread::current() {
        (me, Role::Records) => {
            let target = Target::rwlock(lock, if reads { Access::Read } else { Access::Write });
            let wait = (patience != Patience::None).then_some(call);
            // SAFETY: the program keeps glibc's contract.
            let attempt =
                || wait.map_or_else(call, |it| unsafe { without_waiting(lock, reads, it) });
            record::acquire(me, target, caller, attempt, wait)
        }
        (me, Role::Swaps) => {
            let access = if reads { swap::Access::Shared } else { swap::Access::Exclusive };
            swap::take_rwlock(me, lock, (access, patience), caller, call)
        }
        _ => call(),
    }
}

/// Finds out whether `wait` would have to. Before glibc 2.30 a try could lose another thread's wake-up,
/// so there the rwlock is only looked at.
#[inline(always)]
unsafe fn without_waiting(lock: &Rwlock, reads: bool, wait: impl FnOnce() -> c_int) -> c_int {
    // SAFETY: the program keeps glibc's contract.
    unsafe {
        match glibc::minor_version() {
            30.. if reads => glibc::rwlock_tryrdlock(lock),
            30.. => glibc::rwlock_trywrlock(lock),
            _ if lock.keeps_out(reads) => glibc::EBUSY,
            _ => wait(),
        }
    }
}

#[inline(never)]
pub unsafe extern "C" fn take_in_any_role<const READS: bool>(
    lock: &Rwlock,
    caller: usize,
) -> c_int {
    // SAFETY: the program keeps glibc's contract.
    unsafe {
        let call = || if READS { glibc::rwlock_rdlock(lock) } else { glibc::rwlock_wrlock(lock) };
        take(lock, (READS, Patience::Endless), caller, call)
    }
}

/// A rwlock's deadline is checked even if the lock is free, so no try may come before a bad one.
#[inline(always)]
unsafe fn take_by(
    lock: &Rwlock,
    reads: bool,
    (clock, deadline): (c_int, Deadline),
    caller: usize,
    call: impl Fn() -> c_int + Copy,
) -> c_int {
    // SAFETY: the program keeps glibc's contract.
    unsafe {
        let is_valid =
            deadline.as_ref().is_none_or(|it| (0..1_000_000_000).contains(&it.nanoseconds));
        match is_valid && is_supported(clock) {
            true => take(lock, (reads, Patience::Timed), caller, call),
            false => call(),
        }
    }
}

macro_rules! rwlock_calls {
    ($reads:literal, $try:ident, $timed:ident, $clocked:ident) => {
        unsafe extern "C" fn $try(lock: &Rwlock, caller: usize) -> c_int {
            // SAFETY: the program keeps glibc's contract.
            unsafe { take(lock, ($reads, Patience::None), caller, || glibc::$try(lock)) }
        }

        unsafe extern "C" fn $timed(lock: &Rwlock, deadline: Deadline, caller: usize) -> c_int {
            // SAFETY: the program keeps glibc's contract.
            unsafe {
                let call = || glibc::$timed(lock, deadline);
                take_by(lock, $reads, (CLOCK_REALTIME, deadline), caller, call)
            }
        }

        unsafe extern "C" fn $clocked(
            lock: &Rwlock,
            clock: c_int,
            deadline: Deadline,
            caller: usize,
        ) -> c_int {
            // SAFETY: the program keeps glibc's contract.
            unsafe {
                let call = || glibc::$clocked(lock, clock, deadline);
                take_by(lock, $reads, (clock, deadline), caller, call)
            }
        }
    };
}

rwlock_calls!(true, rwlock_tryrdlock, rwlock_timedrdlock, rwlock_clockrdlock);
rwlock_calls!(false, rwlock_trywrlock, rwlock_timedwrlock, rwlock_clockwrlock);

#[inline(never)]
pub unsafe extern "C" fn unlock_in_any_role(lock: *const Rwlock, caller: usize) -> c_int {
    // SAFETY: the program keeps glibc's contract, so it is there until it has been unlocked.
    unsafe {
        let unlock = || glibc::rwlock_unlock(lock);
        match thread::current() {
            (me, Role::Records) => {
                let key = || Target::rwlock(&*lock, Access::Write).key(me);
                record::release(
                    me,
                    lock.addr(),
                    (*lock).may_have_sleepers().then(key),
                    caller,
                    unlock,
                )
            }
            (me, Role::Swaps) => {
                swap::prepare_rwlock_unlock(me, &*lock);
                unlock()
            }
            _ => unlock(),
        }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_rwlock_init(lock: *const Rwlock, attributes: Opaque) -> c_int {
    end_rwlock(lock);
    // SAFETY: the program keeps glibc's contract.
    unsafe { glibc::rwlock_init(lock, attributes) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_rwlock_destroy(lock: *const Rwlock) -> c_int {
    end_rwlock(lock);
    // SAFETY: the program keeps glibc's contract.
    unsafe { glibc::rwlock_destroy(lock) }
}

fn end_rwlock(lock: *const Rwlock) {
    if let (me, Role::Records) = thread::current() {
        record::end(me, lock.addr(), true);
    }
}
