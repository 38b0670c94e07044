//! Mellor-Crummey and Scott's fair readers-writer queue. All stand in one MCS queue and spin on their
//! own nodes. A reader that gets in lets in a reader behind it, and a writer behind readers is let in
//! by the last of them to leave.

use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::words::Link;
use crate::{
    About, Atomic, Lock, Native, Order, Platform, Primitive, Setup, SpinsOn, Wait, enter_by_holding,
};

/// The low byte of a node's state.
const BLOCKED: u32 = 1;
const WRITES: u32 = 1 << 8;
/// A reader stands behind this blocked reader, and waits to be let in by it.
const READER_FOLLOWS: u32 = 1 << 9;
/// It is marked here, since a reader behind may leave first and come back to write.
const WRITER_FOLLOWS: u32 = 1 << 10;

/// The low bit of the count of readers says that `next_writer` waits for them.
const WRITER_WAITS: u32 = 1;
const READER: u32 = 2;

/// The fair queue-based readers-writer lock.
pub struct RwMcs<P: Platform = Native> {
    /// The last node in line, or null. Readers may be inside even then.
    tail: Link<P, Node<P>>,
    readers: P::U32,
    next_writer: Link<P, Node<P>>,
}

/// A thread's place in line.
#[doc(hidden)]
pub struct Node<P: Platform> {
    next: Link<P, Self>,
    state: P::U32,
}

// SAFETY: a reader is counted before it is let in, and only behind a reader or a writer that has left.
// A writer is let in by the writer before it, or once the count has fallen to nothing.
unsafe impl<P: Platform> Lock for RwMcs<P> {
    const ABOUT: About = super::about("rw-mcs", "readers and writers in one queue, spinning locally")
        .with_order(Order::Fifo)
        .spinning_locally()
        .following_wait_policy()
        .using(&[Primitive::Swap, Primitive::CompareAndSwap, Primitive::FetchAdd])
        .spinning_on(SpinsOn::OwnMemory)
        .waiting_in_release()
        .with_space("3", "2")
        .published("Mellor-Crummey and Scott, PPoPP 1991")
        .departing(&[
            "A bit of the readers' count says that a writer waits, so that a slow reader cannot let one in twice.",
        ]);
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = Node<P>;

    fn new(_: &Setup) -> Self {
        Self { tail: Link::null(), readers: P::U32::new(0), next_writer: Link::null() }
    }

    fn local(&self, _: &Setup, _: usize) -> Node<P> {
        Node { next: Link::null(), state: P::U32::new(0) }
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Node<P>) -> impl FnOnce() {
        self.acquire(me);
        move || {
            if let Some(next) = self.leave(me) {
                if next.state.load(Relaxed) & WRITES == 0 {
                    self.readers.fetch_add(READER, Relaxed);
                }
                P::clear_low_byte(&next.state);
            }
        }
    }

    #[inline(always)]
    unsafe fn hold_shared(&self, me: &Node<P>) -> impl FnOnce() {
        self.acquire_shared(me);
        move || self.release_shared(me)
    }
}

impl<P: Platform> RwMcs<P> {
    /// Returns the predecessor.
    #[inline(always)]
    fn join(&self, me: &Node<P>, state: u32) -> Option<&Node<P>> {
        me.next.store(ptr::null(), Relaxed);
        me.state.store(state, Relaxed);
        // Acquire: pairs with `leave`. Release: the successor must find the stores above.
        let predecessor = self.tail.swap(me, AcqRel);
        P::doorway();
        // SAFETY: nodes outlive every use of the lock.
        unsafe { predecessor.as_ref() }
    }

    /// Returns the successor, or else empties the line.
    #[inline(always)]
    fn leave<'a>(&self, me: &'a Node<P>) -> Option<&'a Node<P>> {
        // Release: pairs with the next arrival's swap.
        let is_last = me.next.load(Relaxed).is_null()
            && self.tail.compare_exchange(me, ptr::null(), Release, Relaxed).is_ok();
        // SAFETY: nodes outlive every use of the lock.
        (!is_last).then(|| unsafe { &*me.next.await_some() })
    }

    #[inline(always)]
    fn acquire(&self, me: &Node<P>) {
        match self.join(me, BLOCKED | WRITES) {
            Some(predecessor) => {
                predecessor.state.fetch_or(WRITER_FOLLOWS, Relaxed);
                // Release: pairs with `leave`.
                predecessor.next.store(me, Release);
            }
            // Acquire: pairs with the readers' departures.
            None if self.readers.load(Acquire) == 0 => return,
            None => {
                self.next_writer.store(me, Relaxed);
                // AcqRel: pairs with the last reader's departure, whichever comes first.
                if self.readers.fetch_add(WRITER_WAITS, AcqRel) == 0 {
                    return self.readers.store(0, Relaxed);
                }
            }
        }
        me.await_unblocking();
    }

    fn acquire_shared(&self, me: &Node<P>) {
        let predecessor = self.join(me, BLOCKED);
        // Acquire: pairs with the unblocking of a reader that we now join, and so with the last writer.
        let is_blocked = |ahead: &Node<P>| {
            let marked = BLOCKED | READER_FOLLOWS;
            ahead.state.compare_exchange(BLOCKED, marked, Acquire, Acquire).unwrap_or_else(|it| it)
                & (BLOCKED | WRITES)
                != 0
        };
        let must_wait = predecessor.is_some_and(is_blocked);
        if !must_wait {
            self.readers.fetch_add(READER, Relaxed);
        }
        if let Some(predecessor) = predecessor {
            // Release: pairs with `leave`.
            predecessor.next.store(me, Release);
        }
        // Release: pairs with a successor that finds us unblocked.
        let state =
            if must_wait { me.await_unblocking() } else { me.state.fetch_and(!BLOCKED, Release) };
        if state & READER_FOLLOWS != 0 {
            // SAFETY: nodes outlive every use of the lock.
            let next = unsafe { &*me.next.await_some() };
            self.readers.fetch_add(READER, Relaxed);
            P::clear_low_byte(&next.state);
        }
    }

    fn release_shared(&self, me: &Node<P>) {
        let mut change = READER;
        if let Some(next) = self.leave(me)
            && me.state.load(Relaxed) & WRITER_FOLLOWS != 0
        {
            self.next_writer.store(next, Relaxed);
            change -= WRITER_WAITS;
        }
        // AcqRel: the last reader passes on what all the others did.
        if self.readers.fetch_sub(change, AcqRel) - change == WRITER_WAITS {
            self.readers.store(0, Relaxed);
            // SAFETY: nodes outlive every use of the lock.
            P::clear_low_byte(&unsafe { &*self.next_writer.load(Relaxed) }.state);
        }
    }
}

impl<P: Platform> Node<P> {
    /// Returns the state that ended the wait.
    #[inline(always)]
    fn await_unblocking(&self) -> u32 {
        let mut wait = P::Wait::default();
        loop {
            // Acquire: pairs with `clear_low_byte`, making the writes of those before us visible.
            match self.state.load(Acquire) {
                state if state & BLOCKED == 0 => return state,
                _ => wait.pause(),
            }
        }
    }
}
