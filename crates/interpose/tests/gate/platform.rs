//! The checker's platform, with a chance of a signal before each operation, and of a planted fault in it.

use std::cell::Cell;
use std::panic::Location;
use std::ptr;
use std::sync::atomic::Ordering;
use std::time::Duration;

use lockbench_check::Checked;
use lockbench_lock_impls::{Atomic, Platform, Wait};

use crate::faults::Operation;
use crate::process::Thread;

thread_local! {
    /// Both runners keep all of a run's threads on one real one.
    static RUNNING: Cell<*const Thread> = const { Cell::new(ptr::null()) };
}

/// The thread that is running.
pub(crate) fn running() -> &'static Thread {
    // SAFETY: it was last set by this thread, whose run is in progress.
    unsafe { RUNNING.get().as_ref() }.expect("a thread is running")
}

pub(crate) fn run_as(thread: &Thread) {
    RUNNING.set(thread);
}

/// Runs `step`, during which other threads may run.
pub(crate) fn switching<R>(step: impl FnOnce() -> R) -> R {
    let me = RUNNING.get();
    let result = step();
    RUNNING.set(me);
    result
}

/// Lets a signal come, and says whether the caller's operation is to be spoilt.
#[track_caller]
pub(crate) fn is_spoilt(operation: Operation) -> bool {
    running().take_signal();
    running().process().plan.fault.spoils(operation, Location::caller())
}

pub(crate) struct Interruptible;

type Inner = <Checked as Platform>::U64;

pub(crate) struct Word {
    inner: Inner,
    pub(crate) is_freed: Cell<bool>,
}

// SAFETY: a run's threads are all on one real one.
unsafe impl Sync for Word {}

impl Word {
    fn with<R>(&self, operation: impl FnOnce(&Inner) -> R) -> R {
        running().take_signal();
        self.unsignalled(operation)
    }

    fn unsignalled<R>(&self, operation: impl FnOnce(&Inner) -> R) -> R {
        let result = switching(|| operation(&self.inner));
        assert!(!self.is_freed.get(), "a lock was used after it was freed");
        result
    }
}

macro_rules! atomic {
    ($int:ty: $($modify:ident)*) => {
        impl Atomic<$int> for Word {
            fn new(value: $int) -> Self {
                Self { inner: Atomic::<$int>::new(value), is_freed: Cell::new(false) }
            }

            fn load(&self, order: Ordering) -> $int {
                self.with(|it| it.load(order))
            }

            #[track_caller]
            fn store(&self, value: $int, order: Ordering) {
                if !is_spoilt(Operation::Store) {
                    self.unsignalled(|it| it.store(value, order));
                }
            }

            #[track_caller]
            fn compare_exchange(
                &self,
                old: $int,
                new: $int,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$int, $int> {
                match is_spoilt(Operation::Exchange) {
                    true => Ok(self.unsignalled(|it| it.swap(new, success))),
                    false => self.unsignalled(|it| it.compare_exchange(old, new, success, failure)),
                }
            }

            $(fn $modify(&self, value: $int, order: Ordering) -> $int {
                self.with(|it| it.$modify(value, order))
            })*
        }
    };
}

atomic!(u32: swap fetch_add fetch_sub fetch_and fetch_or);
atomic!(u64: swap fetch_add fetch_sub fetch_and fetch_or);

#[derive(Default)]
pub(crate) struct Waiter(<Checked as Platform>::Wait);

impl Wait for Waiter {
    fn pause(&mut self) {
        switching(|| self.0.pause());
    }

    fn back_off(&mut self, pauses: u32) {
        switching(|| self.0.back_off(pauses));
    }
}

// SAFETY: it is the checker's, unless a fault is planted. Then only the checker's own data is at stake.
unsafe impl Platform for Interruptible {
    type U32 = Word;
    type U64 = Word;
    type Wait = Waiter;
    type Deadline = ();

    fn fence(order: Ordering) {
        switching(|| <Checked>::fence(order));
    }

    fn delay(pauses: u32) {
        switching(|| <Checked>::delay(pauses));
    }

    fn sleep(word: &Word, expected: u32) {
        switching(|| <Checked>::sleep(&word.inner, expected));
    }

    fn wake_one(word: &Word) {
        switching(|| <Checked>::wake_one(&word.inner));
    }

    fn deadline(_: Duration) {}

    fn expired((): &mut ()) -> bool {
        true
    }
}
