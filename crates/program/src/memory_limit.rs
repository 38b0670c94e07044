//! Keeping lockbench itself within a limit on memory that it was started under.

use std::ptr::null_mut;

use lockbench_sweep::Problem;
use rustix::process::{Resource, getrlimit};

use crate::shared_file::LEAST_BYTES;

/// For lockbench's threads, its samples and its report.
const WORKING_BYTES: usize = 20 << 20;

fn is_limited() -> bool {
    [Resource::As, Resource::Data].iter().any(|&it| getrlimit(it).current.is_some())
}

/// Call it before any thread is started, for each of which glibc would set 64 MB aside.
pub(crate) fn keep_to_one_heap() {
    #[cfg(target_env = "gnu")]
    if is_limited() {
        // SAFETY: it only sets a number in the allocator.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}

fn can_map(bytes: usize, protection: libc::c_int) -> bool {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: the mapping is new, and nothing else knows of it.
    unsafe {
        let start = libc::mmap(null_mut(), bytes, protection, flags, -1, 0);
        start != libc::MAP_FAILED && libc::munmap(start, bytes) == 0
    }
}

/// Whether so much can be allocated, with enough left to finish the work.
pub(crate) fn has_room_for(bytes: usize) -> bool {
    !is_limited() || can_map(bytes.saturating_add(WORKING_BYTES / 2), libc::PROT_WRITE)
}

/// A failed allocation would abort lockbench, after the program had run for nothing. `bytes` are
/// needed besides the shared file, which counts only as address space.
pub(crate) fn refuse_small_limit(bytes: usize) -> Result<(), Problem> {
    let (heap, space) = (bytes + WORKING_BYTES, bytes + WORKING_BYTES + LEAST_BYTES as usize);
    let (flag, needed) = match is_limited() {
        true if !can_map(space, libc::PROT_NONE) => ('v', space),
        true if !can_map(heap, libc::PROT_WRITE) => ('d', heap),
        _ => return Ok(()),
    };
    Err(Problem::new(format!(
        "the limit on memory (`ulimit -{flag}`) is too low for lockbench itself"
    ))
    .hint(format!(
        "raise it by {} MB, or limit only the program: -- sh -c 'ulimit -{flag} N; exec PROGRAM'",
        needed.div_ceil(1_000_000)
    )))
}
