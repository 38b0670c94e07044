//! Graunke and Thakkar's lock. Each thread has a flag that it flips on every release. An arrival
//! swaps in its flag's address and present value, and waits for the flag that it displaced to flip.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::words::{Flag, from_word, to_word};
use crate::{
    About, Atomic, Family, Lock, Native, Order, Platform, Primitive, Setup, SpinsOn, Wait,
    enter_by_holding,
};

/// Graunke and Thakkar's queue lock.
pub struct GraunkeThakkar<P: Platform = Native> {
    /// The last arrival's node, with the value that means "still held" in bit 0. At first, 0.
    tail: P::U64,
}

/// A thread's flag, aligned so that its address has a bit to spare.
#[repr(align(2))]
#[doc(hidden)]
pub struct Node<P: Platform>(Flag<P>);

// SAFETY: a flag flips once between its owner's arrivals, and one successor waits for that flip.
unsafe impl<P: Platform> Lock for GraunkeThakkar<P> {
    const ABOUT: About =
        About::new("graunke-thakkar", "each waiter watches its predecessor's flag flip")
            .in_family(Family::Queue)
            .with_order(Order::Fifo)
            .spinning_locally()
            .following_wait_policy()
            .using(&[Primitive::Swap])
            .spinning_on(SpinsOn::CachedCopy)
            .releasing_at_once()
            .with_space("1", "1 for each lock")
            .published("Graunke and Thakkar, IEEE Computer 1990");

    type Local = Node<P>;

    fn new(_: &Setup) -> Self {
        Self { tail: P::U64::new(0) }
    }

    fn local(&self, _: &Setup, _: usize) -> Node<P> {
        Node(Flag::new(false))
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Node<P>) -> impl FnOnce() {
        let held = me.0.load(Relaxed);
        // AcqRel: pairs with our neighbours' swaps, so nobody sees a flag from before its last flip.
        let ahead = self.tail.swap(to_word(me) | u64::from(held), AcqRel);
        P::doorway();
        // SAFETY: nodes outlive every use of the lock.
        if let Some(predecessor) = unsafe { from_word::<Node<P>>(ahead & !1).as_ref() } {
            let mut wait = P::Wait::default();
            // Acquire: pairs with the predecessor's flip, making its writes visible.
            while predecessor.0.load(Acquire) == (ahead & 1 == 1) {
                wait.pause();
            }
        }
        // Release: pairs with the successor's spin.
        move || me.0.store(!held, Release)
    }
}
