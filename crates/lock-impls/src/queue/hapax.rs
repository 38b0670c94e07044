//! The hapax lock. Each arrival swaps in a value that is never used again, and waits for its
//! predecessor to write its own value back: in the lock, and in a slot hashed from that value, on
//! which the waiter spins. No pointer passes between threads.

use std::cell::Cell;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use crate::common_table::{CARRIES_A_POINTER, CommonTable, WAITING_SLOTS};
use crate::{
    About, Atomic, Family, Lock, Native, Order, Platform, Primitive, Setup, SpinsOn, Wait,
    enter_by_holding,
};

/// A thread takes its values in blocks of so many, which all hash to one slot.
const BLOCK: u64 = 1 << 16;

/// The hapax lock.
pub struct Hapax<P: Platform = Native> {
    /// The values of the last thread to arrive, and of the last to leave.
    arrived: P::U64,
    departed: P::U64,
    slots: CommonTable<P, Self>,
}

/// A thread's next value, and the table that its block came from.
#[doc(hidden)]
pub struct Values {
    next: Cell<u64>,
    table: Cell<u64>,
}

// SAFETY: each value has one successor, which enters only once the value's owner has published it.
unsafe impl<P: Platform> Lock for Hapax<P> {
    const ABOUT: About = About::new("hapax", "a queue of values that are never reused")
        .in_family(Family::Queue)
        .with_order(Order::Fifo)
        .following_wait_policy()
        .using(&[Primitive::Swap])
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("2, and waiting_slots for all locks", "0")
        .tuned_by(&[WAITING_SLOTS])
        .published("Dice and Kogan, arXiv 2511.14608")
        .departing(&[
            CARRIES_A_POINTER,
            "It is the form whose waiters are invisible to the releaser.",
        ]);
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = Values;

    fn new(setup: &Setup) -> Self {
        let slots = CommonTable::new(setup, &WAITING_SLOTS);
        Self { arrived: P::U64::new(0), departed: P::U64::new(0), slots }
    }

    fn local(&self, _: &Setup, _: usize) -> Values {
        Values { next: Cell::new(0), table: Cell::new(0) }
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Values) -> impl FnOnce() {
        let value = self.fresh_value(me);
        let slot = self.slot_of(value);
        let predecessor = self.arrived.swap(value, Relaxed);
        P::doorway();
        // Acquire: pairs with the predecessor's release, making its writes visible.
        if self.departed.load(Acquire) != predecessor {
            self.await_departure(predecessor);
        }
        move || {
            self.departed.store(value, Release);
            // Whoever finds our slot overwritten must then find the store above.
            P::fence_unless_tso();
            slot.store(value, Release);
        }
    }
}

impl<P: Platform> Hapax<P> {
    #[inline(always)]
    fn fresh_value(&self, me: &Values) -> u64 {
        let mut value = me.next.get();
        if value.is_multiple_of(BLOCK) || me.table.get() != self.slots.identity() {
            std::hint::cold_path();
            value = self.slots.fresh_number() * BLOCK;
            me.table.set(self.slots.identity());
        }
        me.next.set(value + 1);
        value
    }

    /// The paper's stride of 17 puts neighbouring blocks on different lines.
    #[inline(always)]
    fn slot_of(&self, value: u64) -> &P::U64 {
        self.slots.slot((value / BLOCK).wrapping_mul(17))
    }

    #[inline(never)]
    fn await_departure(&self, predecessor: u64) {
        let (slot, mut last_seen) = (self.slot_of(predecessor), 0);
        let mut wait = P::Wait::default();
        loop {
            // Acquire, here and below: pairs with the predecessor's release.
            match slot.load(Acquire) {
                seen if seen == predecessor => return,
                seen if seen == last_seen => wait.pause(),
                // It may have overwritten the value that we wait for.
                seen => {
                    last_seen = seen;
                    P::fence_unless_tso();
                    if self.departed.load(SeqCst) == predecessor {
                        return;
                    }
                }
            }
        }
    }
}
