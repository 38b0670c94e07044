//! MCSH. A thread leaves the MCS queue before it enters, and notes its successor in the lock. So
//! release never waits, and is given nothing. A flag holds back an arrival that finds the queue empty.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::line::{Line, Place, PlaceLink};
use crate::words::Flag;
use crate::{
    About, Family, Lock, Native, Order, Platform, Primitive, Setup, SpinsOn, Wait, enter_by_holding,
};

const GRANTED: u32 = 1;

/// The MCSH lock.
pub struct Mcsh<P: Platform = Native> {
    line: Line<P, ()>,
    /// The holder's successor, if it had one when it entered.
    successor: PlaceLink<P, ()>,
    is_free: Flag<P>,
}

// SAFETY: only the head of the line enters, once the last holder has granted it or freed the lock.
unsafe impl<P: Platform> Lock for Mcsh<P> {
    const ABOUT: About = About::new("mcsh", "MCS whose holder leaves its successor in the lock")
        .in_family(Family::Queue)
        .with_order(Order::Fifo)
        .spinning_locally()
        .following_wait_policy()
        .using(&[Primitive::Swap, Primitive::CompareAndSwap])
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("3", "2")
        .published("Hesselink and Buhr, ACM TOPC 2023");
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = Place<P, ()>;

    fn new(_: &Setup) -> Self {
        Self { line: Line::new(), successor: PlaceLink::none(), is_free: Flag::new(true) }
    }

    fn local(&self, _: &Setup, _: usize) -> Place<P, ()> {
        Place::new(())
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Place<P, ()>) -> impl FnOnce() {
        if self.line.join(me, P::doorway) {
            me.await_turn();
        } else {
            let mut wait = P::Wait::default();
            // Acquire: pairs with the last holder's release.
            while !self.is_free.load(Acquire) {
                wait.pause();
            }
        }
        self.is_free.store(false, Relaxed);
        self.successor.store(self.line.leave(me, None), Relaxed);
        move || {
            let successor = self.successor.load(Relaxed);
            // Release: pairs with the spin above.
            self.is_free.store(true, Release);
            if let Some(successor) = successor {
                successor.grant(GRANTED);
            }
        }
    }
}
