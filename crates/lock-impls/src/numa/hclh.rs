//! The hierarchical CLH lock. Waiters join their NUMA node's CLH queue, and the first of each
//! batch, its master, splices the whole batch onto a global CLH queue with one swap.
//!
//! A node's tail goes on pointing at a spliced cell after another thread has recycled it. The paper
//! detects that by a cluster id in the cell, which fails if the cell comes back to the same node: a
//! thread can then wait for its own successor. Hence the generations here.

use std::cell::Cell;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::item::Item;
use crate::seat::Seat;
use crate::{
    About, Array, Atomic, Lock, Native, Padded, Platform, Primitive, Progress, Setup, SpinsOn,
    Tunable, Wait, enter_by_holding,
};

// A tag names one use of one cell: the cell's index in the low 16 bits, then the two flags' places,
// then a generation of 46 bits. A cell holds its current tag with these flags.
/// The cell's owner has not released the lock.
const BUSY: u64 = 1 << 16;
/// The cell ends a batch, so its successor on the node is the next master.
const SPLICED: u64 = 1 << 17;
const GENERATION: u64 = 1 << 18;
/// The last generation before the count wraps, so that every run crosses the wrap.
const FIRST_GENERATION: u64 = GENERATION.wrapping_neg();

/// Ours, and so off by default. The delay lasts while the node's previous batch is still queued.
const COMBINING_DELAY: Tunable = Tunable::new(
    "combining_delay",
    "the most polls for which a master lets its batch grow, when there are several nodes",
    0,
    0..=1 << 20,
);

/// The hierarchical CLH lock.
pub struct Hclh<P: Platform = Native> {
    /// The tag that ends the last batch.
    global_tail: P::U64,
    /// For each node, the tag of its latest arrival.
    node_tails: Array<Padded<P::U64>>,
    /// One for each thread, and one that starts as every queue's tail.
    cells: Array<Padded<P::U64>>,
}

/// A thread's spare cell and its way to the queues.
#[doc(hidden)]
pub struct Local<P: Platform> {
    /// The tag under which it will next queue.
    tag: Cell<u64>,
    node_tail: Item<P::U64>,
    cells: Seat<Padded<P::U64>>,
    combining_delay: u32,
}

// SAFETY: the batches form one CLH queue, in which a thread enters once its predecessor has left.
unsafe impl<P: Platform> Lock for Hclh<P> {
    const ABOUT: About = super::about("hclh", "each node's CLH queue is spliced onto a global one")
        .with_progress(Progress::StarvationFree)
        .using(&[Primitive::Swap])
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("n + 2 + nodes", "0")
        .for_at_most(u16::MAX as usize)
        .published("Luchangco, Nussbaum and Shavit, Euro-Par 2006")
        .departing(&[
            "A recycled cell is told by a generation number, since the paper's cluster id can deadlock.",
            "A master splices at once, as in Concurrency Kit, without the paper's estimated delay.",
        ])
        .revised(2)
        .tuned_by(&[COMBINING_DELAY]);

    type Local = Local<P>;

    fn new(setup: &Setup) -> Self {
        let spare = u16::try_from(setup.threads()).expect("hclh serves at most 65535 threads");
        let tail = FIRST_GENERATION | u64::from(spare);
        Self {
            global_tail: P::U64::new(tail),
            node_tails: setup.array(setup.nodes(), |_| Padded(P::U64::new(tail))),
            cells: setup.array(setup.threads() + 1, |_| Padded(P::U64::new(tail | SPLICED))),
        }
    }

    fn local(&self, setup: &Setup, thread: usize) -> Local<P> {
        Local {
            tag: Cell::new(FIRST_GENERATION | thread as u64),
            node_tail: Item::of(&self.node_tails, setup.node_of(thread)),
            cells: Seat::new(&self.cells, thread),
            combining_delay: if setup.nodes() > 1 { setup.tuned(&COMBINING_DELAY) } else { 0 },
        }
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Local<P>) -> impl FnOnce() {
        let tag = me.tag.get();
        // SAFETY: the seat is in this lock's array.
        let cells = unsafe { me.cells.items() };
        let mine = cell(cells, tag);
        mine.store(tag | BUSY, Relaxed);
        let predecessor = self.acquire(me, cells, tag);
        me.tag.set(predecessor.wrapping_add(GENERATION));
        // Relaxed: our master's mark came before our turn. Release: pairs with the successor's spin.
        move || mine.store(mine.load(Relaxed) & !BUSY, Release)
    }
}

impl<P: Platform> Hclh<P> {
    /// Returns the tag of the last holder, whose cell is now the caller's.
    #[inline(always)]
    fn acquire(&self, me: &Local<P>, cells: &[Padded<P::U64>], tag: u64) -> u64 {
        // AcqRel: whoever finds a tag in a tail also finds its cell made busy.
        let neighbour = me.node_tail.swap(tag, AcqRel);
        P::doorway();
        let mut wait = P::Wait::default();
        loop {
            // Acquire: pairs with the neighbour's release, or with its master's mark.
            let state = cell(cells, neighbour).load(Acquire);
            if state == neighbour {
                return neighbour;
            }
            // Only we may recycle the cell unless it ended a batch, so another generation says
            // the same as the mark.
            if state != neighbour | BUSY {
                return self.splice(me, cells, neighbour);
            }
            wait.pause();
        }
    }

    /// As master, moves the node's waiters to the global queue and waits at their head.
    #[inline(always)]
    fn splice(&self, me: &Local<P>, cells: &[Padded<P::U64>], neighbour: u64) -> u64 {
        if me.combining_delay != 0 {
            let queued = neighbour | SPLICED | BUSY;
            P::spin_briefly(me.combining_delay, || cell(cells, neighbour).load(Relaxed) != queued);
        }
        // Acquire: pairs with the last arrival's swap, so the mark lands after its own store.
        let last = me.node_tail.load(Acquire);
        // AcqRel: as for the node's tail.
        let predecessor = self.global_tail.swap(last, AcqRel);
        // A plain store, since the cell's owner is waiting behind us. Release: the next master
        // splices after we have.
        cell(cells, last).store(last | SPLICED | BUSY, Release);
        let mut wait = P::Wait::default();
        // Acquire: pairs with the predecessor's release.
        while cell(cells, predecessor).load(Acquire) & BUSY != 0 {
            wait.pause();
        }
        predecessor
    }
}

/// The cell that `tag` names, among all of its lock's.
#[inline(always)]
fn cell<T>(cells: &[Padded<T>], tag: u64) -> &T {
    // SAFETY: every tag's index is at most the thread count.
    unsafe { cells.get_unchecked(usize::from(tag as u16)) }
}
