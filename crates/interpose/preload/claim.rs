//! Finding out that a thread has ended, so that another can have what was its own.
//!
//! The thread holds a robust mutex, which the kernel marks. A destructor would not do: other
//! destructors lock after it, and `exec` and signals run none.

use std::ptr;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::glibc::{self, EOWNERDEAD, Mutex};

/// Room for a mutex.
pub type Claim = [AtomicU64; 8];

const OWNER_DIED: u32 = 1 << 30;

fn mutex(claim: &Claim) -> &Mutex {
    // SAFETY: it is large enough, and a mutex is all atomics.
    unsafe { &*ptr::from_ref(claim).cast() }
}

/// Takes a claim that nobody has had.
pub fn take_new(claim: &Claim) {
    let mut attributes = 0;
    // SAFETY: the attributes fit a word, and nobody else uses the mutex yet.
    unsafe {
        glibc::mutexattr_init(&raw mut attributes);
        glibc::mutexattr_setrobust(&raw mut attributes, 1);
        glibc::mutex_init(mutex(claim), (&raw const attributes).cast());
        glibc::mutex_lock(mutex(claim));
    }
}

/// Takes it if its thread has ended.
pub fn inherit(claim: &Claim) -> bool {
    let mutex = mutex(claim);
    // SAFETY: the mark is only ever on an initialised mutex.
    unsafe {
        mutex.word.load(Relaxed) & OWNER_DIED != 0
            && glibc::mutex_trylock(mutex) == EOWNERDEAD
            && glibc::mutex_consistent(mutex) == 0
    }
}

/// Takes an initialised one if it was given up.
pub fn take_if_free(claim: &Claim) -> bool {
    let mutex = mutex(claim);
    // SAFETY: it is initialised.
    mutex.word.load(Relaxed) == 0
        && match unsafe { glibc::mutex_trylock(mutex) } {
            // SAFETY: this thread has just taken it.
            EOWNERDEAD => unsafe { glibc::mutex_consistent(mutex) == 0 },
            status => status == 0,
        }
}

/// Lets go of this thread's claim.
pub fn give_up(claim: &Claim) {
    // SAFETY: it is initialised, and checks its owner.
    unsafe { glibc::mutex_unlock(mutex(claim)) };
}
