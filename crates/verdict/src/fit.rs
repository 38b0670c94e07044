//! A lock's own change between two runs, with the machine's share taken out by least squares.
//!
//! Every trial has two gauges of the machine: the control's throughput and the speed of the cores.
//! The trials within each run show how this lock follows them (an analysis of covariance).

use std::array::from_fn;

use lockbench_archive::Trial;

use crate::ratio::Ratio;
use crate::student::critical_value;

/// Places in a trial's logarithms.
const LOCK: usize = 0;
const CONTROL: usize = 1;
const CORES: usize = 2;

/// With fewer degrees of freedom left, the two slopes cost more than they explain.
const LEAST_FREEDOM: usize = 6;
/// A gauge that differs between the runs at this confidence shows another machine.
pub(crate) const OTHER_MACHINE: f64 = 0.95;
/// Gauges that move together, to within this share of their variance, cannot be told apart.
const LEAST_INDEPENDENCE: f64 = 1e-6;

/// One run's trials, as the means of their logarithms and the sums of products about them.
struct Moments {
    count: usize,
    means: [f64; 3],
    products: [[f64; 3]; 3],
}

impl Moments {
    fn of(trials: &[&Trial], revision: u32) -> Self {
        let logs = |trial: &&Trial| {
            let control = trial.control.as_ref().filter(|it| it.revision == revision)?;
            let logs = [trial.ops_per_sec?, control.ops_per_sec, trial.core_speed?].map(f64::ln);
            logs.iter().all(|log| log.is_finite()).then_some(logs)
        };
        let rows = Vec::from_iter(trials.iter().filter_map(logs));
        let count = rows.len();
        let means = from_fn(|i| rows.iter().map(|row| row[i]).sum::<f64>() / count as f64);
        let product = |i: usize, j: usize| {
            rows.iter().map(|it| (it[i] - means[i]) * (it[j] - means[j])).sum()
        };
        Self { count, means, products: from_fn(|i| from_fn(|j| product(i, j))) }
    }
}

/// New throughput over old, had both runs' gauges read alike. None where the trials cannot say.
pub(crate) fn own_change(old: &[&Trial], new: &[&Trial], revision: u32) -> Option<Ratio> {
    let (old, new) = (Moments::of(old, revision), Moments::of(new, revision));
    let freedom = (old.count + new.count).saturating_sub(4);
    if freedom < LEAST_FREEDOM || old.count.min(new.count) < 2 {
        return None;
    }
    let moved: [f64; 3] = from_fn(|i| new.means[i] - old.means[i]);
    let sum = |i: usize, j: usize| old.products[i][j] + new.products[i][j];
    let weight = 1.0 / old.count as f64 + 1.0 / new.count as f64;

    // A gauge's own noise flattens its slope. That is harmless while the runs differ only as their
    // trials do, but would blame the lock for a lasting change in the machine.
    let held = |gauge: usize| {
        let error = (sum(gauge, gauge) / (freedom + 2) as f64 * weight).sqrt();
        moved[gauge].abs() < error * critical_value(OTHER_MACHINE, freedom + 2)
    };
    let both = sum(CONTROL, CONTROL) * sum(CORES, CORES);
    let determinant = both - sum(CONTROL, CORES).powi(2);
    if !(held(CONTROL) && held(CORES) && determinant > LEAST_INDEPENDENCE * both) {
        return None;
    }

    // The product of two vectors through the inverse of the gauges' sums.
    let through = |a: [f64; 3], b: [f64; 3]| {
        let crossed = a[CONTROL] * b[CORES] + a[CORES] * b[CONTROL];
        let straight = a[CONTROL] * b[CONTROL] * sum(CORES, CORES)
            + a[CORES] * b[CORES] * sum(CONTROL, CONTROL);
        (straight - crossed * sum(CONTROL, CORES)) / determinant
    };
    let with_lock = from_fn(|i| sum(LOCK, i));
    let variance = (sum(LOCK, LOCK) - through(with_lock, with_lock)).max(0.0) / freedom as f64;
    let error = (variance * (weight + through(moved, moved))).sqrt();
    Some(Ratio::new(moved[LOCK] - through(with_lock, moved), error, freedom))
}

#[test]
fn the_fit_matches_numpys_least_squares() {
    let trial = |(lock, ops_per_sec, cores)| Trial {
        ops_per_sec: Some(lock),
        control: Some(lockbench_archive::Control { revision: 1, ops_per_sec }),
        core_speed: Some(cores),
        ..Trial::default()
    };
    let old =
        [(100., 50., 10.), (109., 54., 11.), (95., 47., 10.5), (104., 53., 9.), (91., 46., 9.5)];
    let new =
        [(88., 49., 10.), (83., 45., 11.), (95., 53., 10.2), (86., 48., 9.1), (80., 44., 9.8)];
    let (old, new) = (old.map(trial), new.map(trial));
    let (old, new) = (old.each_ref(), new.each_ref());
    let own = own_change(&old, &new, 1).unwrap();
    assert!((own.log + 0.102_203_41).abs() < 1e-8, "{own:?}");
    assert!((own.margin(0.95) - 0.008_199_38).abs() < 1e-7, "{own:?}");
    assert!(own_change(&old[1..], &new, 1).is_none() && own_change(&old, &new, 2).is_none());
}
