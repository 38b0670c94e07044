//! The trait that every lock implements.

use std::time::Duration;

use crate::{About, Rule, Setup};

/// A lock for a fixed set of numbered threads, entered through a closure.
///
/// # Safety
///
/// While its callers keep the contract of [`enter`](Lock::enter), an implementation must keep the
/// [`Rule`] that [`ABOUT`](Lock::ABOUT) declares, make each critical section happen
/// before the next one that it excludes, and let go of the lock if the closure panics. It must be done
/// with the closure when the call ends, and [`LOCAL_IS_PORTABLE`](Lock::LOCAL_IS_PORTABLE) must be
/// false unless it holds. From [`hold`](Lock::hold) to its release is a critical section too, whichever
/// thread runs the release. Only the family [`Specimen`](crate::Family::Specimen) is excused.
pub unsafe trait Lock: Sized + Send + Sync + 'static {
    /// The catalogue entry.
    const ABOUT: About;

    /// Whether a thread may use one [`Local`](Lock::Local) with several locks of this type and
    /// setup, one at a time, as a sharded table would with an MCS node.
    const LOCAL_IS_PORTABLE: bool = false;

    /// Whether it has [`hold`](Lock::hold). Only [`enter_by_holding!`](crate::enter_by_holding) sets it.
    #[doc(hidden)]
    const CAN_HOLD: bool = false;

    /// One thread's state, such as its queue node. Other threads may reach into it through atomics.
    ///
    /// For this crate's locks, name it as `<L as Lock>::Local`: the type behind that may change.
    type Local: Send + 'static;

    /// Makes the lock, free. May panic on a setup that [`About::refuses`].
    fn new(setup: &Setup) -> Self;

    /// Makes the state of the thread numbered `thread`, before any clock starts.
    ///
    /// The state is moved after this returns, so it must not yet point into itself.
    fn local(&self, setup: &Setup, thread: usize) -> Self::Local;

    /// Acquires the lock, runs `critical` and releases the lock.
    ///
    /// A combining lock may run `critical` on another thread.
    ///
    /// # Safety
    ///
    /// - `me` came from this lock's [`local`](Lock::local), given the lock's own setup and a thread
    ///   number below [`Setup::threads`] that no other state of this lock has. A
    ///   [portable](Lock::LOCAL_IS_PORTABLE) state may come from another lock with the same setup.
    /// - The lock's entry does not [refuse](About::refuses) that setup.
    /// - No other call that was given `me` is in progress.
    /// - From the first call until the last call by *any* thread has returned, neither the lock nor
    ///   any state that was used with it is moved or dropped.
    unsafe fn enter<R: Send>(&self, me: &Self::Local, critical: impl FnOnce() -> R + Send) -> R;

    /// Acquires the lock, and returns its release: the two halves of [`enter`](Lock::enter), which a
    /// lock needs to be swapped into a program. Write it beside
    /// [`enter_by_holding!`](crate::enter_by_holding), in place of `enter`.
    ///
    /// The release may run on another thread, so it must find what it needs in `me` or in what it
    /// captures, and never in a thread-local. Unless it is overridden, this method panics.
    ///
    /// # Safety
    ///
    /// As for `enter`, with a call that lasts until the release has run. The acquisition happens
    /// before that.
    unsafe fn hold(&self, me: &Self::Local) -> impl FnOnce() {
        const { assert!(!Self::CAN_HOLD, "a lock that uses `enter_by_holding!` must have `hold`") };
        let _ = me;
        assert!(Self::CAN_HOLD, "{} is entered only through a closure", Self::ABOUT.name);
        || ()
    }

    /// As [`hold`](Lock::hold), but a readers-writer lock admits other readers meanwhile. Such a lock
    /// that has `hold` must have this too.
    ///
    /// # Safety
    ///
    /// As for [`hold`](Lock::hold).
    #[inline(always)]
    unsafe fn hold_shared(&self, me: &Self::Local) -> impl FnOnce() {
        const {
            assert!(
                !(Self::CAN_HOLD && matches!(Self::ABOUT.rule, Rule::ReadersWriter)),
                "a readers-writer lock that uses `enter_by_holding!` must have `hold_shared`"
            );
        };
        // SAFETY: the caller keeps the same contract.
        unsafe { self.hold(me) }
    }

    /// As [`enter`](Lock::enter), but a readers-writer lock admits other readers meanwhile.
    ///
    /// # Safety
    ///
    /// As for [`enter`](Lock::enter).
    #[inline(always)]
    unsafe fn enter_shared<R: Send>(
        &self,
        me: &Self::Local,
        critical: impl FnOnce() -> R + Send,
    ) -> R {
        // SAFETY: the caller keeps the same contract.
        unsafe { self.enter(me, critical) }
    }

    /// As [`enter`](Lock::enter), but gives up with `None` once it has waited for `patience`.
    ///
    /// A lock whose entry does not declare [`About::can_give_up`] waits for as long as it takes.
    ///
    /// # Safety
    ///
    /// As for [`enter`](Lock::enter).
    #[inline(always)]
    unsafe fn enter_within<R: Send>(
        &self,
        me: &Self::Local,
        patience: Duration,
        critical: impl FnOnce() -> R + Send,
    ) -> Option<R> {
        let _ = patience;
        // SAFETY: the caller keeps the same contract.
        Some(unsafe { self.enter(me, critical) })
    }

    /// As [`enter_shared`](Lock::enter_shared), with the patience of
    /// [`enter_within`](Lock::enter_within). Unless it is overridden, a reader that may give up
    /// enters as a writer does.
    ///
    /// # Safety
    ///
    /// As for [`enter`](Lock::enter).
    #[inline(always)]
    unsafe fn enter_shared_within<R: Send>(
        &self,
        me: &Self::Local,
        patience: Duration,
        critical: impl FnOnce() -> R + Send,
    ) -> Option<R> {
        // SAFETY: the caller keeps the same contract.
        unsafe { self.enter_within(me, patience, critical) }
    }

    /// Runs `read` until no writer overlapped it, and gives that result and the number of runs
    /// before it. If the entry declares [`About::reads_optimistically`], those others ran beside a
    /// writer, so `read` must reach the protected data through atomics alone.
    ///
    /// # Safety
    ///
    /// As for [`enter`](Lock::enter).
    #[inline(always)]
    unsafe fn read_optimistically<R: Send>(
        &self,
        me: &Self::Local,
        read: impl Fn() -> R + Send,
    ) -> (R, u64) {
        // SAFETY: the caller keeps the same contract.
        (unsafe { self.enter_shared(me, read) }, 0)
    }

    /// For a lock that [needs a server](About::needs_server), runs other threads' critical sections
    /// for as long as `keep_serving` agrees. That is told how many have been run.
    ///
    /// # Safety
    ///
    /// No other call of it is in progress, and the lock is not moved meanwhile.
    unsafe fn serve(&self, keep_serving: &dyn Fn(u64) -> bool) {
        let _ = keep_serving;
    }
}

/// Within an `impl Lock`, makes [`enter`](Lock::enter) from [`hold`](Lock::hold), and
/// [`enter_shared`](Lock::enter_shared) from [`hold_shared`](Lock::hold_shared). What is measured,
/// checked, modelled and swapped into a program is then one piece of code.
///
/// A lock that lacks the method that it needs does not build:
///
/// ```compile_fail,E0080
/// use lockbench_lock_impls::{About, Lock, Setup, enter_by_holding};
///
/// struct Forgetful;
///
/// unsafe impl Lock for Forgetful {
///     const ABOUT: About = About::new("forgetful", "it has no `hold`");
///     type Local = ();
///
///     fn new(_: &Setup) -> Self {
///         Self
///     }
///
///     fn local(&self, _: &Setup, _: usize) {}
///
///     enter_by_holding!();
/// }
///
/// unsafe { Forgetful.enter(&(), || ()) };
/// ```
#[macro_export]
macro_rules! enter_by_holding {
    () => {
        const CAN_HOLD: bool = true;

        #[inline(always)]
        unsafe fn enter<Returned: Send>(
            &self,
            me: &Self::Local,
            critical: impl FnOnce() -> Returned + Send,
        ) -> Returned {
            // SAFETY: the caller keeps the same contract.
            $crate::finally(critical, unsafe { <Self as $crate::Lock>::hold(self, me) })
        }

        #[inline(always)]
        unsafe fn enter_shared<Returned: Send>(
            &self,
            me: &Self::Local,
            critical: impl FnOnce() -> Returned + Send,
        ) -> Returned {
            // SAFETY: the caller keeps the same contract.
            $crate::finally(critical, unsafe { <Self as $crate::Lock>::hold_shared(self, me) })
        }
    };
}

/// Runs `critical`, then `release`, even if `critical` panics.
#[inline(always)]
pub fn finally<R>(critical: impl FnOnce() -> R, release: impl FnOnce()) -> R {
    struct OnExit<F: FnOnce()>(Option<F>);

    impl<F: FnOnce()> Drop for OnExit<F> {
        #[inline(always)]
        fn drop(&mut self) {
            if let Some(release) = self.0.take() {
                release();
            }
        }
    }

    let mut on_exit = OnExit(Some(release));
    let result = critical();
    // Called here rather than by the drop glue, which the compiler may leave out of line.
    if let Some(release) = on_exit.0.take() {
        release();
    }
    result
}
