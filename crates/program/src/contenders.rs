//! The locks that were asked for, with their settings. They are checked as a sweep's are.

use lockbench_archive::{Contender, LockFacts};
use lockbench_interpose::{Swap, why_unswappable};
use lockbench_lock_impls::{About, Family};
use lockbench_machine::Topology;
use lockbench_scenario::WaitPolicy;
use lockbench_sweep::{Catalogue, Draft, KEYS, Limits, Plan, Problem};

/// The locks that a program is to be run under.
pub struct Contenders {
    pub(crate) entries: Vec<SwappedLock>,
    pub(crate) facts: Vec<LockFacts>,
    pub(crate) with_glibc: bool,
}

#[derive(PartialEq)]
pub(crate) struct SwappedLock {
    pub contender: Contender,
    /// Why it cannot stand in for a mutex.
    pub unswappable: Option<&'static str>,
    /// Whether its waiters never give up their CPUs.
    pub spins: bool,
    yields: bool,
    with_glibc: bool,
}

impl Contenders {
    /// Each list holds every use of the flag of its name.
    pub fn choose(
        locks: &[String],
        wait: &[String],
        tune: &[String],
        with_glibc: bool,
        catalogue: &Catalogue,
    ) -> Result<Self, Problem> {
        let mut draft = Draft::default();
        let given =
            [("locks", locks), ("wait", wait), ("tune", tune), ("threads", &["1".to_owned()])];
        for (name, values) in given.into_iter().filter(|(_, values)| !values.is_empty()) {
            draft.set(KEYS.iter().find(|key| key.name == name).expect("it is a key"), values)?;
        }
        // No point is run, so any machine with room for a server will do.
        let plan =
            Plan::new(draft.check()?, catalogue, Topology::synthetic(1, 2), Limits::default())?;
        let mut entries: Vec<SwappedLock> = vec![];
        for point in plan.points() {
            let (about, contender) = (point.about(), point.point().contender);
            if entries.iter().all(|earlier| earlier.contender != contender) {
                let yields = point.wait() == WaitPolicy::Yield;
                let unswappable = match point.is_built_in() {
                    true => why_unswappable(about),
                    false => Some(
                        "it is not built in, and the preloaded library has only those that are",
                    ),
                };
                entries.push(SwappedLock {
                    contender,
                    unswappable,
                    spins: spins(about, yields),
                    yields,
                    with_glibc,
                });
            }
        }
        Ok(Self { entries, facts: plan.locks(), with_glibc })
    }
}

fn spins(about: &About, yields: bool) -> bool {
    about.name == "pthread-spin"
        || about.follows_wait_policy && about.family != Family::Blocking && !yields
}

impl SwappedLock {
    /// For a process in which `threads` take mutexes at one time.
    pub(crate) fn request(&self, threads: usize) -> Swap {
        let Contender { lock, tune, .. } = self.contender.clone();
        Swap {
            lock,
            yields: self.yields,
            with_glibc: self.with_glibc,
            threads,
            tune: tune.into_iter().collect(),
            plugin: None,
        }
    }
}
