//! The file that lockbench and every process of the program have mapped.
//!
//! Counts go straight into it, so they survive `_exit`, `exec` and a kill. It starts as zeros and is
//! all atomics; what follows the [`Shared`] at its start is given out as needed, and never taken back.

mod handover;
mod recording;
mod table;

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicU16, AtomicU32, AtomicU64};

pub use handover::{DescriptorMessage, SOCKET_VARIABLE};
pub use recording::*;
pub use table::{Bucket, Table, mix};

/// Changes whenever the layout does.
pub const MAGIC: u64 = u64::from_be_bytes(*b"lockb\0\0\x03");
/// The threads that can count at one time without sharing a line.
pub const SLOTS: usize = 4096;
/// The CPUs whose NUMA node can be told.
pub const CPUS: usize = 4096;
/// The call paths by which mutexes can be chosen.
pub const CHOICES: usize = 256;

/// A type that any bytes are a value of, and that changes only through atomics.
///
/// # Safety
///
/// That is true of it.
pub unsafe trait Plain {}

// SAFETY: it is an atomic integer.
unsafe impl Plain for AtomicU64 {}
// SAFETY: an array has only its items.
unsafe impl<T: Plain, const N: usize> Plain for [T; N] {}

/// The start of the file.
#[repr(C)]
pub struct Shared {
    /// [`MAGIC`].
    pub magic: AtomicU64,
    /// The file's length.
    pub bytes: AtomicU64,
    /// A bit for each [`Obstacle`] that a process has met.
    pub obstacles: AtomicU32,
    /// How many seccomp filters lockbench itself is under, if they allow the library's calls.
    pub filters_tried: AtomicU32,
    /// Whether times are in ticks of the processor's counter, and not in nanoseconds.
    pub reads_counter: AtomicU32,
    /// What a reading of that clock costs, in 256ths of a tick.
    pub cost_of_reading: AtomicU32,
    /// Whether a call path is to be its innermost frame alone.
    pub takes_no_stacks: AtomicU32,
    /// Whether the recording has yet to begin, or is over.
    pub is_paused: AtomicU32,
    /// A thread takes a call path for waiting, or for being waited for, about once in so many ticks.
    pub ticks_between_paths: AtomicU32,
    /// The number of NUMA nodes.
    pub nodes: AtomicU32,
    /// Each CPU's node, numbered without gaps.
    pub node_of_cpu: [AtomicU16; CPUS],
    /// If the first is not zero, only mutexes that are locked by one of these paths are swapped: the
    /// frame that calls the C library, and one that is further out or the same.
    pub choices: [[AtomicU64; 2]; CHOICES],
    /// The bytes given out after this struct.
    pub given_out: AtomicU64,
    /// Whether something was wanted that there was no room for.
    pub ran_out: AtomicU32,
    /// Rises with each `exec` that loaded the library, and each forked child that took a lock.
    pub processes: AtomicU32,
    /// Rises whenever a process wants a key that no other has.
    pub keys_made: AtomicU32,
    /// Under `record`, the threads that have ever asked for a lock.
    pub threads: AtomicU32,
    /// How many of `slots` have been taken: the most such threads that were alive together.
    pub slots_used: AtomicU32,
    /// For threads that found no slot.
    pub unslotted: Acquisitions,
    /// What `record` keeps besides.
    pub recording: Recording,
    /// One for each live thread.
    pub slots: [Slot; SLOTS],
}

/// What a thread counts. When it ends, another carries on.
#[repr(C, align(128))]
pub struct Slot {
    /// A robust mutex that the thread holds, so that the kernel marks its end.
    pub claim: [AtomicU64; 8],
    /// Under `record`: the kernel's id of the last thread that had it.
    pub thread: AtomicU32,
    /// Under `record`: what that thread waits for, as an [`Awaited`].
    pub awaited: AtomicU32,
    /// When the present thread was first and last timed.
    pub timed_at: [AtomicU64; 2],
    /// The same span of all earlier threads.
    pub earlier_ticks: AtomicU64,
    /// Under `swap`.
    pub acquisitions: Acquisitions,
    /// Under `record`: a use record for each lock, in blocks.
    pub uses: [Offset<UseBlock>; LOCKS / USE_BLOCK],
}

impl Slot {
    /// Whether its thread has not ended. The kernel clears the id in a robust mutex's first word.
    pub fn is_alive(&self) -> bool {
        let [a, b, c, d, ..] = self.claim[0].load(Relaxed).to_ne_bytes();
        u32::from_ne_bytes([a, b, c, d]) & ((1 << 30) - 1) != 0
    }
}

/// A count for each [`Route`].
pub type Acquisitions = [AtomicU64; Route::ALL.len()];

/// What served an acquisition under `swap`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Route {
    /// The swapped lock alone.
    Swapped,
    /// The swapped lock and then glibc's, on a mutex that is also taken in one of the ways below.
    Both,
    /// glibc, for a trylock or a timed lock.
    Tried,
    /// glibc, after a wait on a condition.
    Woken,
    /// glibc, for a robust or priority mutex, or a lock in shared memory.
    SpecialKind,
    /// glibc, for a rwlock.
    Rwlock,
    /// glibc, for a mutex of another site.
    NotChosen,
    /// glibc, for a thread that holds the mutex already.
    Relocked,
    /// glibc, past the limits on threads, mutexes or mutexes held at once.
    PastLimit,
}

impl Route {
    /// In the order of their numbers.
    pub const ALL: [Self; 9] = [
        Self::Swapped,
        Self::Both,
        Self::Tried,
        Self::Woken,
        Self::SpecialKind,
        Self::Rwlock,
        Self::NotChosen,
        Self::Relocked,
        Self::PastLimit,
    ];
}

/// What has kept the library from working as usual in some process.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Obstacle {
    /// Its C library is not glibc, so every call was passed on.
    OtherLibc,
    /// The same, for this sanitizer's sake.
    ThreadSanitizer,
    /// The same.
    MemorySanitizer,
    /// The same, since there was no memory for the library.
    NoRoomToStart,
    /// Later there was no more.
    NoRoomToGrow,
    /// It forbade reading the clock, which ended its recording.
    NoClock,
    /// It has a seccomp filter.
    Filter,
    /// The library's memory could not be left out of `mlockall`.
    PinnedLibrary,
    /// It set a limit on its memory that could not be raised by the library's share.
    MemoryLimit,
    /// It gave a thread a very small stack of its own making.
    TinyStack,
    /// A lock was moved or copied while it was held, and the copy was taken to be free.
    MovedWhileHeld,
}

impl Obstacle {
    /// Its bit in [`Shared::obstacles`].
    pub fn bit(self) -> u32 {
        1 << self as u32
    }
}

/// Where a `T` is in the file, or zero.
#[repr(transparent)]
pub struct Offset<T>(AtomicU32, std::marker::PhantomData<T>);

impl Shared {
    /// Every block has its own lines.
    const ALIGN: u64 = 128;

    /// What `offset` leads to. A program can scribble on the file, so nothing is taken on trust.
    #[inline(always)]
    pub fn get<T: Plain>(&self, offset: &Offset<T>) -> Option<&T> {
        let start = u64::from(offset.0.load(Acquire)) & !(Self::ALIGN - 1);
        let fits = start != 0 && start + size_of::<T>() as u64 <= self.bytes.load(Relaxed);
        let address = std::ptr::from_ref(self).addr() + start as usize;
        // SAFETY: it is aligned and within the mapping, which is exposed, and any bytes are a `T`.
        fits.then(|| unsafe { &*std::ptr::with_exposed_provenance(address) })
    }

    /// The same, made now if it is not there and under `quarters` of the file are in use.
    #[inline(always)]
    pub fn get_or_make<T: Plain>(&self, offset: &Offset<T>, quarters: u64) -> Option<&T> {
        self.get(offset).or_else(|| self.make(offset, quarters))
    }

    #[cold]
    fn make<T: Plain>(&self, offset: &Offset<T>, quarters: u64) -> Option<&T> {
        let size = (size_of::<T>() as u64).next_multiple_of(Self::ALIGN);
        let (first, limit) = (size_of::<Self>() as u64, self.bytes.load(Relaxed) / 4 * quarters);
        let grow = |before| Some(before + size).filter(|after| first + after <= limit);
        let Ok(before) = self.given_out.fetch_update(Relaxed, Relaxed, grow) else {
            if quarters > 2 && self.ran_out.load(Relaxed) == 0 {
                self.ran_out.store(1, Relaxed);
            }
            return None;
        };
        // The loser of a race wastes its block.
        let _ = offset.0.compare_exchange(0, (first + before) as u32, AcqRel, Relaxed);
        self.get(offset)
    }

    /// Tells lockbench of `obstacle`.
    pub fn note(&self, obstacle: Obstacle) {
        if !self.has_met(obstacle) {
            self.obstacles.fetch_or(obstacle.bit(), Relaxed);
        }
    }

    /// Whether any process has.
    pub fn has_met(&self, obstacle: Obstacle) -> bool {
        self.obstacles.load(Relaxed) & obstacle.bit() != 0
    }

    /// The slots that have been taken.
    pub fn used_slots(&self) -> &[Slot] {
        &self.slots[..SLOTS.min(self.slots_used.load(Acquire) as usize)]
    }
}
