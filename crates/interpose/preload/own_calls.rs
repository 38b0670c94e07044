//! What the unwinder and Rust's library get in place of libc's functions. `build.rs` lists them.

use std::ffi::{c_char, c_int};
use std::ptr;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Release};

use crate::loaded::{self, Found, Segment};
use crate::system::{self, Timespec};

#[unsafe(no_mangle)]
extern "C" fn __wrap__dl_find_object(address: usize, result: *mut Found) -> c_int {
    let Ok(Some(found)) = loaded::find(address) else { return -1 };
    // SAFETY: the caller has room for it.
    unsafe { result.write(found) };
    0
}

/// The first fields of `dl_phdr_info`. Without the rest, the unwinder does not use its cache, which
/// needs the loader's lock.
#[repr(C)]
struct Description {
    base: usize,
    name: *const c_char,
    segments: *const Segment,
    segment_count: usize,
}

/// For an unwinder that was built before `_dl_find_object`. Its search starts with the address that
/// it wants, so it is shown only that file.
#[unsafe(no_mangle)]
unsafe extern "C" fn __wrap_dl_iterate_phdr(
    visit: unsafe extern "C" fn(&Description, usize, *mut usize) -> c_int,
    search: *mut usize,
) -> c_int {
    // SAFETY: the address is that of a frame of this thread, so its file stays loaded.
    unsafe {
        let Ok(Some(Found { start, file: Some(file), .. })) = loaded::find(*search) else {
            return 0;
        };
        let segments = loaded::segments(crate::frames::first_page(file, start));
        let (segment_count, segments) = (segments.len(), segments.as_ptr());
        let about = Description { base: file.base, name: ptr::null(), segments, segment_count };
        visit(&about, size_of::<Description>(), search)
    }
}

/// The unwinder fills one table with constants, which two threads may do at once. Nobody waits.
#[unsafe(no_mangle)]
extern "C" fn __wrap_pthread_once(is_done: &AtomicU32, fill: extern "C" fn()) -> c_int {
    if is_done.load(Acquire) == 0 {
        fill();
        is_done.store(1, Release);
    }
    0
}

#[unsafe(no_mangle)]
extern "C" fn __wrap_clock_gettime(clock: c_int, time: &mut Timespec) -> c_int {
    system::read_clock(clock, time);
    0
}

#[unsafe(no_mangle)]
extern "C" fn __wrap_sched_yield() -> c_int {
    system::yield_cpu();
    0
}
