//! Hold, wait and think times, binned along a logarithmic axis that has a place for zero.

use lockbench_archive::{LockUse, Times};

use crate::units::Unit;

pub(super) const BLOCKING_MEANS: &str = "the holds, each weighted by the waiting that it caused";

/// One of an entry's kinds of time.
pub(super) struct Distribution<'a> {
    pub name: &'static str,
    pub times: Option<&'a Times>,
    /// Times in nanoseconds with their counts, or why there are none.
    pub samples: Result<Vec<(u64, u64)>, &'static str>,
}

impl<'a> Distribution<'a> {
    /// Hold, wait and think; and the blocking holds, if any hold caused a wait.
    pub(super) fn all_of(entry: &'a LockUse) -> Vec<Self> {
        let new = |name, times: &'a Option<Times>, why_none| {
            let times = times.as_ref();
            Self { name, times, samples: times.ok_or(why_none).and_then(samples) }
        };
        let no_wait = if entry.contended == 0 { "never contended" } else { "none was timed" };
        let mut all = vec![
            new("hold", &entry.hold_ns, "none was timed"),
            new("wait", &entry.wait_ns, no_wait),
            new("think", &entry.think_ns, "no thread came back"),
        ];
        if entry.blocking_hold_ns.is_some() {
            all.push(new("blocking", &entry.blocking_hold_ns, "none was timed"));
        }
        all
    }

    /// The p50 and the p99.
    pub(super) fn percentiles(&self) -> Option<[String; 2]> {
        self.times.map(|times| [times.p50, times.p99].map(|ns| Unit::Time.brief(ns as f64)))
    }
}

fn samples(times: &Times) -> Result<Vec<(u64, u64)>, &'static str> {
    let stored = times.histogram.as_ref().ok_or("histogram not kept")?;
    let histogram = stored.decode().map_err(|_| "histogram damaged")?;
    let samples = histogram.iter_recorded().map(|bucket| {
        (histogram.median_equivalent(bucket.value_iterated_to()), bucket.count_at_value())
    });
    let samples: Vec<_> = samples.collect();
    if samples.is_empty() { Err("histogram empty") } else { Ok(samples) }
}

/// Whole decades in equal bins. If a time is zero, it has the first bin, and a gap follows.
pub(super) struct TimeAxis {
    /// The bin for zero and the gap after it; none if no time is zero.
    zero_bins: usize,
    /// The power of ten at which the decades start.
    first_decade: u32,
    decades: u32,
    log_bins: usize,
}

impl TimeAxis {
    /// Any finer, and short times in whole nanoseconds would leave most bins empty.
    const MAX_BINS_A_DECADE: usize = 12;

    /// An axis of at most `max_bins` that holds every sample, if there is one. `gap` is in bins.
    pub(super) fn fit(entries: &[Vec<Distribution>], max_bins: usize, gap: usize) -> Option<Self> {
        let samples = entries.iter().flatten().flat_map(|it| it.samples.iter().flatten());
        let times = samples.map(|&(ns, _)| ns);
        let zero_bins = if times.clone().min()? == 0 { 1 + gap } else { 0 };
        let powers = times.filter_map(u64::checked_ilog10);
        let first_decade = powers.clone().min().unwrap_or(0);
        let decades = powers.max().unwrap_or(0) + 1 - first_decade;
        let room = max_bins.saturating_sub(zero_bins).max(1);
        let log_bins = match room / decades as usize {
            0 => room,
            each => each.min(Self::MAX_BINS_A_DECADE) * decades as usize,
        };
        Some(Self { zero_bins, first_decade, decades, log_bins })
    }

    pub(super) fn bins(&self) -> usize {
        self.zero_bins + self.log_bins
    }

    /// In bins from the left. Zero stands in the middle of its bin.
    fn position(&self, ns: f64) -> f64 {
        if ns == 0.0 {
            return 0.5;
        }
        let decades = ns.log10() - f64::from(self.first_decade);
        self.zero_bins as f64 + decades * self.log_bins as f64 / f64::from(self.decades)
    }

    /// The position and label of zero, if it is there, and of each power of ten.
    pub(super) fn ticks(&self) -> Vec<(f64, String)> {
        let powers = self.first_decade..=self.first_decade + self.decades;
        let powers = powers.map(|power| 10_f64.powi(power as i32));
        let zero = (self.zero_bins > 0).then(|| (self.position(0.0), "0".to_owned()));
        zero.into_iter().chain(powers.map(|ns| (self.position(ns), Unit::Time.brief(ns)))).collect()
    }

    /// The share of `samples` in each bin.
    pub(super) fn shares(&self, samples: &[(u64, u64)]) -> Vec<f64> {
        let total: f64 = samples.iter().map(|&(_, count)| count as f64).sum();
        let mut shares = vec![0.0; self.bins()];
        for &(ns, count) in samples {
            let bin = (self.position(ns as f64) as usize).min(self.bins() - 1);
            shares[bin] += count as f64 / total;
        }
        shares
    }

    /// The times that fall in `bin`, in words.
    pub(super) fn range_of(&self, bin: usize) -> String {
        let Some(bin) = bin.checked_sub(self.zero_bins) else { return "0ns".into() };
        let [from, to] = [bin, bin + 1].map(|edge| {
            let decades = edge as f64 * f64::from(self.decades) / self.log_bins as f64;
            Unit::Time.brief(10_f64.powf(f64::from(self.first_decade) + decades))
        });
        format!("{from} to {to}")
    }
}
