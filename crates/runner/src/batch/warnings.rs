//! Ways in which a trial's true figures could still mislead.

use std::time::Duration;

use lockbench_archive::{Disturbance, Trial};
use lockbench_trial::Job;

/// What a reader of `trial` should know, given how far its slices ran past their ends.
pub(super) fn of_trial(trial: &Trial, job: &Job, overrun_ns: u64) -> Vec<String> {
    let Job { scenario, phases, .. } = job;
    let lock = &trial.point.contender.lock;
    let mut warnings = vec![];
    // A long wait or a late end is then no fault of the lock's.
    let preempted = trial.disturbances.contains(&Disturbance::Preempted);
    if trial.load.as_ref().is_some_and(|load| load.saturated) {
        warnings.push(
            "saturated: the offered load was not met, so latency grows with the duration".into(),
        );
    } else if let Some(latency) =
        trial.latency_ns.as_ref().filter(|_| scenario.threads > 1 && !preempted)
        && latency.max > (phases.latency_ns / 2).max(10 * latency.p99)
    {
        // Each acquisition is one sample, so a thread that seldom gets in hardly counts.
        warnings.push(format!(
            "{lock} kept a thread waiting for over half of the latency phase, which its percentiles hide"
        ));
    }

    if overrun_ns > trial.elapsed_ns.unwrap_or(0).saturating_sub(overrun_ns) / 10 && !preempted {
        warnings.push(format!(
            "the last operations of {lock} ran {:.1?} past the phase's end, when every waiter gets in, \
             so its figures need a longer duration",
            Duration::from_nanos(overrun_ns)
        ));
    }
    warnings
}

#[cfg(test)]
mod tests {
    use lockbench_archive::{Latency, StoredHistogram};
    use lockbench_machine::Topology;
    use lockbench_scenario::MILLISECOND;

    use super::*;
    use crate::{jobs, testing};

    #[test]
    fn starvation_and_a_long_drain_are_pointed_out() {
        let plan = testing::plan(
            "locks = 'tas'\nthreads = 8\nduration = '200ms'",
            Topology::synthetic(2, 4),
        );
        let job = jobs::of_trial(&plan, &testing::survey(), plan.points().next().unwrap());
        let warnings = |elapsed_ms: u64, max_ms: u64, disturbances: &[Disturbance]| {
            let histogram = StoredHistogram::encode(&StoredHistogram::blank());
            let max = max_ms * MILLISECOND;
            let latency =
                Latency { samples: 9999, p50: 30, p99: 30, p999: 30, max, overflows: 0, histogram };
            let elapsed_ns = Some(elapsed_ms * MILLISECOND);
            let trial = Trial {
                point: plan.points().next().unwrap().point(),
                elapsed_ns,
                latency_ns: Some(latency),
                disturbances: disturbances.to_vec(),
                ..Trial::default()
            };
            of_trial(&trial, &job, (elapsed_ms - 200) * MILLISECOND).join("\n")
        };
        assert_eq!(warnings(201, 5, &[]), "");
        assert_eq!(warnings(400, 99, &[Disturbance::Preempted]), "");
        assert!(warnings(201, 99, &[]).starts_with("tas kept a thread waiting"));
        assert!(warnings(400, 5, &[]).contains("200.0ms past the phase's end"));
    }
}
