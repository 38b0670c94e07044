//! The process that the protocol is checked in: a few threads, three locks, and ticket locks behind the gates.

use std::cell::{Cell, RefCell};
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};

use lockbench_lock_impls::rw::phase_fair::PhaseFair;
use lockbench_lock_impls::spin::ticket::Ticket;
use lockbench_lock_impls::{Atomic, Lock, Platform, Setup, Wait};

use crate::faults::{Fault, Operation};
use crate::glibc::Fields;
use crate::layout::Route;
use crate::plan::{LockKind, Plan};
use crate::platform::{Interruptible, Waiter, Word, is_spoilt, running};
use crate::protocol::{Access, Caller, Gate, Hold, Holds, Host, Swapped, Tagged};
use crate::visits;

pub(crate) struct Simulated;

/// One of the program's locks, with the gate that it will get.
pub(crate) struct ProgramLock {
    pub(crate) fields: Fields,
    gate: Gate<Simulated>,
    /// The readers and the writers that are inside.
    pub(crate) inside: [Cell<u32>; 2],
}

pub(crate) struct Process {
    pub(crate) plan: Arc<Plan>,
    pub(crate) locks: [ProgramLock; 3],
    pub(crate) holds: Vec<Holds<Simulated>>,
    /// The visits that have yet to get the first lock or to give up.
    pub(crate) references: Cell<usize>,
    /// The locks that were left for another thread to unlock.
    pub(crate) left_locked: Word,
    pub(crate) threads_done: Word,
}

pub(crate) enum InnerLock {
    Mutex(Ticket<Interruptible>),
    Rwlock(PhaseFair<Interruptible>),
}

pub(crate) struct Acquired {
    release: RefCell<Option<Box<dyn FnOnce()>>>,
    /// Set with the release, so that loom can show a thread that takes one before it is there to see.
    is_there: Word,
}

impl Process {
    pub(crate) fn new(plan: Arc<Plan>) -> Self {
        let setup = Setup::new(plan.scripts.len());
        let lock = |index| ProgramLock {
            fields: Fields::new(index == 0 && plan.kind == LockKind::Recursive),
            gate: Gate::new(match plan.kind {
                LockKind::Rwlock => InnerLock::Rwlock(Lock::new(&setup)),
                _ => InnerLock::Mutex(Lock::new(&setup)),
            }),
            inside: Default::default(),
        };
        let hold = |_| Hold::new(Acquired { release: None.into(), is_there: Word::new(0_u32) });
        let holds = |number| Holds {
            last: Word::new(0_u32),
            thread: Word::new(id_of(number)),
            // Threads 0 and 2 share one, as those 64 apart do.
            visitor_bit: 1 << (number % 2),
            number,
            all: std::array::from_fn(hold),
        };
        Self {
            locks: std::array::from_fn(lock),
            holds: (0..plan.scripts.len()).map(holds).collect(),
            references: Cell::new(plan.scripts.iter().map(Vec::len).sum()),
            left_locked: Word::new(0_u32),
            threads_done: Word::new(0_u32),
            plan,
        }
    }
}

fn id_of(number: usize) -> u32 {
    100 + number as u32
}

pub(crate) struct Thread {
    pub(crate) number: usize,
    pub(crate) process: Cell<*const Process>,
    pub(crate) visits_made: Cell<usize>,
    pub(crate) lacks_holds: Cell<bool>,
    /// Whether a handler has returned with a lock held.
    pub(crate) was_left_holding: Cell<bool>,
    call_in_progress: Cell<usize>,
    operations: Cell<usize>,
    blocks_signals: Cell<bool>,
}

// SAFETY: a run's threads are all on one real one.
unsafe impl Send for Thread {}

impl Thread {
    pub(crate) fn new(number: usize) -> Self {
        let (visits_made, lacks_holds, was_left_holding) = Default::default();
        let (call_in_progress, operations, blocks_signals) = Default::default();
        Self {
            number,
            process: Cell::new(ptr::null()),
            visits_made,
            lacks_holds,
            was_left_holding,
            call_in_progress,
            operations,
            blocks_signals,
        }
    }

    pub(crate) fn process(&self) -> &'static Process {
        // SAFETY: each visit sets it, and it outlasts every thread.
        unsafe { &*self.process.get() }
    }

    pub(crate) fn without_signals<R>(&self, work: impl FnOnce() -> R) -> R {
        let before = self.blocks_signals.replace(true);
        let result = work();
        self.blocks_signals.set(before);
        result
    }

    /// Runs the handler, if the plan has a signal before this operation.
    pub(crate) fn take_signal(&self) {
        let plan = &self.process().plan;
        if self.number != 0 || self.blocks_signals.get() {
            return;
        }
        let now = self.operations.replace(self.operations.get() + 1);
        for &(_, handler) in plan.signals.iter().filter(|signal| signal.0 == now) {
            let hides_call = matches!(plan.fault, Fault::NestingUnseen);
            let hidden = hides_call.then(|| self.call_in_progress.take());
            self.without_signals(|| visits::handle(self, handler));
            hidden.inspect(|&call| self.call_in_progress.set(call));
        }
    }
}

impl Caller<Simulated> for Thread {
    fn id(&self) -> u32 {
        id_of(self.number)
    }

    fn call_in_progress(&self) -> &Cell<usize> {
        &self.call_in_progress
    }

    fn holds(&self) -> Option<&'static Holds<Simulated>> {
        (!self.lacks_holds.get()).then(|| &self.process().holds[self.number])
    }

    fn live_holds(&self) -> Option<&'static Holds<Simulated>> {
        self.holds()
    }

    fn settled_holds(&self, _: bool) -> Option<&'static Holds<Simulated>> {
        self.holds()
    }

    fn find_holds(&self) -> Option<&'static Holds<Simulated>> {
        self.holds()
    }

    fn count(&self, _: Route) {}
}

pub(crate) struct Tickets;

impl Swapped<Simulated> for Tickets {
    const FOLLOWS_NODES: bool = false;
    const MAY_CALL_BACK: bool = false;

    fn ready(_: &Hold<Simulated>, _: &Holds<Simulated>, _: &Gate<Simulated>) -> bool {
        true
    }

    unsafe fn acquire(hold: &Hold<Simulated>, gate: &Gate<Simulated>, access: Access) {
        // SAFETY: the gate outlasts every hold, and these locks keep nothing for a thread.
        let release: Box<dyn FnOnce()> = unsafe {
            match (&*ptr::from_ref(&gate.data), access) {
                (InnerLock::Mutex(lock), _) => Box::new(lock.hold(&())),
                (InnerLock::Rwlock(lock), Access::Exclusive) => Box::new(lock.hold(&())),
                (InnerLock::Rwlock(lock), Access::Shared) => Box::new(lock.hold_shared(&())),
            }
        };
        assert!(hold.data.release.replace(Some(release)).is_none(), "a hold was used twice");
        hold.data.is_there.store(1_u32, Relaxed);
    }

    unsafe fn release(hold: &Hold<Simulated>) {
        let is_there: u32 = hold.data.is_there.load(Relaxed);
        hold.data.is_there.store(0_u32, Relaxed);
        hold.data.release.take().filter(|_| is_there == 1).expect("a gate is there to release")();
    }
}

/// Tags are these or a lock's number, above three zeros.
const BUSY: u64 = 1;
const OPEN: u64 = 2;
const PAST_LIMIT: u64 = 3;
const FIRST_GATE: u64 = 4;

fn gate_of(me: &Thread, tag: u64) -> Option<&'static Gate<Simulated>> {
    Some(&me.process().locks[(tag >> 3).checked_sub(FIRST_GATE)? as usize].gate)
}

fn lock_at(me: &Thread, address: usize) -> (u64, &'static ProgramLock) {
    let mut locks = (0..).zip(&me.process().locks);
    locks.find(|it| ptr::from_ref(&it.1.fields).addr() == address).expect("it is a lock")
}

impl Host for Simulated {
    type Platform = Interruptible;
    type Thread = Thread;
    type Mutex = Fields;
    type Rwlock = Fields;
    type AnyLock = Tickets;
    type HoldArray = [Hold<Self>; 2];
    type HoldData = Acquired;
    type GateData = InnerLock;

    // The two together order as a pair of full fences would.
    #[track_caller]
    fn is_zero_after_fence(word: &Word) -> bool {
        Self::fence_every_thread();
        Atomic::<u32>::load(word, Acquire) == 0
    }

    #[track_caller]
    fn fence_every_thread() {
        if !is_spoilt(Operation::Fence) {
            Interruptible::fence(SeqCst);
        }
    }

    fn wait_until(mut is_done: impl FnMut() -> bool) {
        while !is_done() {
            Waiter::default().pause();
        }
    }

    fn without_signals<R>(work: impl FnOnce() -> R) -> R {
        running().without_signals(work)
    }

    unsafe fn gate_of(me: &Thread, _: usize, tag: u64) -> Option<&'static Gate<Self>> {
        gate_of(me, tag)
    }

    unsafe fn gate_of_held(me: &Thread, _: usize, tag: u64) -> Option<&'static Gate<Self>> {
        gate_of(me, tag)
    }

    fn read_tag(me: &Thread, _: usize, tag: u64) -> Tagged<Self> {
        match tag >> 3 {
            BUSY => Tagged::Busy,
            OPEN => Tagged::Open,
            PAST_LIMIT => Tagged::PastLimit,
            _ => gate_of(me, tag).map_or(Tagged::Stranger, Tagged::Gated),
        }
    }

    fn make_tag(me: &Thread, address: usize, meaning: Tagged<Self>) -> u64 {
        8 * match meaning {
            Tagged::Stranger => 0,
            Tagged::Busy => BUSY,
            Tagged::Open => OPEN,
            Tagged::PastLimit => PAST_LIMIT,
            Tagged::Gated(_) => FIRST_GATE + lock_at(me, address).0,
        }
    }

    fn former_gate(_: &Thread, _: usize, _: u64) -> Option<(&'static Gate<Self>, bool)> {
        None
    }

    fn is_private(_: usize) -> bool {
        true
    }

    fn is_chosen(_: &Thread, _: usize, _: usize, _: bool) -> bool {
        true
    }

    fn gate_at(me: &Thread, address: usize) -> Option<&'static Gate<Self>> {
        Some(&lock_at(me, address).1.gate)
    }

    fn may_disable() -> bool {
        true
    }

    fn note_doubtful_move() {
        unreachable!("no lock moves here");
    }

    fn visitors(_: &Gate<Self>, mask: u64) -> impl Iterator<Item = &'static Holds<Self>> {
        running().process().holds.iter().filter(move |holds| holds.visitor_bit & mask != 0)
    }

    fn polls_of_the_word(_: &Gate<Self>) -> u32 {
        0
    }
}
