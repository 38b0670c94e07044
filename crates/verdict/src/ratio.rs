//! The ratio of two throughputs, and its error. All is in logarithms.

use std::collections::BTreeMap;

use lockbench_archive::Trial;

use crate::estimate::mean_and_its_variance;
use crate::student::critical_value;

/// The logarithms of one contender's throughputs, each with its repeat.
#[derive(Debug)]
pub(crate) struct Sample(Vec<(u32, f64)>);

/// How much trials scatter: a variance, and its degrees of freedom.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scatter {
    pub(crate) variance: f64,
    freedom: usize,
}

/// One throughput over another.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ratio {
    pub(crate) log: f64,
    /// The standard error.
    error: f64,
    freedom: usize,
}

impl Sample {
    /// `rate` of the trials that have one; none if there are none, or one is zero.
    pub(crate) fn of(trials: &[&Trial], rate: impl Fn(&Trial) -> Option<f64>) -> Option<Self> {
        let logs = trials.iter().filter_map(|trial| Some((trial.repeat, rate(trial)?.ln())));
        let mut logs = Vec::from_iter(logs);
        logs.sort_by_key(|&(repeat, _)| repeat);
        (!logs.is_empty() && logs.iter().all(|(_, log)| log.is_finite())).then_some(Self(logs))
    }

    pub(crate) fn of_throughput(trials: &[&Trial]) -> Option<Self> {
        Self::of(trials, |trial| trial.ops_per_sec)
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    fn logs(&self) -> Vec<f64> {
        self.0.iter().map(|&(_, log)| log).collect()
    }

    pub(crate) fn mean(&self) -> f64 {
        mean_and_its_variance(&self.logs()).0
    }

    fn variance(&self) -> Option<f64> {
        Some(mean_and_its_variance(&self.logs()).1? * self.len() as f64)
    }

    /// None if a repeat comes twice, as only in an edited archive.
    fn by_repeat(&self) -> Option<BTreeMap<u32, f64>> {
        Some(BTreeMap::from_iter(self.0.iter().copied())).filter(|map| map.len() == self.len())
    }
}

impl Scatter {
    /// Of each of `samples` about its own mean; none if all are single trials.
    pub(crate) fn pooled<'a>(samples: impl IntoIterator<Item = &'a Sample>) -> Option<Self> {
        let (mut squares, mut freedom) = (0.0, 0);
        for sample in samples {
            squares += sample.variance().unwrap_or(0.0) * (sample.len() - 1) as f64;
            freedom += sample.len() - 1;
        }
        (freedom > 0).then(|| Self { variance: squares / freedom as f64, freedom })
    }
}

impl Ratio {
    /// From the repeats that both have. Whatever moved both of a pair cancels.
    pub(crate) fn paired(a: &Sample, b: &Sample) -> Option<Self> {
        Self::of_differences(&Self::differences(a, b))
    }

    pub(crate) fn differences(a: &Sample, b: &Sample) -> Vec<f64> {
        let Some((a, b)) = a.by_repeat().zip(b.by_repeat()) else { return vec![] };
        a.iter().filter_map(|(repeat, log)| Some(log - b.get(repeat)?)).collect()
    }

    pub(crate) fn of_differences(logs: &[f64]) -> Option<Self> {
        let (log, variance) = mean_and_its_variance(logs);
        Some(Self { log, error: variance?.sqrt(), freedom: logs.len() - 1 })
    }

    /// Welch's, where each side scatters in its own way.
    pub(crate) fn unpaired(a: &Sample, b: &Sample) -> Option<Self> {
        let part = |it: &Sample| Some((it.variance()? / it.len() as f64, it.len() as f64 - 1.0));
        let ((of_a, free_a), (of_b, free_b)) = (part(a)?, part(b)?);
        let freedom = (of_a + of_b).powi(2) / (of_a * of_a / free_a + of_b * of_b / free_b);
        Some(Self {
            log: a.mean() - b.mean(),
            error: (of_a + of_b).sqrt(),
            freedom: freedom as usize,
        })
    }

    /// Where both sides scatter as `scatter` does, or more if their own trials show it.
    pub(crate) fn with_scatter(
        a: &Sample,
        b: &Sample,
        scatter: Scatter,
        at_least_own: bool,
    ) -> Self {
        let part = |it: &Sample| {
            let own = it.variance().filter(|_| at_least_own).unwrap_or(0.0);
            own.max(scatter.variance) / it.len() as f64
        };
        Self {
            log: a.mean() - b.mean(),
            error: (part(a) + part(b)).sqrt(),
            freedom: scatter.freedom,
        }
    }

    /// Half the width of Student's interval.
    pub(crate) fn margin(&self, confidence: f64) -> f64 {
        self.error * critical_value(confidence, self.freedom)
    }
}
