//! The part of the shared file that only `record` uses.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64};

use super::{Offset, Plain, Shared, Table};

/// The locks that are told apart, and the pools that take the rest.
pub const LOCKS: usize = 16_384 + POOLS;
/// A pool stands for all further locks that one call takes. The first two take what has no other.
pub const POOLS: usize = 1024;
/// Use records are given out so many at a time.
pub const USE_BLOCK: usize = 32;
/// The frames of a call path. Unoptimised C++ takes four to get out of `unique_lock`.
pub const FRAMES: usize = 16;
/// The pairs of a lock and a call path that are kept.
pub const PATHS: usize = 1 << 16;
/// The semaphores and conditions that are told apart.
pub const SIGNALS: usize = 4096;
/// A frame is a return address within its file in these bits, under a hash of the file's path.
pub const OFFSET_BITS: u32 = 40;

/// The locks, and how to find them.
#[repr(C)]
pub struct Recording {
    /// From a process and an address to a lock's number and 1, with [`Self::ENDED`].
    pub lock_at: Table<AtomicU32, { 1 << 15 }>,
    /// From those and the first caller to the same. A lock that is made anew may be an old one.
    pub lock_from: Table<AtomicU32, { 1 << 15 }>,
    /// From the frame of a caller, which is the same in every process.
    pub callers: Table<Caller, { 1 << 14 }>,
    /// From a lock and a call path to the path's number and 1.
    pub path_of: Table<AtomicU32, { 2 * PATHS }>,
    /// From the upper bits of a frame.
    pub files: Table<Offset<FileName>, { 1 << 12 }>,
    /// From a process and the address of a semaphore or condition to its number and 1.
    pub signal_at: Table<AtomicU32, { 2 * SIGNALS }>,
    /// How many of `signals` are in use.
    pub signals_used: AtomicU32,
    /// The semaphores and conditions that threads have slept on.
    pub signals: [Signal; SIGNALS],
    /// How many of `locks` after the pools are in use.
    pub locks_used: AtomicU32,
    /// How many pools after the first two are.
    pub pools_used: AtomicU32,
    /// How many of `paths` are.
    pub paths_used: AtomicU32,
    /// The pools, and then the locks.
    pub locks: [LockRecord; LOCKS],
    /// In the order in which they were met.
    pub paths: [CallPath; PATHS],
}

impl Recording {
    /// The lock at an address was destroyed or initialised again.
    pub const ENDED: u32 = 1 << 31;
}

/// One place that calls the C library.
#[repr(C)]
pub struct Caller {
    /// The locks that it was the first to take.
    pub locks: AtomicU32,
    /// Its pool's number and 1.
    pub pool: AtomicU32,
}

/// A semaphore or a condition. It serves as a lock if a thread that it wakes goes on to wake the next.
#[repr(C, align(32))]
pub struct Signal {
    /// The waits after which the thread did that.
    pub passed_on: AtomicU64,
    /// Those after which it did not.
    pub kept: AtomicU64,
    /// The call that last signalled the condition.
    pub signaller: AtomicU64,
    /// The number and 1 of the condition's mutex.
    pub mutex: AtomicU32,
}

/// What a thread is waiting for, so that a sample of it from outside can be matched.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Awaited {
    /// This lock, in a call that is being timed.
    Lock(usize),
    /// This lock, which it has tried in vain more than once in a row.
    Retry(usize),
    /// This one of the signals.
    Signal(usize),
}

impl Awaited {
    /// Never 0, which stands for nothing.
    pub fn packed(self) -> u32 {
        let (kind, number) = match self {
            Self::Lock(number) => (1, number),
            Self::Retry(number) => (2, number),
            Self::Signal(number) => (3, number),
        };
        (number as u32) << 2 | kind
    }

    /// The reverse.
    pub fn unpack(word: u32) -> Option<Self> {
        let kinds = [Self::Lock, Self::Retry, Self::Signal];
        Some(kinds[(word as usize % 4).checked_sub(1)?](word as usize >> 2))
    }
}

/// A file that frames are in.
#[repr(C)]
pub struct FileName {
    /// Of its [`fingerprint`] and the name that it was loaded by. Unlike its key, no other file has it.
    pub hash: AtomicU64,
    /// Its [`fingerprint`].
    pub fingerprint: AtomicU64,
    /// When it was first met, since 1970.
    pub seen_ns: AtomicU64,
    /// It ends at its first zero.
    pub path: [AtomicU8; 4096],
}

/// A hash of the first page of a program or library, which is the same in memory as on disk. That page
/// has the size of every part, and the build id.
pub fn fingerprint(file: &[u8]) -> u64 {
    let words = file.as_chunks().0.iter().take(512).map(|&bytes| u64::from_ne_bytes(bytes));
    // Zeros add nothing, since they follow a shorter file in memory.
    let term = |(word, odd): (u64, u64)| super::mix(word.wrapping_mul(odd));
    words.zip((0..512).map(|place| 2 * place + 1)).map(term).fold(0, u64::wrapping_add)
}

/// One lock, or one pool.
#[repr(C, align(64))]
pub struct LockRecord {
    /// 1 for a rwlock.
    pub is_rwlock: AtomicU32,
    /// When it was first asked for, by the monotonic clock.
    pub met_ns: AtomicU64,
    /// How many threads have taken it.
    pub threads: AtomicU32,
    /// For threads that have no times of their own for it.
    pub times: Offset<Times>,
    /// For threads that have no use record for it.
    pub shared_counts: Counts,
    /// Its waiters, and the waiting that no holder has been blamed for yet.
    pub waiting: AtomicU64,
    /// When a holder was last blamed, or the first of the present waiters came.
    pub blamed_at: AtomicU64,
}

/// Exact counts.
#[repr(C)]
pub struct Counts {
    /// Calls that took the lock.
    pub acquisitions: AtomicU64,
    /// Those that found it held.
    pub contended: AtomicU64,
    /// Those that were reads.
    pub reads: AtomicU64,
    /// Trylocks and timed locks that gave up.
    pub failed_tries: AtomicU64,
    /// Waits on a condition.
    pub condition_waits: AtomicU64,
    /// The time that contended calls took, those that gave up included.
    pub wait_ticks: AtomicU64,
}

/// One slot's use of some locks.
#[repr(C)]
pub struct UseBlock {
    /// Each fills one cache line.
    pub uses: [UseRecord; USE_BLOCK],
    /// The time that other threads waited for its holds of each. It is sampled.
    pub blamed_ticks: [AtomicU64; USE_BLOCK],
}

/// One slot's use of one lock.
#[repr(C)]
pub struct UseRecord {
    /// Written by the slot's thread alone.
    pub counts: Counts,
    /// When the thread let go of it, shifted by [`Self::WEIGHT_BITS`], if that hold was timed.
    pub released: AtomicU64,
    /// The thread that wrote last.
    pub thread: AtomicU32,
    /// Made once it is busy.
    pub times: Offset<Times>,
}

impl UseRecord {
    /// The low bits of `released` say how many acquisitions the timed one stands for.
    pub const WEIGHT_BITS: u32 = 5;
}

/// A way by which a lock was taken.
#[repr(C)]
pub struct CallPath {
    /// The lock's number.
    pub lock: AtomicU32,
    /// About how many acquisitions came this way.
    pub weight: AtomicU64,
    /// The waiting of the calls that came this way.
    pub wait_ticks: AtomicU64,
    /// The waiting for the holds that ended this way.
    pub blamed_ticks: AtomicU64,
    /// Of a path by which holds ended: the frame at which they began.
    pub taken_at: AtomicU64,
    /// The innermost first, and then zeros.
    pub frames: [AtomicU64; FRAMES],
}

/// A lock's histograms.
#[repr(C)]
pub struct Times {
    /// From an acquisition to its release.
    pub hold: Histogram,
    /// The same, weighted by the waiting that each caused, in units of [`Self::BLAME_TICKS`].
    pub blocking_hold: Histogram,
    /// Of contended acquisitions.
    pub wait: Histogram,
    /// From a release to the thread's next attempt on the lock.
    pub think: Histogram,
    /// From the thread's release of any lock to an attempt on this one.
    pub gap: Histogram,
}

impl Times {
    /// Small enough for any blame, and large enough for years of it.
    pub const BLAME_TICKS: u64 = 1024;
}

// SAFETY: each has only atomic integers.
unsafe impl Plain for FileName {}
// SAFETY: as above.
unsafe impl Plain for UseBlock {}
// SAFETY: as above.
unsafe impl Plain for Times {}

/// Ticks, in sixteen buckets for each power of two. A power's buckets are made when first hit.
#[repr(C)]
pub struct Histogram([Offset<[AtomicU64; 16]>; 40]);

impl Histogram {
    /// Counts `ticks`, `weight` times.
    #[inline]
    pub fn add(&self, shared: &Shared, ticks: u64, weight: u64) {
        let ticks = ticks.min((16 << (self.0.len() - 1)) - 1);
        let power = (60 - (ticks | 15).leading_zeros()) as usize;
        let bucket = (ticks >> power.saturating_sub(1)) % 16;
        if let Some(buckets) = shared.get_or_make(&self.0[power], 4) {
            buckets[bucket as usize].fetch_add(weight, Relaxed);
        }
    }

    /// The middle of each bucket that was hit, with its count.
    pub fn buckets<'a>(&'a self, shared: &'a Shared) -> impl Iterator<Item = (f64, u64)> + 'a {
        let powers = self.0.iter().enumerate();
        let powers = powers.filter_map(|(power, offset)| Some((power, shared.get(offset)?)));
        let all = powers.flat_map(|(power, buckets)| {
            let (first, width) = if power == 0 { (0, 1) } else { (16, 1_u64 << (power - 1)) };
            let middle =
                move |index: u64| ((first + index) * width) as f64 + (width - 1) as f64 / 2.0;
            (0..).zip(buckets).map(move |(index, count)| (middle(index), count.load(Relaxed)))
        });
        all.filter(|&(_, count)| count > 0)
    }
}
