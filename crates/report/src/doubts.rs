//! Whatever makes a run doubtful as a whole.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use lockbench_archive::{Archive, Record, Run, Trial};
use lockbench_verdict::Ranking;

use crate::dataset::Dataset;
use crate::text::{counted, listed};

/// How many kinds of trials' warnings are shown.
const MAX_WARNINGS: usize = 6;

/// An interval wider than this hides most of the gaps between good locks.
const WIDE: f64 = 0.1;

/// The doubts about the archive `index`, the gravest first.
pub(crate) fn doubts(dataset: &Dataset, index: usize) -> Vec<String> {
    match &dataset.archives[index] {
        Archive::Measured(run) => {
            let rankings = dataset.cases.iter().flat_map(|case| &case.rankings);
            let rankings: Vec<_> = rankings.filter(|it| it.0 == index).map(|it| &it.1).collect();
            let warnings = run.trials.iter().flat_map(|trial| &trial.warnings);
            let mut doubts = of_any_run(run);
            let said = doubts.iter().any(|doubt| doubt.to_lowercase().contains("debug build"));
            if run.header.host.build.profile == "debug" && !said {
                doubts.insert(
                    0,
                    "This is a debug build: its figures say nothing of the locks.".into(),
                );
            }
            [doubts, of_rankings(&rankings), of_trials(&run.trials), commonest(warnings)].concat()
        }
        Archive::Modelled(run) => {
            [of_any_run(run), commonest(run.trials.iter().flat_map(|it| &it.warnings))].concat()
        }
    }
}

fn of_any_run<T: Record>(run: &Run<T>) -> Vec<String> {
    let mut doubts = vec![];
    let mut failures: BTreeMap<_, (usize, BTreeSet<&str>)> = BTreeMap::new();
    for trial in run.trials.iter().chain(&run.set_aside).filter(|it| it.status().is_failure()) {
        let (count, locks) = failures.entry(trial.status().to_string()).or_default();
        *count += 1;
        locks.insert(&trial.point().contender.lock);
    }
    for (status, (count, locks)) in failures {
        doubts.push(format!(
            "{} ended as {status}: {}.",
            counted(count, "trial"),
            listed(locks, 8)
        ));
    }
    if !run.complete {
        let (done, planned) = (run.trials.len(), run.header.planned_trials);
        doubts.push(format!("The run is unfinished: it has {done} of {planned} trials."));
    }
    let shards = &run.header.shards;
    if let Some(first) = shards.first().filter(|first| shards.len() < first.count) {
        let held = counted(shards.len(), "shard");
        doubts.push(format!("This is {held} of {}: `lockbench merge` joins them.", first.count));
    }
    let hosts: BTreeSet<_> = shards.iter().map(|shard| &shard.host.name).collect();
    if hosts.len() > 1 {
        doubts.push(format!(
            "The shards ran on {} hosts. Each workload stayed on one, but a line in a chart may \
             cross them.",
            hosts.len()
        ));
    }
    doubts.extend(run.header.warnings.iter().map(|it| it.replace("\n  hint:", ". Hint:")));
    doubts
}

fn of_rankings(rankings: &[&Ranking]) -> Vec<String> {
    let sum = |count: fn(&Ranking) -> usize| rankings.iter().map(|it| count(it)).sum::<usize>();
    let points: Vec<_> = rankings.iter().flat_map(|ranking| ranking.standings()).collect();
    let margins = || points.iter().map(|(_, standing)| standing.throughput.margin());
    let of_points =
        |count, what: &str| (count, format!("{count} of {} points {what}", points.len()));
    let split = sum(|it| usize::from(it.classes.len() > 1));
    let (retried, left_out) = (sum(|it| it.retried.len()), sum(|it| it.left_out.len()));
    let doubts = [
        (
            split,
            format!(
                "The hop moved within {split} of {}. Locks are ranked only at like hops.",
                counted(rankings.len(), "workload")
            ),
        ),
        of_points(
            points.iter().filter(|(class, _)| *class > 0).count(),
            "had no trial at their workload's main hop, and could not be ranked against the rest.",
        ),
        of_points(
            points.iter().filter(|(_, standing)| standing.disturbed).count(),
            "had only disturbed trials, which are used and marked.",
        ),
        of_points(
            margins().filter(Option::is_none).count(),
            "had one usable repeat, which gives no interval and no rank.",
        ),
        of_points(
            margins().flatten().filter(|&margin| margin > WIDE).count(),
            "had an interval wider than ±10%: more `repeats`, or a `precision`, would break ties.",
        ),
        (
            retried + left_out,
            format!(
                "Set aside as disturbed: {} tried again, and {} left out.",
                counted(retried, "attempt"),
                counted(left_out, "trial")
            ),
        ),
    ];
    doubts.into_iter().filter(|(count, _)| *count > 0).map(|(_, doubt)| doubt).collect()
}

fn of_trials(trials: &[Trial]) -> Vec<String> {
    let doubt = |holds: fn(&Trial) -> bool, what: &str| {
        let count = trials.iter().filter(|trial| holds(trial)).count();
        (count > 0).then(|| format!("In {}, {what}.", counted(count, "trial")))
    };
    let doubts = [
        doubt(
            |trial| trial.latency_ns.as_ref().is_some_and(|latency| latency.overflows > 0),
            "some waits were past the histogram's range",
        ),
        doubt(
            |trial| !trial.counters_scaled.is_empty(),
            "counters took turns on the PMU, and their counts are scaled up",
        ),
    ];
    doubts.into_iter().flatten().collect()
}

fn commonest<'a>(warnings: impl Iterator<Item = &'a String>) -> Vec<String> {
    // Warnings that differ only in their figures are of one kind, and the first stands for all.
    let mut counts: BTreeMap<String, (usize, &str, bool)> = BTreeMap::new();
    for warning in warnings {
        let kind = warning.replace(|c: char| c.is_ascii_digit() || c == '.', "");
        let (count, first, vary) = counts.entry(kind).or_insert((0, warning, false));
        *count += 1;
        *vary |= first != warning;
    }
    let mut counts = Vec::from_iter(counts.into_values());
    counts.sort_by_key(|&(count, ..)| Reverse(count));
    let shown = counts.iter().take(MAX_WARNINGS).map(|&(count, text, vary)| {
        format!("In {}{}: {text}", counted(count, "trial"), if vary { ", for example" } else { "" })
    });
    let mut doubts: Vec<_> = shown.collect();
    if counts.len() > MAX_WARNINGS {
        let more = counted(counts.len() - MAX_WARNINGS, "more kind");
        doubts.push(format!("The trials in results.json have {more} of warning."));
    }
    doubts
}
