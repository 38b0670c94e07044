//! `mlockall`, for the program's memory alone.
//!
//! The library's own is large and nearly all untouched. The kernel would fill it, and count it against
//! the program's limit.

use std::ffi::c_int;
use std::ops::Range;

use crate::glibc::{self, Limit};
use crate::layout::Obstacle;
use crate::system::{self, PAGE};
use crate::{arena, confinement, loaded, memory_map, process, thread};

const CURRENT: c_int = 1;
const FUTURE: c_int = 2;
const WHEN_TOUCHED: c_int = 4;
const RLIMIT_MEMLOCK: c_int = 8;

#[unsafe(no_mangle)]
pub(super) extern "C" fn mlockall(flags: c_int) -> c_int {
    // The library's mappings must be made before future ones are pinned.
    thread::ready();
    // SAFETY: it takes any flags.
    let in_libc = |flags| unsafe { glibc::mlockall(flags) };
    if flags & FUTURE != 0 {
        arena::unpin_growth();
    }
    if flags & CURRENT == 0 || flags & !(CURRENT | FUTURE | WHEN_TOUCHED) != 0 {
        return in_libc(flags);
    }
    let mut bytes = 0;
    if confinement::is_confined() || !visit_programs_memory(|part| bytes += part.len()) {
        process::note(Obstacle::PinnedLibrary);
        return in_libc(flags);
    }
    // This fills nothing. With the right to pin without limit, or within the limit, it succeeds.
    let is_allowed = system::keeping_errno(|| in_libc(flags | WHEN_TOUCHED) == 0);
    if !is_allowed && bytes as u64 > most_pinned_bytes() {
        return in_libc(flags);
    }
    own_memory().into_iter().for_each(system::unpin);
    if flags & FUTURE != 0 && in_libc(flags & !CURRENT) != 0 {
        return -1;
    }
    // As in the kernel, what cannot be filled is passed over.
    visit_programs_memory(|part| match flags & WHEN_TOUCHED {
        // SAFETY: it takes any range. A sanitizer, whose memory is vast, makes it do nothing.
        0 => _ = system::keeping_errno(|| unsafe { glibc::mlock(part.start, part.len()) }),
        _ if is_allowed => {}
        _ => system::pin_when_touched(part),
    });
    0
}

fn most_pinned_bytes() -> u64 {
    let mut limit = Limit::default();
    // SAFETY: it only fills in `limit`.
    unsafe { glibc::getrlimit(RLIMIT_MEMLOCK, &raw mut limit) };
    limit.soft
}

/// In the order of their addresses.
fn own_memory() -> [Range<usize>; 3] {
    let mut own = [loaded::own_extent(), process::shared_extent(), arena::extent()];
    own.sort_unstable_by_key(|range| range.start);
    own.map(|range| range.start..range.end.next_multiple_of(PAGE))
}

/// Says whether it could. The kernel may have joined a mapping of ours to one of the program's.
fn visit_programs_memory(mut visit: impl FnMut(Range<usize>)) -> bool {
    let own = own_memory();
    memory_map::visit(|Range { mut start, end }| {
        for own in own.iter().filter(|own| own.start < end).chain([&(end..end)]) {
            if start < own.start {
                visit(start..own.start);
            }
            start = start.max(own.end);
        }
    })
}
