//! The ways in which a checked program uses a lock, through the calls that the library exports.

use std::ffi::c_int;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use lockbench_lock_impls::Atomic;

use crate::glibc::{Fields, Patience};
use crate::plan::LockKind;
use crate::platform::{run_as, switching};
use crate::process::{ProgramLock, Simulated, Thread, Tickets};
use crate::protocol::{Access, Host, mutex, rwlock};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Visit {
    Lock,
    Try,
    Timed,
    /// Waits on a condition before its critical section.
    Await,
    /// The same, with a recursive mutex locked twice.
    AwaitDeeply,
    /// Locks again, and unlocks once, before it.
    Relock,
    /// The same by a try.
    Retry,
    /// As a thread beyond those that the swapped lock has room for.
    PastLimit,
    /// Takes the second lock first, and unlocks that first.
    HandOverHand,
    /// Takes only the lock that handlers take.
    Elsewhere,
    LeaveLocked,
    UnlockForAnother,
}

impl Visit {
    pub(crate) const UNUSUAL: [Self; 10] = {
        use Visit::*;
        [Try, Timed, Await, Await, AwaitDeeply, Relock, Retry, PastLimit, HandOverHand, Elsewhere]
    };

    pub(crate) fn suits(self, kind: LockKind) -> bool {
        match self {
            Self::Await => kind != LockKind::Rwlock,
            Self::AwaitDeeply => kind == LockKind::Recursive,
            Self::Relock | Self::Retry => kind != LockKind::Normal,
            _ => true,
        }
    }

    pub(crate) fn must_read(self) -> bool {
        matches!(self, Self::Relock | Self::Retry)
    }
}

/// What a signal handler does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Handler {
    LockAnother,
    /// It returns with that held, unless it finds it so.
    ToggleAnother,
    TryTheSame,
    /// If nobody writes it. Otherwise it tries.
    ReadTheSame,
}

impl Handler {
    pub(crate) const ALL: [Self; 4] =
        [Self::LockAnother, Self::ToggleAnother, Self::TryTheSame, Self::ReadTheSame];
}

const MAIN: usize = 0;
const SECOND: usize = 1;
const FOR_HANDLERS: usize = 2;

/// One thread's calls on one lock.
struct Calls<'a> {
    me: &'a Thread,
    lock: &'a ProgramLock,
    access: Access,
}

impl<'a> Calls<'a> {
    fn on(me: &'a Thread, lock: usize, access: Access) -> Self {
        Self { me, lock: &me.process().locks[lock], access }
    }

    fn parts(&self) -> (&Thread, &Fields, bool) {
        (self.me, &self.lock.fields, self.me.process().plan.kind == LockKind::Rwlock)
    }

    fn in_glibc(&self, patience: Patience) -> c_int {
        match self.parts() {
            (me, fields, true) => fields.lock_rwlock(me, self.access, patience),
            (me, fields, false) => fields.lock_mutex(me, patience),
        }
    }

    fn take(&self, patience: Patience) -> bool {
        let (in_glibc, may_sleep) = (|| self.in_glibc(patience), patience != Patience::None);
        0 == match (self.parts(), patience) {
            ((me, it, true), Patience::Endless) => {
                match rwlock::lock_quickly::<Simulated, Tickets>(me, it, self.access) {
                    true => 0,
                    false => rwlock::lock::<Simulated>(me, it, self.access, 0, in_glibc),
                }
            }
            ((me, it, false), Patience::Endless) => {
                // SAFETY: the visits keep glibc's contract.
                let otherwise = || unsafe { mutex::lock::<Simulated>(me, it, 0) };
                mutex::lock_quickly::<Simulated, Tickets>(me, it, otherwise)
            }
            ((me, it, true), _) => rwlock::try_lock::<Simulated>(me, it, in_glibc),
            ((me, it, false), _) => mutex::try_lock::<Simulated>(me, it, may_sleep, in_glibc),
        }
    }

    fn lock(&self) {
        assert!(self.take(Patience::Endless), "a lock call failed");
    }

    fn unlock(&self) {
        let (me, fields, is_rwlock) = self.parts();
        // SAFETY: the visits keep glibc's contract.
        unsafe {
            if is_rwlock && !rwlock::unlock_quickly::<Simulated, Tickets>(me, fields) {
                rwlock::prepare_unlock::<Simulated>(me, fields);
                fields.unlock_rwlock(me);
            } else if !is_rwlock {
                let otherwise = |it| mutex::unlock::<Simulated>(me, it);
                let status = mutex::unlock_quickly::<Simulated, Tickets>(me, fields, otherwise);
                assert_eq!(status, 0, "an unlock was refused");
            }
        }
    }

    /// Holds the lock to its rule while `work` runs. The checker does so only for one critical section a visit.
    fn inside<R>(&self, work: impl FnOnce() -> R) -> R {
        let ([readers, writers], is_reader) = (&self.lock.inside, self.access == Access::Shared);
        assert!(writers.get() == 0 && (is_reader || readers.get() == 0), "rivals are inside");
        let count = if is_reader { readers } else { writers };
        count.update(|count| count + 1);
        let result = work();
        count.update(|count| count - 1);
        result
    }

    /// A short stay, in which another thread can run.
    fn linger(&self) {
        let process = self.me.process();
        self.me.without_signals(|| self.inside(|| -> u32 { process.left_locked.load(Acquire) }));
    }

    fn visit_briefly(&self) {
        self.lock();
        self.linger();
        self.unlock();
    }
}

pub(crate) fn handle(me: &Thread, handler: Handler) {
    let (process, other) = (me.process(), Calls::on(me, FOR_HANDLERS, Access::Exclusive));
    match handler {
        Handler::LockAnother => other.visit_briefly(),
        Handler::ToggleAnother if me.was_left_holding.take() => other.unlock(),
        Handler::ToggleAnother => {
            other.lock();
            me.was_left_holding.set(true);
        }
        Handler::TryTheSame | Handler::ReadTheSame if process.references.get() > 0 => {
            let calls = Calls::on(me, MAIN, process.plan.scripts[0][0].1);
            process.references.update(|count| count + 1);
            let may_wait = handler == Handler::ReadTheSame && !process.plan.has_writers();
            if calls.take(if may_wait { Patience::Endless } else { Patience::None }) {
                calls.linger();
                calls.unlock();
            }
            process.references.update(|count| count - 1);
        }
        Handler::TryTheSame | Handler::ReadTheSame => {}
    }
}

/// Makes the thread's next visit, which runs `critical` unless it gives up.
pub(crate) fn make_next<R>(me: &Thread, critical: impl FnOnce() -> R) -> Option<R> {
    run_as(me);
    let script = &me.process().plan.scripts[me.number];
    let (visit, access) = script[me.visits_made.replace(me.visits_made.get() + 1)];
    let result = make(visit, &Calls::on(me, MAIN, access), critical);
    me.without_signals(|| {
        me.lacks_holds.set(false);
        if me.was_left_holding.take() {
            Calls::on(me, FOR_HANDLERS, Access::Exclusive).unlock();
        }
        let process = me.process();
        if me.visits_made.get() == script.len()
            && !process.plan.frees
            && process.threads_done.fetch_add(1_u32, AcqRel) + 1 == process.holds.len() as u32
        {
            check_that_nothing_is_held(me);
        }
    });
    result
}

fn make<R>(visit: Visit, calls: &Calls, critical: impl FnOnce() -> R) -> Option<R> {
    let (me, fields, _) = calls.parts();
    let (process, second) = (me.process(), Calls::on(me, SECOND, Access::Exclusive));
    let drop_reference = || process.references.replace(process.references.get() - 1) == 1;
    let is_inside = match visit {
        Visit::Try | Visit::Timed => {
            let is_inside =
                calls.take(if visit == Visit::Try { Patience::None } else { Patience::Brief });
            assert!(is_inside || process.plan.has_writers(), "readers kept a reader out");
            is_inside
        }
        Visit::Elsewhere => {
            me.without_signals(|| Calls::on(me, FOR_HANDLERS, Access::Exclusive).visit_briefly());
            false
        }
        Visit::UnlockForAnother => {
            Simulated::wait_until(|| Atomic::<u32>::load(&process.left_locked, Acquire) != 0);
            calls.unlock();
            false
        }
        Visit::HandOverHand => {
            second.lock();
            second.inside(|| calls.lock());
            second.unlock();
            true
        }
        _ => {
            me.lacks_holds.set(visit == Visit::PastLimit);
            calls.lock();
            true
        }
    };
    if !is_inside {
        drop_reference();
        return None;
    }
    if visit == Visit::Await {
        calls.linger();
        mutex::await_condition::<Simulated>(me, fields, || fields.await_condition(me));
    } else if visit == Visit::AwaitDeeply {
        calls.lock();
        mutex::await_condition::<Simulated>(me, fields, || fields.await_condition(me));
        calls.unlock();
    } else if visit.must_read() {
        let patience = if visit == Visit::Relock { Patience::Endless } else { Patience::None };
        assert!(calls.take(patience), "its holder could not take it again");
        calls.unlock();
    }
    let result = calls.inside(|| switching(critical));
    let is_last = drop_reference() && calls.access == Access::Exclusive;
    match visit {
        Visit::LeaveLocked => process.left_locked.store(1_u32, Release),
        _ => calls.unlock(),
    }
    if is_last && process.plan.frees {
        fields.free();
    }
    Some(result)
}

fn check_that_nothing_is_held(me: &Thread) {
    let process = me.process();
    let visits = || process.plan.scripts.iter().flatten().map(|visit| visit.0);
    let is_used = |lock| match lock {
        SECOND => visits().any(|it| it == Visit::HandOverHand),
        FOR_HANDLERS => {
            visits().any(|it| it == Visit::Elsewhere) || !process.plan.signals.is_empty()
        }
        _ => true,
    };
    for lock in (0..process.locks.len()).filter(|&lock| is_used(lock)) {
        let calls = Calls::on(me, lock, Access::Exclusive);
        calls.visit_briefly();
        let (_, fields, is_rwlock) = calls.parts();
        if lock == MAIN && process.plan.scripts.len() == 3 {
            // Its memory is used again while it is held.
            (0..=u8::from(process.plan.kind == LockKind::Recursive)).for_each(|_| calls.lock());
            fields.overwrite();
            calls.visit_briefly();
        }
        if is_rwlock || lock == MAIN {
            assert!(calls.take(Patience::None), "a free lock looked held");
            calls.unlock();
        }
        if !is_rwlock {
            assert_eq!(mutex::destroy::<Simulated>(me, fields, || fields.destroy_mutex()), 0);
            assert!(fields.is_as_new(), "a destroyed mutex has traces of its gate");
        }
        assert!(fields.is_unused(), "glibc's fields are not as it would have left them");
    }
    if !is_used(SECOND) {
        let second = Calls::on(me, SECOND, Access::Exclusive);
        second.lock();
        assert!(!process.holds[me.number].tidy(), "a hold was ended while it was held");
        second.unlock();
    }
    assert!(process.holds.iter().all(|holds| holds.tidy()), "a hold was never ended");
}
