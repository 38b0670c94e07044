//! Laying the time that threads wait for a lock to the calls that waited, and to the code that held it.
//!
//! A lock's `waiting` has the number of its waiters in its low bits. Above them, each waiter takes off
//! the time when it comes and adds the time when it leaves. So one load tells how much waiting has built
//! up by now. The release that finds more than a little takes it all, and long holds get their due.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;

use super::identity::{self, Need};
use super::stopwatch::TimedHold;
use super::{Use, recording};
use crate::layout::{CallPath, LockRecord, Times, USE_BLOCK, mix};
use crate::thread::{Thread, add_alone};

const WAITER_BITS: u32 = 16;

fn waiters(waiting: u64) -> u64 {
    waiting % (1 << WAITER_BITS)
}

pub fn add_waiter(lock: &LockRecord, now: u64) {
    if waiters(lock.waiting.fetch_add(1_u64.wrapping_sub(now << WAITER_BITS), Relaxed)) == 0 {
        lock.blamed_at.store(now, Relaxed);
    }
}

pub fn remove_waiter(lock: &LockRecord, now: u64) {
    lock.waiting.fetch_add((now << WAITER_BITS).wrapping_sub(1), Relaxed);
}

/// The waiting that one release has taken on itself.
pub struct Blame {
    of: Use,
    ticks: u64,
    /// The least that the hold lasted, if it was so long that the blame is its own.
    long_hold: Option<u64>,
}

/// For the holder of the lock with `key`, just before it lets go.
pub fn take(me: &Thread, key: u64) -> Option<Blame> {
    let shared = recording(me)?;
    let of = Use::by_number(me, shared, identity::known_number(shared, key)?)?;
    let waiting = Some(of.lock.waiting.load(Relaxed)).filter(|&it| waiters(it) > 0)?;
    let now = me.recorder.stopwatch.common_time();
    let built_up = waiting.wrapping_add(waiters(waiting).wrapping_mul(now << WAITER_BITS));
    // Two readers may both take it, and the debt is then below zero for a while.
    let ticks = u64::try_from(built_up.cast_signed() >> WAITER_BITS).ok()?;
    let step = u64::from(shared.ticks_between_paths.load(Relaxed));
    if ticks < step * waiters(waiting) {
        return None;
    }
    of.lock.waiting.fetch_sub(ticks << WAITER_BITS, Relaxed);
    let since = now.saturating_sub(of.lock.blamed_at.swap(now, Relaxed));
    Some(Blame { of, ticks, long_hold: (since > 2 * step).then_some(since) })
}

impl Blame {
    /// `timed` is the hold and its length, if it was timed.
    pub fn enter(&self, me: &Thread, caller: usize, timed: Option<(TimedHold, u64)>) {
        let Self { of, ticks, long_hold } = *self;
        let block = me.slot.get().and_then(|slot| of.shared.get(&slot.uses[of.number / USE_BLOCK]));
        block.inspect(|it| add_alone(&it.blamed_ticks[of.number % USE_BLOCK], ticks));
        let taken_by = me.recorder.takings.caller(of.number);
        let path = identity::path(me, of.shared, of.number, caller, Need::HoldFrom(taken_by));
        path.map(|path| path.blamed_ticks.fetch_add(ticks, Relaxed));
        let (length, weight) = match (timed, long_hold) {
            (Some((_, length)), Some(_)) | (None, Some(length)) => (length, 1),
            (Some((hold, length)), None) => (length, hold.weight),
            (None, None) => return,
        };
        let weight = (weight * ticks).div_ceil(Times::BLAME_TICKS);
        of.times().inspect(|times| times.blocking_hold.add(of.shared, length, weight));
    }
}

/// The calls by which a thread last took some locks, each beside the lock's number.
pub struct RecentTakings([Cell<(usize, usize)>; 16]);

impl RecentTakings {
    #[inline(always)]
    pub fn note(&self, lock: usize, caller: usize) {
        self.0[lock % self.0.len()].set((lock, caller));
    }

    /// 0 if it is not known.
    pub fn caller(&self, lock: usize) -> usize {
        Some(self.0[lock % self.0.len()].get()).filter(|it| it.0 == lock).map_or(0, |it| it.1)
    }
}

/// The paths of a thread's last waits, by lock and caller. Taking one for each wait would be a way of
/// backing off, and would hide most contention for short holds.
pub struct RecentWaits {
    paths: [Cell<(u64, Option<&'static CallPath>)>; 32],
    taken_at: Cell<u64>,
}

impl RecentWaits {
    /// With whether it is this call's own. It is taken before the wait, while the thread holds up nobody.
    pub(super) fn path(
        &self,
        me: &Thread,
        of: Use,
        caller: usize,
    ) -> (Option<&'static CallPath>, bool) {
        let key = mix(caller as u64 ^ (of.number as u64) << 48);
        let (place, now) = (
            &self.paths[(key >> 32) as usize % self.paths.len()],
            me.recorder.stopwatch.common_time(),
        );
        let step = u64::from(of.shared.ticks_between_paths.load(Relaxed));
        let is_due = place.get().0 != key || now.wrapping_sub(self.taken_at.get()) > step;
        if is_due {
            place.set((key, identity::path(me, of.shared, of.number, caller, Need::Great)));
            self.taken_at.set(now);
        }
        (place.get().1, is_due)
    }
}
