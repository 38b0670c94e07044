//! This machine, as the place where trials run.

use std::path::Path;
use std::time::Duration;

use lockbench_machine::{HostFacts, Pressure, RunNotice};
use lockbench_sweep::Plan;
use lockbench_trial::{LockSource, Step};

use super::idle_fillers::{CpuUse, IdleFillers};
use super::{Entrant, Machine};
use crate::OtherBuild;
use crate::process::{Failure, HeldFile, Process, Reply};

pub(crate) struct Here {
    program: HeldFile,
    other_build: Option<HeldFile>,
    other_build_runs_on: bool,
    plugins: Vec<HeldFile>,
    fillers: IdleFillers,
    may_be_guest: bool,
    _notice: RunNotice,
}

/// A trial's process.
pub(crate) struct Started {
    process: Process,
    /// `None` if it runs whole, with no filler anywhere.
    cpu_use: Option<CpuUse>,
}

impl Here {
    pub(crate) fn new(plan: &Plan, program: &Path, other_build: Option<&OtherBuild>) -> Self {
        let host = HostFacts::read();
        // Fillers would use up a quota.
        let is_unlimited = host.cpu_quota.is_none();
        let used = plan.cpus_used().into_iter().filter_map(|id| plan.topology().cpu(id).cloned());
        Self {
            program: HeldFile::new(program),
            other_build: other_build.map(|it| HeldFile::new(&it.program)),
            other_build_runs_on: other_build.is_some_and(OtherBuild::runs_on),
            plugins: plan
                .sweep()
                .plugins()
                .values()
                .map(|path| HeldFile::new(path.as_ref()))
                .collect(),
            fillers: IdleFillers::new(used.filter(|_| is_unlimited).collect()),
            may_be_guest: host.may_be_guest(),
            _notice: RunNotice::post(&plan.cpus_used()),
        }
    }

    /// How many of the files that trials run have been rebuilt or removed.
    pub(crate) fn changed_files(&self) -> usize {
        let files = self.plugins.iter().chain(&self.other_build).chain([&self.program]);
        files.filter(|file| file.has_changed()).count()
    }
}

impl Machine for Here {
    type Process = Started;

    fn start(&mut self, entrant: &Entrant) -> Result<(Started, Reply), Failure> {
        let path_of = |file: &HeldFile| {
            file.path().map_err(|why| Failure::NotStarted(std::io::Error::other(why)))
        };
        let mut job = entrant.job.clone();
        if let LockSource::Plugin(path) = &mut job.lock
            && let Some(file) = self.plugins.iter().find(|file| file.original() == path)
        {
            *path = path_of(file)?;
        }
        let program = self.other_build.as_ref().filter(|_| entrant.is_of_other_build);
        let program = path_of(program.unwrap_or(&self.program))?;
        let cpu_use = job.takes_turns.then(|| CpuUse {
            cpus: job.busy_cpus().collect(),
            gives_them_up: entrant.gives_up_cpus,
        });
        match &cpu_use {
            Some(cpu_use) => self.fillers.keep(cpu_use),
            // A trial that runs whole warms up in the state that it is measured in.
            None => self.fillers.keep_none(),
        }
        let (process, reply) =
            Process::start_trial(&program, entrant.is_of_other_build, job, entrant.bytes)?;
        Ok((Started { process, cpu_use }, reply))
    }

    fn step(&mut self, trial: &mut Started, step: &Step) -> Result<Reply, Failure> {
        let Some(cpu_use) = &trial.cpu_use else { return trial.process.step(step) };
        if matches!(step, Step::Slice(_) | Step::Latency | Step::Unbroken(_)) {
            self.fillers.make_way(cpu_use);
        }
        let mut reply = trial.process.step(step);
        self.fillers.keep(cpu_use);
        if let Ok(Reply::Trial(finished)) = &mut reply {
            finished.kept_awake = self.fillers.have_started();
        }
        reply
    }

    fn pause(&mut self, time: Duration) {
        self.fillers.start_if_needed();
        std::thread::sleep(time);
    }

    fn nap(&mut self, time: Duration) {
        self.fillers.keep_none();
        std::thread::sleep(time);
    }

    fn may_be_guest(&self) -> bool {
        self.may_be_guest
    }

    fn other_build_runs_on(&self) -> bool {
        self.other_build_runs_on
    }

    fn pressure(&self, cpus: &[usize]) -> Pressure {
        Pressure::on(cpus)
    }

    fn other_runs(&self, cpus: &[usize]) -> Vec<u32> {
        RunNotice::others_on(cpus)
    }
}
