//! Starting up: once for each `exec`, and again in each forked child.

use std::ffi::{CStr, c_char, c_int};
use std::ops::Range;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64, AtomicUsize};

use crate::layout::{Obstacle, SOCKET_VARIABLE, Shared, mix};
use crate::request::{SHARED_FILE_VARIABLE, SWAP_VARIABLE};
use crate::system::{Advice, CLOCK_MONOTONIC, COARSE, PAGE};
use crate::{confinement, frames, glibc, loaded, shared_file, swap, symbols, system, thread};

/// What lasts until the next fork.
#[repr(C)]
pub struct Process {
    /// Unlike any other process's, and zero once this is a child's stale copy.
    pub key: AtomicU64,
    pub swapping: AtomicPtr<swap::Swapping>,
}

/// A page that a forked child finds wiped. The child takes the next place in it, so that its parent's
/// stays zeros, and it need make no system call.
#[repr(C)]
struct WipedPage {
    is_unwiped: AtomicBool,
    places: [Process; PAGE / size_of::<Process>() - 1],
}

static WIPED_PAGE: AtomicPtr<WipedPage> = AtomicPtr::new(ptr::null_mut());
static PLACES_TAKEN: AtomicUsize = AtomicUsize::new(0);
static PROCESS: AtomicPtr<Process> = AtomicPtr::new(ptr::null_mut());
static SHARED: AtomicPtr<Shared> = AtomicPtr::new(ptr::null_mut());
/// The shared file's mapping, even if nothing is counted into it.
static MAPPING: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];

const NOT_BEGUN: u32 = 0;
const BEGUN: u32 = 1;
const DONE: u32 = 2;
static START: AtomicU32 = AtomicU32::new(NOT_BEGUN);
static IS_CONSTRUCTED: AtomicBool = AtomicBool::new(false);

type Handler = Option<extern "C" fn()>;

unsafe extern "C" {
    static environ: *const *const c_char;
}

optional! {
    STACK_END = "__libc_stack_end": &'static AtomicPtr<usize>;
    REGISTER_AT_FORK = "__register_atfork": extern "C" fn(Handler, Handler, Handler, usize) -> c_int;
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
        IS_CONSTRUCTED.store(true, Relaxed);
        if let Some(register) = REGISTER_AT_FORK.filter(|_| takes_part()) {
            register(Some(before_fork), None, Some(in_forked_child), 0);
        }
    }
    construct
};

fn wiped_page() -> Option<&'static WipedPage> {
    // SAFETY: the page is never unmapped.
    unsafe { WIPED_PAGE.load(Relaxed).as_ref() }
}

extern "C" fn before_fork() {
    wiped_page().inspect(|page| page.is_unwiped.store(true, Relaxed));
}

/// Wipes the page where the kernel or an emulator has not. Where it has, an earlier handler may have
/// taken a lock, and so the child's place.
extern "C" fn in_forked_child() {
    loaded::forget_readers();
    confinement::forget_callers();
    if let Some(page) = wiped_page().filter(|page| page.is_unwiped.swap(false, Relaxed)) {
        page.places.iter().for_each(|place| place.key.store(0, Relaxed));
    }
}

pub fn shared() -> Option<&'static Shared> {
    // SAFETY: the file is never unmapped.
    unsafe { SHARED.load(Relaxed).as_ref() }
}

/// The addresses that the shared file takes.
pub fn shared_extent() -> Range<usize> {
    MAPPING[0].load(Relaxed)..MAPPING[1].load(Relaxed)
}

/// Tells lockbench.
pub fn note(obstacle: Obstacle) {
    shared().inspect(|shared| shared.note(obstacle));
}

#[inline(always)]
pub fn has_started() -> bool {
    START.load(Acquire) == DONE
}

/// Whether this library's constructor has run, and so the C library's.
pub fn is_constructed() -> bool {
    IS_CONSTRUCTED.load(Relaxed)
}

/// Once it has started, whether the library does anything but pass calls on.
pub fn takes_part() -> bool {
    wiped_page().is_some()
}

pub fn start() {
    if has_started() {
        return;
    }
    glibc::look_up();
    if START.compare_exchange(NOT_BEGUN, BEGUN, Acquire, Acquire).is_err() {
        return system::wait_until(has_started);
    }
    let shared = map_shared_file();
    confinement::start(shared);
    system::without_signals(|| {
        if let Some((obstacle, shared)) = take_part(shared).err().zip(shared) {
            shared.note(obstacle);
        }
        START.store(DONE, Release);
    });
}

fn map_shared_file() -> Option<&'static Shared> {
    let mapping = shared_file::by_path(variable(SHARED_FILE_VARIABLE)?).or_else(|| {
        shared_file::by_socket(variable(SOCKET_VARIABLE).filter(|_| confinement::has_no_filter())?)
    })?;
    let start = mapping.addr().get();
    MAPPING[0].store(start, Relaxed);
    MAPPING[1].store(start + mapping.len(), Relaxed);
    if mapping.len() < size_of::<Shared>() {
        // SAFETY: the field is in the first page.
        let obstacles = unsafe { &(*mapping.cast::<Shared>().as_ptr()).obstacles };
        obstacles.fetch_or(Obstacle::NoRoomToStart.bit(), Relaxed);
        return None;
    }
    // SAFETY: it is large enough, and all atomics.
    Some(unsafe { mapping.cast().as_ref() })
}

fn take_part(shared: Option<&'static Shared>) -> Result<(), Obstacle> {
    if let Some(shared) = shared {
        system::advise(
            NonNull::from(shared).cast(),
            shared_extent().len(),
            Advice::LeaveOutOfCores,
        );
    }
    if glibc::minor_version() == 0 {
        return Err(Obstacle::OtherLibc);
    }
    if let Ok(Some(sanitizer)) = loaded::search(sanitizer_in) {
        return Err(sanitizer);
    }
    let page = system::map_private(0, PAGE).ok_or(Obstacle::NoRoomToStart)?;
    system::advise(page, PAGE, Advice::WipeOnFork);
    WIPED_PAGE.store(page.as_ptr().cast(), Relaxed);
    system::find_clock();
    if let Some(shared) = shared {
        shared.processes.fetch_add(1, Relaxed);
        SHARED.store(ptr::from_ref(shared).cast_mut(), Relaxed);
        frames::start();
    }
    if let Some(request) = variable(SWAP_VARIABLE).and_then(|text| text.to_str().ok()) {
        swap::start(request);
    }
    Ok(())
}

/// These two must see all that a program does, and take what they see of this library for its faults.
fn sanitizer_in(file: &loaded::File) -> Option<Obstacle> {
    let has = |name| symbols::in_file(file, name, None).is_some();
    // GCC's static runtime shows only the functions of libc that it replaces.
    let watches_threads =
        || has(c"pthread_barrier_wait") && has(c"memmove") && !has(c"gnu_get_libc_version");
    match has(c"__msan_init") {
        true => Some(Obstacle::MemorySanitizer),
        false => (has(c"__tsan_init") || watches_threads()).then_some(Obstacle::ThreadSanitizer),
    }
}

/// `None` if the library takes no part. It makes no system call, and a signal handler may enter it again.
pub fn current() -> Option<&'static Process> {
    thread::ready();
    let (places, seen) = (&wiped_page()?.places, PROCESS.load(Acquire));
    // SAFETY: the page is never unmapped.
    if let Some(process) = unsafe { seen.as_ref() }.filter(|it| it.key.load(Relaxed) != 0) {
        return Some(process);
    }
    let place = PLACES_TAKEN.fetch_add(1, Relaxed);
    let process = &places[place % places.len()];
    let ingredients = [
        system::time_ns(CLOCK_MONOTONIC + COARSE),
        system::thread_id().into(),
        ptr::from_ref(process).addr() as u64,
        shared().map_or(0, |it| it.keys_made.fetch_add(1, Relaxed).into()),
    ];
    process.key.store(ingredients.iter().fold(0, |key, it| mix(key ^ it)) | 1, Relaxed);
    process.swapping.store(swap::Swapping::new(), Relaxed);
    match PROCESS.compare_exchange(seen, ptr::from_ref(process).cast_mut(), AcqRel, Acquire) {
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
            true => {
                STACK_END.map(|it| it.load(Relaxed)).map(|it| it.add(*it + 2))?.cast_const().cast()
            }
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
