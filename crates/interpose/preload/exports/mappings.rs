//! The calls that make shared memory. Allocators and sanitizers make them while they start, so these do
//! not start the library.

use std::ffi::c_int;

use crate::confinement::is_confined;
use crate::swap::{self, shared_mappings};
use crate::system::{self, PAGE};
use crate::{glibc, process};

const FAILED: usize = usize::MAX;
const MAP_SHARED: c_int = 1;
const PROT_READ: c_int = 1;

/// Databases map thousands of files that they have opened only to read, and those can never be written.
fn may_hold_swapped_locks(rights: c_int, file: c_int) -> bool {
    const GET_FLAGS: c_int = 3;
    const ACCESS_MODE: c_int = 3;
    // SAFETY: the command takes no argument.
    let flags = || system::keeping_errno(|| unsafe { glibc::fcntl(file, GET_FLAGS) });
    (swap::was_asked() || !process::has_started())
        && (rights != PROT_READ
            || !process::has_started()
            || is_confined()
            || flags() & ACCESS_MODE != 0)
}

/// `start` is what `mmap` gave for the rest.
pub(super) fn note_mapping(start: usize, bytes: usize, rights: c_int, flags: c_int, file: c_int) {
    if start != FAILED && flags & MAP_SHARED != 0 && may_hold_swapped_locks(rights, file) {
        shared_mappings::add(start, bytes);
    }
}

macro_rules! mmap_as {
    ($($name:ident)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(
            hint: usize,
            bytes: usize,
            rights: c_int,
            flags: c_int,
            file: c_int,
            offset: i64,
        ) -> usize {
            // SAFETY: the program keeps glibc's contract.
            let start = unsafe { glibc::mmap(hint, bytes, rights, flags, file, offset) };
            note_mapping(start, bytes, rights, flags, file);
            start
        }
    )*};
}

mmap_as!(mmap mmap64);

#[unsafe(no_mangle)]
unsafe extern "C" fn munmap(start: usize, bytes: usize) -> c_int {
    if start.is_multiple_of(PAGE) {
        shared_mappings::remove(start, bytes);
    }
    // SAFETY: the program keeps glibc's contract.
    unsafe { glibc::munmap(start, bytes) }
}

/// It is variadic, and both processors pass the last argument as they would a declared one.
#[unsafe(no_mangle)]
unsafe extern "C" fn mremap(
    old: usize,
    old_bytes: usize,
    bytes: usize,
    flags: c_int,
    wanted: usize,
) -> usize {
    const KEEPS_OLD: c_int = 4;
    let was_shared = shared_mappings::contain(old);
    let entry = shared_mappings::entry_of(old, old_bytes).filter(|_| flags & KEEPS_OLD == 0);
    // SAFETY: the program keeps glibc's contract.
    let start = unsafe { glibc::mremap(old, old_bytes, bytes, flags, wanted) };
    if start != FAILED && was_shared && !entry.is_some_and(|it| it.replace(start, bytes)) {
        shared_mappings::add(start, bytes);
    }
    start
}

#[unsafe(no_mangle)]
unsafe extern "C" fn shmat(segment: c_int, hint: usize, flags: c_int) -> usize {
    const IPC_STAT: c_int = 2;
    /// `shm_segsz`, among the words of a `shmid_ds`.
    const SIZE: usize = 6;
    // SAFETY: the program keeps glibc's contract.
    let start = unsafe { glibc::shmat(segment, hint, flags) };
    if start != FAILED && swap::was_asked() {
        let mut about = [0_usize; 16];
        // SAFETY: there is room for a `shmid_ds`.
        let ask = || unsafe { glibc::shmctl(segment, IPC_STAT, about.as_mut_ptr()) };
        let is_known = !is_confined() && system::keeping_errno(ask) == 0;
        shared_mappings::add(start, if is_known { about[SIZE] } else { usize::MAX });
    }
    start
}

#[unsafe(no_mangle)]
unsafe extern "C" fn shmdt(start: usize) -> c_int {
    shared_mappings::remove(start, shared_mappings::bytes_from(start));
    // SAFETY: the program keeps glibc's contract.
    unsafe { glibc::shmdt(start) }
}
