//! A pair of fences, of which the common one costs next to nothing while the kernel has `membarrier`.

use std::hint::cold_path;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, compiler_fence, fence};

use crate::system;

/// Whether the common one is to be a full fence, and whether every thread is known to have seen that.
static MUST_BE_FULL: AtomicU32 = AtomicU32::new(0);
static ALL_ARE_FULL: AtomicBool = AtomicBool::new(false);

/// Some milliseconds of them. Unlike a sleep, they cannot be forbidden or cut short.
const FENCES_THAT_OUTLAST_A_STORE: u32 = 1 << 19;

/// Before any thread has a hold.
pub fn start() {
    let lacks_call = !system::allow_fencing_every_thread();
    MUST_BE_FULL.store(lacks_call.into(), Relaxed);
    ALL_ARE_FULL.store(lacks_call, Relaxed);
}

#[inline(always)]
pub fn is_zero_after_light(word: &AtomicU32) -> bool {
    compiler_fence(SeqCst);
    if word.load(Acquire) | MUST_BE_FULL.load(Relaxed) == 0 {
        return true;
    }
    cold_path();
    if MUST_BE_FULL.load(Relaxed) != 0 {
        fence(SeqCst);
    }
    word.load(Acquire) == 0
}

pub fn every_thread() {
    if !ALL_ARE_FULL.load(Acquire) && !system::fence_every_thread() {
        do_without_membarrier();
    }
    fence(SeqCst);
}

/// For when the program is about to forbid the call, or turns out to have done so.
pub fn do_without_membarrier() {
    if !super::was_asked() || ALL_ARE_FULL.load(Acquire) {
        return;
    }
    MUST_BE_FULL.store(1, SeqCst);
    if !system::fence_every_thread() {
        // Only a filter that was installed behind libc's back leads here. A thread that has just missed
        // the flag has a store on its way to memory, which no processor takes this long over.
        (0..FENCES_THAT_OUTLAST_A_STORE).for_each(|_| fence(SeqCst));
    }
    ALL_ARE_FULL.store(true, Release);
}
