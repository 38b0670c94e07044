//! One run of the program under one lock.

use std::process::ExitStatus;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_archive::Routes;
use lockbench_sweep::Problem;

use crate::blind_spots::Coverage;
use crate::foreground::Foreground;
use crate::shared_file::SharedFile;
use crate::{Contenders, Program, ProgramHost, obstacles};

/// Unless the user says, a lock has room for so many threads, or two for each CPU.
const LEAST_THREADS: usize = 32;

/// How the run went.
pub struct Executed {
    /// The program's.
    pub status: ExitStatus,
    /// What served its acquisitions.
    pub routes: Routes,
    /// Whatever its user should know.
    pub warnings: Vec<String>,
}

/// Runs `program` with the one lock of `contenders` in place of its mutexes.
pub fn exec(
    program: &Program,
    contenders: &Contenders,
    threads: Option<usize>,
    host: &ProgramHost,
) -> Result<Executed, Problem> {
    let [entry] = &contenders.entries[..] else {
        let problem = Problem::new(format!(
            "exec takes one lock with one setting, and {} were named",
            contenders.entries.len()
        ));
        return Err(problem.hint("`lockbench swap` compares several"));
    };
    if let Some(why) = entry.unswappable {
        return Err(Problem::new(format!(
            "{} cannot be swapped into a program: {why}",
            entry.contender.lock
        )));
    }
    let cpus = host.cpus().len();
    let request = entry.request(threads.unwrap_or(default_threads(host)));
    let shared = SharedFile::new(host)?;
    let foreground = Foreground::new();
    let id = foreground.start(shared.command(program, host, Some(&request)))?;
    let ended = Foreground::await_end(id)?;
    drop(foreground);

    let routes = shared.routes();
    let mut warnings = match Coverage::of(program, &shared, routes.all()) {
        Coverage::Nothing(why) => vec![format!("nothing was seen: {why}")],
        coverage => Vec::from_iter(coverage.warning()),
    };
    warnings.extend(obstacles::warnings(&shared, true));
    warnings.extend(obstacles::own_part_in(&shared, ended.status));
    let per_thread = shared.used_slots().iter().map(|slot| {
        slot.acquisitions.iter().map(|it| it.load(Relaxed)).fold(0, u64::saturating_add)
    });
    let busy = crate::record::busy_threads(&Vec::from_iter(per_thread));
    if entry.spins && busy > cpus {
        warnings.push(crowding_warning(&[&entry.contender.lock], busy, cpus));
    }
    Ok(Executed { status: ended.status, routes, warnings })
}

pub(crate) fn default_threads(host: &ProgramHost) -> usize {
    LEAST_THREADS.max(2 * host.cpus().len())
}

pub(crate) fn crowding_warning(locks: &[&str], threads: usize, cpus: usize) -> String {
    format!(
        "the program has {threads} busy threads, more than the CPUs ({cpus}), and a spinning lock ({}) can \
         then make it many times slower\n  hint: with `--wait yield` most spinning locks give up the CPU",
        locks.join(", ")
    )
}
