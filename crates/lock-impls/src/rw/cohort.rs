//! The cohort readers-writer lock with writer preference, C-RW-WP. Writers take a cohort lock, and
//! readers count themselves in on their own node. A reader that has waited too long raises a barrier,
//! which keeps new writers out until it is in.

use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};

use crate::item::Item;
use crate::numa::COHORT_BUDGET;
use crate::numa::cohort_ticket::CohortTicket;
use crate::registers::wait_while;
use crate::{
    About, Array, Atomic, Lock, Native, Padded, Platform, Primitive, Setup, SpinsOn, Tunable,
    enter_by_holding,
};

/// The default is Concurrency Kit's.
const READER_PATIENCE: Tunable =
    Tunable::new("reader_patience", "polls before a reader bars new writers", 1000, 0..=1 << 24);

/// The cohort readers-writer lock.
pub struct RwCohort<P: Platform = Native> {
    writers: CohortTicket<P>,
    /// For each node, its readers that are inside or about to look for a writer. Then the barrier:
    /// the readers whose patience has run out.
    counts: Array<Padded<P::U32>>,
}

/// A thread's way to its node's state.
#[doc(hidden)]
pub struct Local<P: Platform> {
    writer: <CohortTicket<P> as Lock>::Local,
    readers: Item<P::U32>,
    barrier: Item<P::U32>,
    patience: u32,
}

// SAFETY: writers hold the cohort lock, and a writer and a reader cannot miss each other.
unsafe impl<P: Platform> Lock for RwCohort<P> {
    const ABOUT: About =
        super::about("rw-cohort", "a cohort lock for writers; a count of readers for each node")
            .following_wait_policy()
            .following_domain()
            .using(&[Primitive::FetchAdd])
            .spinning_on(SpinsOn::CachedCopy)
            .releasing_at_once()
            .with_space("3 + 4 × nodes", "0")
            .published("Calciu, Dice, Lev, Luchangco, Marathe and Shavit, PPoPP 2013")
            .departing(&[
                "The writers' lock is `cohort-ticket`, and each node has one count of readers, not one of arrivals and one of departures.",
            ])
            .tuned_by(&[COHORT_BUDGET, READER_PATIENCE]);

    type Local = Local<P>;

    fn new(setup: &Setup) -> Self {
        let counts = setup.array(setup.nodes() + 1, |_| Padded(P::U32::new(0)));
        Self { writers: CohortTicket::new(setup), counts }
    }

    fn local(&self, setup: &Setup, thread: usize) -> Local<P> {
        Local {
            writer: self.writers.local(setup, thread),
            readers: Item::of(&self.counts, setup.node_of(thread)),
            barrier: Item::of(&self.counts, setup.nodes()),
            patience: setup.tuned(&READER_PATIENCE),
        }
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Local<P>) -> impl FnOnce() {
        wait_while(&mut P::Wait::default(), || me.barrier.load(Relaxed) != 0);
        // SAFETY: the caller keeps the same contract.
        let release = unsafe { self.writers.hold(&me.writer) };
        // The ticket that announces us to the readers was a read-modify-write.
        P::fence_unless_tso();
        let mut wait = P::Wait::default();
        for readers in &self.counts[..self.counts.len() - 1] {
            // It also acquires from the readers' releases.
            wait_while(&mut wait, || readers.load(SeqCst) != 0);
        }
        release
    }

    #[inline(always)]
    unsafe fn hold_shared(&self, me: &Local<P>) -> impl FnOnce() {
        if !self.try_read(me) {
            self.wait_to_read(me);
        }
        // Release: pairs with the next writer's look.
        move || _ = me.readers.fetch_sub(1, Release)
    }
}

impl<P: Platform> RwCohort<P> {
    /// Counts the reader in, and says whether it may stay.
    #[inline(always)]
    fn try_read(&self, me: &Local<P>) -> bool {
        me.readers.fetch_add(1, SeqCst);
        P::order_seq_cst();
        self.writers.is_idle()
    }

    #[cold]
    fn wait_to_read(&self, me: &Local<P>) {
        let (mut polls_left, mut has_raised) = (me.patience, false);
        loop {
            me.readers.fetch_sub(1, Relaxed);
            let is_idle = P::spin_briefly(polls_left, || {
                polls_left -= 1;
                self.writers.is_idle()
            });
            if !is_idle && !std::mem::replace(&mut has_raised, true) {
                me.barrier.fetch_add(1, Relaxed);
            }
            wait_while(&mut P::Wait::default(), || !is_idle && !self.writers.is_idle());
            if self.try_read(me) {
                break;
            }
        }
        if has_raised {
            me.barrier.fetch_sub(1, Relaxed);
        }
    }
}
