//! Times with their weights. Most of a program's thousands of locks have only a few.

use std::collections::BTreeMap;

use lockbench_archive::{StoredHistogram, Times};

/// From nanoseconds to how many acquisitions took that long.
#[derive(Clone, Default)]
pub(crate) struct Distribution(BTreeMap<u64, u64>);

impl Distribution {
    pub(crate) fn add(&mut self, ns: f64, weight: u64) {
        let sum = self.0.entry((ns.round() as u64).min(StoredHistogram::TOP)).or_default();
        *sum = sum.saturating_add(weight);
    }

    /// Adds all of `other`, with its times multiplied by `factor`.
    pub(crate) fn add_scaled(&mut self, other: &Self, factor: f64) {
        other.0.iter().for_each(|(&ns, &weight)| self.add(ns as f64 * factor, weight));
    }

    /// The times that are longer than `ns`.
    pub(crate) fn above(&self, ns: u64) -> Self {
        Self(self.0.range(ns + 1..).map(|(&ns, &weight)| (ns, weight)).collect())
    }

    pub(crate) fn weight(&self) -> f64 {
        self.0.values().map(|&weight| weight as f64).sum()
    }

    pub(crate) fn mean(&self) -> Option<f64> {
        self.mean_between(0.0, 1.0)
    }

    /// The mean of the times between two quantiles.
    pub(crate) fn mean_between(&self, from: f64, to: f64) -> Option<f64> {
        let (from, to) = (from * self.weight(), to * self.weight());
        let (mut below, mut sum) = (0.0_f64, 0.0);
        for (&ns, &weight) in &self.0 {
            sum += ns as f64 * ((below + weight as f64).min(to) - below.max(from)).max(0.0);
            below += weight as f64;
        }
        (to > from).then(|| sum / (to - from))
    }

    pub(crate) fn quantile(&self, share: f64) -> Option<u64> {
        let mut left = share * self.weight();
        let reached = self.0.iter().find(|&(_, &weight)| {
            left -= weight as f64;
            left <= 0.0
        });
        reached.map(|(&ns, _)| ns)
    }

    pub(crate) fn times(&self, with_histogram: bool) -> Option<Times> {
        let histogram = || {
            let mut histogram = StoredHistogram::blank();
            self.0
                .iter()
                .for_each(|(&ns, &weight)| histogram.saturating_record_n(ns, weight.min(1 << 48)));
            StoredHistogram::encode(&histogram)
        };
        let (p50, p99, mean) = (self.quantile(0.5)?, self.quantile(0.99)?, self.mean()?);
        Some(Times { p50, p99, mean, histogram: with_histogram.then(histogram) })
    }
}

#[test]
fn quantiles_and_means_follow_the_weights() {
    let mut times = Distribution::default();
    assert_eq!(times.times(true), None);
    for (ns, weight) in [(10.0, 60), (100.0, 38), (5000.0, 2)] {
        times.add(ns, weight);
    }
    let Times { p50, p99, mean, histogram } = times.times(true).unwrap();
    assert_eq!((p50, p99, mean), (10, 5000, 144.0));
    assert_eq!(histogram.unwrap().decode().unwrap().len(), 100);
    assert_eq!(times.mean_between(0.5, 0.75), Some(64.0));
}
