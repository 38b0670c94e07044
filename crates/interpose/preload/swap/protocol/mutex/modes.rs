//! The changes between a mutex's gate and glibc's word.

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use lockbench_lock_impls::{Atomic, Platform};

use super::super::adoption::Kind;
use super::super::gate::{Holder, Mode};
use super::super::hold::State;
use super::super::{Caller, DISABLED_OWNER, Gate, GlibcLock, GlibcMutex, Hold, Host, moves};

pub struct Mutexes;

impl<H: Host> Kind<H> for Mutexes {
    type Lock = H::Mutex;

    fn forget_former_life(mutex: &H::Mutex) {
        mutex.link().store(0, Relaxed);
    }

    fn disable(_: &H::Thread, mutex: &H::Mutex) -> bool {
        let is_free = mutex.users().load(Relaxed) == 0
            && mutex.word().compare_exchange(0, 1, Acquire, Relaxed).is_ok();
        if is_free {
            mutex.owner().store(DISABLED_OWNER, Relaxed);
        }
        is_free
    }

    fn restore(_: &H::Thread, mutex: &H::Mutex, mut holders: impl Iterator<Item = Holder>) {
        match holders.next() {
            Some(holder) => mark_held::<H>(mutex, holder.thread, holder.depth),
            None => {
                mutex.owner().store(0, Relaxed);
                mutex.word().store(0, Relaxed);
            }
        }
    }
}

/// Sets what glibc does besides the word when `thread` locks it `depth` times.
fn mark_held<H: Host>(mutex: &H::Mutex, thread: u32, depth: u32) {
    mutex.owner().store(thread, Relaxed);
    mutex.count().store(if mutex.is_recursive() { depth } else { 0 }, Relaxed);
    mutex.users().store(1, Relaxed);
}

/// Notes `hold` in a mutex whose word it has, for whichever thread unlocks that.
fn link<H: Host>(mutex: &H::Mutex, hold: &Hold<H>) {
    mutex.link().store(ptr::from_ref(hold).expose_provenance() as u64, Release);
}

/// Takes that out of a mutex that has a gate.
pub fn unlink<H: Host>(mutex: &H::Mutex) -> Option<&'static Hold<H>> {
    let address = mutex.link().load(Acquire);
    // SAFETY: adoption cleared the word, only `link` has put an address there, and no hold is freed.
    let hold = unsafe { ptr::with_exposed_provenance::<Hold<H>>(address as usize).as_ref() }?;
    mutex.link().store(0, Relaxed);
    Some(hold)
}

/// # Safety
///
/// The word is disabled, so nobody can take it, and so nobody can have freed the mutex, until the swap.
unsafe fn free_word<H: Host>(mutex: *const H::Mutex) {
    // SAFETY: the caller vouches for it.
    unsafe {
        (*mutex).owner().store(0, Relaxed);
        let word = ptr::from_ref((*mutex).word());
        if (*word).swap(0, Release) > 1 {
            H::Mutex::wake_one(word);
        }
    }
}

/// The gate's mode is `Tried`.
#[inline(always)]
pub fn enable_if_put_back<H: Host>(mutex: &H::Mutex) {
    if moves::claim_if_put_back::<H>(mutex) {
        // SAFETY: this thread has claimed a disabled word.
        unsafe { free_word::<H>(mutex) };
    }
}

impl<H: Host> Gate<H> {
    pub(super) fn is_word_disabled(&self) -> bool {
        matches!(self.settled_mode(), Mode::Alone | Mode::Wanted)
    }

    /// The hold of the thread that is inside by the gate alone, once it is not changing.
    pub(super) fn holder(&self) -> Option<&'static Hold<H>> {
        let tag = self.tag();
        self.holds().map(|(_, hold)| hold).find(|hold| {
            let mut state = 0;
            H::wait_until(|| {
                state = hold.state_on(tag);
                state != State::Changing as u64
            });
            state == State::Alone as u64
        })
    }

    /// Lets this thread call glibc on the mutex. If any thread is inside, the word stays disabled until
    /// that one leaves.
    ///
    /// While the mode is changing, the word is either held or enabled. So a call that will not sleep on
    /// it need not wait here either, and no trylock waits for a thread that a signal has stopped.
    #[inline(never)]
    pub(super) fn open_to_glibc(&self, mutex: &H::Mutex, may_sleep: bool) {
        loop {
            match if may_sleep { self.settled_mode() } else { self.mode() } {
                Mode::Alone => _ = self.change(Mode::Alone, Mode::Wanted),
                Mode::Awaited => _ = self.change(Mode::Awaited, Mode::Tried),
                Mode::Wanted => {
                    // After this, a thread that enters or leaves either sees the mode or is seen.
                    H::fence_every_thread();
                    if self.holders().next().is_some() {
                        return;
                    }
                    // SAFETY: nobody is inside, and the caller is using the mutex.
                    unsafe { self.enable_word(mutex) };
                }
                Mode::Tried => return enable_if_put_back::<H>(mutex),
                Mode::Changing => return,
            }
        }
    }

    /// Does nothing unless the word is wanted.
    ///
    /// # Safety
    ///
    /// Nobody is inside by the gate alone, and none can enter without seeing the mode.
    #[cold]
    pub(super) unsafe fn enable_word(&self, mutex: *const H::Mutex) {
        if self.change(Mode::Wanted, Mode::Changing) {
            // SAFETY: the word is disabled, and only this thread may change that.
            unsafe { free_word::<H>(mutex) };
            self.settle(Mode::Tried);
        }
    }

    /// Makes the disabled word held by the thread `id`, and says whether it did. It does not if `hold`
    /// is not inside by the gate alone, or if the word was enabled before `hold` could be seen.
    pub(super) fn give_word_to(&self, mutex: &H::Mutex, hold: &Hold<H>, id: u32) -> bool {
        let tag = self.tag();
        if !hold.change(tag, State::Alone, State::Changing) {
            return false;
        }
        loop {
            let (from, to) = match self.settled_mode() {
                Mode::Alone => (Mode::Alone, Mode::Awaited),
                Mode::Wanted => (Mode::Wanted, Mode::Tried),
                _ => {
                    hold.set(tag, State::Waiting);
                    return false;
                }
            };
            if self.change(from, Mode::Changing) {
                mark_held::<H>(mutex, id, hold.depth());
                hold.set_depth(1);
                // The state first: another thread may unlock the mutex as soon as it finds the link.
                hold.set(tag, State::Both);
                link(mutex, hold);
                self.settle(to);
                return true;
            }
        }
    }

    /// Ends the entry of a thread that came through the gate and found that it is not all there is.
    #[inline(always)]
    pub(super) fn take_word(&self, me: &H::Thread, mutex: &H::Mutex, hold: &Hold<H>) {
        let tag = self.tag();
        // If the hold is no longer this thread's, another has unlocked the mutex already.
        if self.is_word_disabled()
            && (self.give_word_to(mutex, hold, me.id()) || !hold.is(tag, State::Waiting))
        {
            return;
        }
        hold.set(tag, State::Waiting);
        if self.mode() == Mode::Tried {
            enable_if_put_back::<H>(mutex);
        }
        H::Platform::spin_briefly(H::polls_of_the_word(self), || mutex.word().load(Relaxed) == 0);
        // SAFETY: it is of a plain kind and not this thread's, so locking it cannot fail.
        unsafe { mutex.lock(me) };
        // glibc counts the threads in a condition wait among the users.
        let is_alone = self.mode() == Mode::Awaited && mutex.users().load(Relaxed) == 1;
        if is_alone && self.change(Mode::Awaited, Mode::Changing) {
            mutex.owner().store(DISABLED_OWNER, Relaxed);
            mutex.count().store(0, Relaxed);
            mutex.users().store(0, Relaxed);
            hold.set(tag, State::Alone);
            self.settle(Mode::Alone);
        } else {
            hold.set(tag, State::Both);
            link(mutex, hold);
        }
    }
}
