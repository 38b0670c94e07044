//! The locks that were asked for, with their settings. They are checked as a sweep's are.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use lockbench_archive::{Contender, LockFacts, LockKind, Routes, SwappedTrial};
use lockbench_interpose::{Plugin, Swap, why_unfit, why_unswappable};
use lockbench_lock_impls::{About, Family, Rule};
use lockbench_machine::Topology;
use lockbench_runner::inspect_plugin;
use lockbench_scenario::WaitPolicy;
use lockbench_sweep::{Catalogue, Draft, KEYS, Limits, Plan, PlannedTrial, Problem, Sweep};

use crate::kinds::{KINDS, usual_locks};
use crate::shared_file::SharedFile;

/// Each list holds every use of the flag of its name.
#[derive(Clone, Copy)]
#[expect(missing_docs, reason = "each is named as its flag")]
pub struct LockFlags<'a> {
    pub locks: &'a [String],
    pub plugins: &'a [String],
    pub wait: &'a [String],
    pub tune: &'a [String],
    pub with_glibc: bool,
}

/// The locks that a program is to be run under.
pub struct Contenders {
    pub(crate) entries: Vec<SwappedLock>,
    pub(crate) facts: Vec<LockFacts>,
    pub(crate) with_glibc: bool,
    /// Whether none was named, so that only those of a kind that costs the program time are to run.
    pub(crate) are_usual: bool,
}

#[derive(PartialEq)]
pub(crate) struct SwappedLock {
    pub contender: Contender,
    /// What it stands in for.
    pub kind: LockKind,
    /// Why it cannot.
    pub unswappable: Option<String>,
    /// Whether its waiters never give up their CPUs.
    pub spins: bool,
    yields: bool,
    with_glibc: bool,
    /// With the version of its file.
    plugin: Option<(Plugin, Option<[i64; 3]>)>,
}

impl Contenders {
    /// Just the locks that `flags` name.
    pub fn named(flags: LockFlags, catalogue: &Catalogue) -> Result<Self, Problem> {
        Self::plan(flags, &with_plugins(flags.plugins, catalogue)?.0)
    }

    /// Those, after glibc's own lock of each of their kinds. If none is named, the plug-ins and some
    /// usual locks.
    pub fn with_baselines(flags: LockFlags, catalogue: &Catalogue) -> Result<Self, Problem> {
        let (catalogue, plugins) = with_plugins(flags.plugins, catalogue)?;
        let plan = |names: &[&str]| {
            Self::plan(LockFlags { locks: &[names.join(",")], ..flags }, &catalogue)
        };
        let lists = if flags.locks.is_empty() { &plugins } else { flags.locks };
        let named = lists.iter().flat_map(|list| list.split(','));
        let named = Vec::from_iter(named.filter(|&name| name != SwappedTrial::PLAIN));
        let kinds = match (lists, &named[..]) {
            ([], _) if !flags.with_glibc => KINDS.to_vec(),
            (_, []) => vec![LockKind::Mutex],
            _ => plan(&named)?.kinds(),
        };
        let mut names: Vec<&str> =
            Vec::from_iter(kinds.iter().map(|&kind| SwappedTrial::interposed(kind)));
        names.extend(named);
        if flags.locks.is_empty() {
            kinds.into_iter().for_each(|kind| names.push(usual_locks(kind)));
        }
        Ok(Self { are_usual: lists.is_empty(), ..plan(&names)? })
    }

    fn plan(flags: LockFlags, catalogue: &Catalogue) -> Result<Self, Problem> {
        let LockFlags { locks, wait, tune, with_glibc, .. } = flags;
        let sweep = sweep_of(&[("locks", locks), ("wait", wait), ("tune", tune)])?;
        // No point is run, so any machine with room for a server will do.
        let plan = Plan::new(sweep, catalogue, Topology::synthetic(1, 2), Limits::default())?;
        let mut entries: Vec<SwappedLock> = vec![];
        for entry in plan.points().map(|point| SwappedLock::of(&point, with_glibc)) {
            if entries.iter().all(|earlier| earlier.contender != entry.contender) {
                entries.push(entry);
            }
        }
        Ok(Self { entries, facts: plan.locks(), with_glibc, are_usual: false })
    }

    /// Those of its locks that can be swapped in, or failing that of its first.
    pub(crate) fn kinds(&self) -> Vec<LockKind> {
        let swappable = || self.entries.iter().filter(|it| it.unswappable.is_none());
        match Vec::from_iter(
            KINDS.into_iter().filter(|&kind| swappable().any(|it| it.kind == kind)),
        ) {
            kinds if kinds.is_empty() => {
                vec![self.entries.first().map_or(LockKind::Mutex, |it| it.kind)]
            }
            kinds => kinds,
        }
    }

    pub(crate) fn has_plugin(&self) -> bool {
        self.entries.iter().any(|it| it.plugin.is_some())
    }
}

fn sweep_of(flags: &[(&str, &[String])]) -> Result<Sweep, Problem> {
    let (mut draft, threads) = (Draft::default(), ["1".to_owned()]);
    for &(name, values) in flags.iter().chain(&[("threads", &threads[..])]) {
        if !values.is_empty() {
            draft.set(KEYS.iter().find(|key| key.name == name).expect("it is a key"), values)?;
        }
    }
    draft.check()
}

/// `catalogue` with the plug-ins of `flags`, and their names.
fn with_plugins(
    flags: &[String],
    catalogue: &Catalogue,
) -> Result<(Catalogue, Vec<String>), Problem> {
    let mut sweep = sweep_of(&[("locks", &["all".to_owned()]), ("plugins", flags)])?;
    let (mut catalogue, names) =
        (catalogue.clone(), Vec::from_iter(sweep.plugins().keys().cloned()));
    if names.iter().any(|name| name == SwappedTrial::PLAIN) {
        return Err(Problem::new("a lock cannot be called `plain`: that is the program as it is"));
    }
    names.iter().for_each(|name| catalogue.remove_own(name));
    catalogue.add_plugins(&mut sweep, inspect_plugin)?;
    Ok((catalogue, names))
}

fn spins(about: &About, yields: bool) -> bool {
    about.name == "pthread-spin"
        || about.follows_wait_policy && about.family != Family::Blocking && !yields
}

/// What to do about a lock that is compiled into the user's own lockbench.
fn how_to_export(name: &str, can_hold: bool) -> String {
    let first = match can_hold {
        true => "",
        false => "replace its `enter` by `hold` and `enter_by_holding!();`, ",
    };
    format!(
        "a lock of your own goes into a program as a plug-in: {first}put \
         `lockbench::export_plugin!(ItsType);` in a library with `crate-type = [\"cdylib\"]`, build \
         that, and add `--plugins {name}=target/release/libNAME.so`"
    )
}

fn version(path: &Path) -> Option<[i64; 3]> {
    path.metadata().ok().map(|file| [file.ino() as i64, file.ctime(), file.ctime_nsec()])
}

impl SwappedLock {
    fn of(point: &PlannedTrial, with_glibc: bool) -> Self {
        let (about, yields) = (point.about(), point.wait() == WaitPolicy::Yield);
        let has_readers = about.rule == Rule::ReadersWriter;
        let plugin = point.plugin().map(|file| {
            let (max_threads, path) = (about.max_threads.unwrap_or(0), file.display().to_string());
            (Plugin { has_readers, max_threads, path }, version(file))
        });
        let why = if point.is_built_in() { why_unswappable(about) } else { why_unfit(about) };
        let unswappable = match why {
            Some(why) => Some(why.to_owned()),
            None if !point.is_built_in() && plugin.is_none() => {
                Some(how_to_export(about.name, point.can_hold()))
            }
            None if has_readers && with_glibc => {
                Some("it stands in for rwlocks, and `--with-glibc` is only for mutexes".to_owned())
            }
            None if about.tunables.iter().any(|it| it.name.contains([' ', '=', '\n'])) => Some(
                "the name of one of its tunables is not words joined by underscores".to_owned(),
            ),
            None => None,
        };
        Self {
            contender: point.point().contender,
            kind: if has_readers { LockKind::Rwlock } else { LockKind::Mutex },
            unswappable,
            spins: spins(about, yields),
            yields,
            with_glibc,
            plugin,
        }
    }

    /// For a process in which `threads` take locks at one time.
    pub(crate) fn request(&self, threads: usize) -> Swap {
        let Contender { lock, tune, .. } = self.contender.clone();
        Swap {
            lock: if self.plugin.is_some() { Swap::PLUGIN.to_owned() } else { lock },
            yields: self.yields,
            with_glibc: self.with_glibc,
            threads,
            tune: tune.into_iter().collect(),
            plugin: self.plugin.as_ref().map(|(plugin, _)| plugin.clone()),
        }
    }

    /// Whether it is a plug-in whose file is no longer the one that was chosen.
    pub(crate) fn has_changed(&self) -> bool {
        self.plugin.as_ref().is_some_and(|(plugin, then)| version(plugin.path.as_ref()) != *then)
    }

    /// What served the acquisitions of a run under it. The library has one count for the other kind.
    pub(crate) fn routes(&self, shared: &SharedFile) -> Routes {
        match (self.kind, shared.routes()) {
            (LockKind::Mutex, routes) => routes,
            (LockKind::Rwlock, routes) => Routes { mutex: routes.rwlock, rwlock: 0, ..routes },
        }
    }
}
