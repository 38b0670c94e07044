//! Counting and timing the program's locks, which stay glibc's.
//!
//! Every call is counted. Four readings of the clock would cost more than the call, so once a lock is
//! busy only a random few are timed, and each stands for those that were not.

mod blame;
mod identity;
mod signals;
mod stopwatch;

use std::cell::Cell;
use std::ffi::c_int;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

pub use identity::{Access, Target, end};
pub use signals::{await_semaphore, post_semaphore, signal_condition};

use crate::glibc::{self, EBUSY, ETIMEDOUT, Mutex};
use crate::layout::{
    Awaited, CallPath, Counts, LockRecord, Shared, Slot, Times, USE_BLOCK, UseRecord,
};
use crate::thread::{Thread, add_alone};
use blame::{RecentTakings, RecentWaits};
use identity::{Need, RecentCallers};
use signals::Wakening;
use stopwatch::{Stamp, Stopwatch, TimedHold};

/// One acquisition in so many, 31, is timed.
const SAMPLING: u64 = (1 << UseRecord::WEIGHT_BITS) - 1;
/// Unless it is among a thread's first so many of the lock, and the thread has timed fewer than
/// [`TIMED_IN_FULL`] for that reason.
const FIRST_ACQUISITIONS: u64 = 1024;
const TIMED_IN_FULL: u32 = 16_384;
/// The first few are timed regardless.
const VERY_FIRST_ACQUISITIONS: u64 = 4;
/// Of the timed acquisitions of a busy lock, one in so many has its call path taken.
const TRACING: u64 = 128;
/// From so many acquisitions, a thread has histograms of its own for the lock.
const BUSY_ACQUISITIONS: u64 = 256;

/// A thread's part in it.
pub struct Recorder {
    shared: Cell<Option<&'static Shared>>,
    /// No other thread of the program has it.
    number: Cell<u32>,
    timed_in_full: Cell<u32>,
    /// Its last release of any lock, if that was timed and no attempt has followed.
    released: Cell<Stamp>,
    /// A wait that is entered after the unlock, so as not to lengthen the hold.
    wait: Cell<Option<Wait>>,
    /// The lock that its last try failed on, and 1, if it has taken none since.
    tried: Cell<usize>,
    wakening: Cell<Option<Wakening>>,
    stopwatch: Stopwatch,
    callers: RecentCallers,
    waits: RecentWaits,
    takings: RecentTakings,
}

#[derive(Clone, Copy)]
struct Wait {
    /// Where it is entered, if it ended in an acquisition.
    times: Option<&'static Times>,
    path: Option<&'static CallPath>,
    ticks: u64,
    /// Zeros must be no wait.
    shared: &'static Shared,
}

impl Recorder {
    pub fn join(&self, shared: &'static Shared, slot: Option<&Slot>, id: u32) {
        self.shared.set(Some(shared));
        self.number.set(0);
        self.released.set(Stamp::NONE);
        self.wait.set(None);
        self.tried.set(0);
        self.wakening.set(None);
        self.stopwatch.reset(shared);
        if let Some(slot) = slot {
            slot.awaited.store(0, Relaxed);
            slot.thread.store(id, Relaxed);
            let [first, last] = slot.timed_at.each_ref().map(|it| it.swap(0, Relaxed));
            add_alone(&slot.earlier_ticks, last.saturating_sub(first));
        }
    }

    fn enter_wait(&self) {
        if let Some(Wait { times, path, ticks, shared }) = self.wait.take() {
            times.inspect(|times| times.wait.add(shared, ticks, 1));
            path.map(|path| path.wait_ticks.fetch_add(ticks, Relaxed));
        }
    }
}

/// The shared file, unless the call is outside the recording.
#[inline(always)]
fn recording(me: &Thread) -> Option<&'static Shared> {
    me.recorder.shared.get().filter(|it| it.is_paused.load(Relaxed) == 0)
}

/// Tells whoever samples this thread from outside.
fn announce(me: &Thread, awaited: Option<Awaited>) {
    me.slot.get().inspect(|slot| slot.awaited.store(awaited.map_or(0, Awaited::packed), Relaxed));
}

/// One thread's use of one lock.
#[derive(Clone, Copy)]
struct Use {
    shared: &'static Shared,
    number: usize,
    lock: &'static LockRecord,
    own: Option<&'static UseRecord>,
}

impl Use {
    #[inline(always)]
    fn of(me: &Thread, target: &Target, caller: usize) -> Option<Self> {
        let shared = recording(me)?;
        Self::by_number(me, shared, identity::number(me, shared, target, caller))
    }

    #[inline(always)]
    fn by_number(me: &Thread, shared: &'static Shared, number: usize) -> Option<Self> {
        let lock = shared.recording.locks.get(number)?;
        let block =
            me.slot.get().and_then(|slot| shared.get_or_make(&slot.uses[number / USE_BLOCK], 3));
        let this = Self { shared, number, lock, own: block.map(|it| &it.uses[number % USE_BLOCK]) };
        let thread = me.recorder.number.get();
        if thread == 0 || this.own.is_some_and(|own| own.thread.load(Relaxed) != thread) {
            this.begin(&me.recorder);
        }
        Some(this)
    }

    #[cold]
    fn begin(self, recorder: &Recorder) {
        if recorder.number.get() == 0 {
            recorder.number.set(self.shared.threads.fetch_add(1, Relaxed).wrapping_add(1));
        }
        if let Some(own) = self.own {
            own.thread.store(recorder.number.get(), Relaxed);
            own.released.store(0, Relaxed);
            self.lock.threads.fetch_add(1, Relaxed);
        }
    }

    #[inline(always)]
    fn count(self, which: impl Fn(&Counts) -> &AtomicU64, more: u64) {
        match self.own {
            Some(own) => add_alone(which(&own.counts), more),
            None => _ = which(&self.lock.shared_counts).fetch_add(more, Relaxed),
        }
    }

    #[inline(always)]
    fn holds_so_far(self) -> u64 {
        let counts = self.own.map_or(&self.lock.shared_counts, |own| &own.counts);
        counts.acquisitions.load(Relaxed) + counts.condition_waits.load(Relaxed)
    }

    fn times(self) -> Option<&'static Times> {
        let busy = self.own.filter(|_| self.holds_so_far() >= BUSY_ACQUISITIONS);
        let own = busy.and_then(|own| self.shared.get_or_make(&own.times, 2));
        own.or_else(|| self.shared.get_or_make(&self.lock.times, 4))
    }

    /// How many holds the next one stands for: 0 if it is not to be timed.
    #[inline(always)]
    fn weight(self, me: &Thread) -> u64 {
        let (holds, timed) = (self.holds_so_far(), &me.recorder.timed_in_full);
        if holds < FIRST_ACQUISITIONS
            && (holds < VERY_FIRST_ACQUISITIONS || timed.get() < TIMED_IN_FULL)
        {
            timed.set(timed.get().saturating_add(1));
            return 1;
        }
        if me.random() < u64::MAX / SAMPLING { SAMPLING } else { 0 }
    }

    /// Ends the times that began with a timed release.
    #[inline(never)]
    fn end_thinking(self, recorder: &Recorder) {
        let now = recorder.stopwatch.read();
        let of_this = Stamp(self.own.map_or(0, |own| own.released.load(Relaxed)));
        let of_any = recorder.released.replace(Stamp::NONE);
        self.own.inspect(|own| own.released.store(0, Relaxed));
        let Some(times) = self.times() else { return };
        for (histogram, since) in [(&times.think, of_this), (&times.gap, of_any)] {
            if since != Stamp::NONE {
                histogram.add(self.shared, since.ticks_until(now), since.weight());
            }
        }
    }

    /// Takes the call path now and then: often at first, since the lock may never be busy.
    #[inline(never)]
    fn sample_path(self, me: &Thread, caller: usize, weight: u64) {
        let one_in = (self.holds_so_far() / 2 / weight).clamp(2, TRACING);
        if me.random().is_multiple_of(one_in)
            && (weight > 1 || me.recorder.timed_in_full.get() < TIMED_IN_FULL)
        {
            let path = identity::path(me, self.shared, self.number, caller, Need::Slight);
            path.map(|path| path.weight.fetch_add(one_in * weight, Relaxed));
        }
    }

    #[inline(never)]
    fn wait(self, me: &Thread, caller: usize, wait: impl FnOnce() -> c_int) -> c_int {
        let Recorder { stopwatch, waits, .. } = &me.recorder;
        me.recorder.enter_wait();
        let (times, (mut path, is_own_path)) = (self.times(), waits.path(me, self, caller));
        announce(me, Some(Awaited::Lock(self.number)));
        let start = stopwatch.read();
        let came_at = stopwatch.as_common_time(start);
        blame::add_waiter(self.lock, came_at);
        let status = wait();
        let ticks = stopwatch.read().saturating_sub(start);
        blame::remove_waiter(self.lock, came_at.wrapping_add(ticks));
        if recording(me).is_none() {
            // It was open when the recording ended, and stays so.
            return status;
        }
        announce(me, None);
        self.count(|it| &it.wait_ticks, ticks);
        if !is_own_path && ticks > self.shared.ticks_between_paths.load(Relaxed).into() {
            path = identity::path(me, self.shared, self.number, caller, Need::Great);
        }
        let times = times.filter(|_| glibc::is_acquired(status));
        self.count(|it| &it.contended, glibc::is_acquired(status).into());
        me.recorder.wait.set(Some(Wait { times, path, ticks, shared: self.shared }));
        status
    }

    #[inline(never)]
    fn fail(self, me: &Thread) {
        self.count(|it| &it.failed_tries, 1);
        me.recorder.enter_wait();
        if me.recorder.tried.replace(self.number + 1) == self.number + 1 {
            announce(me, Some(Awaited::Retry(self.number)));
        }
    }

    #[inline(never)]
    fn begin_hold(self, recorder: &Recorder, target: &Target, weight: u64) {
        if !recorder.stopwatch.nests_in_timed_hold(target) && weight > 0 && !target.is_relocked() {
            recorder.stopwatch.begin(target.address, self, weight);
        }
    }
}

/// A lock call. `attempt` never waits; `wait` is the program's own call, unless that is a trylock.
#[inline(always)]
pub fn acquire(
    me: &Thread,
    target: Target,
    caller: usize,
    attempt: impl FnOnce() -> c_int,
    wait: Option<impl FnOnce() -> c_int>,
) -> c_int {
    let Some(this) = Use::of(me, &target, caller) else {
        return wait.map_or_else(attempt, |wait| wait());
    };
    let recorder = &me.recorder;
    if recorder.released.get() != Stamp::NONE
        || this.own.is_some_and(|it| it.released.load(Relaxed) != 0)
    {
        this.end_thinking(recorder);
    }
    let weight = this.weight(me);
    if weight > 0 {
        this.sample_path(me, caller, weight);
    }
    let status = match (attempt(), wait) {
        (EBUSY, Some(wait)) => this.wait(me, caller, wait),
        (status, _) => status,
    };
    if glibc::is_acquired(status) {
        this.count(|it| &it.acquisitions, 1);
        recorder.takings.note(this.number, caller);
        if recorder.tried.get() != 0 {
            recorder.tried.set(0);
            announce(me, None);
        }
        if target.access == Access::Read {
            this.count(|it| &it.reads, 1);
        }
        if weight > 0 || recorder.stopwatch.is_timing() {
            this.begin_hold(recorder, &target, weight);
        }
    } else if status == EBUSY || status == ETIMEDOUT {
        this.fail(me);
    }
    status
}

/// An unlock call. `sought` is the lock's key, if a thread may be asleep on it.
#[inline(always)]
pub fn release(
    me: &Thread,
    address: usize,
    sought: Option<u64>,
    caller: usize,
    unlock: impl FnOnce() -> c_int,
) -> c_int {
    if sought.is_none() && !me.recorder.stopwatch.is_timing() && me.recorder.wait.get().is_none() {
        return unlock();
    }
    release_and_time(me, address, sought, caller, unlock)
}

#[inline(never)]
fn release_and_time(
    me: &Thread,
    address: usize,
    sought: Option<u64>,
    caller: usize,
    unlock: impl FnOnce() -> c_int,
) -> c_int {
    let recorder = &me.recorder;
    let ended = recorder.stopwatch.end(address);
    // The next holder could take this one's blame while it is in the kernel, waking that very thread.
    let blame = sought.and_then(|key| blame::take(me, key));
    let status = unlock();
    recorder.enter_wait();
    blame.inspect(|blame| blame.enter(me, caller, ended));
    if let Some((hold, ticks)) = ended {
        enter_hold(hold, ticks);
        let now = recorder.stopwatch.read();
        if let Some([first, last]) = me.slot.get().map(|slot| &slot.timed_at) {
            last.store(now, Relaxed);
            if first.load(Relaxed) == 0 {
                first.store(now.saturating_sub(ticks), Relaxed);
            }
        }
        let stamp = Stamp::new(now, hold.weight);
        recorder.released.set(stamp);
        hold.of.own.inspect(|own| own.released.store(stamp.0, Relaxed));
    }
    status
}

fn enter_hold(hold: TimedHold, ticks: u64) {
    if let Some(times) = hold.of.times() {
        times.hold.add(hold.of.shared, ticks, hold.weight);
    }
}

/// A wait on a condition, which is neither holding nor thinking.
#[inline(always)]
pub fn await_condition(
    me: &Thread,
    condition: usize,
    mutex: &Mutex,
    caller: usize,
    wait: impl FnOnce() -> c_int,
) -> c_int {
    let (recorder, target) = (&me.recorder, Target::mutex(mutex));
    let ended = recorder.stopwatch.end(target.address);
    ended.inspect(|&(hold, ticks)| enter_hold(hold, ticks));
    if mutex.may_have_sleepers() {
        blame::take(me, target.key(me)).inspect(|blame| blame.enter(me, caller, ended));
    }
    let Some(this) = Use::of(me, &target, caller) else { return wait() };
    recorder.enter_wait();
    recorder.released.set(Stamp::NONE);
    let weight = this.weight(me);
    this.count(|it| &it.condition_waits, 1);
    let status = signals::await_signal(me, this.shared, condition, Some(this), wait);
    if glibc::is_acquired(status) || status == ETIMEDOUT {
        this.begin_hold(recorder, &target, weight);
    }
    status
}
