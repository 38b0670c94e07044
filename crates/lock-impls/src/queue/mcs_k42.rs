//! The K42 form of the MCS lock. The lock has a node's fields, and stands in the queue for its
//! holder. So a waiter needs its own node only until it enters, and release is given nothing.

use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::words::Link;
use crate::{
    About, Family, Lock, Native, Platform, Primitive, Setup, SpinsOn, Wait, enter_by_holding,
};

/// The K42 MCS lock.
pub struct McsK42<P: Platform = Native>(Node<P>);

/// A waiter's place in line, or the lock.
#[doc(hidden)]
pub struct Node<P: Platform> {
    /// In the lock, the last node in line, or null while it is free. In a waiter, null once its turn
    /// has come.
    tail: Link<P, Self>,
    next: Link<P, Self>,
}

// SAFETY: a thread enters only by finding no tail or by the holder's one hand-over.
unsafe impl<P: Platform> Lock for McsK42<P> {
    // Joining is a compare-and-swap, which a thread can lose for ever. After it, the order is FIFO.
    const ABOUT: About = About::new("mcs-k42", "MCS whose lock is its holder's node")
        .in_family(Family::Queue)
        .spinning_locally()
        .following_wait_policy()
        .using(&[Primitive::CompareAndSwap])
        .spinning_on(SpinsOn::OwnMemory)
        .waiting_in_release()
        .with_space("2", "2")
        .published("Auslander and others, K42; in Scott, Shared-Memory Synchronization, 2013")
        .patented("US application 2003/0200457 A1");
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = Node<P>;

    fn new(_: &Setup) -> Self {
        Self(Node { tail: Link::null(), next: Link::null() })
    }

    fn local(&self, _: &Setup, _: usize) -> Node<P> {
        Node { tail: Link::null(), next: Link::null() }
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Node<P>) -> impl FnOnce() {
        if !self.0.tail.load(Relaxed).is_null() || !self.take_if_free() {
            self.contend(me);
        }
        move || self.release()
    }
}

impl<P: Platform> McsK42<P> {
    #[inline(always)]
    fn take_if_free(&self) -> bool {
        // Acquire: pairs with `release`.
        self.0.tail.compare_exchange(ptr::null(), &self.0, Acquire, Relaxed).is_ok()
    }

    #[inline(never)]
    fn contend(&self, me: &Node<P>) {
        let lock = &self.0;
        me.tail.store(me, Relaxed);
        me.next.store(ptr::null(), Relaxed);
        let predecessor = loop {
            let last = lock.tail.load(Relaxed);
            if last.is_null() {
                if self.take_if_free() {
                    return;
                }
            // AcqRel: pairs with our neighbours' exchanges, so that links land after resets.
            } else if lock.tail.compare_exchange(last, me, AcqRel, Relaxed).is_ok() {
                break last;
            }
        };
        P::doorway();
        // SAFETY: nodes outlive every use of the lock.
        // Release: pairs with the load of whoever takes the link.
        unsafe { &*predecessor }.next.store(me, Release);
        let mut wait = P::Wait::default();
        // Acquire: pairs with the hand-over, making the last holder's writes visible.
        while !me.tail.load(Acquire).is_null() {
            wait.pause();
        }

        // The lock takes our place in line.
        let mut successor = me.next.load(Acquire);
        if successor.is_null() {
            lock.next.store(ptr::null(), Relaxed);
            // Release: the next arrival's link must land after that reset.
            if lock.tail.compare_exchange(me, lock, Release, Relaxed).is_ok() {
                return;
            }
            successor = me.next.await_some();
        }
        lock.next.store(successor, Relaxed);
    }

    #[inline(always)]
    fn release(&self) {
        let lock = &self.0;
        // Acquire: pairs with the successor's link.
        let mut successor = lock.next.load(Acquire);
        if successor.is_null() {
            // Release: pairs with `take_if_free`.
            if lock.tail.compare_exchange(lock, ptr::null(), Release, Relaxed).is_ok() {
                return;
            }
            successor = lock.next.await_some();
        }
        // SAFETY: nodes outlive every use of the lock.
        // Release: pairs with the successor's spin.
        unsafe { &*successor }.tail.store(ptr::null(), Release);
    }
}
