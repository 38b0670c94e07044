//! glibc's own lock functions, and the fields of its locks, which static initialisers make ABI.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::mem::transmute;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64};

use crate::system::Timespec;

pub const EAGAIN: c_int = 11;
pub const EBUSY: c_int = 16;
pub const ETIMEDOUT: c_int = 110;
pub const EOWNERDEAD: c_int = 130;

/// `pthread_mutex_t`. It may be freed as soon as it is unlocked, so functions that unlock it take a
/// pointer.
#[repr(C)]
#[derive(Default)]
pub struct Mutex {
    /// 0 if free, 1 if held, 2 if somebody may be asleep on it.
    pub word: AtomicU32,
    /// The depth of a recursive one.
    pub count: AtomicU32,
    pub owner: AtomicU32,
    /// The holder, and those in a condition wait.
    pub users: AtomicU32,
    pub kind: AtomicU32,
    spins: AtomicU32,
    /// Links of the list of robust mutexes. Other kinds never use them.
    pub spare: [AtomicU64; 2],
}

impl Mutex {
    pub const RECURSIVE: u32 = 1;
    pub const ERROR_CHECKING: u32 = 2;
    pub const ADAPTIVE: u32 = 3;
    const ROBUST: u32 = 16;
    const PROCESS_SHARED: u32 = 128;

    #[inline(always)]
    pub fn is_recursive(&self) -> bool {
        self.kind.load(Relaxed) & 3 == Self::RECURSIVE
    }

    /// Whether only its holder may unlock it.
    pub fn checks_owner(&self) -> bool {
        matches!(self.kind.load(Relaxed) & 3, Self::RECURSIVE | Self::ERROR_CHECKING)
    }

    /// Whether it is robust, process-shared, of a priority protocol, or destroyed.
    #[inline(always)]
    pub fn is_special(&self) -> bool {
        self.kind.load(Relaxed) & 0xfc != 0
    }

    /// Whether a robust mutex is held by a live thread; `None` for another kind.
    #[inline(always)]
    pub fn is_robustly_held(&self) -> Option<bool> {
        const THREAD_ID: u32 = (1 << 30) - 1;
        (self.kind.load(Relaxed) & Self::ROBUST != 0)
            .then(|| self.word.load(Relaxed) & THREAD_ID != 0)
    }

    /// Whether a thread may be asleep on it. Robust and priority mutexes say so in the top bit.
    #[inline(always)]
    pub fn may_have_sleepers(&self) -> bool {
        matches!(self.word.load(Relaxed), 2 | 0x8000_0000..)
    }

    /// Sets what glibc does besides the word when `thread` locks it `depth` times.
    pub fn mark_held(&self, thread: u32, depth: u32) {
        self.owner.store(thread, Relaxed);
        self.count.store(if self.is_recursive() { depth } else { 0 }, Relaxed);
        self.users.store(1, Relaxed);
    }

    #[inline(always)]
    pub fn is_process_shared(&self) -> bool {
        self.kind.load(Relaxed) & Self::PROCESS_SHARED != 0
    }
}

/// `pthread_rwlock_t`.
#[repr(C)]
pub struct Rwlock([AtomicU32; 8]);

impl Rwlock {
    /// Whether a thread may be asleep on it, by the flag in either of its futex words.
    #[inline(always)]
    pub fn may_have_sleepers(&self) -> bool {
        (self.0[2].load(Relaxed) | self.0[3].load(Relaxed)) & 2 != 0
    }

    #[inline(always)]
    pub fn is_process_shared(&self) -> bool {
        // An `int` on x86-64, and a byte before padding elsewhere.
        self.0[7].load(Relaxed) != 0
    }
}

/// `sem_t`.
#[repr(C)]
pub struct Semaphore(AtomicU32);

impl Semaphore {
    pub fn is_empty(&self) -> bool {
        self.0.load(Relaxed) == 0
    }
}

pub type Opaque = *const c_void;
pub type Deadline = *const Timespec;

unsafe extern "C" {
    fn dlsym(handle: isize, name: *const c_char) -> *mut ();
    fn dlvsym(handle: isize, name: *const c_char, version: *const c_char) -> *mut ();
    safe fn dlerror() -> *const c_char;
}

/// The 28 of glibc 2.28, or 0 under another C library.
#[allow(dead_code, reason = "rwlocks are to ask for it")]
pub fn minor_version() -> u32 {
    unsafe extern "C" {
        safe fn gnu_get_libc_version() -> *const c_char;
    }
    // SAFETY: it gives a constant C string.
    let text = unsafe { CStr::from_ptr(gnu_get_libc_version()) }.to_str().unwrap_or_default();
    text.split('.').nth(1).and_then(|it| it.parse().ok()).unwrap_or(0)
}

/// The next definition after ours.
fn find(name: &CStr) -> *mut () {
    const NEXT: isize = -1;
    // SAFETY: both strings end in a zero.
    unsafe {
        // Before glibc 2.36, `dlsym` gave the oldest version: condition variables of another layout.
        let has_two =
            name.to_bytes().starts_with(b"pthread_cond_") && name != c"pthread_cond_clockwait";
        match has_two && cfg!(target_arch = "x86_64") {
            true => dlvsym(NEXT, name.as_ptr(), c"GLIBC_2.3.2".as_ptr()),
            false => dlsym(NEXT, name.as_ptr()),
        }
    }
}

/// Stands in while the functions are looked up. An old `dlsym` allocates, and the allocator may lock.
extern "C" fn nothing_yet() -> c_int {
    0
}

macro_rules! functions {
    ($($name:ident = $symbol:literal($($argument:ident: $type:ty),*);)*) => {
        #[expect(non_upper_case_globals, reason = "each is named as its function")]
        mod address {
            use super::{AtomicPtr, nothing_yet};
            $(pub static $name: AtomicPtr<()> = AtomicPtr::new(nothing_yet as *mut ());)*
        }

        $(
            /// # Safety
            ///
            /// As for glibc's function.
            #[inline(always)]
            pub unsafe fn $name($($argument: $type),*) -> c_int {
                type Function = unsafe extern "C" fn($($type),*) -> c_int;
                // SAFETY: it has that type or takes no arguments, and the caller vouches for them.
                unsafe { transmute::<*mut (), Function>(address::$name.load(Relaxed))($($argument),*) }
            }
        )*

        /// Any number of threads may do this at once. None waits for another, which could be waiting
        /// for the loader's lock.
        pub fn look_up() {
            for (address, symbol) in [$((&address::$name, $symbol)),*] {
                match find(symbol) {
                    // A program that calls it does not load here.
                    found if found.is_null() => _ = dlerror(),
                    found => address.store(found, Relaxed),
                }
            }
        }
    };
}

functions! {
    mutex_lock = c"pthread_mutex_lock"(mutex: *const Mutex);
    mutex_unlock = c"pthread_mutex_unlock"(mutex: *const Mutex);
    mutex_trylock = c"pthread_mutex_trylock"(mutex: *const Mutex);
    mutex_timedlock = c"pthread_mutex_timedlock"(mutex: *const Mutex, deadline: Deadline);
    mutex_init = c"pthread_mutex_init"(mutex: *const Mutex, attributes: Opaque);
    mutex_destroy = c"pthread_mutex_destroy"(mutex: *const Mutex);
    cond_wait = c"pthread_cond_wait"(condition: Opaque, mutex: *const Mutex);
    cond_timedwait = c"pthread_cond_timedwait"(condition: Opaque, mutex: *const Mutex, deadline: Deadline);
    cond_signal = c"pthread_cond_signal"(condition: Opaque);
    cond_broadcast = c"pthread_cond_broadcast"(condition: Opaque);
    sem_post = c"sem_post"(semaphore: *const Semaphore);
    sem_wait = c"sem_wait"(semaphore: *const Semaphore);
    sem_timedwait = c"sem_timedwait"(semaphore: *const Semaphore, deadline: Deadline);
    sem_clockwait = c"sem_clockwait"(semaphore: *const Semaphore, clock: c_int, deadline: Deadline);
    rwlock_init = c"pthread_rwlock_init"(lock: *const Rwlock, attributes: Opaque);
    rwlock_destroy = c"pthread_rwlock_destroy"(lock: *const Rwlock);
    rwlock_unlock = c"pthread_rwlock_unlock"(lock: *const Rwlock);
    rwlock_rdlock = c"pthread_rwlock_rdlock"(lock: *const Rwlock);
    rwlock_wrlock = c"pthread_rwlock_wrlock"(lock: *const Rwlock);
    rwlock_tryrdlock = c"pthread_rwlock_tryrdlock"(lock: *const Rwlock);
    rwlock_trywrlock = c"pthread_rwlock_trywrlock"(lock: *const Rwlock);
    rwlock_timedrdlock = c"pthread_rwlock_timedrdlock"(lock: *const Rwlock, deadline: Deadline);
    rwlock_timedwrlock = c"pthread_rwlock_timedwrlock"(lock: *const Rwlock, deadline: Deadline);
    mutex_clocklock = c"pthread_mutex_clocklock"(mutex: *const Mutex, clock: c_int, deadline: Deadline);
    cond_clockwait = c"pthread_cond_clockwait"(condition: Opaque, mutex: *const Mutex, clock: c_int, deadline: Deadline);
    rwlock_clockrdlock = c"pthread_rwlock_clockrdlock"(lock: *const Rwlock, clock: c_int, deadline: Deadline);
    rwlock_clockwrlock = c"pthread_rwlock_clockwrlock"(lock: *const Rwlock, clock: c_int, deadline: Deadline);
}

/// Whether a lock call that returned `status` took the lock.
#[inline(always)]
pub fn is_acquired(status: c_int) -> bool {
    status == 0 || status == EOWNERDEAD
}
