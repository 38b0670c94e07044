//! This machine, as the place where trials run.

use std::path::Path;
use std::time::Duration;

use lockbench_machine::{Pressure, RunNotice};
use lockbench_sweep::Plan;
use lockbench_trial::{LockSource, Step};

use super::{Entrant, Machine};
use crate::process::{Failure, HeldFile, Process, Reply};

pub(crate) struct Here {
    program: HeldFile,
    other_build: Option<HeldFile>,
    plugins: Vec<HeldFile>,
    _notice: RunNotice,
}

impl Here {
    pub(crate) fn new(plan: &Plan, program: &Path, other_build: Option<&Path>) -> Self {
        Self {
            program: HeldFile::new(program),
            other_build: other_build.map(HeldFile::new),
            plugins: plan
                .sweep()
                .plugins()
                .values()
                .map(|path| HeldFile::new(path.as_ref()))
                .collect(),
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
    type Process = Process;

    fn start(&mut self, entrant: &Entrant) -> Result<(Process, Reply), Failure> {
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
        Process::start_trial(&path_of(program.unwrap_or(&self.program))?, job, entrant.bytes)
    }

    fn step(&mut self, process: &mut Process, step: &Step) -> Result<Reply, Failure> {
        process.step(step)
    }

    fn pause(&mut self, time: Duration) {
        std::thread::sleep(time);
    }

    fn pressure(&self, cpus: &[usize]) -> Pressure {
        Pressure::on(cpus)
    }

    fn other_runs(&self, cpus: &[usize]) -> Vec<u32> {
        RunNotice::others_on(cpus)
    }
}
