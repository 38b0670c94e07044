//! Modelled threads as coroutines.

use std::cell::Cell;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr;

use corosensei::stack::{DefaultStack, Stack};
use corosensei::{Coroutine, Yielder};
use lockbench_archive::Status;

use crate::engine::Engine;
use crate::failure::Failure;
use crate::threads::{ENGINE, with_engine};

/// Room for a panic to print a backtrace. Pages that are not touched cost nothing.
const STACK_BYTES: usize = 512 << 10;

thread_local! {
    /// The way out of the running coroutine, or null outside one.
    static YIELDER: Cell<*const Yielder<(), ()>> = const { Cell::new(ptr::null()) };
}

/// Runs `body` as each of the engine's threads, until all have returned or the trial has failed.
///
/// Gives the engine back, with the addresses that the threads' stacks had.
pub(crate) fn run(
    mut engine: Box<Engine>,
    body: &dyn Fn(usize),
) -> (Box<Engine>, Vec<Range<usize>>) {
    let stacks: Result<Vec<_>, _> =
        (0..engine.threads()).map(|_| DefaultStack::new(STACK_BYTES)).collect();
    let stacks = stacks.unwrap_or_else(|why| {
        engine
            .fail(Failure::new(Status::Crashed, format!("no memory for a thread's stack: {why}")));
        vec![]
    });
    let extents = stacks.iter().map(|stack| stack.limit().get()..stack.base().get()).collect();
    let start = |(thread, stack)| {
        let main = move |yielder: &Yielder<(), ()>, ()| {
            YIELDER.set(yielder);
            body(thread);
        };
        // SAFETY: every coroutine is dropped before this function returns, so `body` outlives it.
        unsafe { Coroutine::with_stack_unchecked(stack, main) }
    };
    let mut coroutines: Vec<Coroutine<(), (), ()>> =
        stacks.into_iter().enumerate().map(start).collect();

    ENGINE.set(Some(engine));
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        while let Some(thread) = with_engine(Engine::next_thread) {
            coroutines[thread].resume(());
        }
    }));
    YIELDER.set(ptr::null());
    for coroutine in coroutines.iter_mut().filter(|coroutine| coroutine.started()) {
        // SAFETY: a thread inside a lock has nothing on its stack that must be dropped, and nothing
        // enters the lock again. Unwinding would run its release, which may wait for ever.
        unsafe { coroutine.force_reset() };
    }
    let mut engine = ENGINE.take().expect("it was set above");
    if let Err(panic) = outcome {
        engine.fail(Failure::from_panic(panic));
    }
    (engine, extents)
}

/// Lets other threads run until the engine chooses this one again.
pub(crate) fn suspend() {
    let yielder = YIELDER.get();
    // SAFETY: each coroutine sets the pointer to its own yielder whenever it starts to run.
    unsafe { yielder.as_ref() }.expect("a modelled thread is running").suspend(());
    YIELDER.set(yielder);
}

pub(crate) fn is_inside() -> bool {
    !YIELDER.get().is_null()
}
