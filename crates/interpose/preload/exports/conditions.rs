//! `pthread_cond_*` and `sem_*`.

use std::ffi::c_int;

use crate::glibc::{self, Deadline, Mutex, Opaque, Semaphore};
use crate::thread::{self, Role};
use crate::{record, swap};

export! {
    pthread_cond_wait = cond_wait, "rdx", "x2";
    pthread_cond_timedwait = cond_timedwait, "rcx", "x3";
    pthread_cond_clockwait = cond_clockwait, "r8", "x4";
    pthread_cond_signal = cond_signal, "rsi", "x1";
    pthread_cond_broadcast = cond_broadcast, "rsi", "x1";
    // x86-64's first kind of condition is a pointer to the present kind. `versions` names these.
    lockbench_old_pthread_cond_wait = old_cond_wait, "rdx", "x2";
    lockbench_old_pthread_cond_timedwait = old_cond_timedwait, "rcx", "x3";
    lockbench_old_pthread_cond_signal = old_cond_signal, "rsi", "x1";
    lockbench_old_pthread_cond_broadcast = old_cond_broadcast, "rsi", "x1";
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

macro_rules! condition_waits {
    ($($name:ident($($argument:ident: $type:ty),*);)*) => {$(
        unsafe extern "C" fn $name(condition: Opaque, mutex: &Mutex, $($argument: $type,)* caller: usize) -> c_int {
            // SAFETY: the program keeps glibc's contract.
            let wait = || unsafe { glibc::$name(condition, mutex $(, $argument)*) };
            await_condition(condition, mutex, caller, wait)
        }
    )*};
}

condition_waits! {
    cond_wait();
    cond_timedwait(deadline: Deadline);
    cond_clockwait(clock: c_int, deadline: Deadline);
    old_cond_wait();
    old_cond_timedwait(deadline: Deadline);
}

macro_rules! condition_signals {
    ($($name:ident),*) => {$(
        unsafe extern "C" fn $name(condition: Opaque, caller: usize) -> c_int {
            thread::recording().inspect(|me| record::signal_condition(me, condition.addr(), caller));
            // SAFETY: the program keeps glibc's contract.
            unsafe { glibc::$name(condition) }
        }
    )*};
}

condition_signals!(cond_signal, cond_broadcast, old_cond_signal, old_cond_broadcast);

#[unsafe(no_mangle)]
unsafe extern "C" fn sem_post(semaphore: *const Semaphore) -> c_int {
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
