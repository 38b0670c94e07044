//! Signs that something other than the lock moved a trial's figures.

use lockbench_archive::{Disturbance, Trial};
use lockbench_machine::{Pressure, ThreadUsage};
use lockbench_verdict::hops_alike;

use crate::phase::Phase;
use crate::worker::{Context, Report, ThreadPhase};
use lockbench_scenario::MILLISECOND;

/// The share of a phase that a worker may lose before the trial is flagged.
const TOLERATED_LOSS: f64 = 0.03;
/// The wait for its CPU that a thread's own waking may cause, from the deepest idle state.
const WAKING_NS: u64 = 200_000;

fn flag(trial: &mut Trial, disturbance: Disturbance, seen: String) {
    if !trial.disturbances.contains(&disturbance) {
        trial.disturbances.push(disturbance);
    }
    trial.warnings.push(format!("{disturbance}: {seen}"));
}

/// Flags what the workers themselves saw.
pub(crate) fn from_reports(trial: &mut Trial, context: &Context, reports: &[Report]) {
    let job = &context.job;
    // Threads that share CPUs are meant to preempt each other, and to be moved if unpinned.
    let crowded = job.crowding > 1;
    let worst_loss = |phase: &Phase, part: fn(&Report) -> &ThreadPhase| {
        let loss = |report| {
            let ThreadPhase { usage, end, .. } = part(report);
            lost_share(usage, job.clock.to_ns(end.saturating_sub(phase.start())))
        };
        let worst = reports.iter().map(loss).enumerate().max_by(|a, b| a.1.total_cmp(&b.1));
        worst.filter(|_| !crowded)
    };
    // While one thread is away the others may run many times faster, so a small loss is enough
    // if the windows show that it told.
    let is_inflated = reports.len() > 1 && outruns_its_windows(trial);
    let tolerated = if is_inflated { TOLERATED_LOSS / 20.0 } else { TOLERATED_LOSS };
    for (name, worst, tolerated) in [
        ("throughput", worst_loss(&context.throughput, |report| &report.throughput), tolerated),
        ("latency", worst_loss(&context.latency, |report| &report.latency), TOLERATED_LOSS),
    ] {
        if let Some((thread, share)) = worst.filter(|&(_, share)| share > tolerated) {
            let percent = share * 100.0;
            let seen = format!(
                "thread {thread} was kept off its CPU for {percent:.1}% of the {name} phase"
            );
            flag(trial, Disturbance::Preempted, seen);
        }
    }

    let moved = |report: &Report| {
        let ThreadPhase { cpu, usage, .. } = &report.throughput;
        report.lost_pin || *cpu != report.first_cpu || usage.migrations.unwrap_or(0) > 0
    };
    if let Some(thread) = reports.iter().position(moved)
        && !(crowded && job.cpus.is_empty())
    {
        flag(trial, Disturbance::Migrated, format!("thread {thread} was moved to another CPU"));
    }

    if let [Some(before), Some(after)] = reports[0].hops_ns
        && !hops_alike(before, after)
    {
        let seen = format!("the hop was {before:.0} ns before and {after:.0} ns after");
        flag(trial, Disturbance::HopChanged, seen);
    }
}

/// Whether the mean throughput is well above that of a typical window.
fn outruns_its_windows(trial: &Trial) -> bool {
    let windows = trial.windows.as_ref().and_then(|windows| windows.histogram.decode().ok());
    let median = windows.map(|windows| windows.value_at_quantile(0.5) as f64);
    trial.ops_per_sec.zip(median).is_some_and(|(mean, median)| mean > 1.05 * median)
}

/// The share of `elapsed_ns` in which a thread wanted its CPU and did not have it.
fn lost_share(usage: &ThreadUsage, elapsed_ns: u64) -> f64 {
    let lost_ns = match usage.voluntary_switches {
        0 => elapsed_ns.saturating_sub(usage.cpu_ns),
        // Time asleep is the lock's own doing, and so is the time that waking takes.
        // Many sleeps could excuse any wait, but not many preemptions.
        sleeps => {
            let preempted_ns = usage.involuntary_switches.saturating_sub(3) * MILLISECOND;
            usage.runqueue_wait_ns.map_or(0, |waited_ns| {
                waited_ns.saturating_sub(sleeps * WAKING_NS).max(waited_ns.min(preempted_ns))
            })
        }
    };
    (lost_ns as f64 / elapsed_ns.max(1) as f64).min(1.0)
}

/// Flags what the system counted while a trial had `cpu_ns` of its CPUs' time.
pub fn from_pressure(trial: &mut Trial, pressure: &Pressure, cpu_ns: u64) {
    let millis = |ns| ns as f64 / MILLISECOND as f64;
    if let Some(ns @ 1..) = pressure.throttled_ns {
        let seen = format!("a CPU quota held the threads back for {:.1} ms", millis(ns));
        flag(trial, Disturbance::Throttled, seen);
    }
    if pressure.thermal_events.is_some_and(|events| events > 0) {
        flag(trial, Disturbance::Throttled, "a CPU slowed down to cool".to_owned());
    }
    // Steal time comes in steps of 10 ms, so one step says nothing.
    let tolerated_ns = (cpu_ns as f64 * TOLERATED_LOSS) as u64 + 10 * MILLISECOND;
    if let Some(ns) = pressure.steal_ns.filter(|&ns| ns > tolerated_ns) {
        let seen = format!("the hypervisor took {:.0} ms from the threads' CPUs", millis(ns));
        flag(trial, Disturbance::Preempted, seen);
    }
}

#[cfg(test)]
mod tests {
    use lockbench_archive::{StoredHistogram, Windows};

    use super::*;

    #[test]
    fn a_lock_that_sleeps_is_not_taken_for_a_preempted_one() {
        let share = |cpu_ms, sleeps, preemptions, waited_ms: u64| {
            let usage = ThreadUsage {
                cpu_ns: cpu_ms * MILLISECOND,
                voluntary_switches: sleeps,
                involuntary_switches: preemptions,
                runqueue_wait_ns: Some(waited_ms * MILLISECOND),
                ..ThreadUsage::default()
            };
            lost_share(&usage, 100 * MILLISECOND)
        };
        assert_eq!(share(100, 0, 0, 0), 0.0);
        assert_eq!(share(60, 0, 9, 40), 0.4);
        assert_eq!(share(30, 2000, 3, 20), 0.0);
        assert_eq!(share(30, 2000, 23, 40), 0.2);
        assert_eq!(share(30, 50, 0, 40), 0.3);
    }

    #[test]
    fn one_window_alone_is_seen_to_inflate_the_mean() {
        let outruns = |rates: &[u64]| {
            let mut histogram = StoredHistogram::blank();
            rates.iter().for_each(|&rate| histogram.record(rate).unwrap());
            let windows = Windows { window_ns: 1, histogram: StoredHistogram::encode(&histogram) };
            let ops_per_sec = Some(rates.iter().sum::<u64>() as f64 / rates.len() as f64);
            outruns_its_windows(&Trial { ops_per_sec, windows: Some(windows), ..Trial::default() })
        };
        assert!(outruns(&[[4; 199].as_slice(), &[150]].concat()));
        assert!(!outruns(&[4, 5, 4, 3, 4]));
    }

    #[test]
    fn quota_heat_and_steal_are_flagged() {
        let flags = |pressure: Pressure| {
            let mut trial = Trial::default();
            from_pressure(&mut trial, &pressure, 400 * MILLISECOND);
            trial.disturbances
        };
        let calm =
            Pressure { throttled_ns: Some(0), steal_ns: Some(10_000_000), ..Pressure::default() };
        assert_eq!(flags(calm), []);
        assert_eq!(flags(Pressure { throttled_ns: Some(1), ..calm }), [Disturbance::Throttled]);
        assert_eq!(flags(Pressure { thermal_events: Some(1), ..calm }), [Disturbance::Throttled]);
        assert_eq!(
            flags(Pressure { steal_ns: Some(30_000_000), ..calm }),
            [Disturbance::Preempted]
        );
    }
}
