//! Threads that waited for a lock to the end: deadlocks, and threads that were only parked.

use std::collections::BTreeMap;

use lockbench_archive::{Deadlock, StuckThread};
use rustc_hash::{FxHashMap, FxHashSet};

use super::cause::Cause;
use super::naming::Namer;
use crate::record::sampler::{Doing, Futex, History, Sleep, Spell, ThreadHistory};

/// Threads that wait for each other for less may only have been seen at different moments.
const LEAST_DEADLOCK_NS: u64 = 50_000_000;
const ENDING_NS: u64 = 10_000_000;
/// A parked thread does for less than this share of its wait what it does after it.
const AFTER_PARKING: f64 = 0.05;

pub(super) struct Stuck {
    pub deadlocks: Vec<Deadlock>,
    /// The sleep of each thread that never woke, by its index.
    pub open: FxHashMap<usize, Spell>,
    /// Likewise, a wait from a thread's start for a lock that served only to keep it waiting.
    pub parked: FxHashMap<usize, Spell>,
}

#[derive(Clone, Copy, PartialEq)]
enum Waits {
    ForLock,
    ForThread,
    /// On a condition or the like, which a signal handler could end.
    Otherwise,
}

struct Waiter<'a> {
    index: usize,
    thread: &'a ThreadHistory,
    spell: &'a Spell,
    waits: Waits,
    /// Whether no other process can wake it.
    is_private: bool,
    /// The own id of the thread that it waits for.
    waits_for: Option<u32>,
}

impl Stuck {
    pub(super) fn find(history: &History, causes: &[Cause], namer: &mut Namer) -> Self {
        let mut processes = BTreeMap::<u32, Vec<(usize, &ThreadHistory)>>::new();
        history
            .threads
            .iter()
            .enumerate()
            .for_each(|it| processes.entry(it.1.process).or_default().push(it));
        let mut stuck =
            Self { deadlocks: vec![], open: FxHashMap::default(), parked: FxHashMap::default() };
        let mut waiters = vec![];
        let mut hung = FxHashSet::default();
        for (&process, threads) in &processes {
            // Threads end one by one, even when their process is killed.
            let end_ns =
                threads.iter().map(|it| it.1.seen_ns).max().unwrap_or(0).saturating_sub(ENDING_NS);
            let last =
                Vec::from_iter(threads.iter().copied().filter(|it| it.1.gone_by_ns >= end_ns));
            let ids = FxHashSet::from_iter(last.iter().map(|it| it.1.own_id));
            let before = waiters.len();
            for &(index, thread) in &last {
                let Some(spell) = &thread.last_sleep else { continue };
                stuck.open.insert(index, spell.clone());
                waiters.extend(Waiter::of((index, thread), spell, &ids, history, causes, namer));
            }
            hung.extend((waiters.len() - before == last.len()).then_some(process));
        }
        let groups = deadlocks(&waiters, &hung);
        let deadlocked = FxHashSet::<usize>::from_iter(groups.iter().flatten().map(|it| it.index));
        for group in groups {
            let threads = group.iter().map(|it| {
                let activity = it.spell.activity;
                let lock_call = causes[activity as usize].lock_call();
                let site =
                    namer.stack(history.activities[activity].stack).whereabouts(lock_call).site;
                let awaited = group.iter().find(|other| Some(other.thread.own_id) == it.waits_for);
                let waits_for = awaited.map(|it| it.thread.id).or(it.waits_for);
                StuckThread {
                    thread: it.thread.id,
                    site,
                    joins: it.waits == Waits::ForThread,
                    waits_for,
                }
            });
            stuck.deadlocks.push(Deadlock { threads: threads.collect() });
        }
        stuck.find_parked(history, causes, &deadlocked);
        stuck
    }

    fn find_parked(&mut self, history: &History, causes: &[Cause], deadlocked: &FxHashSet<usize>) {
        let firsts = history.threads.iter().enumerate().filter_map(|(index, thread)| {
            let spell =
                thread.first_sleep.as_ref().filter(|it| causes[it.activity as usize].is_lock())?;
            let waits: u64 = thread
                .sleeps
                .iter()
                .filter(|it| causes[*it.0 as usize].is_lock())
                .map(|it| it.1.spells)
                .sum();
            (waits <= 2 && !deadlocked.contains(&index)).then_some((index, thread, spell))
        });
        let firsts = Vec::from_iter(firsts);
        // Threads that each take a lock once, and keep it for a while, are served one after another.
        let mut afterwards_ns = FxHashMap::<u32, u64>::default();
        for (_, thread, spell) in &firsts {
            let is_last = thread.last_sleep.as_ref().is_some_and(|it| it.time_ns == spell.time_ns);
            let sum = afterwards_ns.entry(history.activities[spell.activity].stack).or_default();
            *sum += if is_last { 0 } else { thread.life_ns.end - spell.time_ns.end };
        }
        // Two that wait to the end at different places, for holders that are not known, may be deadlocked.
        let ids = FxHashSet::from_iter(history.threads.iter().map(|it| it.own_id));
        let is_unexplained = |it: &&(usize, &ThreadHistory, &Spell)| {
            self.open.get(&it.0).is_some_and(|open| open.time_ns == it.2.time_ns)
                && (it.2.names.holder == 0 || !ids.contains(&it.2.names.holder))
        };
        let unexplained =
            FxHashSet::<_>::from_iter(firsts.iter().filter(is_unexplained).map(|it| it.2.activity));
        for (index, _, spell) in firsts {
            let after_ns = afterwards_ns[&history.activities[spell.activity].stack];
            if (after_ns as f64) < AFTER_PARKING * spell.length_ns() as f64
                && !(unexplained.len() > 1 && unexplained.contains(&spell.activity))
            {
                self.parked.insert(index, spell.clone());
            }
        }
    }
}

impl<'a> Waiter<'a> {
    /// If it waits on a futex without a deadline. `last` are the ids of its process's last threads.
    fn of(
        (index, thread): (usize, &'a ThreadHistory),
        spell: &'a Spell,
        last: &FxHashSet<u32>,
        history: &History,
        causes: &[Cause],
        namer: &mut Namer,
    ) -> Option<Self> {
        let activity = &history.activities[spell.activity];
        let Doing::Sleep(Sleep::Futex { style, is_timed: false }) = activity.doing else {
            return None;
        };
        (spell.length_ns() >= LEAST_DEADLOCK_NS).then_some(())?;
        let is_here = |id: &u32| last.contains(id);
        let (stack, is_private) =
            (namer.stack(activity.stack), activity.word.is_some_and(|it| it.0 != 0));
        if !causes[spell.activity as usize].is_lock() {
            let joined = Some(spell.names.joined).filter(is_here);
            let waits = if joined.is_some() || stack.is_in("scope") {
                Waits::ForThread
            } else {
                Waits::Otherwise
            };
            return Some(Self { index, thread, spell, waits, is_private, waits_for: joined });
        }
        // Only a pthread mutex is sure to have a holder there, and so can show that the holder has ended.
        let names_holder = style == Futex::Mutex && stack.is_in("pthread_mutex_");
        let waits_for =
            Some(spell.names.holder).filter(|id| *id != 0 && (names_holder || is_here(id)));
        Some(Self { index, thread, spell, waits: Waits::ForLock, is_private, waits_for })
    }
}

/// The cycles among `waiters`, and all those of a `hung` process that has none.
fn deadlocks<'a, 'b>(waiters: &'a [Waiter<'b>], hung: &FxHashSet<u32>) -> Vec<Vec<&'a Waiter<'b>>> {
    let by_id = FxHashMap::<_, _>::from_iter(waiters.iter().map(|it| (it.thread.own_id, it)));
    let (mut found, mut met) = (Vec::<Vec<&Waiter>>::new(), FxHashSet::default());
    for start in waiters {
        let chain = std::iter::successors(Some(start), |it| by_id.get(&it.waits_for?).copied());
        let chain = Vec::from_iter(chain.take_while(|it| met.insert(it.index)));
        let closes =
            chain.iter().position(|it| Some(it.thread.own_id) == chain[chain.len() - 1].waits_for);
        // A thread that locks a mutex again may be using it as a semaphore, which another will unlock.
        let closes = closes.filter(|first| {
            first + 1 < chain.len() || hung.contains(&chain[*first].thread.process)
        });
        found.extend(closes.map(|first| chain[first..].to_vec()));
    }
    for &process in hung {
        let all = Vec::from_iter(waiters.iter().filter(|it| it.thread.process == process));
        let is_named = found.iter().flatten().any(|it| it.thread.process == process);
        let (locked_out, others): (Vec<_>, Vec<_>) =
            all.iter().partition(|it| it.waits == Waits::ForLock);
        let places = FxHashSet::from_iter(locked_out.iter().map(|it: &&Waiter| it.spell.activity));
        let least_places = if others.iter().all(|it| it.waits == Waits::ForThread) { 1 } else { 2 };
        // A futex that processes share may be woken by one that is still at work.
        let is_alone = all.iter().all(|it| it.waits == Waits::ForThread || it.is_private);
        // If a holder is at rest, it may yet be woken.
        let has_resting_holder = others.iter().any(|other| {
            other.waits == Waits::Otherwise
                && locked_out.iter().any(|it| it.waits_for == Some(other.thread.own_id))
        });
        if !is_named && places.len() >= least_places && is_alone && !has_resting_holder {
            found.push(locked_out);
        }
    }
    found.retain(|group| {
        let began_ns = group.iter().map(|it| it.spell.time_ns.start).max().unwrap_or(0);
        group.iter().all(|it| it.spell.time_ns.end >= began_ns + LEAST_DEADLOCK_NS)
    });
    found
}
