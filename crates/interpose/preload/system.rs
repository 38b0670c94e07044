//! System calls and the clock. Calls go through `syscall`, which is no cancellation point.

use std::arch::asm;
use std::ffi::{CStr, c_int, c_long};
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicU32;

unsafe extern "C" {
    fn syscall(number: c_long, ...) -> c_long;
    safe fn __errno_location() -> *mut c_int;
    fn clock_gettime(clock: c_int, time: &mut Timespec) -> c_int;
    safe fn sched_getcpu() -> c_int;
}

#[repr(C)]
#[derive(Default)]
pub struct Timespec {
    pub seconds: i64,
    pub nanoseconds: i64,
}

macro_rules! numbers {
    ($($name:ident = $x86:literal, $arm:literal;)*) => {
        $(const $name: c_long = if cfg!(target_arch = "x86_64") { $x86 } else { $arm };)*
    };
}

numbers! {
    CLOSE = 3, 57;
    FUTEX = 202, 98;
    GETTID = 186, 178;
    LSEEK = 8, 62;
    MADVISE = 28, 233;
    MEMBARRIER = 324, 283;
    MMAP = 9, 222;
    NANOSLEEP = 35, 101;
    OPENAT = 257, 56;
    READ = 0, 63;
    READLINKAT = 267, 78;
    SIGPROCMASK = 14, 135;
}

const AT_FDCWD: isize = -100;
pub const CLOCK_REALTIME: c_int = 0;
pub const CLOCK_MONOTONIC: c_int = 1;

/// Runs `call`, and puts `errno` back.
pub fn keeping_errno<R>(call: impl FnOnce() -> R) -> R {
    let errno = __errno_location();
    // SAFETY: it is this thread's own.
    unsafe {
        let (before, result) = (*errno, call());
        *errno = before;
        result
    }
}

/// `None` if the call failed.
macro_rules! call {
    ($number:expr $(, $argument:expr)*) => {{
        let arguments: &[usize] = &[$($argument as usize),*];
        let at = |index: usize| arguments.get(index).copied().unwrap_or(0);
        // SAFETY: each use below passes what its call takes, and memory that outlives it.
        let result = keeping_errno(|| unsafe { syscall($number, at(0), at(1), at(2), at(3), at(4), at(5)) });
        usize::try_from(result).ok()
    }};
}

const FUTEX_WAIT_PRIVATE: usize = 128;
const FUTEX_WAKE_PRIVATE: usize = 129;

#[unsafe(export_name = "lockbench_futex_wait")]
fn futex_wait(word: &AtomicU32, expected: u32) {
    call!(FUTEX, word.as_ptr(), FUTEX_WAIT_PRIVATE, expected);
}

#[unsafe(export_name = "lockbench_futex_wake_one")]
fn futex_wake_one(word: &AtomicU32) {
    wake_one(word);
}

/// `word` need not be mapped any more.
pub fn wake_one(word: *const AtomicU32) {
    call!(FUTEX, word, FUTEX_WAKE_PRIVATE, 1);
}

pub fn thread_id() -> u32 {
    call!(GETTID).unwrap_or(0) as u32
}

/// The CPU that this thread is on.
pub fn cpu() -> Option<usize> {
    keeping_errno(|| sched_getcpu()).try_into().ok()
}

fn sleep(nanoseconds: i64) {
    let time = Timespec { seconds: 0, nanoseconds };
    call!(NANOSLEEP, &raw const time);
}

/// Waits for a thread that is a few instructions from done. It may be off its CPU, and of a lower
/// priority, so yielding would not do.
pub fn wait_until(mut is_done: impl FnMut() -> bool) {
    for look in 0_u64.. {
        match is_done() {
            true => break,
            false if look < 256 => std::hint::spin_loop(),
            false => sleep(20_000),
        }
    }
}

/// Runs `work` with no signal handler in its midst.
pub fn without_signals<R>(work: impl FnOnce() -> R) -> R {
    const SET_MASK: usize = 2;
    let (all, mut before) = (u64::MAX, 0_u64);
    call!(SIGPROCMASK, SET_MASK, &raw const all, &raw mut before, 8);
    let result = work();
    call!(SIGPROCMASK, SET_MASK, &raw const before, 0, 8);
    result
}

const READ_WRITE: usize = 3;

/// Zeros that cost nothing until they are touched.
pub fn map_private(bytes: usize) -> Option<NonNull<u8>> {
    const PRIVATE_ANONYMOUS_UNRESERVED: usize = 0x4022;
    let start = call!(MMAP, 0, bytes, READ_WRITE, PRIVATE_ANONYMOUS_UNRESERVED, -1_isize)?;
    NonNull::new(ptr::with_exposed_provenance_mut(start))
}

/// Makes a private mapping zeros in every forked child, from its first instruction.
pub fn wipe_on_fork(start: NonNull<u8>, bytes: usize) {
    call!(MADVISE, start.as_ptr(), bytes, 18);
}

/// Maps all of a file of at least `least_bytes`, and keeps no descriptor.
pub fn map_file(path: &CStr, least_bytes: usize) -> Option<NonNull<u8>> {
    const READ_WRITE_CLOSE_ON_EXEC: usize = 0x8_0002;
    const SEEK_END: usize = 2;
    const SHARED: usize = 1;
    let file = call!(OPENAT, AT_FDCWD, path.as_ptr(), READ_WRITE_CLOSE_ON_EXEC)?;
    let bytes = call!(LSEEK, file, 0, SEEK_END).filter(|&bytes| bytes >= least_bytes);
    let start = bytes.and_then(|bytes| call!(MMAP, 0, bytes, READ_WRITE, SHARED, file));
    call!(CLOSE, file);
    NonNull::new(ptr::with_exposed_provenance_mut(start?))
}

/// Gives each byte of a file to `take`, until that returns false.
pub fn read_file(path: &CStr, mut take: impl FnMut(u8) -> bool) {
    const CLOSE_ON_EXEC: usize = 0x8_0000;
    let Some(file) = call!(OPENAT, AT_FDCWD, path.as_ptr(), CLOSE_ON_EXEC) else { return };
    let mut room = [0_u8; 512];
    while let Some(bytes @ 1..) = call!(READ, file, room.as_mut_ptr(), room.len())
        && room.iter().take(bytes).all(|&byte| take(byte))
    {}
    call!(CLOSE, file);
}

pub fn read_link<'a>(path: &CStr, room: &'a mut [u8]) -> Option<&'a [u8]> {
    let (start, bytes) = (room.as_mut_ptr(), room.len());
    room.get(..call!(READLINKAT, AT_FDCWD, path.as_ptr(), start, bytes)?)
}

/// Says whether [`fence_every_thread`] works. It lasts through a fork.
pub fn allow_fencing_every_thread() -> bool {
    call!(MEMBARRIER, 16).is_some() && call!(MEMBARRIER, 8).is_some()
}

/// Acts as a full fence in every thread of the process, so that theirs can be the compiler's alone.
/// Says whether it did: the program may have forbidden the call since it started.
pub fn fence_every_thread() -> bool {
    call!(MEMBARRIER, 8).is_some()
}

/// The same reading as lockbench's own clock makes, so that it knows the cost.
#[inline(always)]
pub fn now(reads_counter: bool) -> u64 {
    if !reads_counter {
        let mut time = Timespec::default();
        // SAFETY: it only fills in `time`.
        unsafe { clock_gettime(CLOCK_MONOTONIC, &mut time) };
        return time.seconds as u64 * 1_000_000_000 + time.nanoseconds as u64;
    }
    let ticks: u64;
    // SAFETY: it writes only the registers that are named.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!("lfence", "rdtsc", "lfence", "shl rdx, 32", "or rax, rdx", out("rax") ticks, out("rdx") _, options(nostack));
        #[cfg(target_arch = "aarch64")]
        asm!("isb", "mrs {}, cntvct_el0", "isb", out(reg) ticks, options(nostack, preserves_flags));
    }
    ticks
}
