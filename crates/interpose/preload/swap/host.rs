//! The program's process, as the protocol sees it.

use std::cell::Cell;
use std::ptr;
use std::sync::atomic::{AtomicPtr, AtomicU32};

use lockbench_lock_impls::Native;

use super::driver::{self, ByDriver, LockState};
use super::participant::HOLDS;
use super::protocol::{self, Caller, Host, Tagged};
use super::swapping::Swapping;
use super::{choice, fences, shared_mappings, tag};
use crate::glibc::{Mutex, Rwlock};
use crate::layout::{Obstacle, Route};
use crate::thread::Thread;
use crate::{process, system};

pub struct RealProcess;

pub type Gate = protocol::Gate<RealProcess>;
pub type Hold = protocol::Hold<RealProcess>;
pub type Holds = protocol::Holds<RealProcess>;

/// How often a spinning lock's holder looks at a held word before it lets glibc sleep on it.
const POLLS_OF_THE_WORD: u32 = 256;

/// The swapped lock follows its gate, on lines of its own.
pub struct GateData {
    /// Each participant's state for this lock. It is empty if the states are portable.
    pub locals: &'static [AtomicPtr<()>],
    pub swapping: &'static Swapping,
    pub address: usize,
    /// In its chain of the table of gates.
    pub next: AtomicPtr<Gate>,
}

impl Host for RealProcess {
    type Platform = Native;
    type Thread = Thread;
    type Mutex = Mutex;
    type Rwlock = Rwlock;
    type AnyLock = ByDriver;
    type HoldArray = [Hold; HOLDS];
    type HoldData = LockState;
    type GateData = GateData;

    #[inline(always)]
    fn is_zero_after_fence(word: &AtomicU32) -> bool {
        fences::is_zero_after_light(word)
    }

    fn fence_every_thread() {
        fences::every_thread();
    }

    fn wait_until(is_done: impl FnMut() -> bool) {
        system::wait_until(is_done);
    }

    fn without_signals<R>(work: impl FnOnce() -> R) -> R {
        system::without_signals(work)
    }

    #[inline(always)]
    unsafe fn gate_of(me: &Thread, address: usize, tag: u64) -> Option<&'static Gate> {
        // SAFETY: only a thread that has joined is given holds.
        let key = unsafe { me.live_key_unchecked() };
        tag::gate(Some(key).filter(|&key| key != 0)?, address, tag)
    }

    #[inline(always)]
    unsafe fn gate_of_held(_: &Thread, address: usize, tag: u64) -> Option<&'static Gate> {
        // SAFETY: a hold has only a gate's tag.
        Some(unsafe { tag::gate_unchecked(tag) }).filter(|gate| gate.data.address == address)
    }

    #[inline(always)]
    fn read_tag(me: &Thread, address: usize, tag: u64) -> Tagged<Self> {
        tag::read(me.key.get(), address, tag)
    }

    fn make_tag(me: &Thread, address: usize, meaning: Tagged<Self>) -> u64 {
        tag::make(me.key.get(), address, meaning)
    }

    fn former_gate(me: &Thread, address: usize, tag: u64) -> Option<(&'static Gate, bool)> {
        let gate = tag::former_gate(tag)?;
        let is_ours = me.swapper.swapping().is_some_and(|it| ptr::eq(it, gate.data.swapping));
        Some((gate, gate.data.address == address && !is_ours))
    }

    fn is_private(address: usize) -> bool {
        !shared_mappings::contain(address)
    }

    fn is_chosen(me: &Thread, address: usize, caller: usize, is_stranger: bool) -> bool {
        choice::is_chosen(me, address, caller, is_stranger)
    }

    fn gate_at(me: &Thread, address: usize) -> Option<&'static Gate> {
        me.swapper.swapping()?.gate_at(address)
    }

    fn may_disable() -> bool {
        driver::chosen().is_some_and(|(_, request)| !request.with_glibc)
    }

    fn note_doubtful_move() {
        process::note(Obstacle::MovedWhileHeld);
    }

    fn visitors(gate: &Gate, mask: u64) -> impl Iterator<Item = &'static Holds> {
        gate.data.swapping.visitors(mask)
    }

    fn polls_of_the_word(gate: &Gate) -> u32 {
        if gate.data.swapping.spins { POLLS_OF_THE_WORD } else { 0 }
    }
}

impl Caller<RealProcess> for Thread {
    #[inline(always)]
    fn id(&self) -> u32 {
        self.id.get()
    }

    #[inline(always)]
    fn call_in_progress(&self) -> &Cell<usize> {
        &self.swapper.call_in_progress
    }

    #[inline(always)]
    fn holds(&self) -> Option<&'static Holds> {
        self.swapper.settled(false).map(|it| &it.holds)
    }

    #[inline(always)]
    fn settled_holds(&self, may_move: bool) -> Option<&'static Holds> {
        self.swapper.settled(may_move).map(|it| &it.holds)
    }

    #[inline(always)]
    fn live_holds(&self) -> Option<&'static Holds> {
        // SAFETY: only a thread that has joined is given holds.
        self.holds().filter(|_| unsafe { self.live_key_unchecked() } != 0)
    }

    fn find_holds(&self) -> Option<&'static Holds> {
        self.swapper.participant(self).map(|it| &it.holds)
    }

    #[inline(always)]
    fn count(&self, route: Route) {
        Thread::count(self, route);
    }
}
