//! A hash table of fixed size that many processes fill without a lock.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

/// It takes up to `N / 2` keys, none of them zero, and never forgets one.
#[repr(C, align(128))]
pub struct Table<T, const N: usize> {
    buckets: [Bucket<T>; N],
    taken: AtomicU32,
}

/// A key and its value, which starts as zeros.
#[repr(C)]
pub struct Bucket<T> {
    key: AtomicU64,
    value: T,
}

/// Spreads the bits of `value`.
#[inline(always)]
pub fn mix(value: u64) -> u64 {
    let product = u128::from(value) * 0x9e37_79b9_7f4a_7c15;
    (product >> 64) as u64 ^ product as u64
}

impl<T, const N: usize> Table<T, N> {
    #[inline(always)]
    fn probes(&self, key: u64) -> impl Iterator<Item = &Bucket<T>> {
        let start = (mix(key) >> 32) as usize;
        (0..N).map(move |step| &self.buckets[(start + step) % N])
    }

    /// Every bucket's key, which is zero if it is free, and its value.
    pub fn buckets(&self) -> impl Iterator<Item = (u64, &T)> {
        self.buckets.iter().map(|bucket| (bucket.key.load(Relaxed), &bucket.value))
    }

    /// The value of `key`.
    #[inline(always)]
    pub fn find(&self, key: u64) -> Option<&T> {
        for bucket in self.probes(key) {
            match bucket.key.load(Relaxed) {
                0 => break,
                found if found == key => return Some(&bucket.value),
                _ => {}
            }
        }
        None
    }

    /// The same, added if there is room.
    pub fn find_or_add(&self, key: u64) -> Option<&T> {
        for bucket in self.probes(key) {
            let mut found = bucket.key.load(Relaxed);
            if found == 0 {
                if self.taken.load(Relaxed) as usize >= N / 2 {
                    break;
                }
                let added = bucket.key.compare_exchange(0, key, Relaxed, Relaxed);
                self.taken.fetch_add(added.is_ok().into(), Relaxed);
                found = added.err().unwrap_or(key);
            }
            if found == key {
                return Some(&bucket.value);
            }
        }
        None
    }
}
