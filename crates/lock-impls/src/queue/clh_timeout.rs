//! CLH with a timeout that never blocks. A waiter that gives up points its node at its predecessor
//! and goes; its successor steps over the node and hands it back.
//!
//! A node that was left behind cannot be reused until then, so each thread has a pool. As in the
//! paper, the pool grows when all its nodes are out, which takes a run of timeouts.

use std::cell::{Cell, RefCell};
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::time::Duration;

use crate::patience::{Forever, Limited, Patience};
use crate::words::{Link, from_word, to_word};
use crate::{
    About, Array, Atomic, Family, Lock, Native, Order, Padded, Platform, Primitive, Setup, SpinsOn,
    enter_by_holding, finally,
};

/// The CLH lock that a waiter can leave.
pub struct ClhTimeout<P: Platform = Native> {
    /// The last node in line, or null.
    tail: Link<P, Node<P>>,
}

/// One of the three states below, or else the address of the node that its owner was waiting on
/// when it gave up.
struct Node<P: Platform>(P::U64);

/// Its owner wants or holds the lock.
const ACTIVE: u64 = 0;
/// Its owner has let go of the lock.
const RELEASED: u64 = 1;
/// Its successor has finished with it.
const RETURNED: u64 = 2;

/// A thread's nodes.
#[doc(hidden)]
pub struct Pool<P: Platform> {
    /// An `ACTIVE` node that is in no queue, or null.
    ready: Cell<*const Node<P>>,
    batches: RefCell<Vec<Array<Padded<Node<P>>>>>,
}

// SAFETY: the pointer is to one of the pool's own nodes, which do not move with it.
unsafe impl<P: Platform> Send for Pool<P> {}

// SAFETY: each node has one successor at a time, which enters only if the node is `RELEASED`.
unsafe impl<P: Platform> Lock for ClhTimeout<P> {
    const ABOUT: About = About::new("clh-timeout", "clh that a waiter can leave")
        .in_family(Family::Queue)
        .with_order(Order::Fifo)
        .spinning_locally()
        .following_wait_policy()
        .giving_up()
        .using(&[Primitive::Swap, Primitive::CompareAndSwap])
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("1", "2, more after timeouts")
        .published("Scott, PODC 2002");
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = Pool<P>;

    fn new(_: &Setup) -> Self {
        Self { tail: Link::null() }
    }

    fn local(&self, setup: &Setup, _: usize) -> Pool<P> {
        let batch = setup.array(Pool::<P>::BATCH, Pool::node);
        Pool { ready: Cell::new(ptr::null()), batches: RefCell::new(vec![batch]) }
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Pool<P>) -> impl FnOnce() {
        let node = me.take();
        self.acquire(me, node, Forever::<P>::new());
        move || self.leave(me, node, ptr::null(), RELEASED)
    }

    #[inline(always)]
    unsafe fn enter_within<R: Send>(
        &self,
        me: &Pool<P>,
        patience: Duration,
        critical: impl FnOnce() -> R + Send,
    ) -> Option<R> {
        let node = me.take();
        let acquired = self.acquire(me, node, Limited::<P>::new(patience));
        acquired.then(|| finally(critical, || self.leave(me, node, ptr::null(), RELEASED)))
    }
}

impl<P: Platform> ClhTimeout<P> {
    #[inline(always)]
    fn acquire(&self, me: &Pool<P>, node: &Node<P>, mut patience: impl Patience) -> bool {
        // AcqRel: pairs with `leave`, and with other swaps so that nobody sees a node's former life.
        let mut ahead = self.tail.swap(node, AcqRel);
        P::doorway();
        // SAFETY: nodes outlive every use of the lock.
        while let Some(predecessor) = unsafe { ahead.as_ref() } {
            // Acquire: pairs with the last store in `leave`.
            match predecessor.0.load(Acquire) {
                ACTIVE if patience.pause() => continue,
                ACTIVE => {
                    self.leave(me, node, ahead, to_word(ahead));
                    return false;
                }
                RELEASED => ahead = ptr::null(),
                further => ahead = from_word(further),
            }
            // Release: pairs with `Pool::find`.
            predecessor.0.store(RETURNED, Release);
        }
        true
    }

    /// Takes `node` off the end of the line, or else leaves `message` in it for its successor.
    #[inline(always)]
    fn leave(&self, me: &Pool<P>, node: &Node<P>, ahead: *const Node<P>, message: u64) {
        // Release: pairs with the next arrival's swap. Acquire: pairs with a successor that gave
        // up, so that its last look at our node comes before the node's next use.
        if self.tail.compare_exchange(node, ahead, AcqRel, Relaxed).is_ok() {
            me.ready.set(node);
        } else {
            // Release: pairs with the successor's spin.
            node.0.store(message, Release);
        }
    }
}

impl<P: Platform> Pool<P> {
    /// Without timeouts, one node is in line while the last may still be with a successor.
    const BATCH: usize = 2;

    fn node(_: usize) -> Padded<Node<P>> {
        Padded(Node(P::U64::new(RETURNED)))
    }

    /// An `ACTIVE` node that is in no queue.
    #[inline(always)]
    fn take(&self) -> &Node<P> {
        let ready = self.ready.replace(ptr::null());
        // SAFETY: the pool's nodes neither move nor go until it is dropped.
        unsafe { &*if ready.is_null() { self.find() } else { ready } }
    }

    fn find(&self) -> *const Node<P> {
        let mut batches = self.batches.borrow_mut();
        loop {
            let mut nodes = batches.iter().flat_map(|batch| batch.iter());
            // Acquire: pairs with the store that returned it.
            if let Some(Padded(node)) = nodes.find(|node| node.0.0.load(Acquire) == RETURNED) {
                node.0.store(ACTIVE, Relaxed);
                return node;
            }
            batches.push(Array::new((0..Self::BATCH).map(Self::node), None));
        }
    }
}
