//! One thread's hold on one gate, from the lock call to the unlock call. Any thread may end it.

use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use lockbench_lock_impls::Atomic;

use super::{Access, Gate, Host, Swapped, U32, U64};

#[derive(Clone, Copy, PartialEq)]
pub enum State {
    /// It has the gate, and waits for glibc's word.
    Waiting = 1,
    /// Inside, by the gate alone.
    Alone,
    /// The same, as a reader.
    Reading,
    /// On its way from `Alone` to `Both`.
    Changing,
    /// Inside, by the gate and glibc's word.
    Both,
    /// Whoever set this releases the gate.
    Leaving,
    /// Another thread has done so, and its own may use it again.
    Released,
}

impl State {
    const BITS: u64 = 7;

    #[inline(always)]
    pub fn inside(access: Access) -> Self {
        if access == Access::Shared { Self::Reading } else { Self::Alone }
    }
}

/// Zeros are one that is not in use.
#[repr(C, align(128))]
pub struct Hold<H: Host> {
    /// The gate's tag, with a [`State`] in its low bits.
    status: U64<H>,
    /// How many times a recursive mutex or a read lock has been taken again.
    further_depth: U32<H>,
    /// The depth and status with which a rwlock's hold was handed to glibc, or zeros. Its thread writes
    /// its own with plain stores, so another needs words apart.
    handed_depth: U32<H>,
    handed: U64<H>,
    pub data: H::HoldData,
}

impl<H: Host> Hold<H> {
    #[allow(dead_code, reason = "a real process starts from zeros")]
    pub fn new(data: H::HoldData) -> Self {
        let (status, handed) = (Atomic::new(0), Atomic::new(0));
        Self { status, further_depth: Atomic::new(0), handed_depth: Atomic::new(0), handed, data }
    }

    /// Its state on the gate of `tag`, as a number that is none's if it is on another.
    #[inline(always)]
    pub fn state_on(&self, tag: u64) -> u64 {
        self.status.load(Acquire) ^ tag
    }

    #[inline(always)]
    pub fn is(&self, tag: u64, state: State) -> bool {
        self.state_on(tag) == state as u64
    }

    /// How it is inside by the gate alone, or was a moment ago. One load must say which.
    #[inline(always)]
    pub fn access(&self, tag: u64) -> Option<Access> {
        match self.state_on(tag) {
            state if state == State::Reading as u64 => Some(Access::Shared),
            state if state == State::Alone as u64 || state == State::Changing as u64 => {
                Some(Access::Exclusive)
            }
            _ => None,
        }
    }

    #[inline(always)]
    fn is_on(&self, tag: u64) -> bool {
        // The tag of a lock that was never met is 0, as is the status of a hold that is not in use.
        (self.status.load(Relaxed) ^ tag).wrapping_sub(1) < State::BITS
    }

    #[inline(always)]
    fn is_clear(&self) -> bool {
        self.status.load(Relaxed) == 0
    }

    /// Release: whoever sees that a thread is leaving may let another in, by glibc's lock.
    #[inline(always)]
    #[cfg_attr(test, track_caller)]
    pub fn set(&self, tag: u64, state: State) {
        self.status.store(tag | state as u64, Release);
    }

    #[cfg_attr(test, track_caller)]
    pub fn change(&self, tag: u64, from: State, to: State) -> bool {
        self.status.compare_exchange(tag | from as u64, tag | to as u64, AcqRel, Acquire).is_ok()
    }

    #[inline(always)]
    pub fn depth(&self) -> u32 {
        self.further_depth.load(Acquire) + 1
    }

    #[inline(always)]
    #[cfg_attr(test, track_caller)]
    pub fn set_depth(&self, depth: u32) {
        // Release: a reader may have left a critical section, and another thread may end the rest of its hold.
        self.further_depth.store(depth - 1, Release);
    }

    /// # Safety
    ///
    /// The calling thread has marked it as leaving.
    pub unsafe fn release_for_another(&self) {
        // SAFETY: the caller keeps the same contract.
        unsafe { H::AnyLock::release(self) };
        self.set(self.status.load(Relaxed) & !State::BITS, State::Released);
    }

    /// Notes that glibc is to have what it holds now.
    pub fn begin_handing(&self, tag: u64, access: Access) {
        self.handed_depth.store(self.depth(), Relaxed);
        self.handed.store(tag | State::inside(access) as u64, Relaxed);
    }

    /// What [`Hold::begin_handing`] noted.
    pub fn being_handed(&self, tag: u64) -> Option<(Access, u32)> {
        let state = self.handed.load(Relaxed) ^ tag;
        let mut accesses = [Access::Exclusive, Access::Shared].into_iter();
        let access = accesses.find(|&access| state == State::inside(access) as u64)?;
        Some((access, self.handed_depth.load(Relaxed)))
    }

    /// Release: its thread may use it again, so the swapped lock must be done with it.
    pub fn end_handing(&self) {
        self.handed.store(State::Released as u64, Release);
    }

    /// The depth that glibc was given, once the gate has been released on its behalf.
    pub fn handed_depth(&self) -> Option<u32> {
        let is_done = self.handed.load(Acquire) == State::Released as u64;
        is_done.then(|| self.handed_depth.load(Relaxed))
    }

    /// Readies one that another thread has had a hand in for its next use.
    pub fn reset(&self) {
        self.set_depth(1);
        self.handed.store(0, Relaxed);
    }
}

/// All the holds of one thread. Only its outermost call takes or ends one.
#[repr(C)]
pub struct Holds<H: Host> {
    /// No hold above this one is in use. So a thread that holds one lock at a time never writes it.
    pub last: U32<H>,
    /// The kernel's id of the thread.
    pub thread: U32<H>,
    /// Bit `number` modulo 64.
    pub visitor_bit: u64,
    /// The thread's number, to the swapped lock.
    pub number: usize,
    pub all: H::HoldArray,
}

impl<H: Host> Holds<H> {
    /// Those that are in use, the first, and the gaps that unlocking out of order has left.
    #[inline(always)]
    pub fn in_use(&self) -> &[Hold<H>] {
        // SAFETY: `last` is only ever set to a hold that is there.
        unsafe { self.all.as_ref().get_unchecked(..=self.last.load(Acquire) as usize) }
    }

    pub fn contains(&self, hold: &Hold<H>) -> bool {
        self.all.as_ref().element_offset(hold).is_some()
    }

    /// The newest first, since most programs unlock that.
    #[inline(always)]
    pub fn on(&self, tag: u64) -> Option<&Hold<H>> {
        self.in_use().iter().rfind(|hold| hold.is_on(tag))
    }

    /// Ends the holds that other threads have released, and says whether none is left.
    pub fn tidy(&self) -> bool {
        for hold in self.in_use() {
            let is_released = hold.status.load(Acquire) & State::BITS == State::Released as u64;
            if is_released || hold.handed_depth().is_some() {
                hold.reset();
                hold.status.store(0, Release);
            }
        }
        let last = self.in_use().iter().rposition(|hold| !hold.is_clear());
        self.last.store(last.unwrap_or(0) as u32, Release);
        last.is_none()
    }

    /// A hold that is ready for `gate`, if it has none on it and all that it needs is there. It stays clear
    /// until it has the gate.
    #[inline(always)]
    pub fn begin_at_once<S: Swapped<H>>(&self, gate: &Gate<H>, tag: u64) -> Option<&Hold<H>> {
        let is_ready = |hold| gate.has_visitor(self) && S::ready(hold, self, gate);
        let first = self.first();
        if self.last.load(Relaxed) == 0 && first.is_clear() {
            return is_ready(first).then_some(first);
        }
        // A gap is to be filled, or locking hand over hand would climb through all the holds.
        let in_use = self.in_use();
        if in_use.iter().any(|hold| hold.is_on(tag) || hold.is_clear()) {
            return None;
        }
        let hold = self.all.as_ref().get(in_use.len()).filter(|hold| is_ready(hold))?;
        self.last.store(in_use.len() as u32, Release);
        Some(hold)
    }

    /// A new hold, with whatever it needs made now. It has none on `gate`.
    pub fn begin(&self, gate: &Gate<H>) -> Option<&Hold<H>> {
        self.tidy();
        let (index, hold) = self.all.as_ref().iter().enumerate().find(|it| it.1.is_clear())?;
        gate.add_visitor(self);
        if index == self.in_use().len() {
            self.last.store(index as u32, Release);
        }
        H::AnyLock::ready(hold, self, gate).then_some(hold)
    }

    #[inline(always)]
    pub fn first(&self) -> &Hold<H> {
        &self.all.as_ref()[0]
    }

    /// Ends one of its own holds.
    #[inline(always)]
    pub fn end(&self, hold: &Hold<H>) {
        hold.status.store(0, Release);
        if !ptr::eq(hold, self.first())
            && let [_, older @ .., newest] = self.in_use()
            && ptr::eq(newest, hold)
        {
            self.last.store(older.len() as u32, Release);
        }
    }
}
