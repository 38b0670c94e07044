//! Which trial comes next: the plan, retries of disturbed trials, and repeats for precision.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use lockbench_archive::{Status, Trial};
use lockbench_sweep::{MOST_REPEATS, Plan, PlannedTrial};
use lockbench_verdict::imprecise;

/// An attempt that has just ended, and where the run stands.
#[derive(Clone, Copy)]
pub struct Progress<'a> {
    /// The attempt.
    pub trial: &'a Trial,
    /// Whether it will be tried again.
    pub retrying: bool,
    /// The planned trials that are done.
    pub done: usize,
    /// The time that the rest of the plan should take; after that, what is left of the budget.
    pub left: Duration,
}

pub(crate) struct Schedule<'a> {
    plan: &'a Plan,
    /// The point and repeat of each trial that an earlier process saved.
    saved: HashSet<(String, u32)>,
    /// Each workload's trials, kept only where precision depends on them.
    by_workload: HashMap<String, Vec<Trial>>,
    done: usize,
    expected: Duration,
    left: Duration,
    /// The time that has gone on more than the plan.
    spent: Duration,
}

impl<'a> Schedule<'a> {
    pub(crate) fn new(plan: &'a Plan, saved: Vec<Trial>) -> Self {
        let expected = plan.expected_time();
        let mut schedule = Self {
            plan,
            saved: saved.iter().map(|trial| (trial.point.key(), trial.repeat)).collect(),
            by_workload: HashMap::new(),
            done: 0,
            expected,
            left: expected,
            spent: Duration::ZERO,
        };
        for trial in saved {
            let extra = trial.attempt.saturating_add((!schedule.is_planned(trial.repeat)).into());
            schedule.spent += schedule.trial_time() * extra.min(MOST_REPEATS as u32);
            schedule.keep(trial);
        }
        schedule
    }

    /// Runs until nothing is left, or until `attempt` gives `None`.
    pub(crate) fn run<E>(
        mut self,
        mut attempt: impl FnMut(PlannedTrial) -> Option<Trial>,
        mut save: impl FnMut(Progress) -> Result<(), E>,
    ) -> Result<(), E> {
        for repeat in 0..MOST_REPEATS as u32 {
            let round = self.plan.round(repeat);
            let mut any_wanted = false;
            for rivals in round.chunk_by(|a, b| std::ptr::eq(a.scenario(), b.scenario())) {
                if !self.is_planned(repeat) && !self.wants_more(rivals) {
                    continue;
                }
                any_wanted = true;
                for &planned in rivals {
                    if !self.settle(planned, &mut attempt, &mut save)? {
                        return Ok(());
                    }
                }
            }
            if !any_wanted {
                break;
            }
        }
        Ok(())
    }

    /// Attempts one trial until it is clean or may be tried no more. False if interrupted.
    fn settle<E>(
        &mut self,
        planned: PlannedTrial,
        attempt: &mut impl FnMut(PlannedTrial) -> Option<Trial>,
        save: &mut impl FnMut(Progress) -> Result<(), E>,
    ) -> Result<bool, E> {
        let (point, repeat) = (planned.point(), planned.repeat);
        if self.is_planned(repeat) {
            self.done += 1;
            self.left = self.left.saturating_sub(planned.expected_time());
        }
        if self.saved.contains(&(point.key(), repeat)) {
            return Ok(true);
        }
        for number in 0.. {
            let began = Instant::now();
            let Some(trial) = attempt(planned) else { return Ok(false) };
            let trial = Trial { point: point.clone(), repeat, attempt: number, ..trial };
            if number > 0 || !self.is_planned(repeat) {
                self.spent += began.elapsed().max(self.trial_time());
            }
            let retrying = trial.status == Status::Ok
                && !trial.disturbances.is_empty()
                && number < self.plan.sweep().retries()
                && self.can_afford(1);
            let left = match self.is_planned(repeat) {
                true => self.left,
                false => self.plan.budget().saturating_sub(self.spent),
            };
            save(Progress { trial: &trial, retrying, done: self.done, left })?;
            if !retrying {
                self.keep(trial);
                break;
            }
        }
        Ok(true)
    }

    /// Whether a workload gets a further repeat. All its locks get one together: a lock that was
    /// repeated alone would be measured on a later machine than its rivals.
    fn wants_more(&self, rivals: &[PlannedTrial]) -> bool {
        let Some(precision) = self.plan.sweep().precision() else { return false };
        let trials = self.by_workload.get(&rivals[0].point().workload.key());
        let trials: Vec<&Trial> = trials.into_iter().flatten().collect();
        // An earlier process began this round, so it is finished whatever the figures say now.
        let begun = trials.iter().any(|trial| trial.repeat >= rivals[0].repeat);
        begun || (self.can_afford(rivals.len()) && !imprecise(&trials, precision).is_empty())
    }

    /// The budget is released as the plan advances, so that early noise cannot take all of it.
    fn can_afford(&self, trials: usize) -> bool {
        let budget = self.plan.budget();
        let held_back = self.left.as_secs_f64() / self.expected.as_secs_f64().max(1e-9);
        let released = budget.mul_f64(1.0 - held_back) + 2 * self.trial_time();
        self.spent + self.trial_time() * trials as u32 <= released.min(budget)
    }

    fn keep(&mut self, trial: Trial) {
        if self.plan.sweep().precision().is_some() {
            self.by_workload.entry(trial.point.workload.key()).or_default().push(trial);
        }
    }

    fn is_planned(&self, repeat: u32) -> bool {
        repeat < self.plan.sweep().repeats()
    }

    fn trial_time(&self) -> Duration {
        Duration::from_nanos(self.plan.phases().total_ns())
    }
}

#[cfg(test)]
mod tests;
