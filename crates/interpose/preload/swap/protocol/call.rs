//! One call by one thread. A signal handler or a plug-in may make another in the midst of it.
//!
//! Such a nested call takes no hold and ends none, since the call that it interrupted may be halfway
//! through doing so. It uses glibc's lock, as a thread past the limits does, and is not counted.

use std::ffi::c_int;
use std::hint::cold_path;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::compiler_fence;

use super::hold::State;
use super::{Caller, EOWNERDEAD, ETIMEDOUT, Gate, Hold, Holds, Host, Swapped};
use crate::layout::Route;

/// Marks the thread as being in a call on `address`, unless it is in one already.
#[inline(always)]
pub fn begin<H: Host>(me: &H::Thread, address: usize) -> bool {
    if me.call_in_progress().get() != 0 {
        cold_path();
        return false;
    }
    me.call_in_progress().set(address);
    compiler_fence(SeqCst);
    true
}

#[inline(always)]
pub fn end<H: Host>(me: &H::Thread) {
    compiler_fence(SeqCst);
    me.call_in_progress().set(0);
}

/// Success, hidden from the compiler. It would call a function that always gives 0, and not jump to it.
#[inline(always)]
pub fn done() -> c_int {
    std::hint::black_box(0)
}

/// Counts what glibc granted, once the call has ended.
pub fn counted<H: Host>(me: &H::Thread, route: Route, status: c_int) -> c_int {
    let has_waited = route == Route::Woken && status == ETIMEDOUT;
    if (status == 0 || status == EOWNERDEAD || has_waited) && me.call_in_progress().get() == 0 {
        me.count(route);
    }
    status
}

/// A call that is off the quick path.
pub struct Call<'a, H: Host> {
    pub me: &'a H::Thread,
    pub address: usize,
    is_outermost: bool,
}

impl<'a, H: Host> Call<'a, H> {
    #[inline(always)]
    pub fn run<R>(me: &'a H::Thread, address: usize, work: impl FnOnce(&Self) -> R) -> R {
        let is_outermost = begin::<H>(me, address);
        let result = work(&Self { me, address, is_outermost });
        if is_outermost {
            end::<H>(me);
        }
        result
    }

    /// Whether it has interrupted a call on the same lock.
    pub fn is_reentry(&self) -> bool {
        !self.is_outermost && self.me.call_in_progress().get() == self.address
    }

    /// The holds from which it may take one.
    pub fn usable_holds(&self) -> Option<&'static Holds<H>> {
        if self.is_outermost { self.me.find_holds() } else { None }
    }

    /// The thread's hold on `gate`, if that is in `state`.
    pub fn own_hold_in(&self, gate: &Gate<H>, state: State) -> Option<&'static Hold<H>> {
        self.me.holds()?.on(gate.tag()).filter(|hold| hold.is(gate.tag(), state))
    }

    /// The thread's hold on `gate`, unless another thread has released that.
    pub fn own_hold(&self, gate: &Gate<H>) -> Option<&'static Hold<H>> {
        self.me.holds()?.on(gate.tag()).filter(|hold| !hold.is(gate.tag(), State::Released))
    }

    /// # Safety
    ///
    /// This call has marked `hold`, which may be any thread's, as leaving.
    pub unsafe fn release(&self, hold: &Hold<H>) {
        // SAFETY: the caller keeps the same contract.
        unsafe {
            match self.me.holds().filter(|holds| self.is_outermost && holds.contains(hold)) {
                Some(holds) => {
                    H::AnyLock::release(hold);
                    holds.end(hold);
                }
                None => hold.release_for_another(),
            }
        }
    }
}
