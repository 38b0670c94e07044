//! Each thread's own state.

use std::arch::{asm, global_asm};
use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

use crate::layout::{Route, Slot, mix};
use crate::process::{self, Process};
use crate::{claim, record, swap, system};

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
    /// Whether it is in the unwinder, on the library's behalf.
    pub is_tracing: Cell<bool>,
    /// The kernel's.
    pub id: Cell<u32>,
    process: Cell<Option<&'static Process>>,
    /// Its process's.
    pub key: Cell<u64>,
    pub slot: Cell<Option<&'static Slot>>,
    random: Cell<u64>,
    pub swapper: swap::Swapper,
    pub recorder: record::Recorder,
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

/// Makes glibc's functions callable, without giving this thread a role.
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
        // No handler may run until the role is set, or its calls would go to glibc.
        system::without_signals(|| me.role.set(starting(|| me.join())));
    }
    (me, me.role.get())
}

/// Runs `work`, during which this thread's calls go straight to glibc.
pub fn starting<R>(work: impl FnOnce() -> R) -> R {
    let me = this_thread();
    let before = me.role.replace(Role::Starting);
    let result = system::keeping_errno(|| system::without_signals(work));
    me.role.set(before);
    result
}

impl Thread {
    fn join(&self) -> Role {
        let Some(process) = process::current() else { return Role::PassesOn };
        self.id.set(system::thread_id());
        self.key.set(process.key.load(Relaxed));
        self.random.set(mix(self.key.get() ^ u64::from(self.id.get())) | 1);
        self.slot.set(take_slot());
        self.process.set(Some(process));
        // SAFETY: it is never freed.
        match (unsafe { process.swapping.load(Relaxed).as_ref() }, process::shared()) {
            (Some(swapping), _) => {
                self.swapper.join(swapping);
                Role::Swaps
            }
            (None, Some(shared)) if !swap::was_asked() => {
                self.recorder.join(shared, self.slot.get(), self.id.get());
                Role::Records
            }
            _ => Role::PassesOn,
        }
    }

    /// Its process's key, or 0 if it has not called since that was forked.
    #[inline(always)]
    pub fn live_key(&self) -> u64 {
        self.process.get().map_or(0, |process| process.key.load(Relaxed))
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
