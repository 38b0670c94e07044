//! Ways in which a trial's true figures could still mislead.

use std::time::Duration;

use lockbench_archive::{Achieved, Disturbance, Trial};

use crate::job::Job;

/// What a reader of `trial` should know, given the work that `each` thread achieved.
pub(crate) fn of_trial(trial: &Trial, job: &Job, each: &[&Achieved]) -> Vec<String> {
    let Job { lock, scenario, phases, .. } = job;
    let mut caveats = vec![];
    let critical = Vec::from_iter(each.iter().map(|achieved| achieved.critical_ns));
    let think = Vec::from_iter(each.iter().map(|achieved| achieved.think_ns));
    caveats.extend(missed_length("critical", scenario.critical.mean_ns(), &critical));
    caveats.extend(missed_length("think", scenario.think.mean_ns(), &think));

    // A long wait or a late end is then no fault of the lock's.
    let preempted = trial.disturbances.contains(&Disturbance::Preempted);
    if trial.load.as_ref().is_some_and(|load| load.saturated) {
        caveats.push(
            "saturated: the offered load was not met, so latency grows with the duration".into(),
        );
    } else if let Some(latency) =
        trial.latency_ns.as_ref().filter(|_| scenario.threads > 1 && !preempted)
        && latency.max > (phases.latency_ns / 2).max(10 * latency.p99)
    {
        // Each acquisition is one sample, so a thread that seldom gets in hardly counts.
        caveats.push(format!(
            "{lock} kept a thread waiting for over half of the latency phase, which its percentiles hide"
        ));
    }

    let overrun_ns = trial.elapsed_ns.unwrap_or(0).saturating_sub(phases.throughput_ns);
    if overrun_ns > phases.throughput_ns / 10 && !preempted {
        caveats.push(format!(
            "the last operations of {lock} ran {:.1?} past the phase's end, when every waiter gets in, \
             so its figures need a longer duration",
            Duration::from_nanos(overrun_ns)
        ));
    }
    caveats
}

/// One thread's timing is noisier than the mean of all, and so is allowed more.
fn missed_length(name: &str, requested_ns: f64, each_ns: &[f64]) -> Option<String> {
    let misses =
        |ns: f64, share: f64| (ns - requested_ns).abs() > (requested_ns * share).max(60.0 * share);
    let asked = format!("not the {requested_ns:.0} ns asked for");
    let mean_ns = each_ns.iter().sum::<f64>() / each_ns.len() as f64;
    if misses(mean_ns, 0.05) {
        return Some(format!("{name} work took {mean_ns:.0} ns, {asked}"));
    }
    let (thread, ns) = each_ns.iter().enumerate().find(|&(_, &ns)| misses(ns, 0.25))?;
    Some(format!("{name} work took {ns:.0} ns on thread {thread}, {asked}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_may_miss_by_5_percent_or_3_nanoseconds() {
        let missed = |requested, each: &[f64]| missed_length("think", requested, each);
        assert_eq!((missed(20.0, &[22.9]), missed(1000.0, &[1049.0])), (None, None));
        assert!(missed(20.0, &[23.1]).is_some() && missed(1000.0, &[949.0]).is_some());
        let one_slow_core = [[100.0; 99].as_slice(), &[150.0]].concat();
        assert!(missed(100.0, &one_slow_core).unwrap().contains("150 ns on thread 99"));
    }
}
