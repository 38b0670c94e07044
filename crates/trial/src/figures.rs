//! Turns the workers' reports into a trial's archived figures.

use lockbench_archive::{
    Achieved, Class, Concurrency, Fairness, HopProbe, Load, MemoryNodes, Status, StoredHistogram,
    Timeouts, Trial, Usage, Windows,
};
use lockbench_machine::Reading;
use std::sync::atomic::Ordering::Relaxed;

use crate::phase::Phase;
use crate::timings::{Times, Timings};
use crate::worker::{Context, Report, ThreadPhase};
use crate::{caveats, noise, rule};

pub(crate) fn of_trial(context: &Context, reports: &[Report]) -> Trial {
    let figures = Figures { context, reports };
    let ops_per_thread = figures.each(ThreadPhase::ops);
    let mut trial = Trial {
        cpus: figures.each(|part| part.cpu),
        ops: Some(ops_per_thread.iter().sum()),
        ops_per_thread,
        elapsed_ns: Some(figures.elapsed_ns()),
        ..Trial::default()
    };
    // A broken lock's speed is no result, so none is given that could be quoted.
    if let Some(reason) = rule::violation(&context.job.scenario, context.shared.wait(), reports) {
        return Trial { status: Status::ExclusionViolated, reason: Some(reason), ..trial };
    }
    figures.add_throughput(&mut trial);
    figures.add_latency(&mut trial);
    figures.add_problem(&mut trial);
    figures.add_hop(&mut trial);
    figures.add_achieved(&mut trial);
    figures.add_memory(&mut trial);
    for (index, event) in context.events.iter().enumerate() {
        add_counter(&mut trial, event.name(), &figures.each(|part| &part.readings[index]));
    }
    let speeds = reports.iter().map(|report| report.core_speed);
    trial.core_speed = Some(speeds.sum::<f64>() / reports.len() as f64);
    trial.usage = Some(figures.usage());
    noise::from_reports(&mut trial, context, reports);
    let achieved = Vec::from_iter(reports.iter().map(|report| &report.achieved));
    let caveats = caveats::of_trial(&trial, &context.job, &achieved);
    trial.warnings.extend(caveats);
    trial
}

struct Figures<'a> {
    context: &'a Context,
    reports: &'a [Report],
}

impl<'a> Figures<'a> {
    /// Something of each thread's throughput phase.
    fn each<T>(&self, part: impl Fn(&'a ThreadPhase) -> T) -> Vec<T> {
        self.reports.iter().map(|report| part(&report.throughput)).collect()
    }

    fn sum(&self, part: impl Fn(&'a ThreadPhase) -> u64) -> u64 {
        self.each(part).into_iter().sum()
    }

    fn end(&self) -> u64 {
        self.each(|part| part.end).into_iter().max().unwrap_or(0)
    }

    fn span_ns(&self, phase: &Phase, end: u64) -> u64 {
        self.context.job.clock.to_ns(end.saturating_sub(phase.start())).max(1)
    }

    fn elapsed_ns(&self) -> u64 {
        self.span_ns(&self.context.throughput, self.end())
    }

    fn per_second(&self, ops: &[u64]) -> f64 {
        ops.iter().sum::<u64>() as f64 * 1e9 / self.elapsed_ns() as f64
    }

    fn times(&self, which: fn(&Timings) -> &Times) -> impl Iterator<Item = &Times> {
        self.reports.iter().map(move |report| which(&report.timings))
    }

    /// The fairness of `writes`, with the changes of owner where one lock has one owner at a time.
    fn write_fairness(&self, writes: &[u64]) -> Option<Fairness> {
        let scenario = &self.context.job.scenario;
        let mut fairness = fairness(writes)?;
        if scenario.stripes == 1 && scenario.k.is_none() && scenario.needs.is_none() {
            let changes = self.sum(|part| part.tally.runs.count).saturating_sub(1);
            let chances = (writes.iter().sum::<u64>() - 1).max(1);
            fairness.owner_changes = Some(changes as f64 / chances as f64);
            fairness.longest_run = self.each(|part| part.tally.runs.longest()).into_iter().max();
        }
        Some(fairness)
    }

    fn add_throughput(&self, trial: &mut Trial) {
        let phase = &self.context.throughput;
        trial.ops_per_sec = Some(self.per_second(&trial.ops_per_thread));
        let windows = 0..self.reports[0].throughput.ops_by_window.len();
        let ops = Vec::from_iter(windows.map(|window| self.sum(|part| part.ops_by_window[window])));
        let histogram = StoredHistogram::encode(&phase.throughput_histogram(&ops, self.end()));
        trial.windows = Some(Windows { window_ns: phase.window_ns(), histogram });
        trial.fairness = match self.context.job.scenario.reads {
            Some(_) => fairness(&trial.ops_per_thread),
            None => self.write_fairness(&trial.ops_per_thread),
        };
        match &trial.fairness {
            None => explain(trial, "fairness", "no operation was completed"),
            Some(Fairness { owner_changes: None, .. }) => {
                explain(trial, "owner_changes", "the workload has no single owner at a time");
            }
            Some(_) => {}
        }
    }

    fn add_latency(&self, trial: &mut Trial) {
        let all = self.times(|timings| &timings.writes).chain(self.times(|timings| &timings.reads));
        trial.latency_ns = Times::merge(all);
        match (&trial.latency_ns, self.context.latency.length_ns()) {
            (Some(_), _) => {}
            (None, 0) => explain(trial, "latency_ns", "the sweep has no latency phase"),
            (None, _) => explain(trial, "latency_ns", "no thread got in during the latency phase"),
        }
    }

    /// The figures that belong to readers and writers, k, resources, timeouts and open loops.
    fn add_problem(&self, trial: &mut Trial) {
        let scenario = &self.context.job.scenario;
        if scenario.reads.is_some() {
            let class = |ops_per_thread: Vec<u64>, fairness, times| Class {
                ops_per_sec: self.per_second(&ops_per_thread),
                ops_per_thread,
                fairness,
                latency_ns: Times::merge(self.times(times)),
            };
            let (reads, writes) =
                (self.each(|part| part.tally.reads), self.each(ThreadPhase::writes));
            let (of_reads, of_writes) = (fairness(&reads), self.write_fairness(&writes));
            trial.readers = Some(class(reads, of_reads, |timings| &timings.reads));
            trial.writers = Some(class(writes, of_writes, |timings| &timings.writes));
        }
        if scenario.k.is_some() || scenario.needs.is_some() {
            let inside_ns: u64 = self.reports.iter().map(|report| report.timings.inside_ns).sum();
            let end = self.reports.iter().map(|report| report.latency.end).max().unwrap_or(0);
            trial.concurrency = Some(Concurrency {
                mean: (end > 0)
                    .then(|| inside_ns as f64 / self.span_ns(&self.context.latency, end) as f64),
                max: scenario.k.map(|_| rule::most_inside(self.reports)),
            });
        }
        if scenario.timeout_ns.is_some() {
            let abandoned = self.sum(|part| part.tally.abandoned);
            trial.timeouts = Some(Timeouts {
                abandoned,
                abandoned_share: abandoned as f64
                    / (abandoned + self.sum(ThreadPhase::ops)).max(1) as f64,
                late_ns: Times::merge(self.times(|timings| &timings.lateness)),
            });
        }
        if scenario.rate.is_some() {
            self.add_load(trial);
        }
    }

    fn add_load(&self, trial: &mut Trial) {
        let in_throughput = self.each(|part| part.backlog);
        let in_latency = Vec::from_iter(self.reports.iter().map(|report| report.latency.backlog));
        let saturated =
            [(&in_throughput, &self.context.throughput), (&in_latency, &self.context.latency)]
                .iter()
                .any(|(backlogs, phase)| {
                    backlogs.iter().any(|backlog| backlog.saturates(phase.length_ns()))
                });
        trial.load = Some(Load {
            backlog_ns: in_throughput.iter().map(|backlog| backlog.oldest_ns).max().unwrap_or(0),
            unserved: in_latency.iter().map(|backlog| backlog.arrivals).sum(),
            saturated,
        });
    }

    fn add_hop(&self, trial: &mut Trial) {
        let Some(partner) = self.context.job.hop_partner else {
            return explain(trial, "hop_ns", "the trial ran on one CPU");
        };
        let [before_ns, after_ns] = self.reports[0].hops_ns;
        trial.hop_probe = Some(HopProbe { threads: [0, partner], before_ns, after_ns });
        trial.hop_ns =
            before_ns.zip(after_ns).map(|(a, b)| a.midpoint(b)).or(before_ns).or(after_ns);
        if trial.hop_ns.is_none() {
            explain(trial, "hop_ns", "the two threads that probe it never ran at the same time");
        }
    }

    fn add_achieved(&self, trial: &mut Trial) {
        let mean = |of: fn(&Achieved) -> f64| {
            let each = self.reports.iter().map(|report| of(&report.achieved));
            each.sum::<f64>() / self.reports.len() as f64
        };
        let (critical_ns, think_ns) = (mean(|each| each.critical_ns), mean(|each| each.think_ns));
        trial.achieved = Some(Achieved { critical_ns, think_ns });
    }

    fn add_memory(&self, trial: &mut Trial) {
        let nodes = self.context.shared.wait().arena.nodes().and_then(|shared| {
            let per_thread = self.reports.iter().map(|report| report.arena.nodes());
            let told_to_lock = self.context.nodes.iter().map(|node| node.load(Relaxed)).collect();
            Ok(MemoryNodes {
                shared,
                per_thread: per_thread.collect::<Result<_, _>>()?,
                told_to_lock,
            })
        });
        match nodes {
            Ok(nodes) => trial.memory_nodes = Some(nodes),
            Err(why) => explain(trial, "memory_nodes", &why.to_string()),
        }
    }

    fn usage(&self) -> Usage {
        Usage {
            cpu_ns: self.sum(|part| part.usage.cpu_ns),
            system_ns: self.sum(|part| part.usage.system_ns),
            runqueue_wait_ns: self.each(|part| part.usage.runqueue_wait_ns).into_iter().sum(),
            voluntary_switches: self.sum(|part| part.usage.voluntary_switches),
            involuntary_switches: self.sum(|part| part.usage.involuntary_switches),
        }
    }
}

fn explain(trial: &mut Trial, null_key: &str, why: &str) {
    trial.missing.insert(null_key.to_owned(), why.to_owned());
}

/// Adds an event's total, unless any thread lacks its part: a partial sum would flatter the lock.
pub(crate) fn add_counter(trial: &mut Trial, name: &str, readings: &[&Reading]) {
    let per_thread: Option<Vec<u64>> = readings.iter().map(|reading| reading.value).collect();
    let total = per_thread.as_ref().map(|counts| counts.iter().sum::<u64>());
    let per_op = total.zip(trial.ops.filter(|&ops| ops > 0)).map(|(n, ops)| n as f64 / ops as f64);
    trial.counters.insert(name.to_owned(), total);
    trial.counters_per_op.insert(name.to_owned(), per_op);
    let Some(per_thread) = per_thread else {
        let why = readings.iter().find_map(|reading| reading.missing.as_deref());
        return explain(trial, &format!("counters.{name}"), why.unwrap_or("it was not counted"));
    };
    trial.counters_per_thread.insert(name.to_owned(), per_thread);
    let least_share = readings.iter().map(|reading| reading.running_share).fold(1.0, f64::min);
    if least_share < 1.0 {
        trial.counters_scaled.insert(name.to_owned(), least_share);
    }
}

/// `None` if there were no operations to share out.
pub(crate) fn fairness(ops: &[u64]) -> Option<Fairness> {
    let total = Some(ops.iter().sum::<u64>()).filter(|&total| total > 0)?;
    let shares = || ops.iter().map(|&ops| ops as f64 / total as f64);
    Some(Fairness {
        jain: (1.0 / (ops.len() as f64 * shares().map(|share| share * share).sum::<f64>()))
            .min(1.0),
        least_share: shares().fold(1.0, f64::min),
        most_share: shares().fold(0.0, f64::max),
        owner_changes: None,
        longest_run: None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fairness_is_jains_index_and_the_extreme_shares() {
        let Fairness { jain, least_share, most_share, .. } = fairness(&[0, 10, 10, 20]).unwrap();
        assert_eq!((jain, least_share, most_share), (1600.0 / 2400.0, 0.0, 0.5));
        assert_eq!(fairness(&[0, 0]), None);
    }

    #[test]
    fn a_counter_is_whole_or_null() {
        let reading = |value, running_share| Reading {
            value,
            running_share,
            missing: Some("never ran".into()),
        };
        let mut trial = Trial { ops: Some(4), ..Trial::default() };
        add_counter(&mut trial, "scaled", &[&reading(Some(6), 1.0), &reading(Some(4), 0.5)]);
        add_counter(&mut trial, "partial", &[&reading(Some(6), 1.0), &reading(None, 0.0)]);
        assert_eq!(
            (trial.counters["scaled"], trial.counters_per_op["scaled"]),
            (Some(10), Some(2.5))
        );
        assert_eq!(trial.counters_scaled["scaled"], 0.5);
        assert_eq!((trial.counters["partial"], trial.counters_per_op["partial"]), (None, None));
        assert_eq!(trial.missing["counters.partial"], "never ran");
    }
}
