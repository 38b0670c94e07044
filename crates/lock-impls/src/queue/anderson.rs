//! Anderson's array lock. Each arrival takes the next slot of a ring and spins on it until its
//! predecessor raises it.
//!
//! The ring's length is rounded up to a power of two. That divides the counter's range, so the
//! counter may wrap whatever the number of threads, and finding a slot takes no division.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::seat::Seat;
use crate::words::{FIRST_TICKET, Flag};
use crate::{
    About, Array, Atomic, Family, Lock, Native, Order, Padded, Platform, Primitive, Setup, SpinsOn,
    Tunable, Wait, enter_by_holding,
};

const SLOT_BYTES: Tunable = Tunable::new(
    "slot_bytes",
    "the distance between slots, in bytes, rounded up to a power of two",
    128,
    4..=1024,
);

/// The flags that fill 128 bytes. Those between the slots are padding.
const FLAGS_PER_BLOCK: usize = 32;
type Block<P> = Padded<[Flag<P>; FLAGS_PER_BLOCK]>;

/// Anderson's array lock.
pub struct Anderson<P: Platform = Native> {
    /// The next arrival's position, counted in flags.
    next: P::U32,
    /// At most one slot is raised: that of the thread whose turn it is.
    blocks: Array<Block<P>>,
}

/// A thread's copy of the ring's shape.
#[doc(hidden)]
pub struct Ring<P: Platform> {
    blocks: Seat<Block<P>>,
    stride: u32,
    mask: u32,
}

// SAFETY: no two waiters share a slot, and a holder lowers its own before it raises the next.
unsafe impl<P: Platform> Lock for Anderson<P> {
    const ABOUT: About = About::new("anderson", "a ring of padded slots, one for each waiter")
        .in_family(Family::Queue)
        .with_order(Order::Fifo)
        .spinning_locally()
        .following_wait_policy()
        .using(&[Primitive::FetchAdd])
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("n + 1", "0")
        .tuned_by(&[SLOT_BYTES])
        .published("Anderson, IEEE TPDS 1990")
        .departing(&["The ring is rounded up to a power of two, so that the counter may wrap."]);

    type Local = Ring<P>;

    fn new(setup: &Setup) -> Self {
        let (stride, mask) = stride_and_mask(setup);
        let first = FIRST_TICKET.wrapping_mul(stride);
        let flag = |index| Flag::new(index == (first & mask) as usize);
        let blocks = setup.array(mask as usize / FLAGS_PER_BLOCK + 1, |block| {
            Padded(std::array::from_fn(|index| flag(block * FLAGS_PER_BLOCK + index)))
        });
        Self { next: P::U32::new(first), blocks }
    }

    fn local(&self, setup: &Setup, thread: usize) -> Ring<P> {
        let (stride, mask) = stride_and_mask(setup);
        Ring { blocks: Seat::new(&self.blocks, thread), stride, mask }
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, ring: &Ring<P>) -> impl FnOnce() {
        const { assert!(size_of::<Block<P>>() == FLAGS_PER_BLOCK * size_of::<Flag<P>>()) };
        let Ring { stride, mask, .. } = *ring;
        // SAFETY: the blocks are this lock's.
        let flags = unsafe { ring.blocks.items() }.as_ptr().cast::<Flag<P>>();
        // SAFETY: the blocks hold more than `mask` flags, with no gaps between them.
        let slot = |position: u32| unsafe { &*flags.add((position & mask) as usize) };

        // AcqRel: pairs with other arrivals, one of which has seen our slot lowered since last lap.
        let position = self.next.fetch_add(stride, AcqRel);
        P::doorway();
        let (mine, successor) = (slot(position), slot(position.wrapping_add(stride)));
        let mut wait = P::Wait::default();
        // Acquire: pairs with the predecessor's hand-over, making its writes visible.
        while !mine.load(Acquire) {
            wait.pause();
        }
        mine.store(false, Relaxed);
        // Release: pairs with the successor's spin.
        move || successor.store(true, Release)
    }
}

/// The distance between slots and the ring's length less one, both in flags.
fn stride_and_mask(setup: &Setup) -> (u32, u32) {
    let stride = setup.tuned(&SLOT_BYTES).next_power_of_two() / 4;
    let flags = setup.threads().next_power_of_two() as u64 * u64::from(stride);
    (stride, u32::try_from(flags - 1).expect("more slots than the counter can number"))
}
