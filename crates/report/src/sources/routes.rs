//! How much of the program's locking was swapped, and what passed through to glibc.

use lockbench_archive::{LockKind, Routes, Run, Status, SwapSettings, SwappedTrial};

use crate::units::Unit;

/// Acquisitions summed over trials.
struct Totals {
    /// What their locks stood in for.
    kind: LockKind,
    trials: usize,
    /// Those that the swapped lock served, alone or not.
    swapped: f64,
    both: f64,
    passed: [(f64, &'static str); 8],
}

impl Totals {
    fn of(kind: LockKind, trials: &[&SwappedTrial]) -> Self {
        let routes = || trials.iter().filter_map(|trial| trial.acquisitions);
        let sum = |count: fn(Routes) -> u64| routes().map(|it| count(it) as f64).sum::<f64>();
        let both = sum(|it| it.both);
        let either = |of_mutexes, of_rwlocks| match kind {
            LockKind::Mutex => of_mutexes,
            LockKind::Rwlock => of_rwlocks,
        };
        let passed = [
            (
                sum(|it| it.tried),
                either(
                    "trylocks and timed locks",
                    "rwlocks that have met a trylock, a timed lock or the like",
                ),
            ),
            (sum(|it| it.woken), "wake-ups from condition waits"),
            (
                sum(|it| it.special_kind),
                either(
                    "robust or priority mutexes, or ones in shared memory",
                    "rwlocks in shared memory",
                ),
            ),
            (sum(|it| it.rwlock), "rwlocks"),
            (sum(|it| it.mutex), "mutexes"),
            (sum(|it| it.not_chosen), either("mutexes of other sites", "rwlocks of other sites")),
            (sum(|it| it.relocked), "relocks by the holder"),
            (
                sum(|it| it.past_limit),
                either(
                    "past the limits on threads or mutexes",
                    "past the limits on threads or rwlocks",
                ),
            ),
        ];
        Self { kind, trials: routes().count(), swapped: sum(|it| it.swapped) + both, both, passed }
    }

    /// For each kind that was swapped, of its locks' sound trials. Failing those, any trial may show why
    /// nothing was swapped.
    fn of_run(run: &Run<SwappedTrial>, settings: &SwapSettings) -> Vec<Self> {
        let of_kind = |kind| {
            let trials = run.trials.iter();
            let trials = trials.filter(|it| settings.kind_served_by(&it.contender.lock) == kind);
            let is_sound = |it: &&SwappedTrial| it.status == Status::Ok && !it.is_baseline();
            let sound = Self::of(kind, &Vec::from_iter(trials.clone().filter(is_sound)));
            if sound.trials > 0 { sound } else { Self::of(kind, &Vec::from_iter(trials)) }
        };
        let kinds = [LockKind::Mutex, LockKind::Rwlock].into_iter();
        kinds.map(of_kind).filter(|it| it.trials > 0).collect()
    }

    fn all(&self) -> f64 {
        self.swapped + self.passed.iter().map(|(count, _)| count).sum::<f64>()
    }

    fn swapped_share(&self) -> Option<f64> {
        (self.all() > 0.0).then(|| self.swapped / self.all())
    }
}

/// The most of the run's acquisitions that either kind of lock served; none if none were counted.
pub(super) fn swapped_share_of_run(
    run: &Run<SwappedTrial>,
    settings: &SwapSettings,
) -> Option<f64> {
    Totals::of_run(run, settings).iter().filter_map(Totals::swapped_share).reduce(f64::max)
}

/// Each route that was taken, with its share; none if no trial counted them.
pub(super) fn summary(run: &Run<SwappedTrial>, settings: &SwapSettings) -> Option<String> {
    let kinds = Totals::of_run(run, settings);
    let has_both = kinds.len() > 1;
    let texts = kinds.into_iter().map(|totals| match totals.kind {
        _ if !has_both => describe(totals, " a run"),
        LockKind::Mutex => describe(totals, " a run under a mutex"),
        LockKind::Rwlock => describe(totals, " a run under a readers-writer lock"),
    });
    texts.reduce(|first, second| format!("{first} {second}"))
}

/// The same of one run of a program, under a lock that stood in for `kind`.
pub fn routes_text(routes: Routes, kind: LockKind) -> String {
    let trial = SwappedTrial { acquisitions: Some(routes), ..SwappedTrial::default() };
    describe(Totals::of(kind, &[&trial]), "")
}

fn describe(mut totals: Totals, per: &str) -> String {
    let all = totals.all();
    if all == 0.0 {
        return "No acquisition was seen.".into();
    }
    let share = |count: f64| Unit::Share.brief(count / all);
    let each = Unit::Count.brief(all / totals.trials as f64);
    let mut text = format!("Of {each} acquisitions{per}, {} were swapped.", share(totals.swapped));
    if totals.both > 0.0 {
        put!(
            text,
            " {} took glibc's mutex as well, at about twice the cost: those mutexes are also used \
             with trylock or condition waits.",
            share(totals.both)
        );
    }
    totals.passed.sort_by(|a, b| b.0.total_cmp(&a.0));
    let passed = totals.passed.iter().filter(|(count, _)| *count > 0.0);
    let passed = Vec::from_iter(passed.map(|&(count, cause)| format!("{} {cause}", share(count))));
    if !passed.is_empty() {
        put!(text, " Passed through to glibc: {}.", passed.join("; "));
    }
    text
}
