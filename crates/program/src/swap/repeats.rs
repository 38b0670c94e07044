//! A program's runs on the schedule, and how long its retries and further repeats may go on.

use std::time::{Duration, Instant};

use fastrand::Rng;
use lockbench_archive::{Claim, Disturbance, Journal, Run, Status, SwappedTrial};
use lockbench_machine::RunNotice;
use lockbench_runner::Schedule;
use lockbench_sweep::Problem;
use lockbench_verdict::{Sample, is_settled};

use super::Swap;
use super::trial::Conditions;
use crate::contenders::SwappedLock;

/// Unless the user gives a number, there are so many repeats, and then more while ranks are open.
pub(super) const LEAST_REPEATS: u32 = 5;
const MOST_REPEATS: u32 = 30;
const TIME_FOR_MORE_REPEATS: Duration = Duration::from_secs(30);
/// Likewise there are so many retries, and more while a repeat's retries have taken little time.
const LEAST_RETRIES: u32 = 2;
const MOST_RETRIES: u32 = 10;
const TIME_FOR_MORE_RETRIES: Duration = Duration::from_secs(2);
/// How many runs in a row may fail after a stop before the trial is given up.
const MOST_STOPPED_FAILURES: u32 = 3;

struct Runs<'a, Save> {
    swap: Swap<'a>,
    save: Save,
    rng: Rng,
    /// The last attempt at each trial.
    trials: Vec<(Option<&'a SwappedLock>, SwappedTrial)>,
    retries_began: Instant,
    plan_ended: Instant,
}

impl Swap<'_> {
    /// Runs the trials and saves each in that folder. `show` is told of each, and how many have begun.
    pub fn run(
        self,
        claim: Claim,
        mut show: impl FnMut(&SwappedTrial, usize),
    ) -> Result<Run<SwappedTrial>, Problem> {
        let mut journal = Journal::create_in(claim, &self.header).map_err(Problem::new)?;
        let _notice = RunNotice::post(&self.conditions.host.cpus());
        let mut begun = 0;
        let mut save = |trial: &SwappedTrial| {
            begun += usize::from(trial.attempt == 0);
            journal.append(trial).map(|()| show(trial, begun)).map_err(Problem::new)
        };
        let (planned, rng) = (self.settings.repeats, Rng::with_seed(self.settings.seed));
        let is_complete = self.foregone.iter().try_for_each(&mut save).and_then(|()| {
            let [retries_began, plan_ended] = [Instant::now(); 2];
            Runs { swap: self, save, rng, trials: vec![], retries_began, plan_ended }.run(planned)
        });
        let run = journal.publish(is_complete.as_ref().is_ok_and(|&it| it)).map_err(Problem::new);
        is_complete.and(run)
    }
}

/// A run that was stopped is flagged. If it failed, it is void: its own timers ran on meanwhile.
fn attempt_despite_stops(
    conditions: &mut Conditions,
    rival: Option<&SwappedLock>,
) -> Result<Option<SwappedTrial>, Problem> {
    let mut failures = 0;
    loop {
        let Some(mut trial) = conditions.attempt(rival)? else { return Ok(None) };
        if !conditions.launcher.was_stopped() {
            return Ok(Some(trial));
        }
        if let Some(why) = trial.reason.as_mut().filter(|_| trial.status.is_failure()) {
            failures += 1;
            if failures < MOST_STOPPED_FAILURES {
                continue;
            }
            *why = format!("{failures} runs in a row were stopped, which may be why: {why}");
            trial.status = Status::Skipped;
        }
        if !trial.disturbances.contains(&Disturbance::Preempted) {
            trial.disturbances.push(Disturbance::Preempted);
        }
        trial.warnings.push("the program or lockbench was stopped or frozen during the run".into());
        return Ok(Some(trial));
    }
}

impl<'a, Save: FnMut(&SwappedTrial) -> Result<(), Problem>> Schedule for Runs<'a, Save> {
    type Turn = Option<&'a SwappedLock>;
    type Error = Problem;

    fn round(&mut self, repeat: u32) -> Vec<Vec<Self::Turn>> {
        let Swap { rivals, settings, .. } = &mut self.swap;
        if repeat >= settings.repeats {
            let failed = self.trials.iter().filter(|(_, trial)| trial.status != Status::Ok);
            rivals.retain(|rival| rival.is_none() || failed.clone().all(|it| it.0 != *rival));
        }
        self.rng.shuffle(rivals);
        vec![rivals.clone()]
    }

    fn wants_more(&self, _: &[Self::Turn], repeat: u32) -> bool {
        let Swap { adds_repeats, settings, .. } = &self.swap;
        let samples = self.trials.iter().map(|(_, it)| Sample::swapped(it, settings));
        let samples = Vec::from_iter(samples);
        let has_time = repeat < MOST_REPEATS && self.plan_ended.elapsed() < TIME_FOR_MORE_REPEATS;
        *adds_repeats && has_time && !is_settled(&samples)
    }

    fn attempt(
        &mut self,
        rivals: Vec<Self::Turn>,
        repeat: u32,
        attempt: u32,
    ) -> Result<Option<Vec<Self::Turn>>, Problem> {
        let Swap { conditions, settings, retries, .. } = &mut self.swap;
        if conditions.figure.as_ref().is_some_and(|it| it.is_on_both_streams()) {
            conditions.launcher.join_streams();
        }
        for rival in rivals {
            let Some(trial) = attempt_despite_stops(conditions, rival)? else { return Ok(None) };
            let trial = SwappedTrial { repeat, attempt, ..trial };
            (self.save)(&trial)?;
            match self.trials.iter_mut().find(|it| it.1.repeat == repeat && it.0 == rival) {
                Some((_, earlier)) => *earlier = trial,
                None => self.trials.push((rival, trial)),
            }
        }
        if attempt == 0 {
            self.retries_began = Instant::now();
        }
        if repeat < settings.repeats {
            self.plan_ended = Instant::now();
        }
        let has_time = self.retries_began.elapsed() <= TIME_FOR_MORE_RETRIES;
        let most = retries.unwrap_or(if has_time { MOST_RETRIES } else { LEAST_RETRIES });
        // All are judged anew, since each run tells more of the usual hop.
        let open = self.trials.iter().filter(|(_, it)| it.repeat == repeat && attempt < most);
        Ok(Some(open.filter(|(_, it)| conditions.is_worth_retrying(it)).map(|it| it.0).collect()))
    }
}
