//! The CLH lock. Each arrival swaps its node into the tail and spins on the node that it displaced.
//! It leaves its own node to its successor and keeps the predecessor's for next time.

use std::cell::Cell;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::words::{Flag, Link};
use crate::{
    About, Array, Family, Lock, Native, Order, Padded, Platform, Primitive, Setup, SpinsOn, Wait,
    enter_by_holding,
};

/// The CLH queue lock.
pub struct Clh<P: Platform = Native> {
    /// The last node in line. A node is raised while its owner wants or holds the lock.
    tail: Link<P, Flag<P>>,
    /// Nodes pass from thread to thread, so the lock owns them all.
    nodes: Array<Padded<Flag<P>>>,
}

/// The node that a thread will queue next.
#[doc(hidden)]
pub struct Spare<P: Platform>(Cell<*const Flag<P>>);

// SAFETY: it points to an atomic, which any thread may use.
unsafe impl<P: Platform> Send for Spare<P> {}

// SAFETY: each node has one successor, which enters only once the node's owner has left.
unsafe impl<P: Platform> Lock for Clh<P> {
    const ABOUT: About = About::new(
        "clh",
        "an implicit queue; each waiter spins on its predecessor's node",
    )
    .in_family(Family::Queue)
    .with_order(Order::Fifo)
    .spinning_locally()
    .following_wait_policy()
    .using(&[Primitive::Swap])
    .spinning_on(SpinsOn::CachedCopy)
    .releasing_at_once()
    .with_space("n + 2", "0")
    .published(
        "Craig, University of Washington TR 93-02-02; Magnusson, Landin and Hagersten, IPPS 1994",
    );

    type Local = Spare<P>;

    fn new(setup: &Setup) -> Self {
        let nodes = setup.array(setup.threads() + 1, |_| Padded(Flag::new(false)));
        Self { tail: Link::new(&nodes[setup.threads()].0), nodes }
    }

    fn local(&self, _: &Setup, thread: usize) -> Spare<P> {
        Spare(Cell::new(&self.nodes[thread].0))
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Spare<P>) -> impl FnOnce() {
        // SAFETY: every node is one of this lock's.
        let node = unsafe { &*me.0.get() };
        node.store(true, Relaxed);
        // AcqRel: pairs with our neighbours' swaps, so nobody sees a node as it was before it rose.
        // SAFETY: every node is one of this lock's.
        let predecessor = unsafe { &*self.tail.swap(node, AcqRel) };
        P::doorway();
        me.0.set(predecessor);
        let mut wait = P::Wait::default();
        // Acquire: pairs with the predecessor's release, making its writes visible.
        while predecessor.load(Acquire) {
            wait.pause();
        }
        // Release: pairs with the successor's spin.
        move || node.store(false, Release)
    }
}
