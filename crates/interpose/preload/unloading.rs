//! A library that is unloaded leaves its addresses to the next, whose locks and calls are others.

use std::ffi::c_int;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::glibc::{self, Opaque};
use crate::layout::{Recording, mix};
use crate::{loaded, process};

static UNLOADS: AtomicU64 = AtomicU64::new(0);

/// To be mixed into any key that is made of code addresses. It changes when those may mean other code.
pub fn salt() -> u64 {
    mix(UNLOADS.load(Relaxed))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dlclose(library: Opaque) -> c_int {
    // SAFETY: the program keeps glibc's contract.
    let close = || loaded::unloading(|| unsafe { glibc::dlclose(library) });
    let recording = process::shared().map(|shared| &shared.recording);
    match recording.filter(|it| it.locks_used.load(Relaxed) > 0 && !library.is_null()) {
        Some(recording) => end_its_locks(recording, library, close),
        None => close(),
    }
}

#[inline(never)]
fn end_its_locks(recording: &Recording, library: Opaque, close: impl FnOnce() -> c_int) -> c_int {
    let process_key = process::current().map_or(0, |process| process.key.load(Relaxed));
    // SAFETY: glibc's handle is a `link_map`, whose third word is an address in the library.
    let inside = unsafe { *library.cast::<usize>().add(2) };
    // This undoes `identity::key`. Another process's lock comes out as no address at all.
    let is_in_a_file = |key: u64| {
        let address = (key ^ process_key << 2) >> 2;
        if key != 0 && address >> 52 == 0 { is_loaded(address as usize) } else { Some(false) }
    };
    // The libraries that it needs may go with it, so every lock is looked at, before and after.
    let mut was_in_a_file = [0_u64; 512];
    let locks = || recording.lock_at.buckets().zip(0..64 * 512);
    for ((key, _), place) in locks() {
        was_in_a_file[place / 64] |= u64::from(is_in_a_file(key) == Some(true)) << (place % 64);
    }
    let status = close();
    if is_loaded(inside) != Some(true) {
        UNLOADS.fetch_add(1, Relaxed);
        for ((key, number), place) in locks() {
            if was_in_a_file[place / 64] >> (place % 64) & 1 != 0
                && is_in_a_file(key) == Some(false)
            {
                number.store(Recording::ENDED, Relaxed);
            }
        }
    }
    status
}

/// `None` if that cannot be told just now.
fn is_loaded(address: usize) -> Option<bool> {
    loaded::find(address).ok().map(|found| found.is_some())
}
