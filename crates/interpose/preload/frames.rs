//! Who called: return addresses as places in files, which are the same in every run.

use std::ffi::{CStr, c_char, c_int};
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicUsize};

use crate::layout::{FRAMES, FileName, OFFSET_BITS, fingerprint, mix};
use crate::loaded::{self, Found};
use crate::system::{CLOCK_REALTIME, PAGE};
use crate::thread::Thread;
use crate::{memory_map, process, system};

unsafe extern "C" {
    /// The library's own copy, which takes no lock and knows nothing of the frames that a JIT registers.
    fn _Unwind_Backtrace(
        visit: unsafe extern "C" fn(*mut u8, &mut Walk) -> c_int,
        walk: &mut Walk,
    ) -> c_int;
    fn _Unwind_GetIP(context: *mut u8) -> usize;
    safe fn getauxval(kind: u64) -> *const c_char;
}

/// The loader knows the main program by no name. Its path is written at the start, and ends in a zero.
static PROGRAM: [AtomicU8; 4097] = [const { AtomicU8::new(0) }; 4097];

pub fn start() {
    const AT_BASE: u64 = 7;
    const AT_EXECFN: u64 = 31;
    let path = &PROGRAM[..4096];
    // If the kernel loaded no loader, then what it started was the loader, and not the program.
    if !getauxval(AT_BASE).is_null() && system::read_link(c"/proc/self/exe", path).is_none() {
        // SAFETY: the kernel gives every program its path, as a C string.
        let given = unsafe { CStr::from_ptr(getauxval(AT_EXECFN)) }.to_bytes();
        path.iter().zip(given).for_each(|(to, &from)| to.store(from, Relaxed));
    }
}

struct File {
    /// What is added to the addresses in it.
    base: usize,
    /// Where its first page is.
    start: usize,
    /// As it was given to the loader. It is empty if that is not known.
    name: &'static [u8],
}

/// Of a file that the loader says begins at `start`. It tells only of one segment of a program that has gaps.
pub fn first_page(file: &loaded::File, start: usize) -> usize {
    const AT_PHDR: u64 = 3;
    (if file.name().is_empty() { getauxval(AT_PHDR).addr() } else { start }) & !(PAGE - 1)
}

/// The file holds a frame of this thread, so it stays loaded while its name is used.
fn file_at(address: usize) -> Option<File> {
    let Found { start, file: Some(file), .. } = loaded::find(address).ok()?? else { return None };
    let name = match file.name() {
        // SAFETY: it ends in a zero, and changes no more.
        [] => unsafe { CStr::from_ptr(PROGRAM.as_ptr().cast()) }.to_bytes(),
        name => name,
    };
    Some(File { base: file.base, start: first_page(file, start), name })
}

/// The frame of a return address, or 0 if it is in no file. The file's name is saved.
pub fn frame(address: usize) -> u64 {
    let file = (address != 0).then(|| file_at(address)).flatten();
    let Some((file, shared)) = file.zip(process::shared()) else { return 0 };
    // SAFETY: the page is mapped for as long as the file holds a frame of this thread.
    let page =
        unsafe { std::slice::from_raw_parts(std::ptr::with_exposed_provenance(file.start), PAGE) };
    let fingerprint = fingerprint(page);
    let hash = file.name.iter().fold(fingerprint, |hash, &byte| mix(hash ^ u64::from(byte))) | 1;
    // A key is short enough for two files to want the same one, so the later tries another.
    let is_its_own = |&key: &u64| {
        let saved =
            shared.recording.files.find_or_add(key).and_then(|it| shared.get_or_make(it, 4));
        saved.is_some_and(|saved| {
            if saved.hash.load(Relaxed) == 0
                && saved.hash.compare_exchange(0, hash, Relaxed, Relaxed).is_ok()
            {
                save(&file, fingerprint, saved);
            }
            saved.hash.load(Relaxed) == hash
        })
    };
    let key = [hash, mix(hash)].map(|it| it >> OFFSET_BITS | 1).into_iter().find(is_its_own);
    key.map_or(0, |key| {
        key << OFFSET_BITS | (address - file.base) as u64 & ((1 << OFFSET_BITS) - 1)
    })
}

/// Saves the files whose paths must be asked for, before the program can forbid that.
pub fn save_relative_files() {
    let _ = loaded::search(|file| {
        if !file.name().starts_with(b"/") && !file.name().starts_with(b"linux-") {
            frame(file.dynamic.addr());
        }
        None::<()>
    });
}

#[cold]
fn save(file: &File, fingerprint: u64, saved: &FileName) {
    saved.fingerprint.store(fingerprint, Relaxed);
    saved.seen_ns.store(system::time_ns(CLOCK_REALTIME), Relaxed);
    if !file.name.starts_with(b"/") {
        // The program may have changed its folder.
        memory_map::path_at(file.start, &saved.path);
    }
    if saved.path[0].load(Relaxed) == 0 {
        saved.path.iter().zip(file.name).for_each(|(to, &from)| to.store(from, Relaxed));
    }
}

#[repr(C)]
struct Walk {
    addresses: [usize; FRAMES],
    /// None of them until `addresses[0]` has been met.
    found: usize,
}

/// The unwinder takes under 3 KiB of stack, and a signal in its midst may take more again.
const STACK_FOR_TRACING: usize = 8 << 10;

/// The lowest and the highest address of the stacks that are too small to unwind on.
static TINY_STACKS: [AtomicUsize; 2] = [AtomicUsize::new(usize::MAX), AtomicUsize::new(0)];

pub fn avoid_stack(stack: Range<usize>) {
    TINY_STACKS[0].fetch_min(stack.start, Relaxed);
    TINY_STACKS[1].fetch_max(stack.end, Relaxed);
}

fn has_room_at(me: &Thread, address: usize) -> bool {
    let tiny = TINY_STACKS[0].load(Relaxed)..TINY_STACKS[1].load(Relaxed);
    !tiny.contains(&address) && address.wrapping_sub(me.signal_stack.get()) > STACK_FOR_TRACING
}

/// The return addresses from `caller` outwards, and then zeros. It takes a microsecond or two.
#[inline(never)]
pub fn trace(me: &Thread, caller: usize) -> [usize; FRAMES] {
    unsafe extern "C" fn visit(context: *mut u8, walk: &mut Walk) -> c_int {
        // SAFETY: the unwinder gave the context.
        let address = unsafe { _Unwind_GetIP(context) };
        if walk.found > 0 || address == walk.addresses[0] {
            walk.addresses[walk.found] = address;
            walk.found += 1;
        }
        (walk.found == FRAMES).into()
    }

    let mut walk = Walk { addresses: [0; FRAMES], found: 0 };
    walk.addresses[0] = caller;
    let has_room = has_room_at(me, (&raw const walk).addr());
    if has_room && process::shared().is_some_and(|it| it.takes_no_stacks.load(Relaxed) == 0) {
        // SAFETY: it only reads the stack.
        unsafe { _Unwind_Backtrace(visit, &mut walk) };
    }
    walk.addresses
}
