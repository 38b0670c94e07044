//! Starting up: once for each `exec`, and again in each forked child.

use std::ffi::{CStr, c_char, c_int};
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64};

use crate::layout::{MAGIC, Shared, mix};
use crate::request::{SHARED_FILE_VARIABLE, SWAP_VARIABLE};
use crate::{frames, glibc, swap, system, thread};

/// What lasts until the next fork. It has a page to itself, which a child finds wiped.
#[repr(C)]
pub struct Process {
    /// Unlike any other process's, and zero once this is a child's stale copy.
    pub key: AtomicU64,
    id: AtomicU32,
    pub swapping: AtomicPtr<swap::Swapping>,
}

static PROCESS: AtomicPtr<Process> = AtomicPtr::new(ptr::null_mut());
static SHARED: AtomicPtr<Shared> = AtomicPtr::new(ptr::null_mut());

const NOT_BEGUN: u32 = 0;
const BEGUN: u32 = 1;
const DONE: u32 = 2;
static START: AtomicU32 = AtomicU32::new(NOT_BEGUN);

unsafe extern "C" {
    static environ: *const *const c_char;
    static __libc_stack_end: *const usize;
    fn pthread_atfork(prepare: usize, parent: usize, child: extern "C" fn()) -> c_int;
}

/// Opens the shared file before the program can change its user or its root, or forbid system calls.
#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = {
    extern "C" fn construct() {
        thread::starting(|| {
            start();
            if shared().is_some() && !swap::was_asked() {
                frames::save_relative_files();
            }
        });
        // SAFETY: it takes any handlers, and this library is never unloaded.
        unsafe { pthread_atfork(0, 0, wipe) };
    }
    construct
};

/// For kernels and emulators that do not wipe the page. An earlier handler may have taken a lock, and so
/// have made the child's own.
extern "C" fn wipe() {
    // SAFETY: the page is never unmapped.
    let process = unsafe { PROCESS.load(Relaxed).as_ref() };
    if let Some(process) = process.filter(|it| it.id.load(Relaxed) != std::process::id()) {
        process.key.store(0, Relaxed);
    }
}

pub fn shared() -> Option<&'static Shared> {
    // SAFETY: the file is never unmapped.
    unsafe { SHARED.load(Relaxed).as_ref() }
}

#[inline(always)]
pub fn has_started() -> bool {
    START.load(Acquire) == DONE
}

pub fn start() {
    if has_started() {
        return;
    }
    glibc::look_up();
    if START.compare_exchange(NOT_BEGUN, BEGUN, Acquire, Acquire).is_err() {
        return system::wait_until(has_started);
    }
    let file = variable(SHARED_FILE_VARIABLE);
    if let Some(start) = file.and_then(|path| system::map_file(path, size_of::<Shared>())) {
        // SAFETY: it is large enough, and all atomics.
        let shared: &Shared = unsafe { start.cast().as_ref() };
        if shared.magic.load(Relaxed) == MAGIC {
            shared.processes.fetch_add(1, Relaxed);
            SHARED.store(start.as_ptr().cast(), Relaxed);
            frames::start(shared);
        }
    }
    if let Some(request) = variable(SWAP_VARIABLE).and_then(|text| text.to_str().ok()) {
        swap::start(request);
    }
    START.store(DONE, Release);
}

/// `None` if there is no memory for it.
pub fn current() -> Option<&'static Process> {
    start();
    let seen = PROCESS.load(Acquire);
    // SAFETY: no page is ever unmapped.
    if let Some(process) = unsafe { seen.as_ref() }.filter(|it| it.key.load(Relaxed) != 0) {
        return Some(process);
    }
    let page = system::map_private(size_of::<Process>())?;
    system::wipe_on_fork(page, size_of::<Process>());
    // SAFETY: the page is zeros, and nobody else's.
    let process: &Process = unsafe { page.cast().as_ref() };
    let key = mix(mix(system::now(false)) ^ u64::from(system::thread_id())) | 1;
    process.key.store(key, Relaxed);
    process.id.store(std::process::id(), Relaxed);
    process.swapping.store(swap::Swapping::new(), Relaxed);
    match PROCESS.compare_exchange(seen, page.as_ptr().cast(), AcqRel, Acquire) {
        Ok(_) => {
            if let Some(shared) = shared().filter(|_| !seen.is_null()) {
                shared.processes.fetch_add(1, Relaxed);
            }
            Some(process)
        }
        Err(_) => current(),
    }
}

fn variable(name: &str) -> Option<&'static CStr> {
    // SAFETY: both lists are of C strings and end in null. Until the C library's constructor has set
    // `environ`, the list is where the kernel put it: after the count of arguments and their list.
    unsafe {
        let mut entry = match environ.is_null() {
            true => __libc_stack_end.add(*__libc_stack_end + 2).cast(),
            false => environ,
        };
        while !(*entry).is_null() {
            let text = CStr::from_ptr(*entry).to_bytes_with_nul();
            if let Some([b'=', value @ ..]) = text.strip_prefix(name.as_bytes()) {
                return CStr::from_bytes_with_nul(value).ok();
            }
            entry = entry.add(1);
        }
    }
    None
}
