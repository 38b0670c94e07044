//! Finds a runtime's record of a thread without listing all of its threads for each sample.

use std::collections::HashMap;
use std::time::{Duration, Instant};

/// The most threads that are listed.
pub(super) const MAX_THREADS: usize = 1 << 15;
/// Listing takes at most one part in this many of the time, however fast threads come and go.
const LISTING_SHARE: u32 = 50;
/// A thread that joins the runtime late is noticed within this time.
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Threads {
    addresses: HashMap<u32, u64>,
    missing_since: HashMap<u32, Instant>,
    /// When the last listing ended, and how long it took.
    listed: Option<(Instant, Duration)>,
}

impl Threads {
    /// Applies `read` to the address of the thread's record. If there is none, or `read` rejects
    /// it, `list` may be asked for every thread's id and address.
    pub(super) fn read<T>(
        &mut self,
        id: u32,
        read: impl Fn(u64) -> Option<T>,
        list: impl FnOnce() -> Option<HashMap<u32, u64>>,
    ) -> Option<T> {
        let mut found = self.addresses.get(&id).and_then(|&address| read(address));
        if found.is_none() && self.is_listing_due(id) {
            let start = Instant::now();
            if let Some(addresses) = list() {
                self.addresses = addresses;
            }
            // The time is capped since the sampler may have lost its CPU meanwhile.
            let most = Duration::from_micros(5) * (self.addresses.len() as u32 + 1);
            self.listed = Some((Instant::now(), start.elapsed().min(most)));
            found = read(*self.addresses.get(&id)?);
        }
        if found.is_some() {
            self.missing_since.remove(&id);
        }
        found
    }

    /// Some threads, such as a collector's, are never listed, so each asks ever more rarely.
    fn is_listing_due(&mut self, id: u32) -> bool {
        if self.missing_since.len() >= MAX_THREADS {
            self.missing_since.clear();
        }
        let now = Instant::now();
        let missing = now - *self.missing_since.entry(id).or_insert(now);
        self.listed.is_none_or(|(end, took)| {
            now - end >= (missing / 2).min(LONGEST_PAUSE).max(took * LISTING_SHARE)
        })
    }
}
