//! The memory that the program shares with a file or with other processes. No lock in it is swapped.
//!
//! It is learnt from the program's own calls, since a filter or a change of root could forbid asking the
//! kernel. It may claim too much, but never too little.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

const PAGE_SHIFT: u32 = 12;
/// An entry is a first page above a count of pages. Zero is none.
const COUNT_BITS: u32 = 28;

static ENTRIES: [AtomicU64; 2048] = [const { AtomicU64::new(0) }; _];
/// No entry from this one up has been used.
static USED: AtomicUsize = AtomicUsize::new(0);
/// Spans all the pages that fitted no entry.
static LOWEST_OTHER: AtomicU64 = AtomicU64::new(u64::MAX);
static END_OF_OTHERS: AtomicU64 = AtomicU64::new(0);

fn pages_of(start: usize, bytes: usize) -> Range<u64> {
    start as u64 >> PAGE_SHIFT..(start.saturating_add(bytes) as u64).div_ceil(1 << PAGE_SHIFT)
}

fn pack(pages: &Range<u64>) -> Option<u64> {
    let count = pages.end.saturating_sub(pages.start);
    let fits = pages.start >> (64 - COUNT_BITS) == 0 && count >> COUNT_BITS == 0;
    fits.then_some(if count == 0 { 0 } else { pages.start << COUNT_BITS | count })
}

fn unpack(entry: u64) -> Range<u64> {
    entry >> COUNT_BITS..(entry >> COUNT_BITS) + (entry & ((1 << COUNT_BITS) - 1))
}

fn used() -> &'static [AtomicU64] {
    &ENTRIES[..USED.load(Acquire)]
}

pub fn contain(address: usize) -> bool {
    let page = address as u64 >> PAGE_SHIFT;
    (LOWEST_OTHER.load(Relaxed)..END_OF_OTHERS.load(Relaxed)).contains(&page)
        || used().iter().any(|entry| unpack(entry.load(Relaxed)).contains(&page))
}

/// Before the program is told of it.
pub fn add(start: usize, bytes: usize) {
    let pages = pages_of(start, bytes);
    let take = |new| {
        let is_taken =
            |it: &AtomicU64| it.fetch_update(Relaxed, Relaxed, |old| (old == 0).then_some(new));
        ENTRIES.iter().position(|entry| is_taken(entry).is_ok())
    };
    match pack(&pages).and_then(take) {
        Some(index) => _ = USED.fetch_max(index + 1, Release),
        None => {
            LOWEST_OTHER.fetch_min(pages.start, Relaxed);
            END_OF_OTHERS.fetch_max(pages.end, Relaxed);
        }
    }
}

/// Before it is unmapped, after which another thread may be given its addresses. A hole in the middle of
/// a mapping is not noted.
pub fn remove(start: usize, bytes: usize) {
    let gone = pages_of(start, bytes);
    for entry in used() {
        let _ = entry.fetch_update(Relaxed, Relaxed, |old| match unpack(old) {
            pages if gone.contains(&pages.start) => pack(&(gone.end..pages.end)),
            pages if old != 0 && gone.contains(&(pages.end - 1)) => {
                pack(&(pages.start..gone.start))
            }
            _ => None,
        });
    }
}

/// The length of the mapping that starts at `start`, as far as is known.
pub fn bytes_from(start: usize) -> usize {
    let mut all = used().iter().map(|entry| unpack(entry.load(Relaxed)));
    let pages = all.find(|pages| pages.start == start as u64 >> PAGE_SHIFT).unwrap_or(0..0);
    ((pages.end - pages.start) << PAGE_SHIFT) as usize
}

/// One mapping's place in the table, with what that held.
pub struct Entry(&'static AtomicU64, u64);

pub fn entry_of(start: usize, bytes: usize) -> Option<Entry> {
    let packed = pack(&pages_of(start, bytes)).filter(|&packed| packed != 0)?;
    used().iter().find(|entry| entry.load(Relaxed) == packed).map(|entry| Entry(entry, packed))
}

impl Entry {
    /// Says whether it now stands for the mapping's new addresses.
    pub fn replace(self, start: usize, bytes: usize) -> bool {
        let replace = |new| self.0.compare_exchange(self.1, new, Relaxed, Relaxed).is_ok();
        pack(&pages_of(start, bytes)).is_some_and(replace)
    }
}
