//! Whether an activity is work, rest or a lock's doing.
//!
//! What a thing is seen to do counts first: a futex's protocol, a loop's instructions, and who signals
//! whom. Names decide what is left, and what nothing decides is not known.

use std::sync::atomic::Ordering::Relaxed;

use lockbench_archive::BlockingKind as Kind;
use lockbench_interpose::layout::{Awaited, Shared, Signal};
use rustc_hash::{FxHashMap, FxHashSet};

use super::naming::{NamedStack, Namer, Owner};
use super::turns::{pair_of, taken_in_turns};
use super::words::Says;
use crate::record::machine_code::MachineCode;
use crate::record::sampler::{
    Activity, Doing, Futex, History, Image, Loop, Place, Sleep, Word, retry_loop,
};

/// How far into the program's own frames a name may say that a sleep is for a lock. PostgreSQL has
/// four between its `epoll_wait` and its `LockAcquire`.
const FRAMES_ABOVE_SLEEP: usize = 5;
/// A thread that has failed to get a lock and then sleeps for longer has given up.
const LONGEST_BACKOFF_NS: f64 = 50e6;
/// Fewer signals show no habit.
const FEW: u64 = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Cause {
    Work,
    Rest,
    /// At rest until there is something to do.
    ForWork,
    /// In a wait that the preloaded library times, for this lock if that is known.
    Timed(Option<usize>),
    Lock(LockWait),
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct LockWait {
    pub kind: Kind,
    /// Which lock, if that can be told.
    pub lock: Option<LockId>,
    /// Up to this call, the stack is the lock's own code.
    pub lock_call: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum LockId {
    Recorded(usize),
    Futex(Word),
}

impl Cause {
    pub(super) fn is_lock(self) -> bool {
        matches!(self, Self::Timed(_) | Self::Lock(_))
    }

    /// Up to this call, a stack is the lock's own code.
    pub(super) fn lock_call(self) -> Option<usize> {
        if let Self::Lock(wait) = self { wait.lock_call } else { None }
    }

    fn lock(kind: Kind, lock: Option<LockId>) -> Self {
        Self::Lock(LockWait { kind, lock, lock_call: None })
    }

    /// `vague` is the kind if the name does not give one.
    fn said((says, call): (Says, usize), vague: Kind) -> Self {
        match says {
            Says::Lock(kind) => {
                let kind = if kind == Kind::Other { vague } else { kind };
                Self::Lock(LockWait { kind, lock: None, lock_call: Some(call) })
            }
            Says::Rest => Self::Rest,
            Says::ForWork => Self::ForWork,
        }
    }
}

/// The cause of each activity, by its number.
pub(super) fn causes(history: &History, shared: &Shared, namer: &mut Namer) -> Vec<Cause> {
    let mut sleeps = FxHashMap::<u32, (u64, u64)>::default();
    for (&activity, slept) in history.threads.iter().flat_map(|it| &it.sleeps) {
        let (ns, spells) = sleeps.entry(activity).or_default();
        (*ns, *spells) = (*ns + slept.certain_ns + slept.sampled_ns, *spells + slept.spells);
    }
    let is_counter =
        |it: &&Activity| matches!(it.doing, Doing::Sleep(Sleep::Futex { style: Futex::Other, .. }));
    let on_counters =
        history.activities.values.iter().filter(is_counter).map(|it| it.stack).collect();
    let judge = Judge { history, shared, taken_in_turns: taken_in_turns(history), on_counters };
    let cause = |(activity, number): (&Activity, u32)| match activity.doing {
        Doing::Hidden => Cause::Unknown,
        Doing::Work if activity.awaited.is_none() => Cause::Work,
        Doing::Sleep(sleep) => {
            let (ns, spells) = sleeps.get(&number).copied().unwrap_or_default();
            judge.asleep(
                sleep,
                activity,
                &namer.stack(activity.stack),
                ns as f64 / spells.max(1) as f64,
            )
        }
        _ => judge.running(activity, &namer.stack(activity.stack)),
    };
    let mut causes = Vec::from_iter(history.activities.values.iter().zip(0..).map(cause));

    // A lock spins for a while in the function in which it then sleeps.
    let mut function_of = |activity: &Activity| {
        let (code, place) = judge.own_place(activity, &namer.stack(activity.stack))?;
        Some((place.image(), code.function_at(place.address())?))
    };
    let mut locking = FxHashMap::default();
    for (activity, &cause) in history.activities.values.iter().zip(&causes) {
        if matches!(
            (activity.doing, cause),
            (Doing::Sleep(_), Cause::Lock(LockWait { lock_call: None, .. }))
        ) {
            locking.extend(function_of(activity).map(|function| (function, cause)));
        }
    }
    for (activity, cause) in history.activities.values.iter().zip(&mut causes) {
        if matches!((activity.doing, *cause), (Doing::Spin(_), Cause::Unknown)) {
            *cause =
                function_of(activity).and_then(|it| locking.get(&it).copied()).unwrap_or(*cause);
        }
    }
    causes
}

struct Judge<'a> {
    history: &'a History,
    shared: &'a Shared,
    taken_in_turns: FxHashSet<Word>,
    /// The stacks of sleeps on a value other than 2.
    on_counters: FxHashSet<u32>,
}

impl<'a> Judge<'a> {
    fn signal(&self, activity: &Activity) -> Option<&'a Signal> {
        let Some(Awaited::Signal(number)) = activity.awaited else { return None };
        self.shared.recording.signals.get(number)
    }

    /// The mutex of the condition that it has waited on.
    fn retaken_mutex(&self, activity: &Activity) -> Option<LockId> {
        let number = self.signal(activity)?.mutex.load(Relaxed).checked_sub(1)?;
        Some(LockId::Recorded(number as usize))
    }

    /// The share of its wakenings that were passed on, if the library saw enough of them.
    fn passed_on(&self, activity: &Activity) -> Option<f64> {
        let signal = self.signal(activity)?;
        let [passed_on, kept] = [&signal.passed_on, &signal.kept].map(|it| it.load(Relaxed));
        let all = passed_on.saturating_add(kept);
        (all >= FEW || kept == 0 && all > 0).then(|| passed_on as f64 / all as f64)
    }

    /// Where the program's own code is, or has called the system.
    fn own_place(
        &self,
        activity: &Activity,
        stack: &NamedStack,
    ) -> Option<(&'a MachineCode, Place)> {
        let stacks = &self.history.stacks;
        let own = stack.0.iter().find(|it| matches!(it.owner, Owner::Program | Owner::Wrapper))?;
        let place = stacks.all[activity.stack].places[own.frame?];
        Some((stacks.images.at(place)?.code()?, place))
    }

    fn loop_around(&self, activity: &Activity, stack: &NamedStack) -> Loop {
        self.own_place(activity, stack)
            .map_or(Loop::Watches, |(code, place)| retry_loop(code, place.address()))
    }

    fn tries_locks(&self, activity: &Activity, stack: &NamedStack) -> bool {
        self.own_place(activity, stack).is_some_and(|(code, place)| {
            let mut imports =
                code.calls_around(place.address()).into_iter().filter_map(|it| code.symbol(it.1));
            imports.any(|(name, _)| name.contains("try") && name.ends_with("lock"))
        })
    }

    fn asleep(&self, sleep: Sleep, activity: &Activity, stack: &NamedStack, mean_ns: f64) -> Cause {
        let said = stack.says(FRAMES_ABOVE_SLEEP);
        match (sleep, activity.awaited) {
            _ if self.innermost_file(activity).is_some_and(Image::is_foreign) => Cause::Unknown,
            (Sleep::Unclear, _) if stack.is_in("sleep") || stack.is_in("poll") => Cause::Rest,
            (Sleep::Unclear, _) => {
                said.map_or(Cause::Unknown, |said| Cause::said(said, Kind::Other))
            }
            (Sleep::Interpreter, _) => Cause::lock(Kind::Mutex, None),
            (Sleep::Futex { .. }, Some(Awaited::Lock(number))) => Cause::Timed(Some(number)),
            (Sleep::Futex { style, .. }, _) => self.on_futex(style, activity, stack, mean_ns),
            (Sleep::FileLock, _) => Cause::lock(Kind::File, None),
            (Sleep::Nap, _) if mean_ns > LONGEST_BACKOFF_NS => Cause::Rest,
            (Sleep::Nap, Some(Awaited::Retry(number))) => {
                Cause::lock(Kind::Spin, Some(LockId::Recorded(number)))
            }
            (Sleep::Nap, _) if self.loop_around(activity, stack) == Loop::Takes => stack
                .says(1)
                .map_or(Cause::lock(Kind::Spin, None), |said| Cause::said(said, Kind::Spin)),
            (Sleep::Semaphore, _) => {
                said.map_or(Cause::Unknown, |said| Cause::said(said, Kind::Semaphore))
            }
            (Sleep::ForClients, _) => {
                said.map_or(Cause::ForWork, |said| Cause::said(said, Kind::Other))
            }
            (Sleep::Nap | Sleep::Other, _) => Cause::Rest,
        }
    }

    fn on_futex(
        &self,
        style: Futex,
        activity: &Activity,
        stack: &NamedStack,
        mean_ns: f64,
    ) -> Cause {
        let lock = activity.word.map(|word| LockId::Futex(pair_of(word)));
        let is_pthread_lock = stack.is_in("pthread_mutex_") || stack.is_in("pthread_rwlock_");
        let is_in_condition =
            ["cond_", "cnd_", "Condvar", "CondVar"].iter().any(|it| stack.is_in(it));
        let is_preloaded = stack.0.iter().any(|it| it.owner == Owner::Lockbench);
        if is_preloaded && is_pthread_lock && !is_in_condition {
            return Cause::Timed(None);
        }
        // A counter may be 2 as well: a barrier's, or another library's, which comes through `syscall`.
        let is_counter = self.on_counters.contains(&activity.stack) && !is_pthread_lock
            || stack.is_in("barrier");
        let is_glibcs = style == Futex::Mutex && !is_counter && !stack.is_in("syscall");
        // Retaking the mutex of a condition that a lock is built on is part of waiting for that lock.
        if let Some(said @ (Says::Lock(_), _)) = stack.program_says(FRAMES_ABOVE_SLEEP)
            && is_glibcs
            && is_in_condition
        {
            return Cause::said(said, Kind::Condition);
        }
        if is_glibcs
            || stack.is_in("ObjectMonitor::Reenter")
            || stack.is_in("ObjectMonitor::reenter")
        {
            let is_mutex = is_pthread_lock
                || is_in_condition
                || stack.is_in("mtx_")
                || !stack.is_in("_private");
            return Cause::lock(
                if is_mutex { Kind::Mutex } else { Kind::Libc },
                self.retaken_mutex(activity).or(lock).filter(|_| is_glibcs),
            );
        }
        let kind = match () {
            () if stack.is_in("sem_") => Kind::Semaphore,
            () if is_in_condition => Kind::Condition,
            () => Kind::Other,
        };
        let passed_on = self.passed_on(activity);
        let is_in_turns =
            activity.word.is_some_and(|word| self.taken_in_turns.contains(&pair_of(word)));
        match stack.says(FRAMES_ABOVE_SLEEP).map(|said| Cause::said(said, kind)) {
            Some(Cause::Lock(wait)) => {
                // Any other futex may be the thread's own, which serves it for every lock.
                let is_the_locks =
                    style != Futex::Other || passed_on > Some(0.8) || wait.kind == Kind::Rwlock;
                Cause::Lock(LockWait { lock: lock.filter(|_| is_the_locks), ..wait })
            }
            Some(rest) => rest,
            None if passed_on > Some(0.8) => Cause::lock(kind, lock),
            None if passed_on.is_some_and(|share| share < 0.3) => Cause::Rest,
            None if style != Futex::Other
                && kind == Kind::Other
                && stack.system_functions().all(|it| it == "syscall")
                && !is_counter =>
            {
                // One long sleep on a counter that happens to be 2 looks the same.
                if mean_ns > LONGEST_BACKOFF_NS && style == Futex::Two {
                    Cause::Unknown
                } else {
                    Cause::lock(Kind::Mutex, lock)
                }
            }
            None if is_in_turns && kind == Kind::Semaphore => Cause::lock(kind, lock),
            None if is_in_turns || activity.stack == 0 => Cause::Unknown,
            None => Cause::Rest,
        }
    }

    fn running(&self, activity: &Activity, stack: &NamedStack) -> Cause {
        let preloaded =
            stack.0.iter().find(|it| it.owner == Owner::Lockbench).and_then(|it| it.frame);
        let yields =
            matches!(activity.doing, Doing::SystemCall { .. }) && stack.is_in("sched_yield");
        let doing = match activity.doing {
            _ if yields && self.tries_locks(activity, stack) => Doing::Spin(Loop::Takes),
            _ if yields => Doing::Spin(self.loop_around(activity, stack)),
            other => other,
        };
        if let Some(Awaited::Retry(number)) = activity.awaited
            && (preloaded.is_some() || matches!(doing, Doing::Spin(_)) || stack.is_in("trylock"))
        {
            return Cause::lock(Kind::Spin, Some(LockId::Recorded(number)));
        }
        let said = |frames, vague| stack.says(frames).map(|said| Cause::said(said, vague));
        let of_lock = |vague| said(1, vague).filter(|it| it.is_lock());
        let is_pthread_lock = stack.is_in("pthread_mutex_") || stack.is_in("pthread_rwlock_");
        match (doing, preloaded) {
            (Doing::Work, _) | (_, Some(0)) => Cause::Work,
            // A condition has a lock and a loop of its own, which are the cost of signalling.
            _ if stack.is_in("pthread_cond_") && !stack.is_in("mutex") => Cause::Work,
            (Doing::Atomic, Some(2..))
            | (Doing::Spin(_) | Doing::SystemCall { wakes: false }, Some(_))
                if is_pthread_lock && !stack.is_in("cond_") && !stack.is_in("unlock") =>
            {
                Cause::Timed(None)
            }
            (Doing::Spin(Loop::Takes), _) => {
                of_lock(Kind::Spin).unwrap_or(Cause::lock(Kind::Spin, None))
            }
            (Doing::Spin(Loop::Watches), _) => {
                // OpenMP's locks have been told by now, and what is left are its barriers.
                let is_openmp = self.is_in_file(activity, &["libgomp", "libomp"]);
                said(3, Kind::Spin).unwrap_or(if is_openmp { Cause::Rest } else { Cause::Unknown })
            }
            (Doing::Atomic, _) => match of_lock(Kind::Uncontended) {
                Some(Cause::Lock(wait)) => {
                    Cause::Lock(LockWait { kind: Kind::Uncontended, ..wait })
                }
                // The C library has little other use for them.
                _ if self.is_in_file(activity, &["libc.so", "libc-"])
                    && !["pthread_", "sem_", "cnd_"].iter().any(|it| stack.is_in(it)) =>
                {
                    Cause::lock(Kind::Uncontended, None)
                }
                _ => Cause::Work,
            },
            // What a lock's holder asks of the kernel is its work, whatever its function is called.
            (_, _) if stack.is_in("_private") => Cause::lock(Kind::Libc, None),
            (Doing::SystemCall { wakes: true }, _) => {
                of_lock(if is_pthread_lock { Kind::Mutex } else { Kind::Other })
                    .unwrap_or(Cause::Work)
            }
            _ => said(0, Kind::Other).filter(|it| it.is_lock()).unwrap_or(Cause::Work),
        }
    }

    fn innermost_file(&self, activity: &Activity) -> Option<&'a Image> {
        let stacks = &self.history.stacks;
        stacks.images.at(*stacks.all[activity.stack].places.first()?)
    }

    fn is_in_file(&self, activity: &Activity, names: &[&str]) -> bool {
        self.innermost_file(activity)
            .is_some_and(|it| names.iter().any(|name| it.name().starts_with(name)))
    }
}
