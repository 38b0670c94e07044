//! The calls with a choice of clock, for glibc before 2.30 and for musl. A program that asks whether its
//! C library has them finds this library's, so they must work.

use std::ffi::c_int;

use crate::glibc::{self, Deadline, Opaque};
use crate::system::{self, CLOCK_MONOTONIC, CLOCK_REALTIME, Timespec};

const SECOND: i128 = 1_000_000_000;

/// Calls `wait` with the same deadline on the clock `to`.
pub unsafe fn on_clock(
    to: c_int,
    from: c_int,
    deadline: Deadline,
    wait: impl FnOnce(Deadline) -> c_int,
) -> c_int {
    // SAFETY: the program keeps glibc's contract.
    let given = unsafe { *deadline };
    if from == to || !(0..SECOND).contains(&given.nanoseconds.into()) {
        return wait(deadline);
    }
    let nanoseconds =
        |time: Timespec| i128::from(time.seconds) * SECOND + i128::from(time.nanoseconds);
    let left = nanoseconds(given) - nanoseconds(system::time(from));
    let end = (nanoseconds(system::time(to)) + left).max(0);
    let seconds = (end / SECOND).try_into().unwrap_or(i64::MAX);
    wait(&Timespec { seconds, nanoseconds: (end % SECOND) as i64 })
}

/// The same for a call that returns its error.
pub unsafe fn lock_by(
    to: c_int,
    from: c_int,
    deadline: Deadline,
    wait: impl FnOnce(Deadline) -> c_int,
) -> c_int {
    const EINVAL: c_int = 22;
    match from {
        // SAFETY: the caller keeps the same contract.
        CLOCK_REALTIME | CLOCK_MONOTONIC => unsafe { on_clock(to, from, deadline, wait) },
        _ => EINVAL,
    }
}

/// The clock that a condition was made with.
pub unsafe fn clock_of(condition: Opaque) -> c_int {
    // SAFETY: these are within it: musl's `_c_clock`, and the flags of glibc before and from 2.25.
    let word = |index: usize| unsafe { condition.cast::<c_int>().add(index).read_volatile() };
    match glibc::minor_version() {
        0 => word(4),
        1..25 => word(10) & 1,
        25.. => word(8) >> 1 & 1,
    }
}
