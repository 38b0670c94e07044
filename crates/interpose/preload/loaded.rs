//! The files that the loader has loaded.
//!
//! This reads the loader's list and never takes its lock. A forked child may find that lock held for
//! good, and a thread that holds it may be waiting for a mutex of the program's.

use std::ffi::{CStr, c_char, c_int};
use std::ops::Range;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicUsize};

use crate::{system, thread};

/// The public start of glibc's `link_map`.
#[repr(C)]
pub struct File {
    /// What is added to the addresses in it.
    pub base: usize,
    name: *const c_char,
    /// Tags and their values, up to a tag of zero.
    pub dynamic: *const [usize; 2],
    next: AtomicPtr<File>,
}

/// `r_debug`, by which debuggers find the list.
#[repr(C)]
struct List {
    version: c_int,
    first: AtomicPtr<File>,
    breakpoint: usize,
    state: AtomicU32,
    loader_base: usize,
}

/// `Elf64_Phdr`.
#[repr(C)]
pub struct Segment {
    kind: u32,
    unused: [u32; 3],
    address: usize,
    more_unused: [usize; 2],
    bytes: usize,
    alignment: usize,
}

/// `dl_find_object`.
#[repr(C)]
#[derive(Default)]
pub struct Found {
    flags: usize,
    pub start: usize,
    end: usize,
    pub file: Option<&'static File>,
    unwinding_index: usize,
    reserved: [usize; 7],
}

optional! {
    LIST = "_r_debug": &'static List;
    // From glibc 2.35. The prefix is the linker's way past `own_calls`.
    FIND_OBJECT = "__real__dl_find_object": extern "C" fn(usize, &mut Found) -> c_int;
}

unsafe extern "C" {
    static __ehdr_start: u8;
}

/// The threads that are in `dlclose`, and those that are reading what it may free.
static UNLOADERS: AtomicU32 = AtomicU32::new(0);
static READERS: AtomicU32 = AtomicU32::new(0);
/// A reader has waited in vain, and so the next need not.
static IS_UNLOADER_SLOW: AtomicBool = AtomicBool::new(false);

impl File {
    /// As it was given to the loader. The main program's is empty.
    pub fn name(&self) -> &[u8] {
        // SAFETY: it is a C string, which lasts as long as the file.
        if self.name.is_null() { &[] } else { unsafe { CStr::from_ptr(self.name) }.to_bytes() }
    }

    pub fn is_this_library(&self) -> bool {
        self.base == own_start()
    }

    /// What it is mapped over. The two fields are private, and are found by this library's own values.
    fn extent(&self) -> Option<Range<usize>> {
        static INDEX: AtomicUsize = AtomicUsize::new(0);
        // SAFETY: the search ends at the two, which every glibc has.
        let at = |file: &Self, index: usize| unsafe {
            let words = ptr::with_exposed_provenance::<usize>(ptr::from_ref(file).addr());
            words.add(index).read()..words.add(index + 1).read()
        };
        if INDEX.load(Relaxed) == 0 {
            let (own, Range { start, end }) =
                (files().find(|it| it.is_this_library())?, own_extent());
            let is_own = |it: Range<usize>| it.start == start && it.end.abs_diff(end) <= 1 << 16;
            INDEX.store((1..140).find(|&index| is_own(at(own, index)))?, Relaxed);
        }
        Some(at(self, INDEX.load(Relaxed)))
    }
}

/// Whether the loader is glibc's.
pub fn is_listed() -> bool {
    LIST.is_some()
}

/// In the order in which symbols are searched for. The caller must stop short of any that another
/// thread may be unloading.
pub fn files() -> impl Iterator<Item = &'static File> {
    let mut link = LIST.map(|list| &list.first);
    std::iter::from_fn(move || {
        // SAFETY: the loader links a file when it is whole.
        let file = unsafe { link?.load(Acquire).as_ref() }?;
        link = Some(&file.next);
        Some(file)
    })
}

/// A search that was given up, since another thread is unloading a file.
pub struct Unloading;

/// The first that `visit` gives, which is safe from `dlclose`.
pub fn search<R>(
    mut visit: impl FnMut(&'static File) -> Option<R>,
) -> Result<Option<R>, Unloading> {
    const DELETING: u32 = 2;
    let Some(list) = LIST else { return Ok(None) };
    let mut files = files();
    // The loader, and all that come before it, came with the program and stay.
    for file in files.by_ref() {
        match visit(file) {
            None if file.base == list.loader_base => break,
            None => {}
            found => return Ok(found),
        }
    }
    READERS.fetch_add(1, SeqCst);
    // A destructor's thread has the loader's lock, which holds the others up.
    let is_safe = thread::this_thread().is_unloading.get() || await_unloaders();
    let result = loop {
        // A `dlopen` that fails unloads too.
        if !is_safe || list.state.load(Acquire) == DELETING {
            break Err(Unloading);
        }
        match files.next().map(&mut visit) {
            Some(None) => {}
            last => break Ok(last.flatten()),
        }
    };
    READERS.fetch_sub(1, SeqCst);
    result
}

/// Says whether they have left. One may be in a destructor that waits for this very thread.
fn await_unloaders() -> bool {
    let mut have_left = false;
    system::wait_a_while(|| {
        have_left = UNLOADERS.load(SeqCst) == 0;
        have_left || IS_UNLOADER_SLOW.load(Relaxed)
    });
    if !have_left {
        IS_UNLOADER_SLOW.store(true, Relaxed);
    }
    have_left
}

/// Runs the program's `dlclose`.
pub fn unloading<R>(close: impl FnOnce() -> R) -> R {
    if FIND_OBJECT.is_some() || LIST.is_none() {
        return close();
    }
    let is_unloading = &thread::this_thread().is_unloading;
    // It stands back for readers, who may be waiting for an earlier one.
    let enter = || {
        UNLOADERS.fetch_add(1, SeqCst);
        let has_entered = READERS.load(SeqCst) == 0;
        UNLOADERS.fetch_sub((!has_entered).into(), SeqCst);
        has_entered
    };
    if is_unloading.get() || !system::wait_a_while(|| READERS.load(SeqCst) == 0 && enter()) {
        UNLOADERS.fetch_add(1, SeqCst);
    }
    let before = is_unloading.replace(true);
    let result = close();
    is_unloading.set(before);
    UNLOADERS.fetch_sub(1, SeqCst);
    IS_UNLOADER_SLOW.store(false, Relaxed);
    result
}

/// For a forked child, which has none of its parent's other threads.
pub fn forget_readers() {
    READERS.store(0, Relaxed);
}

/// The file that `address` is in. Only an address that is in use keeps that loaded.
pub fn find(address: usize) -> Result<Option<Found>, Unloading> {
    if let Some(find) = FIND_OBJECT {
        let mut found = Found::default();
        return Ok((find(address, &mut found) == 0).then_some(found));
    }
    search(|file| {
        const UNWINDING_INDEX: u32 = 0x6474_e550;
        let Range { start, end } = file.extent().filter(|it| it.contains(&address))?;
        // SAFETY: the search keeps it loaded.
        let index = unsafe { segments(start) }.iter().find(|it| it.kind == UNWINDING_INDEX);
        let unwinding_index = index.map_or(0, |it| file.base.wrapping_add(it.address));
        Some(Found { start, end, file: Some(file), unwinding_index, ..Found::default() })
    })
}

/// # Safety
///
/// A file is mapped from `start`, and stays so.
pub unsafe fn segments(start: usize) -> &'static [Segment] {
    let header = ptr::with_exposed_provenance::<u8>(start);
    // SAFETY: these are the magic, `e_phoff` and `e_phnum`, and nothing past the first page is read.
    unsafe {
        let (offset, count) = (*header.add(32).cast::<usize>(), *header.add(56).cast::<u16>());
        let end = offset.saturating_add(usize::from(count) * size_of::<Segment>());
        match *header.cast::<[u8; 4]>() == *b"\x7fELF" && end <= system::PAGE {
            true => std::slice::from_raw_parts(header.add(offset).cast(), count.into()),
            false => &[],
        }
    }
}

fn own_start() -> usize {
    (&raw const __ehdr_start).expose_provenance()
}

/// What this library is mapped over.
pub fn own_extent() -> Range<usize> {
    // SAFETY: it is never unloaded.
    let ends = unsafe { segments(own_start()) }.iter().map(|it| it.address + it.bytes);
    own_start()..own_start() + ends.max().unwrap_or(0)
}
