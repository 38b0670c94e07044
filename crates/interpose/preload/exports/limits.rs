//! The limits that a program sets on its memory and its stacks. Each is raised by what the library takes,
//! so that the program has the room that it has plain, and is read back as it was given.

use std::ffi::c_int;
use std::ptr;

use crate::glibc::{self, Limit, Opaque, SignalStack};
use crate::layout::Obstacle;
use crate::{arena, frames, loaded, process, system, thread};

const RLIMIT_DATA: c_int = 2;
const RLIMIT_AS: c_int = 9;

/// The library's thread-local state, and its deepest call.
const STACK_BYTES: u64 = 8 << 10;
/// A larger stack was not cut so fine.
const SMALL_STACK_BYTES: u64 = 256 << 10;
/// One that the program has made itself is not unwound up to this size.
const TINY_STACK_BYTES: usize = 32 << 10;

/// A raised size leaves `mark` when it is divided by `round`, so that it is known for one even after an
/// `exec`. The kernel rounds that away.
struct Marking {
    round: u64,
    mark: u64,
}

const LIMITS: Marking = Marking { round: 8, mark: 5 };
/// libc rounds a stack to 64 bytes at most, so `pthread_getattr_np` gives this mark back.
const STACKS: Marking = Marking { round: 512, mark: 448 };

impl Marking {
    /// "No limit" stays as it is.
    fn raised(&self, size: u64, by: u64) -> u64 {
        (size - size % self.round).checked_add(by + self.mark).unwrap_or(size)
    }

    /// As it was given, but rounded down.
    fn as_given(&self, size: u64, raised_by: impl FnOnce() -> u64) -> u64 {
        let lower = || size.checked_sub(raised_by() + self.mark);
        (size % self.round == self.mark).then(lower).flatten().unwrap_or(size)
    }
}

/// The same in every process of the program.
fn own_bytes(resource: c_int) -> u64 {
    thread::ready();
    let private = loaded::own_extent().len() + arena::FIRST_BYTES + (64 << 10);
    let shared = if resource == RLIMIT_AS { process::shared_extent().len() } else { 0 };
    (private + shared).next_multiple_of(system::PAGE) as u64
}

/// For a limit that is set past libc's own functions, and so stays as it is.
pub(super) fn note_unraised(resource: c_int, limit: usize) {
    if limit != 0 && [RLIMIT_AS, RLIMIT_DATA].contains(&resource) {
        thread::ready();
        process::note(Obstacle::MemoryLimit);
    }
}

unsafe fn set_limit(
    resource: c_int,
    limit: *const Limit,
    set: impl Fn(*const Limit) -> c_int,
) -> c_int {
    if limit.is_null() || ![RLIMIT_AS, RLIMIT_DATA].contains(&resource) {
        return set(limit);
    }
    // SAFETY: the program keeps libc's contract.
    let Limit { soft, hard } = unsafe { limit.read() };
    if soft == u64::MAX {
        return set(limit);
    }
    let raised = |size| LIMITS.raised(size, own_bytes(resource));
    let is_set = |soft, hard| system::keeping_errno(|| set(&Limit { soft, hard }) == 0);
    // Only a privileged program can raise its hard limit.
    if soft <= hard && (is_set(raised(soft), raised(hard)) || is_set(raised(soft), hard)) {
        return 0;
    }
    process::note(Obstacle::MemoryLimit);
    set(limit)
}

unsafe fn lower_limit(resource: c_int, limit: *mut Limit, status: c_int) -> c_int {
    if status == 0 && [RLIMIT_AS, RLIMIT_DATA].contains(&resource) {
        // SAFETY: the kernel has just written there, if it is not null.
        if let Some(Limit { soft, hard }) = unsafe { limit.as_mut() } {
            [*soft, *hard] =
                [*soft, *hard].map(|size| LIMITS.as_given(size, || own_bytes(resource)));
        }
    }
    status
}

macro_rules! limit_calls {
    ($set:ident, $get:ident, $both:ident) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $set(resource: c_int, limit: *const Limit) -> c_int {
            // SAFETY: the program keeps libc's contract.
            unsafe { set_limit(resource, limit, |limit| glibc::setrlimit(resource, limit)) }
        }

        #[unsafe(no_mangle)]
        unsafe extern "C" fn $get(resource: c_int, limit: *mut Limit) -> c_int {
            // SAFETY: the program keeps libc's contract.
            unsafe { lower_limit(resource, limit, glibc::getrlimit(resource, limit)) }
        }

        #[unsafe(no_mangle)]
        unsafe extern "C" fn $both(
            id: c_int,
            resource: c_int,
            new: *const Limit,
            old: *mut Limit,
        ) -> c_int {
            // SAFETY: the program keeps libc's contract.
            unsafe {
                let set = |new| glibc::prlimit(id, resource, new, old);
                // Another process may not have the library.
                let is_own = id == 0 || id.cast_unsigned() == system::thread_id();
                lower_limit(
                    resource,
                    old,
                    if is_own { set_limit(resource, new, set) } else { set(new) },
                )
            }
        }
    };
}

limit_calls!(setrlimit, getrlimit, prlimit);
limit_calls!(setrlimit64, getrlimit64, prlimit64);

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_attr_setstacksize(attributes: Opaque, bytes: u64) -> c_int {
    // SAFETY: the program keeps libc's contract.
    let set = |bytes| unsafe { glibc::attr_setstacksize(attributes, bytes) };
    match set(bytes) {
        0 if bytes < SMALL_STACK_BYTES => {
            let fitting = [STACKS, LIMITS].into_iter().find(|it| bytes.is_multiple_of(it.round));
            fitting.map_or(0, |marking| set(marking.raised(bytes, STACK_BYTES)))
        }
        status => status,
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_attr_getstacksize(attributes: Opaque, bytes: *mut u64) -> c_int {
    // SAFETY: the program keeps libc's contract.
    unsafe {
        let status = glibc::attr_getstacksize(attributes, bytes);
        if status == 0 && *bytes < SMALL_STACK_BYTES + STACK_BYTES {
            let marking = if (*bytes).is_multiple_of(LIMITS.round) { STACKS } else { LIMITS };
            *bytes = marking.as_given(*bytes, || STACK_BYTES);
        }
        status
    }
}

/// The program gives this stack its memory, so the library can only keep from filling it.
#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_attr_setstack(
    attributes: Opaque,
    bottom: usize,
    bytes: usize,
) -> c_int {
    // SAFETY: the program keeps libc's contract.
    let status = unsafe { glibc::attr_setstack(attributes, bottom, bytes) };
    if status == 0 && bytes <= TINY_STACK_BYTES {
        process::note(Obstacle::TinyStack);
        frames::avoid_stack(bottom..bottom.saturating_add(bytes));
    }
    status
}

/// So too with this one.
#[unsafe(no_mangle)]
unsafe extern "C" fn sigaltstack(new: *const SignalStack, old: *mut SignalStack) -> c_int {
    const DISABLED: c_int = 2;
    // SAFETY: the program keeps libc's contract, and the kernel has read `new`.
    unsafe {
        let status = glibc::sigaltstack(new, old);
        if status == 0 && !new.is_null() && !ptr::eq(new, old) {
            let new = &*new;
            let bottom = if new.flags & DISABLED == 0 { new.bottom } else { 0 };
            thread::this_thread().signal_stack.set(bottom);
        }
        status
    }
}
