//! The big-reader lock. A reader raises a flag of its own and gives way if it then sees a writer; a
//! writer shuts readers out and waits for every flag. Reading scales, and writing costs n looks.

use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};

use super::reader_flags::ReaderFlags;
use crate::words::Flag;
use crate::{About, Lock, Native, Platform, Primitive, Setup, SpinsOn, Wait, enter_by_holding};

/// The big-reader lock.
pub struct BigReader<P: Platform = Native> {
    writer: Flag<P>,
    readers: ReaderFlags<P>,
}

// SAFETY: one swap at a time finds `writer` clear, and a writer and a reader cannot miss each other.
unsafe impl<P: Platform> Lock for BigReader<P> {
    const ABOUT: About = super::about("rw-big-reader", "a flag for each reader; writers check all")
        .following_wait_policy()
        .using(&[Primitive::Swap])
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("1 + n", "0");
    const LOCAL_IS_PORTABLE: bool = true;

    /// The thread's number.
    type Local = usize;

    fn new(setup: &Setup) -> Self {
        Self { writer: Flag::new(false), readers: ReaderFlags::new(setup) }
    }

    fn local(&self, _: &Setup, thread: usize) -> usize {
        thread
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, _: &usize) -> impl FnOnce() {
        let mut wait = P::Wait::default();
        // SeqCst: announces us to the readers, and acquires from the last writer.
        while self.writer.swap(true, SeqCst) {
            self.await_no_writer(&mut wait);
        }
        self.readers.drain(&mut wait);
        // Release: pairs with the next writer's swap and with the readers' look.
        move || self.writer.store(false, Release)
    }

    #[inline(always)]
    unsafe fn hold_shared(&self, me: &usize) -> impl FnOnce() {
        let mut wait = P::Wait::default();
        let flag = loop {
            // SAFETY: the caller vouches for the thread's number.
            let flag = unsafe { self.readers.raise(*me) };
            // It also acquires from the last writer's release.
            if !self.writer.load(SeqCst) {
                break flag;
            }
            std::hint::cold_path();
            flag.lower();
            self.await_no_writer(&mut wait);
        };
        move || flag.lower()
    }
}

impl<P: Platform> BigReader<P> {
    #[inline(always)]
    fn await_no_writer(&self, wait: &mut P::Wait) {
        while self.writer.load(Relaxed) {
            wait.pause();
        }
    }
}
