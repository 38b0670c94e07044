//! One recorded run before the trials, which finds the program's threads, the mutexes of a site, and
//! whether those are where time is lost.

use std::collections::{BTreeMap, BTreeSet};

use lockbench_archive::{LockKind, Profile};
use lockbench_sweep::Problem;

use crate::blind_spots::Coverage;
use crate::record::{Evidence, FREE_PAIR_NS, History, Sites, Usage, account};
use crate::shared_file::SharedFile;
use crate::{Program, ProgramHost};

/// With less of the lost time, the swapped mutexes cannot move the program's own beyond its noise.
const NEGLIGIBLE: f64 = 0.02;

#[derive(Default)]
pub(super) struct Survey {
    /// The most threads that called the library and were alive together.
    pub threads: Option<u32>,
    pub busy_threads: Option<u32>,
    /// Empty if every mutex is swapped.
    pub ways_to_site: Vec<[u64; 2]>,
    /// Where the time is lost, if next to none of it is at the swapped mutexes.
    pub time_lost_elsewhere: Option<String>,
    pub warnings: Vec<String>,
}

impl Survey {
    /// Refuses a program in which there is nothing to swap.
    pub(super) fn read(
        shared: &SharedFile,
        program: &Program,
        site: Option<&str>,
        (history, cpu_ns): (&History, u64),
        host: &ProgramHost,
    ) -> Result<Self, Problem> {
        let locks = Usage::read_all(shared, &host.clock);
        let all = Usage::sum(locks.values());
        let coverage = Coverage::of(program, shared, all.counts.acquisitions);
        if let Coverage::Nothing(why) = coverage {
            return Err(Problem::new(format!(
                "nothing was seen, so nothing can be swapped or ranked: {why}"
            )));
        }
        if locks.values().all(|lock| lock.counts.kind != LockKind::Mutex) {
            return Err(Problem::new("the program took only rwlocks, and only mutexes are swapped")
                .hint("`lockbench record` writes a sweep that compares readers-writer locks on its workload"));
        }
        let mut sites = Sites::read(shared);
        let mutexes = locks.iter().filter(|it| it.1.counts.kind == LockKind::Mutex).map(|it| *it.0);
        let swapped = site.map_or_else(|| mutexes.collect(), |site| sites.mutexes_at(site, &locks));
        let ways_to_site =
            site.map(|site| ways_to(site, &swapped, &mut sites, &locks)).transpose()?;

        let (cpus, mut profile) = (host.cpus().len(), Profile::default());
        let free_cpus = cpus as f64;
        let evidence = Evidence {
            history,
            shared,
            locks: &locks,
            clock: &host.clock,
            cpu_ns,
            free_cpus,
            cpus,
            was_short_of_cpus: false,
            began_late: false,
        };
        let lost_by_lock = account(&mut profile, &evidence, &mut sites).by_lock;
        let cost_ns = |lock: &usize| {
            lost_by_lock.get(lock).unwrap_or(&0.0)
                + locks[lock].counts.acquisitions as f64 * FREE_PAIR_NS
        };
        let lost_ns = profile.thread_time.map_or(0, |it| it.lost_ns) as f64;
        let is_negligible = profile.locks_matter == Some(true)
            && swapped.iter().map(cost_ns).sum::<f64>() < NEGLIGIBLE * lost_ns;
        let first = profile.blocking.first().filter(|_| is_negligible);
        Ok(Self {
            threads: Some(shared.used_slots().len() as u32),
            busy_threads: Some(all.busy_threads() as u32),
            ways_to_site: ways_to_site.unwrap_or_default(),
            time_lost_elsewhere: first.map(|it| it.site.clone()),
            warnings: Vec::from_iter(coverage.warning()),
        })
    }
}

fn ways_to(
    site: &str,
    mutexes: &BTreeSet<usize>,
    sites: &mut Sites,
    locks: &BTreeMap<usize, Usage>,
) -> Result<Vec<[u64; 2]>, Problem> {
    let ways = sites.ways_to(mutexes);
    if !ways.is_empty() {
        return Ok(ways);
    }
    let mut groups = sites.groups(locks);
    groups.retain(|group| locks[&group[0]].counts.kind == LockKind::Mutex);
    groups.sort_by_key(|group| {
        std::cmp::Reverse(group.iter().map(|it| locks[it].counts.acquisitions).sum::<u64>())
    });
    let hottest =
        groups.iter().take(5).map(|group| format!("\n    {}", sites.describe(group, false).0));
    Err(Problem::new(format!("no mutex was taken at a site called {site:?}")).hint(format!(
        "give the function or the file:line of a site; the hottest are:{}",
        String::from_iter(hottest)
    )))
}
