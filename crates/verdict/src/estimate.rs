//! A mean over repeats, with its 95% interval.

use crate::student::critical_value;

/// What the repeats of a point say of one figure that is never negative.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    /// The mean.
    pub value: f64,
    /// The ends of its 95% Student t interval; none from a single repeat.
    pub interval: Option<[f64; 2]>,
}

impl Estimate {
    /// The geometric mean, for rates and times, whose noise is in proportion to their size.
    /// A zero has no logarithm, so it makes this the arithmetic mean.
    pub fn geometric(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        let values = plausible(values);
        if values.contains(&0.0) {
            return Self::arithmetic(values);
        }
        // Relative to the first, so that equal values give that very value.
        let first = *values.first()?;
        let logs: Vec<f64> = values.iter().map(|value| value.ln() - first.ln()).collect();
        Some(Self::of(&logs, |log| first * log.exp()))
    }

    /// The arithmetic mean, for shares and counts.
    pub fn arithmetic(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        let values = plausible(values);
        (!values.is_empty()).then(|| Self::of(&values, |value| value))
    }

    fn of(values: &[f64], unscale: impl Fn(f64) -> f64) -> Self {
        let unscale = |value| unscale(value).clamp(0.0, f64::MAX);
        let (mean, mean_variance) = mean_and_its_variance(values);
        let margin = mean_variance.map(|it| critical_value(0.95, values.len() - 1) * it.sqrt());
        let interval = margin.map(|margin| [unscale(mean - margin), unscale(mean + margin)]);
        Self { value: unscale(mean), interval }
    }

    /// How far the interval reaches from the value, as a share of it. The upper end is the farther.
    pub fn margin(&self) -> Option<f64> {
        let [_, high] = self.interval?;
        Some(if high == self.value { 0.0 } else { high / self.value - 1.0 })
    }
}

/// Whether a measurement could have given this. Sums and squares of such values stay finite.
pub(crate) fn is_plausible(value: f64) -> bool {
    value == 0.0 || (1e-30..=1e30).contains(&value)
}

fn plausible(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    values.into_iter().filter(|&value| is_plausible(value)).collect()
}

/// The mean, and the square of its standard error if there are two values or more.
pub(crate) fn mean_and_its_variance(values: &[f64]) -> (f64, Option<f64>) {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    (mean, (values.len() > 1).then(|| squares / (count - 1.0) / count))
}

/// The middle of `values`, if there are any.
pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    Some(values.get(values.len() / 2)?.midpoint(values[(values.len() - 1) / 2]))
}
