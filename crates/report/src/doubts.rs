//! Whatever makes a run doubtful as a whole.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use lockbench_archive::{Attempt, Header, Run};

use crate::text::{counted, listed};

/// How many kinds of trials' warnings are shown.
const MAX_WARNINGS: usize = 6;

/// How many doubts stand beside the answer.
const MAX_IN_VIEW: usize = 3;

/// Those warnings that bear on its ranks name one of these.
const GRAVE_WARNINGS: [&str; 6] = [
    "debug build",
    "quota",
    "governor",
    "another lockbench run",
    "memory policy",
    "clock is coarse",
];

/// The doubts about one archive, the gravest first.
pub(crate) struct Doubts {
    /// The first few of those that could change the verdict.
    pub in_view: Vec<String>,
    pub others: Vec<String>,
    /// How many of the others could change it too.
    pub unseen: usize,
}

impl Doubts {
    /// `grave` ones, then the header's warnings and `lesser` ones, each by whether it bears on ranks.
    pub(crate) fn of(header: &Header, grave: Vec<String>, lesser: Vec<String>) -> Self {
        let is_grave =
            |it: &String| GRAVE_WARNINGS.iter().any(|words| it.to_lowercase().contains(words));
        let rest = Self::warnings(header).filter(|it| !grave.contains(it)).chain(lesser);
        let (bearing, others): (Vec<_>, _) = rest.partition(is_grave);
        Self::ranked([grave, bearing].concat(), others)
    }

    pub(crate) fn ranked(mut grave: Vec<String>, mut others: Vec<String>) -> Self {
        let unseen = grave.len().saturating_sub(MAX_IN_VIEW);
        others.splice(..0, grave.drain(grave.len() - unseen..));
        Self { in_view: grave, others, unseen }
    }

    pub(crate) fn warnings(header: &Header) -> impl Iterator<Item = String> {
        header.warnings.iter().map(|it| on_one_line(it))
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &String> {
        self.in_view.iter().chain(&self.others)
    }
}

pub(crate) fn of_any_run<T: Attempt>(run: &Run<T>) -> Vec<String> {
    let mut doubts = vec![];
    let mut failures: BTreeMap<_, (usize, BTreeSet<&str>)> = BTreeMap::new();
    for trial in run.trials.iter().chain(&run.set_aside).filter(|it| it.status().is_failure()) {
        let (count, locks) = failures.entry(trial.status().word(trial.reason())).or_default();
        *count += 1;
        locks.insert(&trial.contender().lock);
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
    let unlike = shards.iter().flat_map(|shard| shards[0].host.differences(&shard.host));
    let unlike = unlike.filter(|it| it.key != "name").map(|it| match it.key.as_str() {
        "cpus" => "their CPUs are laid out differently".into(),
        _ => it.to_string(),
    });
    let unlike = BTreeSet::from_iter(unlike);
    if !unlike.is_empty() {
        doubts.push(format!(
            "The shards ran on unlike hosts, so their workloads do not compare: {}.",
            listed(unlike, 3)
        ));
    }
    let hosts: BTreeSet<_> = shards.iter().map(|shard| &shard.host.name).collect();
    if hosts.len() > 1 {
        doubts.push(format!(
            "The shards ran on {} hosts. Each workload stayed on one, but a line in a chart may \
             cross them.",
            hosts.len()
        ));
    }
    doubts
}

fn on_one_line(warning: &str) -> String {
    warning.replace("\n  hint:", ". Hint:")
}

/// Warnings that differ only in their figures.
pub(crate) struct WarningKind<'a> {
    count: usize,
    first: &'a str,
    varies: bool,
    pub locks: BTreeSet<&'a str>,
}

impl WarningKind<'_> {
    /// The end of a sentence, in which the first of the kind stands for all.
    pub(crate) fn example(&self) -> String {
        format!("{}: {}", if self.varies { ", for example" } else { "" }, on_one_line(self.first))
    }
}

/// Each warning comes with the lock to name for it, if one is to be named. The commonest come first.
pub(crate) fn warning_kinds<'a>(
    warnings: impl Iterator<Item = (&'a String, Option<&'a str>)>,
) -> Vec<WarningKind<'a>> {
    let mut kinds = BTreeMap::new();
    for (warning, lock) in warnings {
        let words = warning.replace(|c: char| c.is_ascii_digit() || c == '.', "");
        let blank = WarningKind { count: 0, first: warning, varies: false, locks: BTreeSet::new() };
        let kind = kinds.entry(words).or_insert(blank);
        kind.locks.extend(lock);
        kind.count += 1;
        kind.varies |= kind.first != warning;
    }
    let mut kinds = Vec::from_iter(kinds.into_values());
    kinds.sort_by_key(|kind| Reverse(kind.count));
    kinds
}

/// A doubt for each of the commonest kinds of trials' warnings.
pub(crate) fn commonest<'a>(
    warnings: impl Iterator<Item = (&'a String, Option<&'a str>)>,
) -> Vec<String> {
    let kinds = warning_kinds(warnings);
    let shown = kinds.iter().take(MAX_WARNINGS).map(|kind| {
        let locks =
            if kind.locks.is_empty() { "" } else { " of " }.to_owned() + &listed(&kind.locks, 3);
        format!("In {}{locks}{}", counted(kind.count, "trial"), kind.example())
    });
    let mut doubts: Vec<_> = shown.collect();
    if kinds.len() > MAX_WARNINGS {
        let more = counted(kinds.len() - MAX_WARNINGS, "more kind");
        doubts.push(format!("The trials in results.json have {more} of warning."));
    }
    doubts
}
