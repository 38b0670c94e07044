//! `pthread_rwlock_*`.

use std::ffi::c_int;

use super::is_supported;
use crate::glibc::{self, Deadline, Opaque, Rwlock};
use crate::layout::Route;
use crate::record::{self, Access, Target};
use crate::system::CLOCK_REALTIME;
use crate::thread::{self, Role};

const NO_WAIT: Option<fn() -> c_int> = None;

export! {
    pthread_rwlock_unlock = rwlock_unlock, "rsi", "x1";
    pthread_rwlock_rdlock = rwlock_rdlock, "rsi", "x1";
    pthread_rwlock_wrlock = rwlock_wrlock, "rsi", "x1";
    pthread_rwlock_tryrdlock = rwlock_tryrdlock, "rsi", "x1";
    pthread_rwlock_trywrlock = rwlock_trywrlock, "rsi", "x1";
    pthread_rwlock_timedrdlock = rwlock_timedrdlock, "rdx", "x2";
    pthread_rwlock_timedwrlock = rwlock_timedwrlock, "rdx", "x2";
    pthread_rwlock_clockrdlock = rwlock_clockrdlock, "rcx", "x3";
    pthread_rwlock_clockwrlock = rwlock_clockwrlock, "rcx", "x3";
}

#[inline(always)]
unsafe fn take_rwlock(
    lock: &Rwlock,
    access: Access,
    caller: usize,
    wait: Option<impl Fn() -> c_int>,
) -> c_int {
    // SAFETY: the program keeps glibc's contract.
    let attempt = || unsafe {
        match access {
            Access::Read => glibc::rwlock_tryrdlock(lock),
            _ => glibc::rwlock_trywrlock(lock),
        }
    };
    let (me, role) = thread::current();
    if role == Role::Records {
        return record::acquire(me, Target::rwlock(lock, access), caller, attempt, wait);
    }
    let status = wait.map_or_else(attempt, |wait| wait());
    if role == Role::Swaps && status == 0 {
        me.count(Route::Rwlock);
    }
    status
}

/// A rwlock's deadline is checked even if the lock is free.
#[inline(always)]
unsafe fn take_rwlock_by(
    lock: &Rwlock,
    access: Access,
    clock: c_int,
    deadline: Deadline,
    caller: usize,
    wait: impl Fn() -> c_int,
) -> c_int {
    thread::current();
    // SAFETY: the program keeps glibc's contract.
    unsafe {
        let is_valid =
            deadline.as_ref().is_none_or(|it| (0..1_000_000_000).contains(&it.nanoseconds));
        if is_valid && is_supported(clock) {
            take_rwlock(lock, access, caller, Some(wait))
        } else {
            wait()
        }
    }
}

macro_rules! rwlock_calls {
    ($access:expr, $plain:ident, $try:ident, $timed:ident, $clocked:ident) => {
        unsafe extern "C" fn $plain(lock: &Rwlock, caller: usize) -> c_int {
            // SAFETY: the program keeps glibc's contract.
            unsafe { take_rwlock(lock, $access, caller, Some(|| glibc::$plain(lock))) }
        }

        unsafe extern "C" fn $try(lock: &Rwlock, caller: usize) -> c_int {
            // SAFETY: the program keeps glibc's contract.
            unsafe { take_rwlock(lock, $access, caller, NO_WAIT) }
        }

        unsafe extern "C" fn $timed(lock: &Rwlock, deadline: Deadline, caller: usize) -> c_int {
            // SAFETY: the program keeps glibc's contract.
            unsafe {
                let wait = || glibc::$timed(lock, deadline);
                take_rwlock_by(lock, $access, CLOCK_REALTIME, deadline, caller, wait)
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
                let wait = || glibc::$clocked(lock, clock, deadline);
                take_rwlock_by(lock, $access, clock, deadline, caller, wait)
            }
        }
    };
}

rwlock_calls!(
    Access::Read,
    rwlock_rdlock,
    rwlock_tryrdlock,
    rwlock_timedrdlock,
    rwlock_clockrdlock
);
rwlock_calls!(
    Access::Write,
    rwlock_wrlock,
    rwlock_trywrlock,
    rwlock_timedwrlock,
    rwlock_clockwrlock
);

unsafe extern "C" fn rwlock_unlock(lock: *const Rwlock, caller: usize) -> c_int {
    // SAFETY: the program keeps glibc's contract.
    let unlock = || unsafe { glibc::rwlock_unlock(lock) };
    match thread::current() {
        (me, Role::Records) => {
            // SAFETY: it is held, so it is there.
            let held = unsafe { &*lock };
            let sought =
                held.may_have_sleepers().then(|| Target::rwlock(held, Access::Write).key(me));
            record::release(me, lock.addr(), sought, caller, unlock)
        }
        _ => unlock(),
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
