//! Which of the locks that were asked for are to run, now that the program has been surveyed.

use lockbench_archive::{LockKind, Status, SwappedTrial};
use lockbench_sweep::Problem;

use super::survey::{LocksOfKind, Survey};
use crate::Contenders;
use crate::contenders::SwappedLock;
use crate::kinds::{how_to_swap, other, plural};

/// The kind that is not swapped is pointed out if it costs so many times as much.
const OTHER_KIND_RATIO: f64 = 2.0;
/// If no lock is named, a kind is tried that costs this share of what the other does. It is low, since
/// readers that only pass a rwlock's line about never wait, and so seem cheap.
const WORTH_TRYING: f64 = 0.1;

pub(super) struct LineUp<'a> {
    pub runners: Vec<&'a SwappedLock>,
    /// One for each of the others, with the reason.
    pub skipped: Vec<SwappedTrial>,
    /// Where the time is lost, if next to none of it is at the swapped locks.
    pub time_lost_elsewhere: Option<String>,
    pub warnings: Vec<String>,
}

impl<'a> LineUp<'a> {
    /// Refuses a program that has nothing for any of `contenders` to stand in for.
    pub(super) fn new(
        contenders: &'a Contenders,
        survey: &Survey,
        site: Option<&str>,
    ) -> Result<Self, Problem> {
        let asked = match contenders.are_usual {
            true => costly(contenders.kinds(), survey),
            false => contenders.kinds(),
        };
        let why_none = |kind| {
            let why = match site {
                Some(site) => format!("the program took no {} at {site}", plural(kind)),
                None => format!("the program took no {}", plural(kind)),
            };
            (!survey.kinds.is_empty() && !survey.kinds.contains_key(&kind)).then_some(why)
        };
        let hint = |kind| how_to_swap(kind, contenders.has_plugin());
        if let [kind] = asked[..]
            && let Some(why) = why_none(kind)
        {
            let problem = Problem::new(format!("{why}, but only {}", plural(other(kind))));
            return Err(problem.hint(hint(other(kind))));
        }

        let (mut runners, mut skipped) = (vec![], vec![]);
        let is_wanted = |it: &&SwappedLock| !contenders.are_usual || asked.contains(&it.kind);
        for entry in contenders.entries.iter().filter(is_wanted) {
            match entry.unswappable.clone().or_else(|| why_none(entry.kind)) {
                None => runners.push(entry),
                reason => skipped.push(SwappedTrial {
                    contender: entry.contender.clone(),
                    status: Status::Skipped,
                    reason,
                    ..SwappedTrial::default()
                }),
            }
        }

        let swapped = Vec::from_iter(survey.kinds.iter().filter(|it| asked.contains(it.0)));
        let are_all = |holds: fn(&LocksOfKind) -> bool| {
            !swapped.is_empty() && swapped.iter().all(|it| holds(it.1))
        };
        let time_lost_elsewhere =
            survey.costliest_site.clone().filter(|_| are_all(|it| it.is_negligible));
        let mut warnings = vec![];
        for &(&kind, locks) in &swapped {
            let is_costlier = |others: &LocksOfKind| {
                survey.costliest_site.is_some()
                    && !others.is_negligible
                    && others.cost_ns > OTHER_KIND_RATIO * locks.cost_ns
            };
            let (these, those) = (plural(kind), plural(other(kind)));
            if !asked.contains(&other(kind))
                && survey.kinds.get(&other(kind)).is_some_and(is_costlier)
            {
                warnings.push(format!(
                    "only the program's {these} are swapped, and it loses more time to its \
                     {those}\n  hint: {}",
                    hint(other(kind))
                ));
            } else if locks.is_negligible && time_lost_elsewhere.is_none() {
                warnings.push(format!(
                    "the program loses next to no time to its {these}, so the order of the locks that \
                     stand in for those says little"
                ));
            }
        }
        if are_all(|it| it.is_uncontended) && time_lost_elsewhere.is_none() {
            warnings.push(
                "only one thread was busy with the swapped locks, so this compares their uncontended costs".to_owned(),
            );
        }
        Ok(Self { runners, skipped, time_lost_elsewhere, warnings })
    }

    /// Whether `lock` runs or is skipped.
    pub(super) fn has(&self, lock: &str) -> bool {
        let runners = self.runners.iter().map(|it| &it.contender);
        runners.chain(self.skipped.iter().map(|it| &it.contender)).any(|it| it.lock == lock)
    }

    /// The names of those that stand in for rwlocks.
    pub(super) fn for_rwlocks(&self) -> Vec<String> {
        let own = self.runners.iter().filter(|it| it.kind == LockKind::Rwlock);
        let mut names = Vec::from_iter(own.map(|it| it.contender.lock.clone()));
        names.dedup();
        names
    }
}

/// Those that cost the program enough to be worth trying, or mutexes if that is not known.
fn costly(kinds: Vec<LockKind>, survey: &Survey) -> Vec<LockKind> {
    let costs = Vec::from_iter(
        kinds.iter().filter_map(|kind| Some((*kind, survey.kinds.get(kind)?.cost_ns))),
    );
    let least_ns = WORTH_TRYING * costs.iter().map(|it| it.1).fold(0.0, f64::max);
    match Vec::from_iter(costs.iter().filter(|it| it.1 >= least_ns).map(|it| it.0)) {
        costly if costly.is_empty() => vec![LockKind::Mutex],
        costly => costly,
    }
}
