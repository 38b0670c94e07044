//! The usual lock call and the usual unlock call, compiled for each lock.

use std::ffi::c_int;
use std::hint::cold_path;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::compiler_fence;

use lockbench_lock_impls::Lock;

use super::hold::{Hold, State};
use super::mutex_gate::{Mode, MutexGate};
use super::tag::Tag;
use crate::exports::{lock_in_any_role, unlock_in_any_role};
use crate::glibc::{self, Mutex};
use crate::layout::Route;
use crate::thread::{self, Thread};

/// # Safety
///
/// As for `pthread_mutex_lock`, and `L` is the chosen lock.
pub unsafe extern "C" fn lock<L: Lock>(mutex: &Mutex, caller: usize) -> c_int {
    let (me, tag) = (thread::this_thread(), Tag::of(mutex));
    // Only a thread that swaps has a participant.
    if let Some(participant) = me.swapper.settled(L::ABOUT.follows_domain)
        && let key @ 1.. = me.live_key()
        && let Some(gate) = tag.gate(key, mutex)
        && mutex.owner.load(Relaxed) != me.id.get()
        && let Some(hold) = participant.begin_at_once(gate, tag, L::LOCAL_IS_PORTABLE)
    {
        // SAFETY: a participant has readied the hold for this gate.
        unsafe { hold.acquire::<L>(gate) };
        return enter(me, mutex, gate, tag, hold);
    }
    cold_path();
    // SAFETY: the caller keeps the same contract.
    unsafe { lock_in_any_role(mutex, caller) }
}

/// Ends a lock call, once `hold` has the gate.
#[inline(always)]
pub fn enter(me: &Thread, mutex: &Mutex, gate: &MutexGate, tag: Tag, hold: &Hold) -> c_int {
    hold.set(tag, State::Alone);
    // Pairs with the fence of every thread in `MutexGate::open_to_glibc`.
    compiler_fence(SeqCst);
    if gate.mode() != Mode::Alone {
        cold_path();
        return enter_by_both(me, mutex, gate, hold);
    }
    me.count(Route::Swapped);
    0
}

#[inline(never)]
extern "C" fn enter_by_both(me: &Thread, mutex: &Mutex, gate: &MutexGate, hold: &Hold) -> c_int {
    gate.take_word(mutex, hold, me.id.get());
    me.count(Route::Both);
    0
}

/// # Safety
///
/// As for `pthread_mutex_unlock`, and `L` is the chosen lock.
pub unsafe extern "C" fn unlock<L: Lock>(mutex: *const Mutex, caller: usize) -> c_int {
    // SAFETY: the mutex is there until it has been unlocked. A tag that a hold has is a gate's.
    unsafe {
        let (me, tag) = (thread::this_thread(), Tag::of(&*mutex));
        if let Some(participant) = me.swapper.settled(false)
            && me.live_key() != 0
            && let [older @ .., hold] = participant.holds()
            && hold.is(tag, State::Alone)
            && hold.depth() == 1
        {
            hold.set(tag, State::Leaving);
            // Pairs with the fence of every thread in `MutexGate::open_to_glibc`.
            compiler_fence(SeqCst);
            if tag.gate_unchecked().mode() == Mode::Wanted {
                cold_path();
                return end_leaving(mutex, me, hold, tag.gate_unchecked());
            }
            hold.release::<L>();
            participant.end_newest(hold, older.len());
            return 0;
        }
        cold_path();
        unlock_otherwise::<L>(mutex, caller)
    }
}

/// Out of order, recursively, or with glibc's word.
#[inline(never)]
unsafe extern "C" fn unlock_otherwise<L: Lock>(mutex: *const Mutex, caller: usize) -> c_int {
    // SAFETY: as in `unlock`.
    unsafe {
        let (me, tag) = (thread::this_thread(), Tag::of(&*mutex));
        let participant = me.swapper.settled(false).filter(|_| me.live_key() != 0);
        match participant.and_then(|it| Some((it, it.hold_on(tag)?))) {
            Some((_, hold)) if hold.is(tag, State::Alone) => {
                if hold.undeepen() {
                    return 0;
                }
                hold.set(tag, State::Leaving);
                compiler_fence(SeqCst);
                end_leaving(mutex, me, hold, tag.gate_unchecked())
            }
            Some((participant, hold))
                if hold.is(tag, State::Both) && (*mutex).count.load(Relaxed) <= 1 =>
            {
                Hold::unlink(&*mutex);
                hold.set(tag, State::Leaving);
                // The word first, so that the next thread through the gate finds it free.
                glibc::mutex_unlock(mutex);
                hold.release::<L>();
                participant.end(hold);
                0
            }
            _ => unlock_in_any_role(mutex, caller),
        }
    }
}

/// # Safety
///
/// This thread has marked `hold`, which had the gate of `mutex` alone, as leaving.
#[inline(never)]
unsafe extern "C" fn end_leaving(
    mutex: *const Mutex,
    me: &Thread,
    hold: &Hold,
    gate: &MutexGate,
) -> c_int {
    // SAFETY: the gate is still held, so nobody can have entered.
    unsafe {
        gate.enable_word_if_wanted(mutex);
        me.swapper.release(hold);
    }
    0
}
