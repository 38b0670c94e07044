//! The stand-in for one of the program's locks.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use lockbench_lock_impls::Atomic;

use super::hold::State;
use super::{Access, Hold, Holds, Host, U32, U64};

/// What excludes.
#[derive(Clone, Copy, PartialEq)]
#[repr(u32)]
pub enum Mode {
    /// The gate. glibc's lock is disabled.
    Alone = 0,
    /// The same, but a thread wants a mutex's word. Whoever knows that nobody is inside enables it.
    Wanted,
    /// A thread is about to set another mode.
    Changing,
    /// A mutex's word, until no thread waits on a condition.
    Awaited,
    /// glibc's lock, for good: threads may be on their way to it that the gate knows nothing of.
    Tried,
}

/// A thread that is inside by a gate alone.
#[derive(Clone, Copy)]
pub struct Holder {
    pub thread: u32,
    pub access: Access,
    pub depth: u32,
}

/// It serves one address, and is never freed, so a lock can be freed while its last holder is still leaving.
#[repr(C, align(128))]
pub struct Gate<H: Host> {
    /// First, so that a stranger's tag can be held against it.
    tag: U64<H>,
    mode: U32<H>,
    /// The visitor bit of each thread that has come.
    visitors: U64<H>,
    pub data: H::GateData,
}

impl<H: Host> Gate<H> {
    pub fn new(data: H::GateData) -> Self {
        let mode = Atomic::new(Mode::Alone as u32);
        Self { tag: Atomic::new(0), mode, visitors: Atomic::new(0), data }
    }

    #[inline(always)]
    pub fn tag(&self) -> u64 {
        self.tag.load(Relaxed)
    }

    #[inline(always)]
    pub(super) fn mode(&self) -> Mode {
        // SAFETY: only modes are stored. Acquire: pairs with `settle`.
        unsafe { std::mem::transmute::<u32, Mode>(self.mode.load(Acquire)) }
    }

    /// Whether the mode is `Alone`, just after the thread has changed its hold. If so, whoever sets another
    /// and then fences every thread will see that change.
    #[cfg_attr(test, track_caller)]
    #[inline(always)]
    pub(super) fn is_still_alone(&self) -> bool {
        H::is_zero_after_fence(&self.mode)
    }

    #[inline(always)]
    pub(super) fn settled_mode(&self) -> Mode {
        let mut mode = self.mode();
        if mode == Mode::Changing {
            std::hint::cold_path();
            H::wait_until(|| {
                mode = self.mode();
                mode != Mode::Changing
            });
        }
        mode
    }

    #[cfg_attr(test, track_caller)]
    pub(super) fn change(&self, from: Mode, to: Mode) -> bool {
        self.mode.compare_exchange(from as u32, to as u32, AcqRel, Acquire).is_ok()
    }

    #[cfg_attr(test, track_caller)]
    pub(super) fn settle(&self, mode: Mode) {
        self.mode.store(mode as u32, Release);
    }

    #[inline(always)]
    pub(super) fn has_visitor(&self, holds: &Holds<H>) -> bool {
        // Acquire: the thread that set the bit may be another, with the same one.
        self.visitors.load(Acquire) & holds.visitor_bit != 0
    }

    #[inline(always)]
    pub(super) fn has_no_visitor_but(&self, holds: &Holds<H>) -> bool {
        self.visitors.load(Relaxed) == holds.visitor_bit
    }

    pub(super) fn add_visitor(&self, holds: &Holds<H>) {
        if !self.has_visitor(holds) {
            self.visitors.fetch_or(holds.visitor_bit, AcqRel);
        }
    }

    /// The holds of every thread that has come, and perhaps of others.
    pub(super) fn visitors(&self) -> impl Iterator<Item = &'static Holds<H>> {
        H::visitors(self, self.visitors.load(Acquire))
    }

    /// Every hold that can be on it, and others, each with those of its thread.
    pub(super) fn holds(&self) -> impl Iterator<Item = (&'static Holds<H>, &'static Hold<H>)> {
        self.visitors().flat_map(|holds| holds.in_use().iter().map(move |hold| (holds, hold)))
    }

    pub(super) fn holders(&self) -> impl Iterator<Item = Holder> {
        let tag = self.tag();
        self.holds().filter_map(move |(holds, hold)| {
            let access = hold.access(tag)?;
            Some(Holder { access, thread: holds.thread.load(Relaxed), depth: hold.depth() })
        })
    }

    /// Starts to serve a new lock at its address, which no other thread can reach it by yet. `disable`
    /// says whether it could disable that.
    pub(super) fn begin_life(&self, tag: u64, disable: impl FnOnce() -> bool) {
        self.tag.store(tag, Relaxed);
        // Enabling is dear, and the next lock at an address is likely to be used as the last.
        let was_tried = matches!(self.settled_mode(), Mode::Wanted | Mode::Tried);
        // The last one may have been overwritten while it was held.
        for (_, hold) in self.holds() {
            let is_taken = |state| {
                hold.is(tag, state)
                    && hold.handed_depth().is_none()
                    && hold.change(tag, state, State::Leaving)
            };
            if [State::Alone, State::Reading, State::Both].into_iter().any(is_taken) {
                // SAFETY: this thread has marked it as leaving.
                unsafe { hold.release_for_another() };
            }
        }
        self.visitors.store(0, Relaxed);
        self.settle(if !was_tried && disable() { Mode::Alone } else { Mode::Tried });
    }
}
