//! What every run of a program needs: the library's file, the machine and its clock.

use std::path::PathBuf;

use lockbench_archive::{Build, Host};
use lockbench_machine::{Clock, Topology, hop_between};
use lockbench_runner::this_host;
use lockbench_sweep::Problem;

use crate::library_file::library_file;

/// The machine that a program is run on.
pub struct ProgramHost {
    pub(crate) topology: Topology,
    pub(crate) clock: Clock,
    pub(crate) library: PathBuf,
    build: Build,
}

impl ProgramHost {
    /// Writes the library if it is not there, and measures the clock.
    pub fn new(topology: Topology, build: Build) -> Result<Self, Problem> {
        crate::memory_limit::keep_to_one_heap();
        Ok(Self { topology, clock: Clock::calibrate(), library: library_file()?, build })
    }

    pub(crate) fn cpus(&self) -> Vec<usize> {
        self.topology.cpus().iter().map(|cpu| cpu.id).collect()
    }

    /// The program's threads are not pinned, so its hop is that between the farthest two CPUs.
    fn farthest_cpus(&self) -> Option<[usize; 2]> {
        let cpus = self.cpus();
        let farthest = self.topology.farthest(&cpus).filter(|_| self.clock.resolves_hops())?;
        Some([cpus[0], cpus[farthest]])
    }

    pub(crate) fn has_hop(&self) -> bool {
        self.farthest_cpus().is_some()
    }

    pub(crate) fn probe_hop(&self) -> Option<f64> {
        hop_between(self.farthest_cpus()?, &self.clock).ok().flatten()
    }

    /// The library is all of lockbench that runs in the program, so it alone is the fingerprint.
    pub(crate) fn archived(&self) -> Host {
        let cpus = self.topology.cpus().to_vec();
        this_host(cpus, &self.clock, self.build.clone(), [self.library.clone()])
    }
}

pub(crate) fn now_text() -> String {
    humantime::format_rfc3339_seconds(std::time::SystemTime::now()).to_string()
}
