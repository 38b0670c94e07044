//! What the protocol needs of the process that it runs in.

use std::cell::Cell;
use std::ffi::c_int;

use lockbench_lock_impls::Platform;

use super::{Gate, Hold, Holds};
use crate::layout::Route;

pub type U32<H> = <<H as Host>::Platform as Platform>::U32;
pub type U64<H> = <<H as Host>::Platform as Platform>::U64;

pub const EAGAIN: c_int = 11;
pub const EBUSY: c_int = 16;
pub const EDEADLK: c_int = 35;
pub const ETIMEDOUT: c_int = 110;
pub const EOWNERDEAD: c_int = 130;

/// The owner of a disabled lock. No thread has this id.
pub const DISABLED_OWNER: u32 = 0x3fff_fffe;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Access {
    Exclusive,
    Shared,
}

/// What the tag in one of the program's locks says. A tag's three low bits are zeros.
pub enum Tagged<H: Host> {
    /// It is new, or was moved, or comes from before a fork.
    Stranger,
    /// A thread is giving it a gate.
    Busy,
    /// It has no gate yet, and glibc may be using it.
    Open,
    /// There was no room for its gate.
    PastLimit,
    Gated(&'static Gate<H>),
}

/// A real process, or the checker's stand-in for one.
pub trait Host: Sized + 'static {
    type Platform: Platform;
    type Thread: Caller<Self>;
    type Mutex: GlibcMutex<Self>;
    type Rwlock: GlibcRwlock<Self>;
    /// The swapped lock, by a way that makes whatever state it lacks.
    type AnyLock: Swapped<Self>;
    type HoldArray: AsRef<[Hold<Self>]>;
    /// What a hold keeps for the swapped lock.
    type HoldData;
    /// What a gate keeps besides.
    type GateData;

    /// Loads `word` with Acquire, and after the thread's earlier stores as far as a thread that calls
    /// [`Host::fence_every_thread`] can tell.
    fn is_zero_after_fence(word: &U32<Self>) -> bool;
    fn fence_every_thread();
    /// Waits for a thread that is a few instructions from changing the one word that `is_done` reads.
    fn wait_until(is_done: impl FnMut() -> bool);
    fn without_signals<R>(work: impl FnOnce() -> R) -> R;

    /// The gate that `tag` leads to, if that was written for `address` in this process, and the thread
    /// has not forked since it was given holds.
    ///
    /// # Safety
    ///
    /// It has been given holds.
    unsafe fn gate_of(me: &Self::Thread, address: usize, tag: u64) -> Option<&'static Gate<Self>>;
    /// The same, more quickly. A copy of a held lock has its tag too, but another address.
    ///
    /// # Safety
    ///
    /// One of the thread's holds has `tag`.
    unsafe fn gate_of_held(
        me: &Self::Thread,
        address: usize,
        tag: u64,
    ) -> Option<&'static Gate<Self>>;
    fn read_tag(me: &Self::Thread, address: usize, tag: u64) -> Tagged<Self>;
    fn make_tag(me: &Self::Thread, address: usize, meaning: Tagged<Self>) -> u64;
    /// The gate that a stranger had, and whether that was at the same address, before a fork.
    fn former_gate(
        me: &Self::Thread,
        address: usize,
        tag: u64,
    ) -> Option<(&'static Gate<Self>, bool)>;

    /// Whether no other process can see `address`, now or later.
    fn is_private(address: usize) -> bool;
    /// Whether the lock at `address`, asked for from `caller`, is to be swapped.
    fn is_chosen(me: &Self::Thread, address: usize, caller: usize, is_stranger: bool) -> bool;
    /// The one gate of `address`, if there is room for it. No other thread asks for that meanwhile.
    fn gate_at(me: &Self::Thread, address: usize) -> Option<&'static Gate<Self>>;
    fn may_disable() -> bool;
    /// A lock was moved, and may have been held.
    fn note_doubtful_move();

    /// The holds of every thread whose visitor bit is in `mask`.
    fn visitors(gate: &Gate<Self>, mask: u64) -> impl Iterator<Item = &'static Holds<Self>>;
    /// How often a thread that has come through `gate` looks at glibc's held word before it sleeps.
    fn polls_of_the_word(gate: &Gate<Self>) -> u32;
}

/// The thread that makes a call.
pub trait Caller<H: Host> {
    /// The kernel's.
    fn id(&self) -> u32;
    /// The address of the lock that it is in a call on, or 0.
    fn call_in_progress(&self) -> &Cell<usize>;
    /// Its holds, if it has been given any.
    fn holds(&self) -> Option<&'static Holds<H>>;
    /// The same, unless it has forked since it was given them.
    fn live_holds(&self) -> Option<&'static Holds<H>>;
    /// Its holds, unless it `may_move` and it is time to see which node it is on.
    fn settled_holds(&self, may_move: bool) -> Option<&'static Holds<H>>;
    /// Its holds, which it is given now if there are any to spare.
    fn find_holds(&self) -> Option<&'static Holds<H>>;
    fn count(&self, route: Route);
}

/// The lock behind every gate.
pub trait Swapped<H: Host> {
    /// Whether it matters to it which node a thread is on.
    const FOLLOWS_NODES: bool;
    /// Whether it may itself make lock calls.
    const MAY_CALL_BACK: bool;

    /// Gives `hold`, which is one of `holds`, what it needs to take `gate`, and says whether it could.
    fn ready(hold: &Hold<H>, holds: &Holds<H>, gate: &Gate<H>) -> bool;
    /// # Safety
    ///
    /// `hold` has been readied for `gate`.
    unsafe fn acquire(hold: &Hold<H>, gate: &Gate<H>, access: Access);
    /// # Safety
    ///
    /// `hold` has acquired, and no other call releases that.
    unsafe fn release(hold: &Hold<H>);
}

/// One of the program's locks.
pub trait GlibcLock<H: Host> {
    /// A word that glibc does not use.
    fn tag(&self) -> &U64<H>;
    /// Another, which says whether a disabled lock is held. Small numbers there do glibc no harm.
    fn note(&self) -> &U32<H>;
    /// The thread that has it exclusively.
    fn owner(&self) -> &U32<H>;
    /// Whether it is robust, process-shared, of a priority protocol, or destroyed.
    fn is_special(&self) -> bool;
}

pub trait GlibcMutex<H: Host>: GlibcLock<H> {
    /// A third, for the address of the hold that has both the gate and the word.
    fn link(&self) -> &U64<H>;
    /// 0 if free, 1 if held, 2 if somebody may be asleep on it.
    fn word(&self) -> &U32<H>;
    /// The depth of a recursive one.
    fn count(&self) -> &U32<H>;
    /// The holder, and those in a condition wait.
    fn users(&self) -> &U32<H>;
    fn is_recursive(&self) -> bool;
    /// Whether only its holder may unlock it.
    fn checks_owner(&self) -> bool;

    /// # Safety
    ///
    /// As for `pthread_mutex_lock`.
    unsafe fn lock(&self, me: &H::Thread) -> c_int;
    /// It may be freed as soon as it is unlocked, so this takes a pointer.
    ///
    /// # Safety
    ///
    /// As for `pthread_mutex_unlock`.
    unsafe fn unlock(mutex: *const Self, me: &H::Thread) -> c_int;
    /// # Safety
    ///
    /// It was `word` of a mutex, which may have been freed since.
    unsafe fn wake_one(word: *const U32<H>);
}

pub trait GlibcRwlock<H: Host>: GlibcLock<H> {
    fn try_lock(&self, me: &H::Thread, access: Access) -> bool;
    /// # Safety
    ///
    /// It is held, and is not freed during the call.
    unsafe fn unlock(&self, me: &H::Thread);
}
