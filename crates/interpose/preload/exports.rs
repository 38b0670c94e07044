//! The functions that take the place of glibc's. They have no version, so they match any.
//!
//! A cancelled condition wait unwinds through these frames, so none has anything to drop.

use std::arch::naked_asm;
use std::ffi::c_int;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

use crate::glibc::{self, Deadline, Mutex, Opaque, Rwlock, Semaphore};
use crate::layout::Route;
use crate::record::{self, Access, Target};
use crate::swap;
use crate::system::{CLOCK_MONOTONIC, CLOCK_REALTIME};
use crate::thread::{self, Role};

/// Exports `$body` under each `$name`, with the caller's return address as one more argument.
macro_rules! export {
    ($($($name:ident)|+ = $body:ident, $x86:literal, $arm:literal;)*) => {$($(
        #[unsafe(no_mangle)]
        #[unsafe(naked)]
        unsafe extern "C" fn $name() {
            #[cfg(target_arch = "x86_64")]
            naked_asm!(".cfi_startproc", concat!("mov ", $x86, ", [rsp]"), "jmp {}", ".cfi_endproc", sym $body);
            #[cfg(target_arch = "aarch64")]
            naked_asm!(".cfi_startproc", concat!("mov ", $arm, ", x30"), "b {}", ".cfi_endproc", sym $body);
        }
    )+)*};
}

export! {
    pthread_mutex_trylock | __pthread_mutex_trylock = mutex_trylock, "rsi", "x1";
    pthread_mutex_timedlock = mutex_timedlock, "rdx", "x2";
    pthread_mutex_clocklock = mutex_clocklock, "rcx", "x3";
    pthread_cond_wait = cond_wait, "rdx", "x2";
    pthread_cond_timedwait = cond_timedwait, "rcx", "x3";
    pthread_cond_clockwait = cond_clockwait, "r8", "x4";
    pthread_cond_signal = cond_signal, "rsi", "x1";
    pthread_cond_broadcast = cond_broadcast, "rsi", "x1";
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

pub type LockCall = unsafe extern "C" fn(&Mutex, usize) -> c_int;
pub type UnlockCall = unsafe extern "C" fn(*const Mutex, usize) -> c_int;

static LOCK: AtomicPtr<()> = AtomicPtr::new(lock_in_any_role as *mut ());
static UNLOCK: AtomicPtr<()> = AtomicPtr::new(unlock_in_any_role as *mut ());

/// Puts quicker functions in front of the two commonest calls.
pub fn redirect(lock: LockCall, unlock: UnlockCall) {
    LOCK.store(lock as *mut (), Relaxed);
    UNLOCK.store(unlock as *mut (), Relaxed);
}

macro_rules! export_redirected {
    ($to:ident: $($name:ident),*) => {$(
        #[unsafe(no_mangle)]
        #[unsafe(naked)]
        unsafe extern "C" fn $name() {
            #[cfg(target_arch = "x86_64")]
            naked_asm!(".cfi_startproc", "mov rsi, [rsp]", "jmp [rip + {}]", ".cfi_endproc", sym $to);
            #[cfg(target_arch = "aarch64")]
            naked_asm!(".cfi_startproc", "mov x1, x30", "adrp x16, {0}", "ldr x16, [x16, :lo12:{0}]", "br x16", ".cfi_endproc", sym $to);
        }
    )*};
}

export_redirected!(LOCK: pthread_mutex_lock, __pthread_mutex_lock);
export_redirected!(UNLOCK: pthread_mutex_unlock, __pthread_mutex_unlock);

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
        (me, Role::Swaps) => swap::try_lock(me, mutex, in_glibc),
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

/// glibc refuses any other clock even if the lock is free, so no trylock may come first.
fn is_supported(clock: c_int) -> bool {
    clock == CLOCK_REALTIME || clock == CLOCK_MONOTONIC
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

#[inline(always)]
fn await_condition(
    condition: Opaque,
    mutex: &Mutex,
    caller: usize,
    wait: impl FnOnce() -> c_int + Copy,
) -> c_int {
    match thread::current() {
        (me, Role::Records) => record::await_condition(me, condition.addr(), mutex, caller, wait),
        (me, Role::Swaps) => swap::await_condition(me, mutex, wait),
        _ => wait(),
    }
}

unsafe extern "C" fn cond_wait(condition: Opaque, mutex: &Mutex, caller: usize) -> c_int {
    // SAFETY: the program keeps glibc's contract.
    await_condition(condition, mutex, caller, || unsafe { glibc::cond_wait(condition, mutex) })
}

unsafe extern "C" fn cond_timedwait(
    condition: Opaque,
    mutex: &Mutex,
    deadline: Deadline,
    caller: usize,
) -> c_int {
    // SAFETY: the program keeps glibc's contract.
    await_condition(condition, mutex, caller, || unsafe {
        glibc::cond_timedwait(condition, mutex, deadline)
    })
}

unsafe extern "C" fn cond_clockwait(
    condition: Opaque,
    mutex: &Mutex,
    clock: c_int,
    deadline: Deadline,
    caller: usize,
) -> c_int {
    // SAFETY: the program keeps glibc's contract.
    await_condition(condition, mutex, caller, || unsafe {
        glibc::cond_clockwait(condition, mutex, clock, deadline)
    })
}

unsafe extern "C" fn cond_signal(condition: Opaque, caller: usize) -> c_int {
    thread::recording().inspect(|me| record::signal_condition(me, condition.addr(), caller));
    // SAFETY: the program keeps glibc's contract.
    unsafe { glibc::cond_signal(condition) }
}

unsafe extern "C" fn cond_broadcast(condition: Opaque, caller: usize) -> c_int {
    thread::recording().inspect(|me| record::signal_condition(me, condition.addr(), caller));
    // SAFETY: the program keeps glibc's contract.
    unsafe { glibc::cond_broadcast(condition) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn sem_post(semaphore: *const Semaphore) -> c_int {
    thread::ready();
    record::post_semaphore(thread::this_thread(), semaphore.addr());
    // SAFETY: the program keeps glibc's contract.
    unsafe { glibc::sem_post(semaphore) }
}

macro_rules! semaphore_waits {
    ($($name:ident($($argument:ident: $type:ty),*);)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(semaphore: &Semaphore $(, $argument: $type)*) -> c_int {
            // SAFETY: the program keeps glibc's contract.
            let wait = || unsafe { glibc::$name(semaphore $(, $argument)*) };
            match thread::recording() {
                Some(me) => record::await_semaphore(me, semaphore, wait),
                None => wait(),
            }
        }
    )*};
}

semaphore_waits! {
    sem_wait();
    sem_timedwait(deadline: Deadline);
    sem_clockwait(clock: c_int, deadline: Deadline);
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
