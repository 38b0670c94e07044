//! Which lock a call is about, and by which path it came.
//!
//! A lock is an address in a process. Memory is reused, so after an init or a destroy the address is
//! another lock, unless the same code is again the first to take it.

use std::cell::Cell;
use std::ptr;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use crate::glibc::{Mutex, Rwlock};
use crate::layout::{CallPath, Caller, LOCKS, PATHS, POOLS, Recording, Shared, mix};
use crate::thread::Thread;
use crate::{frames, system, unloading};

/// One caller may take half of the records, so that a flood of locks leaves room for a hot one.
const LOCKS_OF_ONE_CALLER: u32 = (LOCKS - POOLS) as u32 / 2;

#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Mutex,
    Read,
    Write,
}

/// A lock, and how it is being taken.
pub struct Target<'a> {
    pub address: usize,
    pub access: Access,
    is_process_shared: bool,
    mutex: Option<&'a Mutex>,
}

impl<'a> Target<'a> {
    #[inline(always)]
    pub fn mutex(mutex: &'a Mutex) -> Self {
        let (address, is_process_shared) = (ptr::from_ref(mutex).addr(), mutex.is_process_shared());
        Self { address, access: Access::Mutex, is_process_shared, mutex: Some(mutex) }
    }

    #[inline(always)]
    pub fn rwlock(lock: &Rwlock, access: Access) -> Self {
        let (address, is_process_shared) = (ptr::from_ref(lock).addr(), lock.is_process_shared());
        Self { address, access, is_process_shared, mutex: None }
    }

    /// Whether the thread that has just taken it held it already.
    pub fn is_relocked(&self) -> bool {
        self.mutex.is_some_and(|mutex| mutex.is_recursive() && mutex.count.load(Relaxed) > 1)
    }

    pub fn can_nest(&self) -> bool {
        self.access == Access::Read || self.is_relocked()
    }

    /// What it is found by, which outlasts its memory.
    #[inline(always)]
    pub fn key(&self, me: &Thread) -> u64 {
        key(me, self.address, self.is_rwlock(), self.is_process_shared)
    }

    fn is_rwlock(&self) -> bool {
        self.access != Access::Mutex
    }
}

#[inline(always)]
fn key(me: &Thread, address: usize, is_rwlock: bool, is_process_shared: bool) -> u64 {
    let process = if is_process_shared { 0 } else { me.key.get() };
    (address as u64 ^ process) << 2 | u64::from(is_rwlock) << 1 | 1
}

/// The number of its record.
#[inline(always)]
pub fn number(me: &Thread, shared: &Shared, target: &Target, caller: usize) -> usize {
    let key = target.key(me);
    known_number(shared, key)
        .unwrap_or_else(|| meet(me, shared, key, target.is_rwlock(), caller) as usize - 1)
}

#[inline(always)]
pub fn known_number(shared: &Shared, key: u64) -> Option<usize> {
    match shared.recording.lock_at.find(key)?.load(Relaxed) {
        known @ 1..Recording::ENDED => Some(known as usize - 1),
        _ => None,
    }
}

/// The frames of the callers that a thread met last. Once the tables are full, every call needs one.
pub struct RecentCallers([Cell<(usize, u64)>; 8]);

impl RecentCallers {
    fn frame(&self, caller: usize) -> u64 {
        let place = &self.0[mix(caller as u64) as usize % self.0.len()];
        let key = caller ^ unloading::salt() as usize;
        if place.get().0 != key {
            place.set((key, frames::frame(caller)));
        }
        place.get().1
    }
}

/// The number and 1.
#[inline(never)]
fn meet(me: &Thread, shared: &Shared, key: u64, is_rwlock: bool, caller: usize) -> u32 {
    let recording = &shared.recording;
    let caller_key = mix(me.recorder.callers.frame(caller)) << 2 | u64::from(is_rwlock) << 1 | 1;
    let by = recording.callers.find_or_add(caller_key);
    let has_room = by.is_none_or(|by| by.locks.load(Relaxed) < LOCKS_OF_ONE_CALLER);
    let life_key = mix(key ^ mix(caller as u64) ^ unloading::salt()) | 1;
    let (at, life) = match has_room {
        true => (recording.lock_at.find_or_add(key), recording.lock_from.find_or_add(life_key)),
        false => (recording.lock_at.find(key), recording.lock_from.find(life_key)),
    };
    let new = |used: &AtomicU32, numbers: std::ops::Range<usize>| {
        let more = |used: u32| ((used as usize) < numbers.len()).then_some(used + 1);
        let number = numbers.start + used.fetch_update(Relaxed, Relaxed, more).ok()? as usize;
        recording.locks[number].is_rwlock.store(is_rwlock.into(), Relaxed);
        recording.locks[number].met_ns.store(system::now(false), Relaxed);
        path(me, shared, number, caller, Need::Great).map(|it| it.weight.fetch_add(1, Relaxed));
        Some(number as u32 + 1)
    };
    let pool = |by: &Caller| get_or_set(&by.pool, || new(&recording.pools_used, 2..POOLS));
    let pool = || by.and_then(pool).unwrap_or(u32::from(is_rwlock) + 1);
    let Some(at) = at else { return pool() };
    let seen = at.load(Relaxed);
    if (1..Recording::ENDED).contains(&seen) {
        return seen;
    }
    let new_lock = || {
        by.inspect(|by| _ = by.locks.fetch_add(1, Relaxed));
        new(&recording.locks_used, POOLS..LOCKS)
    };
    let number = life.and_then(|life| get_or_set(life, new_lock)).unwrap_or_else(pool);
    match at.compare_exchange(seen, number, Relaxed, Relaxed) {
        Err(earlier @ 1..Recording::ENDED) => earlier,
        _ => number,
    }
}

/// What is in `place`, or else what `make` gives. The loser of a race wastes what it made.
pub fn get_or_set(place: &AtomicU32, make: impl FnOnce() -> Option<u32>) -> Option<u32> {
    match place.load(Relaxed) {
        0 => {
            make().map(|new| place.compare_exchange(0, new, Relaxed, Relaxed).err().unwrap_or(new))
        }
        known => Some(known),
    }
}

/// The lock at `address` is being initialised, or has been destroyed.
pub fn end(me: &Thread, address: usize, is_rwlock: bool) {
    let Some(shared) = me.recorder.shared.get() else { return };
    for is_process_shared in [false, true] {
        let entry = shared.recording.lock_at.find(key(me, address, is_rwlock, is_process_shared));
        entry.inspect(|entry| entry.store(Recording::ENDED, Relaxed));
    }
}

/// How much a call path is wanted. The last quarter of the room is kept for the greater need.
#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    Slight,
    Great,
    /// As great, of the end of a hold that began with this return address.
    HoldFrom(usize),
}

/// The path by which `caller` has come to the lock `number`.
pub fn path<'a>(
    me: &Thread,
    shared: &'a Shared,
    number: usize,
    caller: usize,
    need: Need,
) -> Option<&'a CallPath> {
    // The first two pools take calls from anywhere, and no path is theirs for counting by.
    if number < 2 && need == Need::Slight {
        return None;
    }
    me.recorder.stopwatch.leaving_out(|| {
        let (recording, addresses) = (&shared.recording, frames::trace(me, caller));
        // A pool serves many processes, whose addresses differ.
        let place = |it: usize| match number < POOLS {
            true => me.recorder.callers.frame(it),
            false => it as u64 ^ unloading::salt(),
        };
        let taken_by = if let Need::HoldFrom(taken_by) = need { taken_by } else { 0 };
        let key = addresses.iter().chain([&taken_by]).filter(|&&it| it != 0);
        let key = key.fold(number as u64, |hash, &it| mix(hash ^ place(it))) | 1;
        let has_room =
            need != Need::Slight || (recording.paths_used.load(Relaxed) as usize) < PATHS / 4 * 3;
        let entry =
            if has_room { recording.path_of.find_or_add(key) } else { recording.path_of.find(key) };
        let path = get_or_set(entry?, || {
            let more = |used: u32| ((used as usize) < PATHS).then_some(used + 1);
            let index = recording.paths_used.fetch_update(Relaxed, Relaxed, more).ok()?;
            let path = &recording.paths[index as usize];
            path.lock.store(number as u32, Relaxed);
            path.taken_at.store(frames::frame(taken_by), Relaxed);
            path.frames
                .iter()
                .zip(addresses)
                .for_each(|(to, it)| to.store(frames::frame(it), Relaxed));
            Some(index + 1)
        })?;
        recording.paths.get(path as usize - 1)
    })
}
