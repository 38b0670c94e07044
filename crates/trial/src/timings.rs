//! The times that one worker takes in the latency phase.

use hdrhistogram::Histogram;
use lockbench_archive::{Latency, StoredHistogram};
use lockbench_machine::Clock;

use crate::arrivals::Backlog;

pub(crate) struct Timings {
    clock: Clock,
    timeout_ns: u64,
    pub(crate) writes: Times,
    pub(crate) reads: Times,
    /// How long after their timeout attempts gave up.
    pub(crate) lateness: Times,
    pub(crate) inside_ns: u64,
}

/// The times of one acquisition, in ticks. The last two are 0 where they are not taken.
#[derive(Clone, Copy)]
pub(crate) struct Visit {
    pub(crate) asked: u64,
    pub(crate) entered: u64,
    pub(crate) left: u64,
    pub(crate) returned: u64,
}

impl Timings {
    pub(crate) fn new(clock: Clock, has_readers: bool, timeout_ns: Option<u64>) -> Self {
        Self {
            clock,
            timeout_ns: timeout_ns.unwrap_or(0),
            writes: Times::new(true),
            reads: Times::new(has_readers),
            lateness: Times::new(timeout_ns.is_some()),
            inside_ns: 0,
        }
    }

    /// Forgets all, and faults the histograms' pages in now rather than on the clock.
    pub(crate) fn clear(&mut self) {
        for times in [&mut self.writes, &mut self.reads, &mut self.lateness] {
            times
                .histogram
                .iter_mut()
                .for_each(|histogram| std::hint::black_box(histogram).reset());
            (times.max, times.overflows) = (0, 0);
        }
        self.inside_ns = 0;
    }

    #[inline(never)]
    pub(crate) fn entered(&mut self, reads: bool, Visit { asked, entered, left, returned }: Visit) {
        // A combining lock reads `entered` on another core, whose clock may be a little behind.
        let mut waited_ns = self.clock.to_ns(entered.saturating_sub(asked));
        // A combiner serves itself first and the others after, and that is its wait too.
        let held_up_ns = self.clock.to_ns(returned.saturating_sub(left));
        waited_ns += held_up_ns.saturating_sub(self.clock.cost_ns() as u64);
        if reads { &mut self.reads } else { &mut self.writes }.record(waited_ns, 1);
        self.inside_ns += self.clock.to_ns(left.saturating_sub(entered));
    }

    #[inline(never)]
    pub(crate) fn gave_up(&mut self, asked: u64, returned: u64) {
        let waited_ns = self.clock.to_ns(returned.saturating_sub(asked));
        self.lateness.record(waited_ns.saturating_sub(self.timeout_ns), 1);
    }

    /// Charges the arrivals that were never served, or saturation would hide the longest waits.
    pub(crate) fn charge(&mut self, backlog: Backlog, read_share: f64) {
        let mut reads_owed = 0.0;
        for (waited_ns, arrivals) in backlog.waits() {
            reads_owed += arrivals as f64 * read_share;
            let reads = (reads_owed as u64).min(arrivals);
            reads_owed -= reads as f64;
            self.reads.record(waited_ns, reads);
            self.writes.record(waited_ns, arrivals - reads);
        }
    }
}

/// A histogram of nanoseconds, with what a histogram alone would lose.
pub(crate) struct Times {
    /// `None` where the workload takes no such times.
    histogram: Option<Histogram<u64>>,
    max: u64,
    overflows: u64,
}

impl Times {
    fn new(needed: bool) -> Self {
        Self { histogram: needed.then(StoredHistogram::blank), max: 0, overflows: 0 }
    }

    #[inline(always)]
    fn record(&mut self, ns: u64, count: u64) {
        if let Some(histogram) = self.histogram.as_mut().filter(|_| count > 0) {
            histogram.saturating_record_n(ns.min(StoredHistogram::TOP), count);
            self.max = self.max.max(ns);
            self.overflows += if ns > StoredHistogram::TOP { count } else { 0 };
        }
    }

    /// All of `parts` together, or `None` if they hold no time.
    pub(crate) fn merge<'a>(parts: impl Iterator<Item = &'a Times>) -> Option<Latency> {
        let (mut all, mut max, mut overflows) = (StoredHistogram::blank(), 0, 0);
        for part in parts {
            if let Some(histogram) = &part.histogram {
                all.add(histogram).expect("all histograms have one shape");
            }
            (max, overflows) = (max.max(part.max), overflows + part.overflows);
        }
        // A percentile is the top of its bucket, which may lie above the longest time of all.
        let [p50, p99, p999] =
            [0.5, 0.99, 0.999].map(|share| all.value_at_quantile(share).min(max));
        (!all.is_empty()).then(|| Latency {
            samples: all.len(),
            p50,
            p99,
            p999,
            max,
            overflows,
            histogram: StoredHistogram::encode(&all),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_close_and_the_maximum_is_exact() {
        let mut parts = [Times::new(true), Times::new(true), Times::new(false)];
        (1..=100_000).for_each(|ns| parts[ns as usize % 2].record(ns, 1));
        let latency = Times::merge(parts.iter()).unwrap();
        assert_eq!((latency.samples, latency.max, latency.overflows), (100_000, 100_000, 0));
        assert!((50_000..50_500).contains(&latency.p50));
        assert!((99_000..100_000).contains(&latency.p99));
        assert!((99_900..=100_000).contains(&latency.p999));
    }

    #[test]
    fn a_combiner_is_charged_for_serving_the_others() {
        let clock = Clock::calibrate();
        let waited_ms = |returned_ms: u64| {
            let [asked, entered, left, returned] =
                [1, 3, 10, returned_ms].map(|ms| clock.ticks(ms * 1_000_000));
            let mut timings = Timings::new(clock, false, None);
            timings.entered(false, Visit { asked, entered, left, returned });
            (timings.writes.max as f64 / 1e6).round()
        };
        assert_eq!((waited_ms(0), waited_ms(210)), (2.0, 202.0));
    }

    #[test]
    fn a_time_past_the_top_is_counted_and_kept() {
        let mut times = Times::new(true);
        assert_eq!(Times::merge([&times].into_iter()), None);
        times.record(StoredHistogram::TOP * 9, 2);
        let latency = Times::merge([&times].into_iter()).unwrap();
        assert_eq!((latency.max, latency.overflows), (StoredHistogram::TOP * 9, 2));
    }
}
