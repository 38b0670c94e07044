//! The books: all of the threads' time, with every loss to a lock in them once.

use std::collections::BTreeMap;
use std::rc::Rc;

use lockbench_archive::{BlockingKind, ThreadTime};
use rustc_hash::FxHashMap;

use super::Evidence;
use super::cause::{Cause, LockId, LockWait};
use super::holders::Holders;
use super::ledger::ThreadLedger;
use super::naming::{Namer, Whereabouts};
use super::recorded::Timed;
use super::stuck::Stuck;
use crate::record::sampler::{Doing, Spell};

/// A lock that holds a program up leaves few threads runnable. With so many for each CPU, and all CPUs
/// at work, those that wait for a lock would otherwise wait for a CPU.
const OVERCROWDED: f64 = 16.0;
const ALL_AT_WORK: f64 = 0.75;
const ALWAYS_AT_WORK: f64 = 0.9;
/// With no more than so many, a thread waits for a CPU only because it is being woken.
const UNCROWDED: f64 = 1.25;
const FEW_SLEEPS: u64 = 5;
/// A rare wait of a thread that seldom waits stands for no more. A resting thread may be caught at a
/// mutex just as it wakes, and would else be charged half of the time since the last look.
const LONE_SLEEP_NS: f64 = 3e6;

pub(super) struct Loss {
    pub kind: BlockingKind,
    pub lock: Option<LockId>,
    pub place: Whereabouts,
    pub ns: f64,
    /// Whether it is the cost of working the lock, and no wait.
    pub is_overhead: bool,
    /// Whether the waits are known to be about as short as a system call.
    pub is_brief: bool,
    /// Each with its share of `ns`.
    pub holders: Rc<[(Whereabouts, f64)]>,
    /// By the thread's index, in proportion to what each lost.
    pub threads: Rc<[(usize, f64)]>,
}

/// In nanoseconds, summed over threads.
#[derive(Default)]
pub(super) struct Books {
    pub losses: Vec<Loss>,
    pub running: f64,
    pub queued: f64,
    pub resting: f64,
    /// By activity.
    pub unknown: FxHashMap<u32, f64>,
    pub unsampled: f64,
    /// What the samples show as lost, by activity.
    pub sampled_losses: FxHashMap<u32, f64>,
    /// Waits for a lock that are counted as rest, by site.
    pub parked: BTreeMap<String, f64>,
    /// The most that one thread lost.
    pub worst_thread: f64,
}

/// The share of each activity that fell while the CPUs were overcrowded and all at work.
fn shares_in_crowd(evidence: &Evidence) -> FxHashMap<u32, f64> {
    let steps = &evidence.history.steps;
    let mut weights = FxHashMap::<u32, (f64, f64)>::default();
    let is_overcrowded = evidence.crowding() >= OVERCROWDED;
    // The steps lack what threads did between their last look and their end.
    let is_always_full = evidence.cpu_ns as f64
        >= ALWAYS_AT_WORK * evidence.free_cpus * evidence.history.elapsed_ns as f64;
    for step in steps.all.iter().filter(|_| is_overcrowded) {
        let is_full = is_always_full
            || step.running_ns >= ALL_AT_WORK * evidence.free_cpus * steps.step_ns as f64;
        for (&activity, &weight) in &step.weights {
            let (full, all) = weights.entry(activity).or_default();
            (*full, *all) =
                (*full + f64::from(if is_full { weight } else { 0.0 }), *all + f64::from(weight));
        }
    }
    let asleep =
        |activity: u32| matches!(evidence.history.activities[activity].doing, Doing::Sleep(_));
    let sleeps = weights.into_iter().filter(|&(activity, (_, all))| asleep(activity) && all > 0.0);
    sleeps.map(|(activity, (full, all))| (activity, full / all)).collect()
}

/// The share of the waiting for CPUs that there were CPUs for.
fn needless_queueing(evidence: &Evidence, ledgers: &[ThreadLedger]) -> f64 {
    if evidence.crowding() > UNCROWDED || evidence.was_short_of_cpus {
        return 0.0;
    }
    (evidence.idle_ns() / ledgers.iter().map(|it| it.queued).sum::<f64>().max(1.0)).clamp(0.0, 1.0)
}

impl Books {
    pub(super) fn of(
        evidence: &Evidence,
        causes: &[Cause],
        ledgers: &[ThreadLedger],
        (stuck, holders): (&Stuck, &FxHashMap<u32, Holders>),
        namer: &mut Namer,
    ) -> Self {
        let (history, mut books) = (evidence.history, Self::default());
        let (mut timed, mut lost) =
            (BTreeMap::<_, Timed>::new(), BTreeMap::<u32, Vec<(usize, f64)>>::new());
        let mut sightings = FxHashMap::<u32, u64>::default();
        for (&activity, slept) in history.threads.iter().flat_map(|it| &it.sleeps) {
            *sightings.entry(history.activities[activity].stack).or_default() += slept.spells;
        }
        let in_crowd = shares_in_crowd(evidence);
        let needless = needless_queueing(evidence, ledgers);
        for (index, ledger) in ledgers.iter().enumerate() {
            books.running += ledger.work;
            books.queued += ledger.queued;
            books.unsampled += ledger.unsampled;
            let (thread, mut own_loss) = (history.threads.get(index), 0.0);
            let spells: u64 =
                thread.iter().flat_map(|it| it.sleeps.values()).map(|it| it.spells).sum();
            let waits = thread
                .iter()
                .flat_map(|it| &it.sleeps)
                .filter(|it| causes[*it.0 as usize].is_lock());
            let seldom_waits = waits.map(|it| it.1.spells).sum::<u64>() <= 2;
            for (&activity, &ns) in &ledger.activities {
                let (cause, slept) =
                    (causes[activity as usize], thread.and_then(|it| it.sleeps.get(&activity)));
                let ns = match slept
                    .filter(|it| cause.is_lock() && it.certain_ns == 0 && seldom_waits)
                {
                    Some(slept) if sightings[&history.activities[activity].stack] < FEW_SLEEPS => {
                        let credited = ns.min(slept.spells as f64 * LONE_SLEEP_NS);
                        *books.unknown.entry(activity).or_default() += ns - credited;
                        credited
                    }
                    _ => ns,
                };
                let share_of = |spell: Option<&Spell>| {
                    let both = spell.filter(|it| it.activity == activity).zip(slept);
                    both.map_or(0.0, |(it, all)| {
                        it.length_ns() as f64 / all.certain_ns.max(1) as f64
                    })
                };
                let idle = holders.get(&activity).map_or(0.0, Holders::idle_share);
                let at_rest = share_of(stuck.parked.get(&index)).max(idle).min(1.0);
                let queued = (1.0 - at_rest) * in_crowd.get(&activity).unwrap_or(&0.0);
                let own_ns = match cause {
                    Cause::Timed(lock) => {
                        // The library has no time for a wait that never ended, or began before it did.
                        let open = stuck.open.get(&index).filter(|_| evidence.is_open(index, lock));
                        let (timed, timed_ns) =
                            (timed.entry(lock).or_default(), ns * (1.0 - share_of(open).min(1.0)));
                        timed.ns += timed_ns;
                        timed.at_rest_ns += timed_ns * at_rest;
                        timed.queued_ns += timed_ns * queued;
                        timed.threads.push((index, timed_ns));
                        ns - timed_ns
                    }
                    Cause::Lock(_) => {
                        // Being woken is part of the wait, even if the thread is then left behind the holder
                        // while another CPU is idle. One or two sleeps do not show that it was so.
                        let own_spells = slept.map_or(0, |it| it.spells);
                        let queued_ns =
                            needless * ledger.queued * own_spells as f64 / spells.max(1) as f64;
                        let waking_ns =
                            if own_spells < FEW_SLEEPS { queued_ns.min(ns) } else { queued_ns };
                        *books.unknown.entry(activity).or_default() += queued_ns - waking_ns;
                        books.queued -= queued_ns;
                        ns + waking_ns
                    }
                    other => {
                        *match other {
                            Cause::Work => &mut books.running,
                            Cause::Unknown => books.unknown.entry(activity).or_default(),
                            _ => &mut books.resting,
                        } += ns;
                        continue;
                    }
                };
                if at_rest > 0.0 {
                    let site = namer
                        .stack(history.activities[activity].stack)
                        .whereabouts(cause.lock_call())
                        .site;
                    *books.parked.entry(site).or_default() += own_ns * at_rest;
                }
                books.resting += own_ns * at_rest;
                books.queued += own_ns * queued;
                let lost_share = 1.0 - at_rest - queued;
                *books.sampled_losses.entry(activity).or_default() += ns * lost_share;
                lost.entry(activity).or_default().push((index, own_ns * lost_share));
                own_loss += own_ns * lost_share;
            }
            books.worst_thread =
                books.worst_thread.max(thread.filter(|it| it.id != 0).map_or(0.0, |_| own_loss));
        }
        for (activity, threads) in lost {
            books.add_sampled(
                evidence,
                causes[activity as usize],
                activity,
                threads,
                holders.get(&activity),
                namer,
            );
        }
        books.add_recorded(evidence, timed, namer);
        books
    }

    fn add_sampled(
        &mut self,
        evidence: &Evidence,
        cause: Cause,
        activity: u32,
        threads: Vec<(usize, f64)>,
        holders: Option<&Holders>,
        namer: &mut Namer,
    ) {
        let (ns, seen) =
            (threads.iter().map(|it| it.1).sum(), &evidence.history.activities[activity]);
        let stack = namer.stack(seen.stack);
        let LockWait { kind, lock, lock_call } = match cause {
            Cause::Lock(wait) => wait,
            Cause::Timed(lock) => {
                let kind =
                    if stack.is_in("rwlock") { BlockingKind::Rwlock } else { BlockingKind::Mutex };
                LockWait { kind, lock: lock.map(LockId::Recorded), lock_call: None }
            }
            _ => return,
        };
        let holders = holders.into_iter().flat_map(|all| {
            all.held_at
                .iter()
                .map(|(place, count)| (place.clone(), count / (all.waiters - all.holder_idle)))
        });
        let is_overhead = !matches!(seen.doing, Doing::Sleep(_)) && kind != BlockingKind::Spin;
        let (place, holders) = (stack.whereabouts(lock_call), holders.collect());
        self.losses.extend((ns > 0.0).then_some(Loss {
            kind,
            lock,
            place,
            ns,
            is_overhead,
            is_brief: false,
            holders,
            threads: threads.into(),
        }));
    }

    pub(super) fn lost(&self) -> f64 {
        self.losses.iter().fold(0.0, |sum, it| sum + it.ns)
    }

    pub(super) fn thread_time(&self, threads: usize) -> ThreadTime {
        let unsampled = self.unsampled.min(self.running);
        ThreadTime {
            threads: threads as u32,
            running_ns: (self.running - unsampled) as u64,
            queued_ns: self.queued as u64,
            lost_ns: self.lost() as u64,
            resting_ns: self.resting as u64,
            unknown_ns: (self.unknown.values().sum::<f64>() + unsampled) as u64,
        }
    }
}
