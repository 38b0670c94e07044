//! A library that is unloaded leaves its addresses to the next, whose locks and calls are others.

use std::ffi::{c_char, c_int, c_void};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::layout::{Recording, mix};
use crate::{frames, process};

type Close = unsafe extern "C" fn(*mut c_void) -> c_int;

unsafe extern "C" {
    fn dlsym(handle: isize, name: *const c_char) -> *mut ();
}

static UNLOADS: AtomicU64 = AtomicU64::new(0);

/// To be mixed into any key that is made of code addresses. It changes when those may mean other code.
pub fn salt() -> u64 {
    mix(UNLOADS.load(Relaxed))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dlclose(library: *mut c_void) -> c_int {
    const RTLD_NEXT: isize = -1;
    // SAFETY: the next `dlclose` has this one's type.
    let close: Option<Close> =
        unsafe { std::mem::transmute(dlsym(RTLD_NEXT, c"dlclose".as_ptr())) };
    // SAFETY: the program keeps glibc's contract.
    let close = || close.map_or(-1, |close| unsafe { close(library) });
    let recording = process::shared().map(|shared| &shared.recording);
    let recording = recording.filter(|it| it.locks_used.load(Relaxed) > 0 && !library.is_null());
    let Some(recording) = recording else { return close() };
    let process_key = process::current().map_or(0, |process| process.key.load(Relaxed));
    // SAFETY: glibc's handle is a `link_map`, whose third word is an address in the library.
    let inside = unsafe { *library.cast::<usize>().add(2) };
    // This undoes `identity::key`. Another process's lock comes out as no address at all.
    let is_in_a_file = |key: u64| {
        let address = (key ^ process_key << 2) >> 2;
        key != 0 && address >> 52 == 0 && frames::is_in_a_file(address as usize)
    };
    // The libraries that it needs may go with it, so every lock is looked at, before and after.
    let mut was_in_a_file = [0_u64; 512];
    let locks = || recording.lock_at.buckets().zip(0..64 * 512);
    for ((key, _), place) in locks() {
        was_in_a_file[place / 64] |= u64::from(is_in_a_file(key)) << (place % 64);
    }
    let status = close();
    if !frames::is_in_a_file(inside) {
        UNLOADS.fetch_add(1, Relaxed);
        for ((key, number), place) in locks() {
            if was_in_a_file[place / 64] >> (place % 64) & 1 != 0 && !is_in_a_file(key) {
                number.store(Recording::ENDED, Relaxed);
            }
        }
    }
    status
}
