//! The MCS lock. Waiters form a linked list; each spins on a flag in its own node until its
//! predecessor clears it.

use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::words::{Flag, Link};
use crate::{
    About, Family, Lock, Native, Order, Platform, Primitive, Setup, SpinsOn, Wait, enter_by_holding,
};

/// The MCS queue lock.
pub struct Mcs<P: Platform = Native> {
    /// The last node in line, or null while the lock is free.
    tail: Link<P, Node<P>>,
}

/// A thread's place in line.
#[doc(hidden)]
pub struct Node<P: Platform> {
    /// The successor, once it has linked itself. Null between acquisitions.
    next: Link<P, Node<P>>,
    waiting: Flag<P>,
}

// SAFETY: a thread enters only by finding no tail or by its one predecessor's hand-over.
unsafe impl<P: Platform> Lock for Mcs<P> {
    const ABOUT: About = About::new("mcs", "a linked queue; each waiter spins on its own node")
        .in_family(Family::Queue)
        .with_order(Order::Fifo)
        .spinning_locally()
        .following_wait_policy()
        .using(&[Primitive::Swap, Primitive::CompareAndSwap])
        .spinning_on(SpinsOn::OwnMemory)
        .waiting_in_release()
        .with_space("1", "2")
        .published("Mellor-Crummey and Scott, ACM TOCS 1991");
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = Node<P>;

    fn new(_: &Setup) -> Self {
        Self { tail: Link::null() }
    }

    fn local(&self, _: &Setup, _: usize) -> Node<P> {
        Node { next: Link::null(), waiting: Flag::new(false) }
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Node<P>) -> impl FnOnce() {
        self.acquire(me);
        move || self.release(me)
    }
}

impl<P: Platform> Mcs<P> {
    #[inline(always)]
    fn acquire(&self, me: &Node<P>) {
        // Acquire: pairs with the Release that emptied the queue. Release: the successor's link
        // must land after our last reset of `next`.
        let predecessor = self.tail.swap(me, AcqRel);
        P::doorway();
        // SAFETY: nodes outlive every use of the lock.
        let Some(predecessor) = (unsafe { predecessor.as_ref() }) else { return };
        me.waiting.store(true, Relaxed);
        // Release: pairs with the Acquire in `release`, so the hand-over lands after `waiting` rose.
        predecessor.next.store(me, Release);
        let mut wait = P::Wait::default();
        // Acquire: pairs with the predecessor's hand-over, making its writes visible.
        while me.waiting.load(Acquire) {
            wait.pause();
        }
    }

    #[inline(always)]
    fn release(&self, me: &Node<P>) {
        // Acquire: pairs with the successor's link.
        let mut next = me.next.load(Acquire);
        if next.is_null() {
            // Release: pairs with the next arrival's swap.
            if self.tail.compare_exchange(me, ptr::null(), Release, Relaxed).is_ok() {
                return;
            }
            let mut wait = P::Wait::default();
            loop {
                next = me.next.load(Acquire);
                if !next.is_null() {
                    break;
                }
                wait.pause();
            }
        }
        // SAFETY: nodes outlive every use of the lock.
        // Release: pairs with the successor's spin.
        unsafe { &*next }.waiting.store(false, Release);
        me.next.store(ptr::null(), Relaxed);
    }
}
