//! The calls on a rwlock.
//!
//! Taking glibc's lock as well would cost a reader just what ours are built to save. So at the first call
//! that the gate cannot serve, every hold is handed to glibc, which has the rwlock from then on.
//!
//! A thread changes its hold by one store, and then looks at the mode. If the rwlock has been handed
//! over, what glibc was given tells it whether that store came in time.

use std::ffi::c_int;
use std::hint::cold_path;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use lockbench_lock_impls::Atomic;

use super::adoption::{self, Kind, Purpose};
use super::call::{self, Call, counted};
use super::gate::{Holder, Mode};
use super::hold::State;
use super::{
    Access, Caller, DISABLED_OWNER, Gate, GlibcLock, GlibcRwlock, Hold, Holds, Host, Swapped, moves,
};
use crate::layout::Route;

/// Deeper reads go to glibc, so that handing a hold over takes few calls.
const MOST_DEPTH: u32 = 1024;

struct Rwlocks;

impl<H: Host> Kind<H> for Rwlocks {
    type Lock = H::Rwlock;

    // A reader never waits for a reader, so not for one that a handler has interrupted or stopped.
    const IS_MET_WITHOUT_SIGNALS: bool = true;

    fn disable(me: &H::Thread, lock: &H::Rwlock) -> bool {
        let is_free = lock.try_lock(me, Access::Exclusive);
        if is_free {
            lock.owner().store(DISABLED_OWNER, Relaxed);
        }
        is_free
    }

    fn restore(me: &H::Thread, lock: &H::Rwlock, holders: impl Iterator<Item = Holder>) {
        let mut holders = holders.peekable();
        if let Some(writer) = holders.next_if(|it| it.access == Access::Exclusive) {
            return lock.owner().store(writer.thread, Relaxed);
        }
        // glibc tells a writer's unlock from a reader's by this.
        lock.owner().store(me.id(), Relaxed);
        // SAFETY: a disabled rwlock is held, and this thread is in a call on it.
        unsafe { lock.unlock(me) };
        for _ in holders.flat_map(|reader| 0..reader.depth) {
            lock.try_lock(me, Access::Shared);
        }
    }
}

/// The usual lock call, compiled for each swapped lock. If this gives false, nothing is held.
#[inline(always)]
pub fn lock_quickly<H: Host, S: Swapped<H>>(
    me: &H::Thread,
    lock: &H::Rwlock,
    access: Access,
) -> bool {
    let address = ptr::from_ref(lock).addr();
    if !call::begin::<H>(me, address) {
        return false;
    }
    let tag = lock.tag().load(Acquire);
    let is_locked = if let Some(holds) = me.settled_holds(S::FOLLOWS_NODES)
        // SAFETY: it has holds.
        && let Some(gate) = unsafe { H::gate_of(me, address, tag) }
        && gate.mode() == Mode::Alone
        && let Some(hold) = holds.begin_at_once::<S>(gate, tag)
    {
        // SAFETY: the hold has been readied for this gate.
        unsafe { enter::<H, S>(me, lock, access, (gate, tag), (holds, hold)) }
    } else {
        false
    };
    call::end::<H>(me);
    is_locked
}

/// # Safety
///
/// `hold` has been readied for `gate`.
#[inline(always)]
unsafe fn enter<H: Host, S: Swapped<H>>(
    me: &H::Thread,
    lock: &H::Rwlock,
    access: Access,
    (gate, tag): (&Gate<H>, u64),
    (holds, hold): (&Holds<H>, &Hold<H>),
) -> bool {
    moves::note_entry::<H>(lock.note(), gate, holds, access);
    // SAFETY: the caller keeps the same contract.
    unsafe { S::acquire(hold, gate, access) };
    hold.set(tag, State::inside(access));
    // SAFETY: the hold has the gate.
    let is_inside = unsafe { has_changed_to(1, gate, holds, hold) };
    if is_inside {
        me.count(Route::Swapped);
    }
    is_inside
}

/// Whether the store that took `hold` to `depth` stands. If not, the hold is over, and the call is glibc's
/// to make.
///
/// # Safety
///
/// The hold is this thread's, and has acquired `gate`.
#[inline(always)]
unsafe fn has_changed_to<H: Host>(
    depth: u32,
    gate: &Gate<H>,
    holds: &Holds<H>,
    hold: &Hold<H>,
) -> bool {
    // SAFETY: the caller keeps the same contract.
    gate.is_still_alone() || unsafe { end_after_handing(gate, holds, hold) } == depth
}

/// Gives the depth that glibc has on the thread's behalf.
#[cold]
unsafe fn end_after_handing<H: Host>(gate: &Gate<H>, holds: &Holds<H>, hold: &Hold<H>) -> u32 {
    gate.settled_mode();
    let depth = hold.handed_depth().unwrap_or_else(|| {
        // SAFETY: it has the gate, and is a writer or was not seen, so no other thread releases that.
        unsafe { H::AnyLock::release(hold) };
        hold.being_handed(gate.tag()).map_or(0, |(_, depth)| depth)
    });
    hold.reset();
    holds.end(hold);
    depth
}

/// Makes glibc's lock say who holds the rwlock, and releases the gate for its readers, since any thread may
/// unlock for those. A writer releases it itself, as a plug-in over glibc's rwlock needs.
#[inline(never)]
fn hand_over<H: Host>(me: &H::Thread, lock: &H::Rwlock, gate: &Gate<H>) {
    if gate.mode() == Mode::Tried {
        if moves::claim_if_put_back::<H>(lock) {
            <Rwlocks as Kind<H>>::restore(me, lock, [].into_iter());
        }
        return;
    }
    // A handler that used the rwlock meanwhile would wait for its own thread.
    H::without_signals(|| {
        if !gate.change(Mode::Alone, Mode::Changing) {
            gate.settled_mode();
            return;
        }
        // After this, a thread that changes its hold either sees the mode or is seen.
        H::fence_every_thread();
        let tag = gate.tag();
        // All are noted before any is released, since that lets in a thread that would look like a holder.
        for (_, hold) in gate.holds() {
            hold.access(tag).inspect(|&access| hold.begin_handing(tag, access));
        }
        let holders = gate.holds().filter_map(|(holds, hold)| {
            let (access, depth) = hold.being_handed(tag)?;
            Some(Holder { thread: holds.thread.load(Relaxed), access, depth })
        });
        <Rwlocks as Kind<H>>::restore(me, lock, holders);
        gate.holds().for_each(|(_, hold)| release_if_handed(hold, tag, Access::Shared));
        gate.settle(Mode::Tried);
    });
}

fn release_if_handed<H: Host>(hold: &Hold<H>, tag: u64, access: Access) {
    if hold.being_handed(tag).is_some_and(|handed| handed.0 == access) {
        // SAFETY: it has the gate, and its thread will find that this has been done.
        unsafe { H::AnyLock::release(hold) };
        hold.end_handing();
    }
}

/// Any plain lock call.
#[inline(always)]
pub fn lock<H: Host>(
    me: &H::Thread,
    lock: &H::Rwlock,
    access: Access,
    caller: usize,
    in_glibc: impl FnOnce() -> c_int,
) -> c_int {
    let served = Call::<H>::run(me, ptr::from_ref(lock).addr(), |call| {
        let holds = call.usable_holds();
        let purpose = holds.map_or(Purpose::Other, |_| Purpose::Lock(caller));
        let gate = adoption::find::<H, Rwlocks>(call, lock, purpose).map_err(|route| {
            if route == Route::NotChosen && holds.is_none() { Route::PastLimit } else { route }
        })?;
        let Some(holds) = holds.filter(|_| gate.mode() == Mode::Alone) else {
            hand_over(me, lock, gate);
            return Err(if holds.is_some() { Route::Tried } else { Route::PastLimit });
        };
        let tag = gate.tag();
        // SAFETY: a hold that is reading has the gate, and a new one has been readied for it.
        let (is_locked, route) = unsafe {
            match call.own_hold(gate) {
                // Not through our lock, where it could wait for a writer that waits for it.
                Some(hold) if access == Access::Shared && may_read_again(hold, tag) => {
                    let depth = hold.depth() + 1;
                    hold.set_depth(depth);
                    let is_locked = has_changed_to(depth, gate, holds, hold);
                    is_locked.then(|| me.count(Route::Relocked));
                    (is_locked, Route::Relocked)
                }
                Some(_) => (false, Route::Relocked),
                None => match holds.begin(gate) {
                    Some(hold) => (
                        enter::<H, H::AnyLock>(me, lock, access, (gate, tag), (holds, hold)),
                        Route::Tried,
                    ),
                    None => (false, Route::PastLimit),
                },
            }
        };
        if !is_locked {
            hand_over(me, lock, gate);
        }
        is_locked.then_some(0).ok_or(route)
    });
    served.unwrap_or_else(|route| counted::<H>(me, route, in_glibc()))
}

fn may_read_again<H: Host>(hold: &Hold<H>, tag: u64) -> bool {
    hold.is(tag, State::Reading) && hold.depth() < MOST_DEPTH
}

/// A try or a timed lock.
#[inline(always)]
pub fn try_lock<H: Host>(
    me: &H::Thread,
    lock: &H::Rwlock,
    in_glibc: impl FnOnce() -> c_int,
) -> c_int {
    let route = Call::<H>::run(me, ptr::from_ref(lock).addr(), |call| {
        match adoption::find::<H, Rwlocks>(call, lock, Purpose::Other) {
            Ok(gate) => hand_over(me, lock, gate),
            Err(Route::SpecialKind) => return Route::SpecialKind,
            Err(_) => {}
        }
        Route::Tried
    });
    counted::<H>(me, route, in_glibc())
}

/// An unlock by the thread that locked, compiled for each swapped lock. If this gives false, the rwlock
/// is still held.
///
/// # Safety
///
/// As for `pthread_rwlock_unlock`.
#[inline(always)]
pub unsafe fn unlock_quickly<H: Host, S: Swapped<H>>(
    me: &H::Thread,
    lock: *const H::Rwlock,
) -> bool {
    if !call::begin::<H>(me, lock.addr()) {
        return false;
    }
    // SAFETY: the rwlock is there until it has been unlocked, and a hold that is inside has its gate.
    let is_unlocked = unsafe {
        let tag = (*lock).tag().load(Relaxed);
        if let Some(holds) = me.live_holds()
            && let Some(hold) = holds.on(tag)
            && hold.access(tag).is_some()
            && let Some(gate) = H::gate_of_held(me, lock.addr(), tag)
        {
            let depth = hold.depth() - 1;
            if depth > 0 {
                cold_path();
                hold.set_depth(depth);
                has_changed_to(depth, gate, holds, hold)
            } else {
                moves::note_exit::<H>((*lock).note());
                hold.set(tag, State::Leaving);
                if gate.is_still_alone() {
                    S::release(hold);
                    holds.end(hold);
                    true
                } else {
                    end_after_handing(gate, holds, hold) == 0
                }
            }
        } else {
            false
        }
    };
    call::end::<H>(me);
    is_unlocked
}

/// Readies the rwlock for glibc's unlock, after [`unlock_quickly`] gave false.
pub fn prepare_unlock<H: Host>(me: &H::Thread, lock: &H::Rwlock) {
    Call::<H>::run(me, ptr::from_ref(lock).addr(), |call| {
        if let Ok(gate) = adoption::find::<H, Rwlocks>(call, lock, Purpose::Release) {
            hand_over(me, lock, gate);
            // A signal handler may unlock for the writer that it has interrupted.
            let own = me.holds().and_then(|holds| holds.on(gate.tag()));
            own.inspect(|hold| release_if_handed(hold, gate.tag(), Access::Exclusive));
        }
    });
}
