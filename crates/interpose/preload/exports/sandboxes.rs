//! `prctl` and `syscall`, by which a program takes rights from itself. The library must know first.

use std::arch::naked_asm;
use std::ffi::{c_int, c_long};

use super::limits::note_unraised;
use super::mappings::note_mapping;
use super::pinning::mlockall;
use crate::layout::Obstacle;
use crate::system::{MLOCKALL, MMAP, PRCTL, PRLIMIT, SECCOMP, SETRLIMIT};
use crate::{arena, confinement, glibc, process, swap, thread};

const PR_SET_SECCOMP: c_int = 22;
const PR_SET_TSC: c_int = 26;

fn before_prctl(option: c_int, first: usize, second: usize) {
    match (option, first as c_int) {
        (PR_SET_SECCOMP, 1) => before_strict_mode(),
        (PR_SET_SECCOMP, 2) if second != 0 => before_filter(),
        (PR_SET_TSC, 2) => before_forbidding_clock(),
        _ => {}
    }
}

fn before_filter() {
    thread::ready();
    arena::grow_ahead();
    swap::do_without_membarrier();
    process::note(Obstacle::Filter);
    confinement::expect_filter();
}

fn before_strict_mode() {
    before_filter();
    before_forbidding_clock();
}

fn before_forbidding_clock() {
    // No other processor lets it.
    if cfg!(target_arch = "x86_64") {
        thread::ready();
        confinement::forbid_clock();
        thread::this_thread().stop_recording();
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn prctl(option: c_int, a: usize, b: usize, c: usize, d: usize) -> c_int {
    before_prctl(option, a, b);
    // SAFETY: the program keeps libc's contract.
    unsafe { glibc::prctl(option, a, b, c, d) }
}

/// All other calls go on with no frame of ours, as `clone` and `vfork` need.
#[unsafe(no_mangle)]
#[unsafe(naked)]
unsafe extern "C" fn syscall() {
    macro_rules! body {
        ($($line:literal)*) => {
            naked_asm!(
                ".cfi_startproc", $($line,)* ".cfi_endproc",
                prctl = const PRCTL, seccomp = const SECCOMP, mlockall = const MLOCKALL,
                mmap = const MMAP, prlimit = const PRLIMIT, setrlimit = const SETRLIMIT,
                watched = sym watched_syscall, next = sym glibc::address::syscall,
            )
        };
    }
    #[cfg(target_arch = "x86_64")]
    body!(
        "cmp edi, {prctl}" "je {watched}"
        "cmp edi, {seccomp}" "je {watched}"
        "cmp edi, {mlockall}" "je {watched}"
        "cmp edi, {mmap}" "je {watched}"
        "cmp edi, {prlimit}" "je {watched}"
        "cmp edi, {setrlimit}" "je {watched}"
        "jmp [rip + {next}]"
    );
    #[cfg(target_arch = "aarch64")]
    body!(
        "cmp w0, {prctl}" "b.eq 2f"
        "cmp w0, {seccomp}" "b.eq 2f"
        "cmp w0, {mlockall}" "b.eq 2f"
        "cmp w0, {mmap}" "b.eq 2f"
        "cmp w0, {prlimit}" "b.eq 2f"
        "cmp w0, {setrlimit}" "b.eq 2f"
        "adrp x16, {next}" "ldr x16, [x16, :lo12:{next}]" "br x16"
        "2:" "b {watched}"
    );
}

unsafe extern "C" fn watched_syscall(
    number: u32,
    a: usize,
    b: usize,
    c: usize,
    d: usize,
    e: usize,
    f: usize,
) -> c_long {
    match (number as usize, a as c_int) {
        (MLOCKALL, flags) => return mlockall(flags).into(),
        (PRCTL, option) => before_prctl(option, b, c),
        // With other arguments, it only asks what the kernel offers.
        (SECCOMP, 0) if b as u32 == 0 => before_strict_mode(),
        (SECCOMP, 1) if c != 0 => before_filter(),
        (PRLIMIT, _) => note_unraised(b as c_int, c),
        (SETRLIMIT, resource) => note_unraised(resource, b),
        _ => {}
    }
    // SAFETY: the program keeps libc's contract.
    let result = unsafe { glibc::syscall(number as usize, a, b, c, d, e, f) };
    if number as usize == MMAP {
        note_mapping(result as usize, b, c as c_int, d as c_int, e as c_int);
    }
    result
}
