//! One attempt at one trial.

use std::time::Duration;

use lockbench_archive::{Contender, Disturbance, Status, SwappedTrial};
use lockbench_interpose::Way;
use lockbench_sweep::Problem;
use lockbench_verdict::hops_alike;

use super::Figure;
use super::hops::Hops;
use super::survey::Survey;
use super::timed_run::{Launcher, TimedRun};
use crate::contenders::SwappedLock;
use crate::interference::{Interference, Watch};
use crate::kinds::why_it_may_hang;
use crate::shared_file::SharedFile;
use crate::{Program, ProgramHost, obstacles};

/// What all of a run's trials have in common.
pub(super) struct Conditions<'a> {
    pub program: &'a Program,
    pub host: &'a ProgramHost,
    pub launcher: Launcher,
    pub figure: Option<Figure>,
    pub limit: Option<Duration>,
    pub survey: Survey,
    pub hops: Option<Hops<'a>>,
}

pub(super) fn plain() -> Contender {
    Contender { lock: SwappedTrial::PLAIN.to_owned(), ..Contender::default() }
}

/// A failure that the library may have caused is not held against the lock.
fn enter_obstacles(trial: &mut SwappedTrial, shared: &SharedFile, run: &TimedRun) {
    trial.warnings.extend(obstacles::warnings(shared, true));
    let own_part = obstacles::own_part_in(shared, run.ended.status);
    if let (Status::Crashed, Some(why), Some(own_part)) = (trial.status, &trial.reason, own_part) {
        (trial.status, trial.reason) = (Status::Skipped, Some(format!("{why}; {own_part}")));
    }
}

impl Conditions<'_> {
    /// Runs the program under `lock`, or plain. `None` if lockbench was interrupted.
    pub(super) fn attempt(
        &mut self,
        lock: Option<&SwappedLock>,
    ) -> Result<Option<SwappedTrial>, Problem> {
        let shared = lock.map(|_| SharedFile::new(self.host)).transpose()?;
        let command = match lock.zip(shared.as_ref()) {
            Some((lock, shared)) => {
                let locks = self.survey.kinds.get(&lock.kind);
                Way::write_all(locks.map_or(&[], |it| &it.ways), &shared.choices);
                let threads = self
                    .survey
                    .threads
                    .map_or(crate::exec::default_threads(self.host), |it| it as usize);
                shared.command(self.program, self.host, Some(&lock.request(threads)))
            }
            None => self.program.command(),
        };
        let hop_before_ns = self.hops.as_mut().and_then(Hops::probe_for_usual);
        let watch = Watch::start(self.host.cpus());
        let Some(run) = self.launcher.run(command, self.limit)? else { return Ok(None) };
        let interference = watch.end();
        let hop_after_ns = self.hops.as_ref().and_then(Hops::probe);

        let mut trial = SwappedTrial {
            contender: lock.map_or_else(plain, |lock| lock.contender.clone()),
            acquisitions: lock.zip(shared.as_ref()).map(|(lock, shared)| lock.routes(shared)),
            hop_before_ns,
            hop_after_ns,
            ..SwappedTrial::default()
        };
        if lock.is_some_and(SwappedLock::has_changed) {
            let reason = Some("the plug-in's file has changed since the run began".to_owned());
            return Ok(Some(SwappedTrial { status: Status::Skipped, reason, ..trial }));
        }
        self.enter_result(&mut trial, &run);
        let why_hung = lock.and_then(|it| why_it_may_hang(&it.contender.lock, it.kind));
        if let (Status::Stalled, Some(reason), Some(why)) =
            (trial.status, &mut trial.reason, why_hung)
        {
            *reason += &format!("; {why}");
        }
        shared.inspect(|shared| enter_obstacles(&mut trial, shared, &run));
        self.enter_disturbances(&mut trial, &run, &interference);
        Ok(Some(trial))
    }

    fn enter_result(&self, trial: &mut SwappedTrial, run: &TimedRun) {
        let figure = self.figure.as_ref().map(|figure| figure.take_from(&run.output)).transpose();
        let is_baseline = trial.is_baseline();
        let swapped_none =
            trial.acquisitions.is_some_and(|routes| routes.swapped + routes.both == 0);
        (trial.status, trial.reason) = match (run.failure(), &figure) {
            _ if run.timed_out => {
                let limit = self.limit.unwrap_or_default().as_secs_f64();
                (
                    Status::Stalled,
                    Some(format!(
                        "it was still running at the limit of {limit:.1} s, and was ended"
                    )),
                )
            }
            (Some(why), _) => (Status::Crashed, Some(why)),
            (_, Err(why)) => (Status::Crashed, Some(why.clone())),
            _ if swapped_none && !is_baseline => (
                Status::Skipped,
                Some("it served no acquisition, so this run says nothing of it".to_owned()),
            ),
            _ => (Status::Ok, None),
        };
        if trial.status == Status::Ok {
            trial.elapsed_ns = Some(run.elapsed.as_nanos() as u64);
            (trial.cpu_ns, trial.system_ns) = (Some(run.ended.cpu_ns), Some(run.ended.system_ns));
            trial.voluntary_switches = Some(run.ended.voluntary_switches);
            trial.involuntary_switches = Some(run.ended.involuntary_switches);
            trial.figure = figure.unwrap_or_default();
            let left =
                "the program left processes running, which were ended and are not in its times";
            trial.warnings.extend(run.left_processes.then(|| left.to_owned()));
        }
    }

    fn enter_disturbances(
        &mut self,
        trial: &mut SwappedTrial,
        run: &TimedRun,
        interference: &Interference,
    ) {
        let (before, after) = (trial.hop_before_ns, trial.hop_after_ns);
        trial.hop_ns = before.zip(after).map(|(a, b)| a.midpoint(b)).or(before).or(after);
        if before.zip(after).is_some_and(|(before, after)| !hops_alike(before, after)) {
            trial.disturbances.push(Disturbance::HopChanged);
        } else if let Some((hops, hop_ns)) = self.hops.as_mut().zip(trial.hop_ns) {
            hops.learn(hop_ns, run.elapsed);
        }
        let busy_threads = self.survey.busy_threads.unwrap_or(1) as usize;
        for (disturbance, seen) in interference.flags(busy_threads, run.ended.cpu_ns) {
            if !trial.disturbances.contains(&disturbance) {
                trial.disturbances.push(disturbance);
            }
            trial.warnings.push(seen);
        }
    }

    /// Whether the kernel or the hop speaks against `trial`. A failure is the lock's, and stands.
    pub(super) fn is_worth_retrying(&self, trial: &SwappedTrial) -> bool {
        let is_unusual =
            self.hops.as_ref().zip(trial.hop_ns).is_some_and(|(hops, ns)| hops.is_unusual(ns));
        trial.status == Status::Ok && (is_unusual || !trial.disturbances.is_empty())
    }
}
