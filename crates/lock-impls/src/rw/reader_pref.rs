//! The centralised reader-preference lock. A reader counts itself in and waits only for a writer
//! that is already inside; a writer waits until there is no reader at all, so it can starve.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::{
    About, Atomic, Lock, Native, Platform, Primitive, Setup, SpinsOn, Wait, enter_by_holding,
};

const WRITER: u32 = 1;
const READER: u32 = 2;

/// The reader-preference lock.
pub struct ReaderPref<P: Platform = Native> {
    /// [`WRITER`] while one is inside, plus [`READER`] for each reader inside or waiting.
    state: P::U32,
}

// SAFETY: a writer enters only an empty lock, and a reader only when counted and with no writer in.
unsafe impl<P: Platform> Lock for ReaderPref<P> {
    const ABOUT: About = super::about("rw-reader-pref", "one word; writers wait for every reader")
        .following_wait_policy()
        .using(&[Primitive::FetchAdd, Primitive::CompareAndSwap])
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("1", "0")
        .published("Mellor-Crummey and Scott, PPoPP 1991");
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = ();

    fn new(_: &Setup) -> Self {
        Self { state: P::U32::new(0) }
    }

    fn local(&self, _: &Setup, _: usize) {}

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, _: &()) -> impl FnOnce() {
        let mut wait = P::Wait::default();
        // Acquire: pairs with every earlier release, since each write here is a read-modify-write.
        while self.state.compare_exchange(0, WRITER, Acquire, Relaxed).is_err() {
            while self.state.load(Relaxed) != 0 {
                wait.pause();
            }
        }
        move || self.leave(WRITER)
    }

    #[inline(always)]
    unsafe fn hold_shared(&self, _: &()) -> impl FnOnce() {
        let mut wait = P::Wait::default();
        // Acquire, here and in the loop: pairs with the last writer's `leave`.
        if self.state.fetch_add(READER, Acquire) & WRITER != 0 {
            while self.state.load(Acquire) & WRITER != 0 {
                wait.pause();
            }
        }
        move || self.leave(READER)
    }
}

impl<P: Platform> ReaderPref<P> {
    #[inline(always)]
    fn leave(&self, role: u32) {
        // Release: pairs with the Acquire of whoever this lets in.
        self.state.fetch_sub(role, Release);
    }
}
