//! Standing in for the program's mutexes.
//!
//! Each mutex gets a [gate](mutex_gate), which holds one of our locks. While the program only locks and
//! unlocks it, the gate is all that is taken, and glibc's own word is *disabled*: it looks held. A
//! trylock, a timed lock or a condition wait needs glibc's word. While it does, that word excludes, and
//! a plain lock call takes the gate first and the word second.

mod adoption;
mod choice;
mod driver;
mod fast_path;
mod hold;
mod libraries;
mod mutex_gate;
mod participant;
mod swapping;
mod tag;

use std::ffi::c_int;
use std::sync::atomic::Ordering::{Relaxed, Release};

pub use driver::{start, was_asked};
pub use participant::Swapper;
pub use swapping::Swapping;

use crate::glibc::{self, EAGAIN, EBUSY, ETIMEDOUT, Mutex};
use crate::layout::Route;
use crate::thread::Thread;
use hold::{Hold, State};
use mutex_gate::{Mode, MutexGate};
use tag::Tag;

/// Any lock call.
///
/// # Safety
///
/// As for `pthread_mutex_lock`.
#[inline(never)]
pub unsafe fn lock(me: &Thread, mutex: &Mutex, caller: usize) -> c_int {
    // SAFETY: the caller keeps glibc's contract.
    let in_glibc = |route| counted(me, route, unsafe { glibc::mutex_lock(mutex) });
    let participant = me.swapper.participant(me);
    let gate = match adoption::find(me, mutex, participant.map(|_| caller)) {
        Ok(gate) => gate,
        Err(Route::NotChosen) if participant.is_none() => return in_glibc(Route::PastLimit),
        Err(route) => return in_glibc(route),
    };
    let own = me.swapper.hold_on(gate);
    if let Some(hold) = own.filter(|it| it.is(gate.tag(), State::Alone) && mutex.is_recursive()) {
        return counted(me, Route::Relocked, if hold.deepen() { 0 } else { EAGAIN });
    }
    let is_owner = mutex.owner.load(Relaxed) == me.id.get();
    if is_owner && mutex.checks_owner() {
        return in_glibc(Route::Relocked);
    }
    let route = match participant {
        _ if is_owner || own.is_some() => Route::Relocked,
        Some(participant) if let Some(hold) = participant.begin(gate) => {
            // SAFETY: the participant has readied the hold for this gate.
            unsafe { (driver::get().acquire)(hold, gate) };
            return fast_path::enter(me, mutex, gate, gate.tag(), hold);
        }
        _ => Route::PastLimit,
    };
    gate.open_to_glibc(mutex, own, me.id.get());
    in_glibc(route)
}

fn counted(me: &Thread, route: Route, status: c_int) -> c_int {
    if glibc::is_acquired(status) {
        me.count(route);
    }
    status
}

/// Any unlock call.
///
/// # Safety
///
/// As for `pthread_mutex_unlock`.
#[inline(never)]
pub unsafe fn unlock(me: &Thread, mutex: *const Mutex) -> c_int {
    // SAFETY: the caller keeps glibc's contract, and the mutex is there until it has been unlocked.
    unsafe {
        let Ok(gate) = adoption::find(me, &*mutex, None) else { return glibc::mutex_unlock(mutex) };
        // glibc refuses another thread's unlock of the kinds that check.
        let own = me.swapper.hold_on(gate).filter(|hold| hold.is(gate.tag(), State::Alone));
        while gate.is_word_disabled() && (own.is_some() || !(*mutex).checks_owner()) {
            match gate.holder() {
                Some(hold) if hold.undeepen() => return 0,
                Some(hold) if hold.change(gate.tag(), State::Alone, State::Leaving) => {
                    gate.enable_word_if_wanted(mutex);
                    me.swapper.release(hold);
                    return 0;
                }
                None if gate.is_word_disabled() => return 0,
                _ => {}
            }
        }
        let is_last = !(*mutex).is_recursive() || (*mutex).count.load(Relaxed) == 1;
        let hold = if is_last { leave_word(me, gate, &*mutex) } else { None };
        // The word first, so that the next thread through the gate finds it free.
        let status = glibc::mutex_unlock(mutex);
        if let Some(hold) = hold {
            me.swapper.release(hold);
        }
        status
    }
}

/// The hold of whoever took both the gate and the word, if this thread may unlock the mutex.
fn leave_word(me: &Thread, gate: &MutexGate, mutex: &Mutex) -> Option<&'static Hold> {
    if mutex.checks_owner() && mutex.owner.load(Relaxed) != me.id.get() {
        return None;
    }
    let hold = Hold::unlink(mutex).filter(|hold| hold.is(gate.tag(), State::Both))?;
    hold.set(gate.tag(), State::Leaving);
    Some(hold)
}

/// A trylock or a timed lock.
#[inline(always)]
pub fn try_lock(me: &Thread, mutex: &Mutex, in_glibc: impl FnOnce() -> c_int) -> c_int {
    let route = match adoption::find(me, mutex, None) {
        Ok(gate) => {
            if gate.mode() != Mode::Tried {
                gate.open_to_glibc(mutex, me.swapper.hold_on(gate), me.id.get());
            }
            Route::Tried
        }
        Err(Route::SpecialKind) => Route::SpecialKind,
        Err(_) => Route::Tried,
    };
    counted(me, route, in_glibc())
}

#[inline(always)]
pub fn await_condition(me: &Thread, mutex: &Mutex, wait: impl FnOnce() -> c_int) -> c_int {
    leave_gate(me, mutex);
    let status = wait();
    if glibc::is_acquired(status) || status == ETIMEDOUT {
        me.count(Route::Woken);
    }
    status
}

/// Leaves this thread with glibc's word alone, which a condition wait lets go of and takes again.
#[inline(never)]
fn leave_gate(me: &Thread, mutex: &Mutex) {
    let Ok(gate) = adoption::find(me, mutex, None) else { return };
    if gate.is_word_disabled() {
        // Some programs wait with a mutex that another thread locked, or that none did.
        let holder =
            me.swapper.hold_on(gate).or_else(|| gate.holder().filter(|_| !mutex.checks_owner()));
        if !holder.is_some_and(|hold| gate.give_word_to(mutex, hold, me.id.get())) {
            gate.open_to_glibc(mutex, None, 0);
        }
    } else if mutex.owner.load(Relaxed) == 0 {
        // glibc will not count this waiter, so the word must never be disabled again.
        gate.open_to_glibc(mutex, None, 0);
    }
    if let Some(hold) = leave_word(me, gate, mutex) {
        // SAFETY: this thread has marked it as leaving.
        unsafe { me.swapper.release(hold) };
    }
}

pub fn destroy(me: &Thread, mutex: &Mutex, in_glibc: impl FnOnce() -> c_int) -> c_int {
    if Tag::of(mutex).is_blank() || mutex.is_special() {
        return in_glibc();
    }
    if let Ok(gate) = adoption::find(me, mutex, None)
        && gate.is_word_disabled()
    {
        if gate.holder().is_some() {
            return EBUSY;
        }
        mutex.owner.store(0, Relaxed);
        mutex.word.store(0, Relaxed);
    }
    let status = in_glibc();
    if status == 0 {
        mutex.spare[0].store(0, Release);
    }
    status
}
