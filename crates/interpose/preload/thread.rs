//! Each thread's own state.

use std::arch::{asm, global_asm};
use std::cell::Cell;
use std::sync::atomic::Ordering::{AcqRel, Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, compiler_fence};

use crate::layout::{Obstacle, Route, Slot, mix};
use crate::process::{self, Process};
use crate::{claim, confinement, glibc, record, swap, system};

/// What the library does with a thread's calls.
#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
pub enum Role {
    #[expect(dead_code, reason = "it is what zeros mean")]
    Unknown = 0,
    /// The call comes from the library's own start, and goes to glibc.
    Starting,
    PassesOn,
    Records,
    Swaps,
}

/// Zeros are a thread that has not called yet. A signal handler may call in the midst of a call.
pub struct Thread {
    role: Cell<Role>,
    /// Whether it is in `dlclose`.
    pub is_unloading: Cell<bool>,
    /// The kernel's.
    pub id: Cell<u32>,
    process: Cell<Option<&'static Process>>,
    /// Its process's.
    pub key: Cell<u64>,
    pub slot: Cell<Option<&'static Slot>>,
    random: Cell<u64>,
    pub swapper: swap::Swapper,
    pub recorder: record::Recorder,
    /// The lowest address of its stack for signals, if it has one.
    pub signal_stack: Cell<usize>,
}

// Rust's thread-locals call `__tls_get_addr` in a shared library, which is slow and may allocate.
global_asm!(
    ".pushsection .tbss, \"awT\", %nobits",
    ".p2align 4",
    ".globl lockbench_thread",
    ".hidden lockbench_thread",
    ".type lockbench_thread, %tls_object",
    "lockbench_thread: .zero {bytes}",
    ".popsection",
    bytes = const size_of::<Thread>(),
);

/// The calling thread, which may not have called before.
#[inline(always)]
pub fn this_thread() -> &'static Thread {
    let address: *const Thread;
    // SAFETY: this is the initial-exec way to the block above, of which zeros are a value. `Thread` is
    // not `Sync`, so the reference stays on its thread.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!(
            "mov {0}, qword ptr fs:[0]",
            "add {0}, qword ptr [rip + lockbench_thread@GOTTPOFF]",
            out(reg) address,
            options(nostack, nomem, pure),
        );
        #[cfg(target_arch = "aarch64")]
        asm!(
            "mrs {0}, tpidr_el0",
            "adrp {1}, :gottprel:lockbench_thread",
            "ldr {1}, [{1}, #:gottprel_lo12:lockbench_thread]",
            "add {0}, {0}, {1}",
            out(reg) address,
            out(reg) _,
            options(nostack, nomem, pure),
        );
        &*address
    }
}

/// The calling thread, ready for use.
#[inline(always)]
pub fn current() -> (&'static Thread, Role) {
    let me = this_thread();
    if me.live_key() != 0 { (me, me.role.get()) } else { join() }
}

/// Starts the library, without giving this thread a role.
#[inline(always)]
pub fn ready() {
    if !process::has_started() && this_thread().role.get() != Role::Starting {
        starting(process::start);
    }
}

/// The calling thread if it is recorded. For calls that are never swapped, and so must take up none of
/// a swapped lock's places.
#[inline(always)]
pub fn recording() -> Option<&'static Thread> {
    ready();
    let (me, role) = (!swap::was_asked()).then(current)?;
    (role == Role::Records).then_some(me)
}

#[cold]
#[inline(never)]
fn join() -> (&'static Thread, Role) {
    let me = this_thread();
    if me.role.get() != Role::Starting {
        ready();
        let process = (process::takes_part() && glibc::has_threads()).then(process::current);
        match process.flatten() {
            Some(process) => system::keeping_errno(|| me.join(process)),
            None => me.role.set(Role::PassesOn),
        }
    }
    (me, me.role.get())
}

/// Runs `work`, during which this thread's calls go straight to glibc.
pub fn starting<R>(work: impl FnOnce() -> R) -> R {
    let me = this_thread();
    let before = me.role.replace(Role::Starting);
    let result = system::keeping_errno(work);
    me.role.set(before);
    result
}

impl Thread {
    /// It makes no system call, which a filter might forbid, and so blocks no signal. A handler that locks
    /// in its midst does it all again, at the cost of a slot.
    fn join(&self, process: &'static Process) {
        self.id.set(system::thread_id());
        self.key.set(process.key.load(Relaxed));
        self.random.set(mix(self.key.get() ^ u64::from(self.id.get())) | 1);
        self.slot.set(take_slot());
        // SAFETY: it is never freed.
        let role = match (unsafe { process.swapping.load(Relaxed).as_ref() }, process::shared()) {
            (Some(swapping), _) => {
                self.swapper.join(swapping);
                Role::Swaps
            }
            (None, Some(shared)) if !swap::was_asked() && !confinement::is_clock_forbidden() => {
                self.recorder.join(shared, self.slot.get(), self.id.get());
                Role::Records
            }
            _ => Role::PassesOn,
        };
        self.role.set(role);
        compiler_fence(SeqCst);
        self.process.set(Some(process));
    }

    /// For a thread that may read the clock no more.
    pub fn stop_recording(&self) {
        if !swap::was_asked() {
            process::note(Obstacle::NoClock);
            self.role.set(Role::PassesOn);
        }
    }

    /// Its process's key, or 0 if it has not called since that was forked.
    #[inline(always)]
    pub fn live_key(&self) -> u64 {
        self.process.get().map_or(0, |process| process.key.load(Relaxed))
    }

    /// The same, two instructions sooner.
    ///
    /// # Safety
    ///
    /// It has joined a process.
    #[inline(always)]
    pub unsafe fn live_key_unchecked(&self) -> u64 {
        // SAFETY: the caller vouches for it.
        unsafe { self.process.get().unwrap_unchecked() }.key.load(Relaxed)
    }

    /// Counts an acquisition under `swap`.
    #[inline(always)]
    pub fn count(&self, route: Route) {
        match (self.slot.get(), route as usize) {
            (Some(slot), index) => add_alone(&slot.acquisitions[index], 1),
            (None, index) => {
                std::hint::cold_path();
                _ = process::shared().map(|it| it.unslotted[index].fetch_add(1, Relaxed))
            }
        }
    }

    /// Xorshift.
    #[inline(always)]
    pub fn random(&self) -> u64 {
        let mut state = self.random.get();
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        self.random.set(state);
        state
    }
}

/// Adds to a count that no other thread writes.
#[inline(always)]
pub fn add_alone(count: &AtomicU64, more: u64) {
    count.store(count.load(Relaxed).wrapping_add(more), Relaxed);
}

fn take_slot() -> Option<&'static Slot> {
    let shared = process::shared()?;
    shared.used_slots().iter().find(|slot| claim::inherit(&slot.claim)).or_else(|| {
        let slot = shared.slots.get(shared.slots_used.fetch_add(1, AcqRel) as usize)?;
        claim::take_new(&slot.claim);
        Some(slot)
    })
}
