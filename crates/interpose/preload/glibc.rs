//! The C library's own functions, and the fields of glibc's locks, which static initialisers make ABI.

use std::ffi::{CStr, c_char, c_int, c_long, c_void};
use std::mem::transmute;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64};

use crate::stand_ins::{clock_of, lock_by, on_clock};
use crate::system::{CLOCK_REALTIME, Timespec};
use crate::{loaded, symbols};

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
    /// How long an adaptive one spins.
    pub spins: AtomicU32,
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

    #[inline(always)]
    pub fn is_process_shared(&self) -> bool {
        self.kind.load(Relaxed) & Self::PROCESS_SHARED != 0
    }
}

/// `pthread_rwlock_t`, since glibc 2.25.
#[repr(C)]
pub struct Rwlock {
    /// Their count above three flags.
    readers: AtomicU32,
    writers: AtomicU32,
    futexes: [AtomicU32; 2],
    pub spare_before: [AtomicU32; 2],
    /// The thread that has it exclusively.
    pub writer: AtomicU32,
    /// An `int` on x86-64, and a byte before padding elsewhere.
    is_shared: AtomicU32,
    elision: AtomicU64,
    pub spare_after: AtomicU64,
}

impl Rwlock {
    /// Whether a thread may be asleep on it, by the flag in either of its futex words.
    #[inline(always)]
    pub fn may_have_sleepers(&self) -> bool {
        (self.futexes[0].load(Relaxed) | self.futexes[1].load(Relaxed)) & 2 != 0
    }

    /// Whether a reader, or else a writer, would have to wait for it now.
    #[inline(always)]
    pub fn keeps_out(&self, reads: bool) -> bool {
        const WRITE_PHASE: u32 = 1;
        const WRITE_LOCKED: u32 = 2;
        const WRITTEN: u32 = WRITE_PHASE | WRITE_LOCKED;
        let readers = self.readers.load(Relaxed);
        if reads { readers & WRITTEN == WRITTEN } else { readers & !WRITE_PHASE != 0 }
    }

    #[inline(always)]
    pub fn is_process_shared(&self) -> bool {
        self.is_shared.load(Relaxed) != 0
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

/// `rlimit`.
#[repr(C)]
#[derive(Default)]
pub struct Limit {
    pub soft: u64,
    pub hard: u64,
}

/// The start of `stack_t`.
#[repr(C)]
pub struct SignalStack {
    pub bottom: usize,
    pub flags: c_int,
}

optional! {
    VERSION = "gnu_get_libc_version": extern "C" fn() -> *const c_char;
}

/// The 28 of glibc 2.28, or 0 under another C library.
pub fn minor_version() -> u32 {
    static KNOWN: AtomicU32 = AtomicU32::new(0);
    if let Some(version) = VERSION.filter(|_| KNOWN.load(Relaxed) == 0 && loaded::is_listed()) {
        // SAFETY: it gives a constant C string.
        let text = unsafe { CStr::from_ptr(version()) }.to_str().unwrap_or_default();
        let minor = text.strip_prefix("2.").and_then(|it| it.split('.').next()?.parse().ok());
        KNOWN.store(minor.unwrap_or(0), Relaxed);
    }
    KNOWN.load(Relaxed)
}

/// Whether the process has libpthread. Before glibc 2.34 it may get that later or never, and until then
/// it has one thread, and mutexes that do nothing.
pub fn has_threads() -> bool {
    static HAS_THREADS: AtomicBool = AtomicBool::new(false);
    if !HAS_THREADS.load(Relaxed) && symbols::next(c"pthread_mutexattr_setrobust", None).is_some() {
        HAS_THREADS.store(true, Relaxed);
    }
    HAS_THREADS.load(Relaxed)
}

macro_rules! either {
    ([] [$($default:tt)*]) => { $($default)* };
    ([$($given:tt)*] $default:tt) => { $($given)* };
}

/// Each is `name = symbol(arguments)`, and may go on `in version`, `-> Result` and `where fallback`.
macro_rules! functions {
    ($(
        $name:ident = $symbol:literal($($argument:ident: $type:ty),*)
        $(in $version:literal)? $(-> $result:ty)? $(where $fallback:expr)?;
    )*) => {
        /// Each leads at first to a function that looks the real one up.
        #[expect(non_upper_case_globals, reason = "each is named as its function")]
        pub mod address {
            use super::{AtomicPtr, first_call};
            $(pub static $name: AtomicPtr<()> = AtomicPtr::new(first_call::$name as *mut ());)*
        }

        mod find {
            use super::*;
            $(pub fn $name() -> bool {
                let found = symbols::next($symbol, either!([$(Some($version))?] [None]));
                found.inspect(|it| address::$name.store(it.as_ptr(), Relaxed)).is_some()
            })*
        }

        mod first_call {
            use super::*;
            $(pub unsafe extern "C" fn $name($($argument: $type),*) -> either!([$($result)?] [c_int]) {
                $(
                    // Since its absence is for good, the loader's list is not read to its end again.
                    static IS_ABSENT: AtomicBool = AtomicBool::new(false);
                    if IS_ABSENT.load(Relaxed) || !find::$name() {
                        IS_ABSENT.store(has_threads(), Relaxed);
                        // SAFETY: the caller keeps the same contract.
                        return unsafe { $fallback };
                    }
                )?
                // SAFETY: the caller keeps the same contract. Without libpthread, locks do nothing.
                if find::$name() { unsafe { super::$name($($argument),*) } } else { Default::default() }
            })*
        }

        $(
            /// # Safety
            ///
            /// As for glibc's function.
            #[inline(always)]
            pub unsafe fn $name($($argument: $type),*) -> either!([$($result)?] [c_int]) {
                type Function = unsafe extern "C" fn($($type),*) -> either!([$($result)?] [c_int]);
                // SAFETY: it has that type, and the caller vouches for the arguments.
                unsafe { transmute::<*mut (), Function>(address::$name.load(Relaxed))($($argument),*) }
            }
        )*

        /// Finds all that are there, so that a signal handler's first call need not.
        pub fn look_up() {
            $(find::$name();)*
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
    old_cond_wait = c"pthread_cond_wait"(condition: Opaque, mutex: *const Mutex) in c"GLIBC_2.2.5";
    old_cond_timedwait = c"pthread_cond_timedwait"(condition: Opaque, mutex: *const Mutex, deadline: Deadline) in c"GLIBC_2.2.5";
    old_cond_signal = c"pthread_cond_signal"(condition: Opaque) in c"GLIBC_2.2.5";
    old_cond_broadcast = c"pthread_cond_broadcast"(condition: Opaque) in c"GLIBC_2.2.5";
    sem_post = c"sem_post"(semaphore: *const Semaphore);
    sem_wait = c"sem_wait"(semaphore: *const Semaphore);
    sem_timedwait = c"sem_timedwait"(semaphore: *const Semaphore, deadline: Deadline);
    sem_clockwait = c"sem_clockwait"(semaphore: *const Semaphore, clock: c_int, deadline: Deadline)
        where on_clock(CLOCK_REALTIME, clock, deadline, |it| super::sem_timedwait(semaphore, it));
    rwlock_init = c"pthread_rwlock_init"(lock: *const Rwlock, attributes: Opaque);
    rwlock_destroy = c"pthread_rwlock_destroy"(lock: *const Rwlock);
    rwlock_unlock = c"pthread_rwlock_unlock"(lock: *const Rwlock);
    rwlock_rdlock = c"pthread_rwlock_rdlock"(lock: *const Rwlock);
    rwlock_wrlock = c"pthread_rwlock_wrlock"(lock: *const Rwlock);
    rwlock_tryrdlock = c"pthread_rwlock_tryrdlock"(lock: *const Rwlock);
    rwlock_trywrlock = c"pthread_rwlock_trywrlock"(lock: *const Rwlock);
    rwlock_timedrdlock = c"pthread_rwlock_timedrdlock"(lock: *const Rwlock, deadline: Deadline);
    rwlock_timedwrlock = c"pthread_rwlock_timedwrlock"(lock: *const Rwlock, deadline: Deadline);
    mutex_clocklock = c"pthread_mutex_clocklock"(mutex: *const Mutex, clock: c_int, deadline: Deadline)
        where lock_by(CLOCK_REALTIME, clock, deadline, |it| super::mutex_timedlock(mutex, it));
    cond_clockwait = c"pthread_cond_clockwait"(condition: Opaque, mutex: *const Mutex, clock: c_int, deadline: Deadline)
        where lock_by(clock_of(condition), clock, deadline, |it| super::cond_timedwait(condition, mutex, it));
    rwlock_clockrdlock = c"pthread_rwlock_clockrdlock"(lock: *const Rwlock, clock: c_int, deadline: Deadline)
        where lock_by(CLOCK_REALTIME, clock, deadline, |it| super::rwlock_timedrdlock(lock, it));
    rwlock_clockwrlock = c"pthread_rwlock_clockwrlock"(lock: *const Rwlock, clock: c_int, deadline: Deadline)
        where lock_by(CLOCK_REALTIME, clock, deadline, |it| super::rwlock_timedwrlock(lock, it));
    mutex_consistent = c"pthread_mutex_consistent"(mutex: *const Mutex);
    mutexattr_init = c"pthread_mutexattr_init"(attributes: *mut u64);
    mutexattr_setrobust = c"pthread_mutexattr_setrobust"(attributes: *mut u64, is_robust: c_int);
    spin_init = c"pthread_spin_init"(lock: &AtomicU32, is_shared: c_int);
    spin_lock = c"pthread_spin_lock"(lock: &AtomicU32);
    spin_unlock = c"pthread_spin_unlock"(lock: &AtomicU32);
    attr_setstacksize = c"pthread_attr_setstacksize"(attributes: Opaque, bytes: u64);
    attr_getstacksize = c"pthread_attr_getstacksize"(attributes: Opaque, bytes: *mut u64);
    attr_setstack = c"pthread_attr_setstack"(attributes: Opaque, bottom: usize, bytes: usize);
    sigaltstack = c"sigaltstack"(new: *const SignalStack, old: *mut SignalStack);
    setrlimit = c"setrlimit"(resource: c_int, limit: *const Limit);
    getrlimit = c"getrlimit"(resource: c_int, limit: *mut Limit);
    prlimit = c"prlimit"(id: c_int, resource: c_int, new: *const Limit, old: *mut Limit);
    mlock = c"mlock"(start: usize, bytes: usize);
    mlockall = c"mlockall"(flags: c_int);
    prctl = c"prctl"(option: c_int, a: usize, b: usize, c: usize, d: usize);
    syscall = c"syscall"(number: usize, a: usize, b: usize, c: usize, d: usize, e: usize, f: usize) -> c_long;
    mmap = c"mmap"(hint: usize, bytes: usize, rights: c_int, flags: c_int, file: c_int, offset: i64) -> usize;
    fcntl = c"fcntl"(file: c_int, command: c_int);
    munmap = c"munmap"(start: usize, bytes: usize);
    mremap = c"mremap"(old: usize, old_bytes: usize, bytes: usize, flags: c_int, wanted: usize) -> usize;
    shmat = c"shmat"(segment: c_int, hint: usize, flags: c_int) -> usize;
    shmdt = c"shmdt"(start: usize);
    shmctl = c"shmctl"(segment: c_int, command: c_int, about: *mut usize);
    dlclose = c"dlclose"(library: Opaque);
}

/// Whether a lock call that returned `status` took the lock.
#[inline(always)]
pub fn is_acquired(status: c_int) -> bool {
    status == 0 || status == EOWNERDEAD
}
