//! A run's contenders, ranked on each workload.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

use lockbench_archive::{Contender, Run, Status, Trial, Workload};

use crate::estimate::is_plausible;
use crate::hop::classes;
use crate::rounds::Rounds;
use crate::{Estimate, Hop};

/// Where code and data happen to lie moves throughput by this much, the same way in every repeat.
const LEAST_GAP: f64 = 1.01;

/// Two trials agree by luck too often for their interval to end the repeats.
const FEWEST_FOR_PRECISION: usize = 3;

/// What a measured run shows.
#[derive(Debug)]
pub struct Summary<'a> {
    /// One for each workload, in the order of [`Workload::order`].
    pub rankings: Vec<Ranking<'a>>,
}

/// The contenders on one workload. Each is in at least one class, or else is absent.
#[derive(Debug)]
pub struct Ranking<'a> {
    /// The workload.
    pub workload: &'a Workload,
    /// The trials at like hops. The first is the main class, which compares the most contenders.
    pub classes: Vec<HopClass<'a>>,
    /// The contenders that have no figures.
    pub absent: Vec<Absence<'a>>,
    /// The disturbed trials that were left out because their contender has clean ones.
    pub left_out: Vec<&'a Trial>,
    /// The attempts that the run itself set aside and tried again.
    pub retried: Vec<&'a Trial>,
}

/// Trials whose hops are all alike. Nothing is averaged or ranked across classes.
#[derive(Debug)]
pub struct HopClass<'a> {
    /// Their median hop.
    pub hop: Hop,
    /// The fastest first.
    pub standings: Vec<Standing<'a>>,
}

/// One contender in one class.
#[derive(Debug)]
pub struct Standing<'a> {
    /// Who it is.
    pub contender: &'a Contender,
    /// The trials behind the figures; at least one.
    pub trials: Vec<&'a Trial>,
    /// Their median hop.
    pub hop: Hop,
    /// Operations a second.
    pub throughput: Estimate,
    /// None for a baseline, a single repeat or a hop that changed.
    pub rank: Option<Rank>,
    /// Whether it is a specimen, which is shown but does not compete.
    pub baseline: bool,
    /// Whether the trials were disturbed, and are used for want of clean ones.
    pub disturbed: bool,
}

/// The places that a contender could hold, from 1. Where they differ, it is tied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rank {
    /// Its place if it won all its ties.
    pub best: usize,
    /// Its place if it lost them all.
    pub worst: usize,
}

/// A contender that failed, was skipped or gave no throughput.
#[derive(Debug)]
pub struct Absence<'a> {
    /// The trial that ended worst.
    pub trial: &'a Trial,
    /// How many of its attempts ended so.
    pub times: usize,
    /// How many attempts it made.
    pub attempts: usize,
}

impl<'a> Summary<'a> {
    /// Ranks the contenders of `run`.
    pub fn of(run: &'a Run<Trial>) -> Self {
        let specimens = run.header.locks.iter().filter(|lock| lock.family == "specimen");
        let specimens = specimens.map(|lock| lock.name.as_str()).collect();
        let mut by_workload: BTreeMap<_, (&Workload, [Vec<&Trial>; 2])> = BTreeMap::new();
        for (list, trials) in [&run.trials, &run.set_aside].into_iter().enumerate() {
            for trial in trials {
                let workload = &trial.point.workload;
                let entry = by_workload.entry(workload.order());
                entry.or_insert((workload, Default::default())).1[list].push(trial);
            }
        }
        let rankings = by_workload.into_values().map(|(workload, [trials, retried])| {
            Ranking::of(workload, &trials, retried, &specimens)
        });
        Self { rankings: rankings.collect() }
    }
}

/// Of one workload's trials, the contenders whose interval in the main class is not yet within
/// `±precision` (0.02 is 2%), or that have under three trials there. Failed and skipped ones are
/// left out.
pub fn imprecise(trials: &[&Trial], precision: f64) -> Vec<Contender> {
    let Some(first) = trials.first() else { return vec![] };
    let ranking = Ranking::of(&first.point.workload, trials, vec![], &HashSet::new());
    let is_precise = |(class, standing): &(usize, &Standing)| {
        let is_tight = standing.throughput.margin().is_some_and(|margin| margin <= precision);
        *class == 0
            && standing.rank.is_some()
            && is_tight
            && standing.trials.len() >= FEWEST_FOR_PRECISION
    };
    let open = ranking.standings().filter(|placed| !is_precise(placed));
    open.map(|(_, standing)| standing.contender.clone()).collect()
}

impl<'a> Ranking<'a> {
    fn of(
        workload: &'a Workload,
        trials: &[&'a Trial],
        retried: Vec<&'a Trial>,
        specimens: &HashSet<&str>,
    ) -> Self {
        // A lock that broke once is broken, even if that attempt was then tried again.
        let failed_before = retried.iter().filter(|trial| trial.status.is_failure());
        let (mut used, mut absent, mut left_out) = (vec![], vec![], vec![]);
        for attempts in by_contender(trials.iter().chain(failed_before).copied()) {
            let measured = attempts.iter().copied().filter(|trial| {
                trial.status == Status::Ok && trial.ops_per_sec.is_some_and(is_plausible)
            });
            let (clean, disturbed): (Vec<_>, Vec<_>) =
                measured.partition(|trial| trial.disturbances.is_empty());
            let failed = attempts.iter().any(|trial| trial.status.is_failure());
            if failed || clean.len() + disturbed.len() == 0 {
                absent.extend(Absence::of(&attempts));
            } else if clean.is_empty() {
                used.extend(disturbed);
            } else {
                used.extend(clean);
                left_out.extend(disturbed);
            }
        }
        let mut classes: Vec<_> =
            classes(used).into_iter().map(|trials| HopClass::of(trials, specimens)).collect();
        classes.sort_by_cached_key(|class| Reverse(class.worth()));
        Self { workload, classes, absent, left_out, retried }
    }

    /// Each contender that has figures once, in the first class that holds it, with that class's index.
    pub fn standings(&self) -> impl Iterator<Item = (usize, &Standing<'a>)> {
        let mut seen = HashSet::new();
        let classes = self.classes.iter().enumerate();
        let all =
            classes.flat_map(|(index, class)| class.standings.iter().map(move |it| (index, it)));
        all.filter(move |(_, standing)| seen.insert(standing.contender))
    }
}

impl<'a> HopClass<'a> {
    fn of(trials: Vec<&'a Trial>, specimens: &HashSet<&str>) -> Self {
        let hop = Hop::of_class(&trials);
        let standings = by_contender(trials).filter_map(|trials| {
            let contender = &trials[0].point.contender;
            Some(Standing {
                contender,
                hop: Hop::of_class(&trials),
                throughput: Estimate::geometric(trials.iter().filter_map(|it| it.ops_per_sec))?,
                rank: None,
                baseline: specimens.contains(contender.lock.as_str()),
                disturbed: !trials[0].disturbances.is_empty(),
                trials,
            })
        });
        let mut standings: Vec<_> = standings.collect();
        standings.sort_by(|a, b| b.throughput.value.total_cmp(&a.throughput.value));
        let competes =
            |it: &Standing| hop != Hop::Changed && !it.baseline && it.throughput.interval.is_some();
        let field = standings.iter().filter(|it| competes(it));
        let field: Vec<_> = field.map(|it| (it.throughput, Rounds::of(&it.trials))).collect();
        for (standing, own) in standings.iter_mut().filter(|it| competes(it)).zip(&field) {
            standing.rank = Some(Rank {
                best: 1 + field.iter().filter(|other| beats(other, own)).count(),
                worst: field.len() - field.iter().filter(|other| beats(own, other)).count(),
            });
        }
        Self { hop, standings }
    }

    /// How much the class can tell: the contenders that it ranks, then those it holds, then trials.
    fn worth(&self) -> impl Ord + use<> {
        let ranked = self.standings.iter().filter(|it| it.rank.is_some()).count();
        let trials: usize = self.standings.iter().map(|it| it.trials.len()).sum();
        (self.hop != Hop::Changed, ranked, self.standings.len(), trials)
    }
}

fn beats((a, a_rounds): &(Estimate, Rounds), (b, b_rounds): &(Estimate, Rounds)) -> bool {
    let apart = a.interval.zip(b.interval).is_some_and(|([low, _], [_, high])| low > high);
    a.value > b.value * LEAST_GAP && (apart || a_rounds.beat(b_rounds))
}

impl<'a> Absence<'a> {
    fn of(attempts: &[&'a Trial]) -> Option<Self> {
        let trial = *attempts.iter().min_by_key(|trial| match trial.status {
            Status::ExclusionViolated => 0,
            Status::Stalled => 1,
            Status::Crashed => 2,
            Status::Skipped => 3,
            Status::Ok => 4,
        })?;
        let times = attempts.iter().filter(|other| other.status == trial.status).count();
        Some(Self { trial, times, attempts: attempts.len() })
    }
}

fn by_contender<'a>(
    trials: impl IntoIterator<Item = &'a Trial>,
) -> impl Iterator<Item = Vec<&'a Trial>> {
    let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for trial in trials {
        groups.entry(&trial.point.contender).or_default().push(trial);
    }
    groups.into_values()
}
