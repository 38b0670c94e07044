//! What a thread was seen doing, before any name is known.

use std::hash::Hash;

use lockbench_interpose::layout::Awaited;
use lockbench_machine::observed::SystemCall;
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Activity {
    pub doing: Doing,
    pub stack: u32,
    /// The futex that it sleeps on.
    pub word: Option<Word>,
    /// As the preloaded library says.
    pub awaited: Option<Awaited>,
}

/// A futex, by its process and address. The process is 0 if others may share it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Word(pub u32, pub u64);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum Doing {
    /// It could not be seen.
    #[default]
    Hidden,
    /// Running, in none of the ways below.
    Work,
    /// It has just made an atomic operation.
    Atomic,
    Spin(Loop),
    /// It has just come back from the kernel, where it may have woken a futex.
    SystemCall {
        wakes: bool,
    },
    Sleep(Sleep),
}

/// What a loop that waits does with memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Loop {
    /// It tries to take something, as only a lock's does.
    Takes,
    /// It only reads, as a ticket lock's does, and a barrier's.
    Watches,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Sleep {
    Futex {
        style: Futex,
        is_timed: bool,
    },
    FileLock,
    /// On a System V semaphore.
    Semaphore,
    /// For a time.
    Nap,
    /// For a connection, or for an event on any of several.
    ForClients,
    /// In the interpreter lock of Python.
    Interpreter,
    /// In a call that may be a wait on a futex, and that is not read.
    Unclear,
    Other,
}

/// What a futex's operation and expected value suggest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Futex {
    /// A plain wait while it is 2, as in the mutexes of glibc; or one that the kernel knows as a lock.
    Mutex,
    /// Another wait while it is 2, as in Rust's mutex and glibc's timed one. A counter may be 2 as well.
    Two,
    Other,
}

pub(super) const FUTEX_COMMAND: u64 = 0x7f;
pub(super) const FUTEX_PRIVATE: u64 = 0x80;

/// Newer calls, which have one number on every processor.
const FUTEX_WAITV: libc::c_long = 449;
const FUTEX_WAIT: libc::c_long = 455;

/// Not every processor has each of these calls.
const ON_SEMAPHORE: &[libc::c_long] = &[
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    libc::SYS_semop,
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    libc::SYS_semtimedop,
];
const FOR_CLIENTS: &[libc::c_long] = &[
    libc::SYS_accept4,
    libc::SYS_epoll_pwait,
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "powerpc64"))]
    libc::SYS_accept,
    #[cfg(any(target_arch = "x86_64", target_arch = "powerpc64"))]
    libc::SYS_epoll_wait,
];

impl Sleep {
    /// With its futex, of a thread of `process`.
    pub(super) fn of(call: &SystemCall, process: u32) -> (Self, Option<Word>) {
        let [address, operation, value, deadline, ..] = call.arguments;
        let sleep = match call.number as libc::c_long {
            libc::SYS_futex
                if matches!(
                    (operation & FUTEX_COMMAND) as i32,
                    libc::FUTEX_WAKE | libc::FUTEX_WAKE_OP
                ) =>
            {
                Self::Other
            }
            libc::SYS_restart_syscall | FUTEX_WAITV | FUTEX_WAIT => Self::Unclear,
            libc::SYS_futex => {
                let style = match ((operation & FUTEX_COMMAND) as i32, value as u32) {
                    (libc::FUTEX_WAIT, 2) | (libc::FUTEX_LOCK_PI | libc::FUTEX_LOCK_PI2, _) => {
                        Futex::Mutex
                    }
                    (_, 2) => Futex::Two,
                    _ => Futex::Other,
                };
                let word = Word(if operation & FUTEX_PRIVATE == 0 { 0 } else { process }, address);
                return (Self::Futex { style, is_timed: deadline != 0 }, Some(word));
            }
            libc::SYS_flock => Self::FileLock,
            libc::SYS_fcntl if matches!(operation as i32, libc::F_SETLKW | libc::F_OFD_SETLKW) => {
                Self::FileLock
            }
            number if ON_SEMAPHORE.contains(&number) => Self::Semaphore,
            libc::SYS_nanosleep | libc::SYS_clock_nanosleep => Self::Nap,
            // With no descriptors it is an old way to sleep.
            libc::SYS_pselect6 if address as u32 == 0 => Self::Nap,
            number if FOR_CLIENTS.contains(&number) => Self::ForClients,
            _ => Self::Other,
        };
        (sleep, None)
    }
}

/// How much a value is wanted. The second half of the room is kept for the greater need.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Need {
    Slight,
    Great,
}

impl Doing {
    pub(super) fn need(self) -> Need {
        if self == Self::Work { Need::Slight } else { Need::Great }
    }
}

/// Values by number, up to a limit. Number 0 stands for all that found no room.
pub(crate) struct Numbered<T> {
    pub values: Vec<T>,
    numbers: FxHashMap<T, u32>,
    limit: usize,
}

impl<T: Clone + Eq + Hash> Numbered<T> {
    pub(super) fn new(limit: usize, unknown: T) -> Self {
        Self { numbers: FxHashMap::from_iter([(unknown.clone(), 0)]), values: vec![unknown], limit }
    }

    pub(crate) fn is_full(&self) -> bool {
        self.values.len() >= self.limit
    }

    pub(super) fn number(&mut self, value: T, need: Need) -> u32 {
        if let Some(&number) = self.numbers.get(&value) {
            return number;
        }
        if self.values.len() >= if need == Need::Great { self.limit } else { self.limit / 2 } {
            return 0;
        }
        self.values.push(value.clone());
        *self.numbers.entry(value).or_insert(self.values.len() as u32 - 1)
    }
}

impl<T> std::ops::Index<u32> for Numbered<T> {
    type Output = T;

    fn index(&self, number: u32) -> &T {
        &self.values[number as usize]
    }
}
