//! Two runs of a sweep, point by point.

mod judge;
mod show;

use std::collections::BTreeMap;

use lockbench_archive::{Archive, Contender, Difference, Point, Status, differences};
use lockbench_verdict::Ranking;
use serde::Serialize;

use crate::dataset::Dataset;
use crate::{Error, Result};
use judge::{Finding, Side, Verdict, judge, like_classes};

/// How the throughput of each point changed between two runs.
#[derive(Debug, Serialize)]
pub struct Comparison {
    /// The least change that counts, as a share.
    threshold: f64,
    /// Whether a point is slower, or worked before and fails now.
    regressed: bool,
    points: Vec<Matched>,
    only_in_old: Vec<Named>,
    only_in_new: Vec<Named>,
    host_differences: Vec<Difference>,
    build_differences: Vec<Difference>,
    sweep_differences: Vec<Difference>,
    /// What limits the comparison as a whole.
    warnings: Vec<String>,
}

#[derive(Debug, Serialize)]
struct Named {
    #[serde(flatten)]
    point: Point,
    #[serde(skip)]
    label: String,
    #[serde(skip)]
    heading: String,
}

#[derive(Debug, Serialize)]
struct Matched {
    #[serde(flatten)]
    named: Named,
    #[serde(flatten)]
    finding: Finding,
}

impl Comparison {
    /// Whether a point is slower by more than the threshold, or worked before and fails now.
    pub fn regressed(&self) -> bool {
        self.regressed
    }
}

/// Compares two measured runs. A change within `threshold` (0.05 is 5%) does not count.
pub fn compare(old: &Archive, new: &Archive, threshold: f64) -> Result<Comparison> {
    if !(0.0..1.0).contains(&threshold) {
        return Err(Error::Threshold(threshold));
    }
    let (Archive::Measured(old_run), Archive::Measured(new_run)) = (old, new) else {
        return Err(Error::Modelled("throughput to compare"));
    };
    let dataset = Dataset::of([old, new]);
    let (mut pairs, mut only_in_old, mut only_in_new) = (vec![], vec![], vec![]);
    for case in &dataset.cases {
        let mut sides: BTreeMap<&Contender, [Option<Side>; 2]> = BTreeMap::new();
        for (run, ranking) in &case.rankings {
            for (contender, side) in sides_of(ranking) {
                sides.entry(contender).or_default()[*run] = Some(side);
            }
        }
        let heading = dataset.heading(case.workload, &[]);
        for (contender, sides) in sides {
            let named = Named {
                point: Point { contender: contender.clone(), workload: case.workload.clone() },
                label: dataset.label(usize::from(sides[0].is_none()), contender).to_owned(),
                heading: heading.clone(),
            };
            match sides {
                [Some(old), Some(new)] if old.is_skipped() && new.is_skipped() => {}
                [Some(old), Some(new)] => pairs.push((named, old, new)),
                [Some(_), None] => only_in_old.push(named),
                [None, _] => only_in_new.push(named),
            }
        }
    }
    let count = pairs.iter().filter(|(_, old, new)| like_classes(old, new).is_some()).count();
    let judged = pairs
        .into_iter()
        .map(|(named, old, new)| Matched { named, finding: judge(&old, &new, threshold, count) });
    let points: Vec<_> = judged.collect();

    let mut warnings = vec![];
    for (name, complete) in [("old", old_run.complete), ("new", new_run.complete)] {
        warnings.extend((!complete).then(|| format!("The {name} run is unfinished.")));
    }
    if points.iter().all(|point| point.finding.interval.is_none()) {
        warnings.push("No point could be tested, so no slowdown could have been found.".into());
    }
    let (old, new) = (old.header(), new.header());
    let mut host_differences = old.host.differences(&new.host);
    host_differences.retain(|it| !it.key.starts_with("build."));
    let mut sweep_differences = differences(&old.sweep, &new.sweep);
    sweep_differences.retain(|it| it.key != "seed");
    Ok(Comparison {
        threshold,
        regressed: points.iter().any(|point| point.finding.verdict == Verdict::Slower),
        points,
        only_in_old,
        only_in_new,
        host_differences,
        build_differences: differences(&old.host.build, &new.host.build),
        sweep_differences,
        warnings,
    })
}

fn sides_of<'a>(ranking: &'a Ranking<'a>) -> BTreeMap<&'a Contender, Side<'a>> {
    let mut sides = BTreeMap::new();
    for standing in ranking.classes.iter().flat_map(|class| &class.standings) {
        let blank = Side { status: Status::Ok, standings: vec![] };
        sides.entry(standing.contender).or_insert(blank).standings.push(standing);
    }
    for absence in &ranking.absent {
        let side = Side { status: absence.trial.status, standings: vec![] };
        sides.insert(&absence.trial.point.contender, side);
    }
    sides
}
