//! One run of the program under one lock.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_archive::{LockKind, Routes};
use lockbench_sweep::Problem;

use crate::blind_spots::Coverage;
use crate::foreground::Foreground;
use crate::kinds::{how_to_swap, other, plural, why_it_may_hang};
use crate::shared_file::SharedFile;
use crate::{Contenders, Program, ProgramHost, obstacles};

/// Unless the user says, a lock has room for so many threads, or two for each CPU.
const LEAST_THREADS: usize = 32;
/// With so many times the acquisitions in the kind that is not swapped, the wrong lock was named.
const OTHER_KIND_RATIO: u64 = 20;

/// How the run went.
pub struct Executed {
    /// The program's.
    pub status: ExitStatus,
    /// What the lock stood in for.
    pub kind: LockKind,
    /// What served its acquisitions.
    pub routes: Routes,
    /// Whatever its user should know.
    pub warnings: Vec<String>,
}

/// Runs `program` with the one lock of `contenders` in place of its mutexes or its rwlocks.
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
    if let Some(why) = &entry.unswappable {
        return Err(Problem::new(format!(
            "{} cannot be swapped into a program: {why}",
            entry.contender.lock
        )));
    }
    let cpus = host.cpus().len();
    let request = entry.request(threads.unwrap_or(default_threads(host)));
    let foreground = Foreground::new();
    let shared = SharedFile::new(host)?;
    let id = foreground.start(shared.command(program, host, Some(&request)))?;
    let ended = Foreground::await_end(id)?;

    let routes = entry.routes(&shared);
    let mut warnings = match Coverage::of(program, &shared, routes.all()) {
        Coverage::Nothing(why) => vec![format!("nothing was seen: {why}")],
        coverage => Vec::from_iter(coverage.warning()),
    };
    warnings.extend(obstacles::warnings(&shared, true));
    warnings.extend(obstacles::own_part_in(&shared, ended.status));
    if was_given_up_on(ended.status) && routes.swapped > 0 {
        let why = why_it_may_hang(&entry.contender.lock, entry.kind);
        warnings.extend(why.map(|why| format!("if the program had hung, {why}")));
    }
    let per_thread = shared.used_slots().iter().map(|slot| {
        slot.acquisitions.iter().map(|it| it.load(Relaxed)).fold(0, u64::saturating_add)
    });
    let busy = crate::record::busy_threads(&Vec::from_iter(per_thread));
    if entry.spins && busy > cpus {
        warnings.push(crowding_warning(&[&entry.contender.lock], busy, cpus));
    }
    let (kind, of_other_kind) = (entry.kind, routes.mutex + routes.rwlock);
    if of_other_kind > routes.all().saturating_sub(of_other_kind).saturating_mul(OTHER_KIND_RATIO) {
        warnings.push(format!(
            "{} stands in for {}, and the program took few or none\n  hint: {}",
            entry.contender.lock,
            plural(kind),
            how_to_swap(other(kind), contenders.has_plugin())
        ));
    }
    Ok(Executed { status: ended.status, kind, routes, warnings })
}

/// Whether it was ended as a program that hangs is.
fn was_given_up_on(status: ExitStatus) -> bool {
    use libc::{SIGALRM, SIGINT, SIGKILL, SIGQUIT, SIGTERM};
    matches!(status.signal(), Some(SIGALRM | SIGINT | SIGKILL | SIGQUIT | SIGTERM))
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
