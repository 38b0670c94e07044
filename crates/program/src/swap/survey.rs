//! One recorded run before the trials, which finds the program's threads, the locks of a site, and
//! whether those are where time is lost.

use std::collections::{BTreeMap, BTreeSet};

use lockbench_archive::{LockKind, Profile};
use lockbench_interpose::Way;
use lockbench_sweep::Problem;

use crate::blind_spots::Coverage;
use crate::kinds::KINDS;
use crate::record::{Evidence, FREE_PAIR_NS, History, SiteOf, Sites, Usage};
use crate::record::{account, locks_at, sites_of_paths, ways_to};
use crate::shared_file::SharedFile;
use crate::{Program, ProgramHost};

/// With less of the lost time, the swapped locks cannot move the program's own beyond its noise.
const NEGLIGIBLE: f64 = 0.02;
/// A thread is busy with a lock, however seldom it takes it, if it waits or makes others wait for this
/// share of the run.
const BUSY_WAITING: f64 = 0.02;

#[derive(Default)]
pub(super) struct Survey {
    /// The most threads that called the library and were alive together.
    pub threads: Option<u32>,
    pub busy_threads: Option<u32>,
    /// The kinds of lock that there are to swap. It is empty if that is not known.
    pub kinds: BTreeMap<LockKind, LocksOfKind>,
    /// The site at which the most time is lost, if locks matter.
    pub costliest_site: Option<String>,
    pub warnings: Vec<String>,
}

/// The program's mutexes or its rwlocks, or those of them that a site chooses.
#[derive(Default)]
pub(super) struct LocksOfKind {
    /// Empty if all are swapped.
    pub ways: Vec<Way>,
    /// Of waiting for them and of taking them.
    pub cost_ns: f64,
    /// Whether locks matter, and these do not.
    pub is_negligible: bool,
    /// Whether only one thread was busy with them.
    pub is_uncontended: bool,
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
        let mut sites = Sites::read(shared);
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
        let waiting = account(&mut profile, &evidence, &mut sites);
        let at_site = site.map(|site| {
            let own =
                sites.lock_sites(&locks).into_iter().chain(sites_of_paths(&evidence, &mut sites));
            let own = own.map(|(site, lock)| (site, SiteOf::Lock(lock)));
            locks_at(site, &own.chain(waiting.sites).collect())
        });

        let lost_ns = profile.thread_time.map_or(0, |it| it.lost_ns) as f64;
        let do_locks_matter = profile.locks_matter == Some(true);
        let kinds = BTreeMap::from_iter(KINDS.into_iter().filter_map(|kind| {
            let all = BTreeSet::from_iter(
                locks.iter().filter(|it| it.1.counts.kind == kind).map(|it| *it.0),
            );
            let swapped = at_site.as_ref().map_or_else(|| all.clone(), |at_site| at_site & &all);
            let ways = site.map(|_| ways_to(&swapped, &all, &sites));
            if swapped.is_empty() || ways.as_ref().is_some_and(Vec::is_empty) {
                return None;
            }
            let usage = Usage::sum(swapped.iter().map(|lock| &locks[lock]));
            let waited_ns: f64 = swapped.iter().filter_map(|lock| waiting.by_lock.get(lock)).sum();
            let cost_ns = waited_ns + usage.counts.acquisitions as f64 * FREE_PAIR_NS;
            let is_negligible = do_locks_matter && cost_ns < NEGLIGIBLE * lost_ns;
            let is_uncontended = busy_threads(&usage, history) == 1;
            Some((
                kind,
                LocksOfKind {
                    ways: ways.unwrap_or_default(),
                    cost_ns,
                    is_negligible,
                    is_uncontended,
                },
            ))
        }));
        if let Some(site) = site.filter(|_| kinds.is_empty()) {
            return Err(unknown_site(site, &mut sites, &locks));
        }
        Ok(Self {
            threads: Some(shared.used_slots().len() as u32),
            busy_threads: Some(busy_threads(&all, history) as u32),
            kinds,
            costliest_site: profile
                .blocking
                .first()
                .filter(|_| do_locks_matter)
                .map(|it| it.site.clone()),
            warnings: Vec::from_iter(coverage.warning()),
        })
    }

    /// What is kept of a run that failed, perhaps before its threads began: the ways to a site.
    pub(super) fn only_ways(self) -> Self {
        let kinds = self.kinds.into_iter();
        let kinds =
            kinds.map(|(kind, it)| (kind, LocksOfKind { ways: it.ways, ..Default::default() }));
        Self { kinds: kinds.collect(), ..Self::default() }
    }
}

/// Those that take the locks often, and those that seldom do but wait or hold for long.
fn busy_threads(usage: &Usage, history: &History) -> usize {
    let long_ns = (BUSY_WAITING * history.elapsed_ns as f64) as u64;
    let held_up =
        usage.parts.values().filter(|it| it.waited_ns.max(it.blamed_ns) > long_ns).count();
    // Whoever waits has a holder to wait for.
    usage.busy_threads().max(if held_up > 0 { held_up.max(2) } else { 0 })
}

fn unknown_site(site: &str, sites: &mut Sites, locks: &BTreeMap<usize, Usage>) -> Problem {
    let mut groups = sites.groups(locks);
    groups.sort_by_key(|group| {
        std::cmp::Reverse(group.iter().map(|it| locks[it].counts.acquisitions).sum::<u64>())
    });
    let hottest =
        groups.iter().take(5).map(|group| format!("\n    {}", sites.describe(group, false).0));
    Problem::new(format!("no mutex or rwlock was taken at a site called {site:?}")).hint(format!(
        "give the function or the file:line of a site; the hottest are:{}",
        String::from_iter(hottest)
    ))
}
