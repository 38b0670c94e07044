//! Telling a semaphore or condition that serves as a lock from one that threads rest on.
//!
//! A thread that is let into a lock lets the next one in. One that is given work does not.

use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;

use super::identity::get_or_set;
use super::{Use, announce, recording};
use crate::glibc::Semaphore;
use crate::layout::{Awaited, SIGNALS, Shared, Signal};
use crate::thread::Thread;

/// A thread's last wait, until it is known whether the thread passes the signal on.
#[derive(Clone, Copy)]
pub struct Wakening {
    signal: &'static Signal,
    address: usize,
    /// Of a condition: its mutex, how often and by which call the thread had taken that, and the call
    /// that woke it.
    mutex: Option<Use>,
    acquisitions: u64,
    taken_by: usize,
    signaller: u64,
}

impl Wakening {
    fn is_in_same_hold(&self) -> bool {
        self.mutex.is_some_and(|mutex| acquisitions(mutex) == self.acquisitions)
    }
}

fn acquisitions(mutex: Use) -> u64 {
    mutex.own.map_or(0, |own| own.counts.acquisitions.load(Relaxed))
}

fn key(me: &Thread, address: usize) -> u64 {
    (address as u64 ^ me.key.get()) << 1 | 1
}

fn take_wakening(me: &Thread, address: usize) -> Option<Wakening> {
    let wakening = me.recorder.wakening.get().filter(|it| it.address == address)?;
    me.recorder.wakening.set(None);
    Some(wakening)
}

/// A wait on the semaphore at `address`, or on the condition there with `mutex`.
#[inline(always)]
pub(super) fn await_signal(
    me: &Thread,
    shared: &'static Shared,
    address: usize,
    mutex: Option<Use>,
    wait: impl FnOnce() -> c_int,
) -> c_int {
    if let Some(last) = take_wakening(me, address).filter(|it| !it.is_in_same_hold()) {
        last.signal.kept.fetch_add(1, Relaxed);
    }
    let recording = &shared.recording;
    let more = |used: u32| ((used as usize) < SIGNALS).then_some(used + 1);
    let new = || Some(recording.signals_used.fetch_update(Relaxed, Relaxed, more).ok()? + 1);
    let entry = recording.signal_at.find_or_add(key(me, address));
    let number = entry.and_then(|entry| get_or_set(entry, new)).map(|it| it as usize - 1);
    let signal = number.and_then(|it| recording.signals.get(it));
    if let Some((signal, mutex)) = signal.zip(mutex.map(|it| it.number as u32 + 1))
        && signal.mutex.load(Relaxed) != mutex
    {
        signal.mutex.store(mutex, Relaxed);
    }
    announce(me, number.map(Awaited::Signal));
    let status = wait();
    announce(me, None);
    if let Some(signal) = signal.filter(|_| status == 0) {
        let (acquisitions, signaller) =
            (mutex.map_or(0, acquisitions), signal.signaller.load(Relaxed));
        me.recorder.wakening.set(Some(Wakening {
            signal,
            address,
            mutex,
            acquisitions,
            taken_by: mutex.map_or(0, |it| me.recorder.takings.caller(it.number)),
            signaller,
        }));
    }
    status
}

#[inline(always)]
pub fn await_semaphore(me: &Thread, semaphore: &Semaphore, wait: impl FnOnce() -> c_int) -> c_int {
    match recording(me).filter(|_| semaphore.is_empty()) {
        Some(shared) => await_signal(me, shared, std::ptr::from_ref(semaphore).addr(), None, wait),
        None => wait(),
    }
}

#[inline(always)]
pub fn post_semaphore(me: &Thread, address: usize) {
    take_wakening(me, address).map(|woken| woken.signal.passed_on.fetch_add(1, Relaxed));
}

/// A queue's consumer may signal too, but in the hold that it woke in, or by another call than the
/// producer's.
pub fn signal_condition(me: &Thread, address: usize, caller: usize) {
    let Some(Shared { recording, .. }) = recording(me) else { return };
    if let Some(woken) = take_wakening(me, address) {
        let Signal { passed_on, kept, .. } = woken.signal;
        let passes_on = woken.signaller == caller as u64 && !woken.is_in_same_hold();
        // A barrier is come to and left by one call. So is a lock whose mutex has a wrapper.
        let is_unclear = passes_on
            && woken
                .mutex
                .is_some_and(|it| me.recorder.takings.caller(it.number) == woken.taken_by);
        if passes_on { passed_on } else { kept }.fetch_add((!is_unclear).into(), Relaxed);
    }
    let number = recording.signal_at.find(key(me, address)).map(|it| it.load(Relaxed) as usize);
    let signal = number.and_then(|it| recording.signals.get(it.checked_sub(1)?));
    if let Some(signal) = signal.filter(|it| it.signaller.load(Relaxed) != caller as u64) {
        signal.signaller.store(caller as u64, Relaxed);
    }
}
