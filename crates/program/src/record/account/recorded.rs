//! The losses that the preloaded library has timed, which take the place of the sampler's view of them.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_archive::{BlockingKind, LockKind};
use lockbench_interpose::layout::CallPath;
use rustc_hash::FxHashMap;

use super::Evidence;
use super::cause::LockId;
use super::losses::{Books, Loss};
use super::naming::{Namer, Whereabouts};
use crate::record::Usage;

/// What a free pthread lock is taken to cost, where samples do not show that.
pub(crate) const FREE_PAIR_NS: f64 = 10.0;
/// With so many runnable threads for each CPU, waits for a lock that is seldom held are for its holder
/// to get a CPU.
const CROWDED: f64 = 4.0;
const BRIEF_NS: u64 = 5000;
const MANY_WAITS: u64 = 1000;
const MOST_HOLDING_PATHS: usize = 200;
/// A thread's last wait may never be laid to its path. With more than this missing, there was no room.
const PATHLESS: f64 = 0.05;

/// What the samples show of the waits that the library has timed for one lock.
#[derive(Default)]
pub(super) struct Timed {
    pub ns: f64,
    pub at_rest_ns: f64,
    pub queued_ns: f64,
    pub threads: Vec<(usize, f64)>,
}

/// The places of `paths`, each with its share of their `weight`.
fn places(
    paths: &[&CallPath],
    weight: fn(&CallPath) -> u64,
    namer: &mut Namer,
) -> Vec<(Whereabouts, f64)> {
    let all: f64 = paths.iter().map(|it| weight(it) as f64).sum();
    let place = |it: &&CallPath| {
        let frames = it.frames.each_ref().map(|frame| frame.load(Relaxed));
        (namer.hold(it.taken_at.load(Relaxed), &frames).whereabouts(None), weight(it) as f64 / all)
    };
    let places = Vec::from_iter(paths.iter().filter(|it| weight(it) > 0).map(place));
    if places.is_empty() { vec![(namer.path(&[]).whereabouts(None), 1.0)] } else { places }
}

impl Books {
    /// `timed` is by the lock's number, if that was known.
    pub(super) fn add_recorded(
        &mut self,
        evidence: &Evidence,
        mut timed: BTreeMap<Option<usize>, Timed>,
        namer: &mut Namer,
    ) {
        let recording = &evidence.shared.recording;
        let mut paths = FxHashMap::<usize, Vec<&CallPath>>::default();
        for path in recording.paths.iter().take(recording.paths_used.load(Relaxed) as usize) {
            paths.entry(path.lock.load(Relaxed) as usize).or_default().push(path);
        }
        let (mut more_ns, mut by_slot) =
            (-timed.values().map(|it| it.ns).sum::<f64>(), FxHashMap::<usize, f64>::default());
        let (is_unsampled, is_crowded) =
            (self.unsampled > self.running / 2.0, evidence.crowding() >= CROWDED);
        for (&number, usage) in evidence.locks {
            let paths = paths.get(&number).map_or(&[][..], |it| it);
            let (lock, waited_ns) = (Some(LockId::Recorded(number)), usage.counts.waited_ns as f64);
            if is_unsampled {
                self.add_free_pairs(usage, lock, paths, namer);
            }
            if waited_ns == 0.0 {
                continue;
            }
            more_ns += waited_ns;
            let seen = timed.remove(&Some(number)).unwrap_or_default();
            let at_rest = if is_latch(usage) { 1.0 } else { seen.at_rest_ns / seen.ns.max(1.0) };
            let queued = match is_crowded && is_seldom_held(usage, evidence.cpu_ns) {
                true => 1.0 - at_rest,
                false => (seen.queued_ns / seen.ns.max(1.0)).min(1.0 - at_rest),
            };
            let (lost, mut waiters) =
                (1.0 - at_rest - queued, places(paths, |it| it.wait_ticks.load(Relaxed), namer));
            let on_paths: u64 =
                paths.iter().map(|it| it.wait_ticks.load(Relaxed)).fold(0, u64::saturating_add);
            let on_paths = evidence.clock.to_ns(on_paths) as f64 / waited_ns;
            if on_paths < 1.0 - PATHLESS {
                waiters.iter_mut().for_each(|it| it.1 *= on_paths);
                waiters.push((namer.path(&[]).whereabouts(None), 1.0 - on_paths));
            }
            self.resting += waited_ns * at_rest;
            self.queued += waited_ns * queued;
            for (place, share) in waiters.iter().filter(|_| at_rest > 0.0) {
                *self.parked.entry(place.site.clone()).or_default() += waited_ns * at_rest * share;
            }
            for (&slot, part) in &usage.parts {
                *by_slot.entry(slot).or_default() += part.waited_ns as f64 * lost;
            }
            let blamed =
                usage.parts.values().map(|it| it.blamed_ns as f64).sum::<f64>() / waited_ns;
            let mut holders = places(paths, |it| it.blamed_ticks.load(Relaxed), namer);
            holders.iter_mut().for_each(|it| it.1 *= blamed.min(1.0));
            holders.sort_by(|a, b| b.1.total_cmp(&a.1));
            holders.truncate(MOST_HOLDING_PATHS);
            let (holders, threads) = (Rc::<[_]>::from(holders), Rc::<[_]>::from(seen.threads));
            let is_rwlock = usage.counts.kind == LockKind::Rwlock;
            self.losses.extend(waiters.into_iter().filter(|_| lost > 0.0).map(|(place, share)| {
                Loss {
                    kind: if is_rwlock { BlockingKind::Rwlock } else { BlockingKind::Mutex },
                    lock,
                    place,
                    ns: waited_ns * lost * share,
                    is_overhead: false,
                    is_brief: usage.wait.quantile(0.5).is_some_and(|ns| ns < BRIEF_NS)
                        && usage.counts.contended > MANY_WAITS,
                    holders: holders.clone(),
                    threads: threads.clone(),
                }
            }));
        }
        self.worst_thread = by_slot.into_values().fold(self.worst_thread, f64::max);
        // A timed wait also has the wait for a CPU at its end, and whatever of it could not be seen.
        let mut unsampled = if is_unsampled { self.running / 2.0 } else { 0.0 };
        self.running -= unsampled;
        for part in self.unknown.get_mut(&0).into_iter().chain([&mut self.queued, &mut unsampled]) {
            let taken_ns = more_ns.min(*part).max(0.0);
            (*part, more_ns) = (*part - taken_ns, more_ns - taken_ns);
        }
        self.running += unsampled;
        self.queued += (-more_ns).max(0.0);
    }

    fn add_free_pairs(
        &mut self,
        usage: &Usage,
        lock: Option<LockId>,
        paths: &[&CallPath],
        namer: &mut Namer,
    ) {
        const WORTH_NAMING_NS: f64 = 1e4;
        let ns = (usage.counts.acquisitions as f64 * FREE_PAIR_NS).min(self.running);
        if ns < WORTH_NAMING_NS {
            return;
        }
        self.running -= ns;
        let places = places(paths, |it| it.weight.load(Relaxed), namer).into_iter();
        self.losses.extend(places.map(|(place, share)| Loss {
            kind: BlockingKind::Uncontended,
            lock,
            place,
            ns: ns * share,
            is_overhead: true,
            is_brief: true,
            holders: Rc::default(),
            threads: Rc::default(),
        }));
    }
}

/// All the holds that threads would have made, had none been long.
fn usual_holding_ns(usage: &Usage, quantile: f64) -> Option<f64> {
    Some(usage.hold.mean_between(0.0, quantile)? * usage.counts.acquisitions as f64)
}

/// Whether each thread took it once, and all but one only to let go at once.
fn is_latch(usage: &Usage) -> bool {
    let counts = &usage.counts;
    let each_wait_ns = counts.waited_ns as f64 / counts.contended.max(1) as f64;
    counts.acquisitions <= u64::from(counts.threads)
        && counts.failed_tries == 0
        && usual_holding_ns(usage, (1.0 - 1.5 / counts.acquisitions as f64).max(0.5))
            .is_some_and(|ns| ns < 0.05 * each_wait_ns)
}

/// Whether it would be free nearly always, if its holders never lost their CPUs.
fn is_seldom_held(usage: &Usage, cpu_ns: u64) -> bool {
    usual_holding_ns(usage, 0.99).is_some_and(|ns| ns < 0.02 * cpu_ns as f64)
}
