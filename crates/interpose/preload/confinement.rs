//! What the program has forbidden itself, and so this library too.
//!
//! A seccomp filter may kill at any call that the program does not make itself. Under one, the library
//! does without all but `futex`, which whoever waits for a mutex must be allowed.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32};

use crate::layout::{Obstacle, Shared};
use crate::system;

/// What may be called.
#[derive(Clone, Copy)]
pub enum Filter {
    /// Anything.
    None,
    /// What the loader has called: the filter is older than the `exec`.
    Inherited,
    /// Nothing else.
    Own,
}

/// A [`Filter`].
pub static FILTER: AtomicU8 = AtomicU8::new(Filter::None as u8);
/// The threads that are between looking at it and making their call.
static CALLERS: AtomicU32 = AtomicU32::new(0);
static IS_CLOCK_FORBIDDEN: AtomicBool = AtomicBool::new(false);

pub fn is_confined() -> bool {
    FILTER.load(Relaxed) != Filter::None as u8
}

/// Makes `calls` unless there is a stricter filter than `strictest`.
pub fn if_allowed<R>(strictest: Filter, calls: impl FnOnce() -> Option<R>) -> Option<R> {
    // SeqCst: `expect_filter` sees this thread, or this thread sees the filter.
    CALLERS.fetch_add(1, SeqCst);
    let result = (FILTER.load(SeqCst) <= strictest as u8).then(calls).flatten();
    CALLERS.fetch_sub(1, SeqCst);
    result
}

/// The program is about to install a filter, which may be for every thread.
pub fn expect_filter() {
    FILTER.store(Filter::Own as u8, SeqCst);
    system::wait_a_while(|| CALLERS.load(SeqCst) == 0);
}

/// For a forked child, which has none of its parent's other threads.
pub fn forget_callers() {
    CALLERS.store(0, Relaxed);
}

/// Finds out whether the process has inherited a filter that lockbench has not tried our calls under,
/// as it has under a container's.
pub fn start(shared: Option<&Shared>) {
    let [mode, count] = status_fields([b"\nSeccomp:", b"\nSeccomp_filters:"]);
    let tried = shared.map_or(0, |it| it.filters_tried.load(Relaxed));
    let has_untried = match (mode, count) {
        (_, Some(count)) => count > tried,
        (Some(0), _) => false,
        (Some(_), _) if tried == 0 => true,
        // Kernels before 5.9 do not count them, and there may be no /proc.
        _ => shared.is_some_and(|it| it.has_met(Obstacle::Filter)),
    };
    if has_untried {
        FILTER.fetch_max(Filter::Inherited as u8, SeqCst);
        shared.inspect(|it| it.note(Obstacle::Filter));
    }
}

/// Whether the kernel says so.
pub fn has_no_filter() -> bool {
    status_fields([b"\nSeccomp:"]) == [Some(0)]
}

fn status_fields<const N: usize>(names: [&[u8]; N]) -> [Option<u32>; N] {
    let (mut matched, mut values) = ([0; N], [None; N]);
    system::read_file(c"/proc/self/status", Filter::Inherited, |byte| {
        for ((name, matched), value) in names.iter().zip(&mut matched).zip(&mut values) {
            match (name.get(*matched), char::from(byte).to_digit(10)) {
                _ if byte == b'\n' => *matched = 1,
                (Some(&next), _) => *matched = if next == byte { *matched + 1 } else { 0 },
                (None, Some(digit)) => *value = Some(value.unwrap_or(0) * 10 + digit),
                (None, None) => {}
            }
        }
        true
    });
    values
}

/// A thread is about to make reading the processor's counter a fault, for itself and the threads that
/// it starts. The kernel's exact clocks read it too.
pub fn forbid_clock() {
    IS_CLOCK_FORBIDDEN.store(true, SeqCst);
}

pub fn is_clock_forbidden() -> bool {
    IS_CLOCK_FORBIDDEN.load(Relaxed)
}
