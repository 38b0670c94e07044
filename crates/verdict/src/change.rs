//! How a point's throughput differs between two runs.

use crate::Standing;
use crate::estimate::mean_and_its_variance;
use crate::student::critical_value;

/// The ratio of two throughputs, and what their repeats say of its error.
#[derive(Clone, Copy, Debug)]
pub struct Change {
    /// New over old.
    pub ratio: f64,
    /// The standard error of its logarithm, and the degrees of freedom.
    error: Option<(f64, usize)>,
}

impl Change {
    /// The change from `old` to `new`; none if a trial of either completed nothing.
    pub fn between(old: &Standing, new: &Standing) -> Option<Self> {
        let side = |standing: &Standing| {
            let rates =
                standing.trials.iter().map(|trial| trial.ops_per_sec.filter(|&it| it > 0.0));
            let logs: Vec<f64> = rates.map(|rate| rate.map(f64::ln)).collect::<Option<_>>()?;
            Some((mean_and_its_variance(&logs), logs.len() as f64))
        };
        let ((old_mean, old_variance), old_count) = side(old)?;
        let ((new_mean, new_variance), new_count) = side(new)?;
        // One lock on one workload scatters alike in both runs, and five repeats are too few to
        // spend on two separate variances.
        let error = old_variance.zip(new_variance).map(|(old, new)| {
            let squares = old * old_count * (old_count - 1.0) + new * new_count * (new_count - 1.0);
            let freedom = old_count + new_count - 2.0;
            ((squares / freedom * (1.0 / old_count + 1.0 / new_count)).sqrt(), freedom as usize)
        });
        Some(Self { ratio: (new_mean - old_mean).exp(), error })
    }

    /// Half the width of Student's interval on the ratio's logarithm; none from a single repeat.
    pub fn log_margin(&self, confidence: f64) -> Option<f64> {
        self.error.map(|(error, freedom)| error * critical_value(confidence, freedom))
    }
}
