//! Who called: return addresses as places in files, which are the same in every run.

use std::arch::global_asm;
use std::ffi::{CStr, c_char, c_int};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU8};
use std::time::UNIX_EPOCH;

use crate::layout::{FRAMES, FileName, OFFSET_BITS, Shared, fingerprint, mix};
use crate::thread::Thread;
use crate::{process, system};

/// The start of both `link_map` and `dl_phdr_info`.
#[repr(C)]
struct Loaded {
    base: usize,
    name: *const c_char,
    segments: *const Segment,
    segment_count: u16,
}

/// `Elf64_Phdr`.
#[repr(C)]
struct Segment {
    kind: u32,
    unused: [u32; 3],
    address: usize,
    more_unused: [usize; 2],
    bytes: usize,
    alignment: usize,
}

type Visit<T, S> = unsafe extern "C" fn(T, &mut S) -> c_int;

unsafe extern "C" {
    fn dl_iterate_phdr(
        visit: unsafe extern "C" fn(&Loaded, usize, &mut Search) -> c_int,
        search: &mut Search,
    ) -> c_int;
    fn _Unwind_Backtrace(visit: Visit<*mut u8, Walk>, walk: &mut Walk) -> c_int;
    fn _Unwind_GetIP(context: *mut u8) -> usize;
    safe fn getauxval(kind: u64) -> *const c_char;
    /// glibc's `_dl_find_object`, from 2.35. Unlike `dl_iterate_phdr` it takes no lock.
    safe static lockbench_find_object:
        Option<unsafe extern "C" fn(usize, &mut [usize; 16]) -> c_int>;
}

global_asm!(
    ".pushsection .data.rel.ro, \"aw\"",
    ".weak _dl_find_object",
    ".p2align 3",
    ".globl lockbench_find_object",
    ".hidden lockbench_find_object",
    "lockbench_find_object: .quad _dl_find_object",
    ".popsection",
);

/// The loader knows the main program by no name.
static PROGRAM: OnceLock<([u8; 4096], usize)> = OnceLock::new();
/// Set on request, or when the unwinder locks. It does that, and allocates, if a JIT registers frames.
static AVOIDS_UNWINDER: AtomicBool = AtomicBool::new(false);

pub fn start(shared: &Shared) {
    AVOIDS_UNWINDER.store(shared.takes_no_stacks.load(Relaxed) != 0, Relaxed);
    PROGRAM.get_or_init(|| {
        const AT_EXECFN: u64 = 31;
        let mut path = [0; 4096];
        if let Some(length) = system::read_link(c"/proc/self/exe", &mut path).map(<[u8]>::len) {
            return (path, length);
        }
        // SAFETY: the kernel gives every program its path, as a C string.
        let given = unsafe { CStr::from_ptr(getauxval(AT_EXECFN)) }.to_bytes();
        path.iter_mut().zip(given).for_each(|(to, &from)| *to = from);
        (path, given.len().min(4096))
    });
}

#[repr(C)]
struct Search {
    address: usize,
    base: usize,
    start: usize,
    /// Null until the file is found.
    name: *const c_char,
}

struct File {
    /// What is added to the addresses in it.
    base: usize,
    /// Where its first page is.
    start: usize,
    /// As it was given to the loader. It is empty if that is not known.
    name: &'static [u8],
}

const PAGE: usize = 4096;

unsafe extern "C" fn look_in(file: &Loaded, _: usize, search: &mut Search) -> c_int {
    // SAFETY: the loader lists that many.
    let segments = unsafe { std::slice::from_raw_parts(file.segments, file.segment_count.into()) };
    let offset = search.address.wrapping_sub(file.base);
    let is_here =
        segments.iter().any(|it| it.kind == 1 && offset.wrapping_sub(it.address) < it.bytes);
    if is_here {
        (search.base, search.name) = (file.base, file.name);
        let first = segments.iter().find(|it| it.kind == 1);
        search.start = file.base.wrapping_add(first.map_or(0, |it| it.address));
    }
    is_here.into()
}

fn file_at(address: usize) -> Option<File> {
    let mut search = Search { address, base: 0, start: 0, name: std::ptr::null() };
    // SAFETY: the result has room, and its fourth word is a `link_map`. The file holds a frame of this
    // thread, so it stays loaded while its name is used.
    let (base, name) = unsafe {
        let mut result = [0; 16];
        match lockbench_find_object {
            Some(find) if find(address, &mut result) == 0 => {
                let file = std::ptr::with_exposed_provenance::<Loaded>(result[3]);
                (search.base, search.name) = ((*file).base, (*file).name);
                search.start = result[1];
            }
            Some(_) => {}
            None => _ = dl_iterate_phdr(look_in, &mut search),
        }
        (!search.name.is_null()).then(|| (search.base, CStr::from_ptr(search.name).to_bytes()))?
    };
    if !name.is_empty() {
        return Some(File { base, start: search.start & !(PAGE - 1), name });
    }
    const AT_PHDR: u64 = 3;
    const AT_BASE: u64 = 7;
    // If the kernel loaded no loader, then what it started was the loader, and not the program.
    let program = PROGRAM.get().filter(|_| !getauxval(AT_BASE).is_null());
    let name = program.map_or(name, |(path, length)| &path[..*length]);
    // The loader tells only of one segment of a program that has gaps.
    Some(File { base, start: getauxval(AT_PHDR).addr() & !(PAGE - 1), name })
}

/// Unlike [`file_at`], it is safe while another thread unloads the file.
pub fn is_in_a_file(address: usize) -> bool {
    let mut search = Search { address, base: 0, start: 0, name: std::ptr::null() };
    // SAFETY: the result has room, and `look_in` only reads what the loader gives it.
    unsafe {
        match lockbench_find_object {
            Some(find) => find(address, &mut [0; 16]) == 0,
            None => dl_iterate_phdr(look_in, &mut search) != 0,
        }
    }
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
    unsafe extern "C" fn visit(file: &Loaded, _: usize, _: &mut Search) -> c_int {
        // SAFETY: the loader gives a C string, and lists that many segments.
        let (name, segments) = unsafe {
            (
                CStr::from_ptr(file.name).to_bytes(),
                std::slice::from_raw_parts(file.segments, file.segment_count.into()),
            )
        };
        if !name.starts_with(b"/") && !name.starts_with(b"linux-") {
            segments
                .iter()
                .find(|it| it.kind == 1)
                .map(|it| frame(file.base.wrapping_add(it.address)));
        }
        0
    }

    let mut unused = Search { address: 0, base: 0, start: 0, name: std::ptr::null() };
    // SAFETY: `visit` only reads what the loader gives it, whose lock may be taken again.
    unsafe { dl_iterate_phdr(visit, &mut unused) };
}

#[cold]
fn save(file: &File, fingerprint: u64, saved: &FileName) {
    saved.fingerprint.store(fingerprint, Relaxed);
    saved.seen_ns.store(UNIX_EPOCH.elapsed().map_or(0, |it| it.as_nanos() as u64), Relaxed);
    if !file.name.starts_with(b"/") {
        save_mapped_path(file.start, &saved.path);
    }
    if saved.path[0].load(Relaxed) == 0 {
        saved.path.iter().zip(file.name).for_each(|(to, &from)| to.store(from, Relaxed));
    }
}

/// Asks the kernel what is mapped from `start`, since the program may have changed its folder.
fn save_mapped_path(start: usize, path: &[AtomicU8]) {
    // A line begins with its start in hexadecimal, and its first slash begins the path.
    let (mut line_start, mut is_past_start, mut length) = (0_usize, false, 0);
    system::read_file(c"/proc/self/maps", |byte| {
        match char::from(byte).to_digit(16) {
            _ if byte == b'\n' && line_start == start => return false,
            _ if byte == b'\n' => (line_start, is_past_start) = (0, false),
            Some(digit) if !is_past_start => line_start = line_start << 4 | digit as usize,
            _ if line_start == start && (length > 0 || byte == b'/') => {
                path.get(length).inspect(|to| to.store(byte, Relaxed));
                length += 1;
            }
            _ => is_past_start = true,
        }
        true
    });
}

/// To be told of the first caller of each lock, and of every caller before the recording begins.
#[inline(always)]
pub fn note_caller(caller: usize) {
    /// No two functions of libgcc are further apart.
    const NEAR: usize = 1 << 20;
    if caller.abs_diff(_Unwind_Backtrace as *const () as usize) < NEAR {
        note_near_caller(caller);
    }
}

#[cold]
fn note_near_caller(caller: usize) {
    let base = |address| file_at(address).map(|file| file.base);
    if base(caller) == base(_Unwind_Backtrace as *const () as usize) {
        AVOIDS_UNWINDER.store(true, Relaxed);
    }
}

#[repr(C)]
struct Walk {
    addresses: [usize; FRAMES],
    /// None of them until `addresses[0]` has been met.
    found: usize,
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
    if !AVOIDS_UNWINDER.load(Relaxed) && !me.is_tracing.replace(true) {
        // SAFETY: it only reads the stack.
        system::keeping_errno(|| unsafe { _Unwind_Backtrace(visit, &mut walk) });
        me.is_tracing.set(false);
    }
    walk.addresses
}
