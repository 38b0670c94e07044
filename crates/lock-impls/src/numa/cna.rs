//! The compact NUMA-aware lock: an MCS lock whose holder looks down the queue for a waiter on its
//! own node, and sets those that it skips aside in a secondary queue that travels with the lock.
//!
//! Only hand-overs that overtake somebody count against the budget, so
//! a node's turn also takes in those of its waiters that were first in line anyway.

use std::sync::atomic::Ordering::Relaxed;

use super::SORTING_BUDGET;
use crate::line::{Line, Place, PlaceLink};
use crate::{
    About, Atomic, Lock, Native, Order, Platform, Primitive, Setup, SpinsOn, enter_by_holding,
};

/// The status of a holder that overtook nobody, and so has no secondary queue. Each hand-over that
/// overtakes adds one.
const FIRST: u32 = 1;

/// It bounds bypass, and makes runs repeatable.
const COUNTS_ITS_TURNS: &str = "A turn ends after `cohort_budget` hand-overs, not on a random draw, whose mean in CNA's kernel patch is 65,536.";

/// The compact NUMA-aware lock.
pub struct Cna<P: Platform = Native> {
    line: Line<P, Extra<P>>,
}

/// What a place holds beyond MCS's. The hand-over orders every use of the links.
#[doc(hidden)]
pub struct Extra<P: Platform> {
    node: P::U32,
    /// The ends of the secondary queue, when this place is granted a status above [`FIRST`].
    skipped_head: PlaceLink<P, Self>,
    skipped_tail: PlaceLink<P, Self>,
    budget: u32,
}

type Waiter<P> = Place<P, Extra<P>>;

// SAFETY: a thread enters only by finding the line empty or by the holder's one grant.
unsafe impl<P: Platform> Lock for Cna<P> {
    const ABOUT: About = super::about("cna", "MCS that sets waiters from other nodes aside")
        // The longest waiter starts each turn, and the rest of the turn may overtake.
        .with_order(Order::Bounded {
            formula: "(n - 1) × cohort_budget",
            bound: |setup| {
                (setup.threads() as u64).saturating_sub(1) * u64::from(setup.tuned(&SORTING_BUDGET))
            },
        })
        .spinning_locally()
        .using(&[Primitive::Swap, Primitive::CompareAndSwap])
        .spinning_on(SpinsOn::OwnMemory)
        .waiting_in_release()
        .with_space("1", "5")
        .published("Dice and Kogan, EuroSys 2019")
        .departing(&[COUNTS_ITS_TURNS])
        .revised(2)
        .tuned_by(&[SORTING_BUDGET]);
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = Waiter<P>;

    fn new(_: &Setup) -> Self {
        Self { line: Line::new() }
    }

    fn local(&self, setup: &Setup, thread: usize) -> Waiter<P> {
        waiter(setup.node_of(thread), setup.tuned(&SORTING_BUDGET))
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Waiter<P>) -> impl FnOnce() {
        let number = self.acquire(me);
        move || self.release(me, number)
    }
}

impl<P: Platform> Cna<P> {
    /// Returns the status with which the caller got the lock.
    #[inline(always)]
    pub(super) fn acquire(&self, me: &Waiter<P>) -> u32 {
        if self.line.join(me, P::doorway) { me.await_turn() } else { FIRST }
    }

    #[inline(always)]
    fn release(&self, me: &Waiter<P>, number: u32) {
        if number != FIRST || self.line.leave(me, None).is_some() {
            self.hand_over(me, number);
        }
    }

    /// Chooses the next holder, given that there is a successor or a secondary queue.
    #[inline(never)]
    fn hand_over(&self, me: &Waiter<P>, number: u32) {
        let next = self.leave(me, number);
        match next.and_then(|next| sort(me, number, next)) {
            Some((neighbour, status)) => neighbour.grant(status),
            None => end_turn(me, number, next),
        }
    }

    /// Returns the successor of `me`. If there is none, the secondary queue becomes the line.
    pub(super) fn leave<'a>(&self, me: &'a Waiter<P>, number: u32) -> Option<&'a Waiter<P>> {
        self.line.leave(me, skipped(me, number).map(|(_, tail)| tail))
    }
}

/// The place of a thread on `node`.
pub(super) fn waiter<P: Platform>(node: usize, budget: u32) -> Waiter<P> {
    Place::new(Extra {
        node: P::U32::new(node as u32),
        skipped_head: PlaceLink::none(),
        skipped_tail: PlaceLink::none(),
        budget,
    })
}

/// The ends of the secondary queue that came with the status `number`.
fn skipped<P: Platform>(me: &Waiter<P>, number: u32) -> Option<(&Waiter<P>, &Waiter<P>)> {
    match number {
        FIRST => None,
        _ => me.extra.skipped_head.load(Relaxed).zip(me.extra.skipped_tail.load(Relaxed)),
    }
}

/// Finds a neighbour from `next` on while the budget lasts, and sets aside those before it. Gives the
/// status that it must be granted.
pub(super) fn sort<'a, P: Platform>(
    me: &'a Waiter<P>,
    number: u32,
    next: &'a Waiter<P>,
) -> Option<(&'a Waiter<P>, u32)> {
    if number > me.extra.budget {
        return None;
    }
    let (neighbour, before) = find_neighbour(me, next)?;
    let mut skipped = skipped(me, number);
    if let Some(before) = before {
        before.set_next(None);
        skipped = Some((append(skipped, next), before));
    }
    let Some((head, tail)) = skipped else { return Some((neighbour, FIRST)) };
    neighbour.extra.skipped_head.store(Some(head), Relaxed);
    neighbour.extra.skipped_tail.store(Some(tail), Relaxed);
    Some((neighbour, number + 1))
}

/// Those set aside have waited longest, so they go in front of `next`, which `leave` gave.
pub(super) fn end_turn<P: Platform>(me: &Waiter<P>, number: u32, next: Option<&Waiter<P>>) {
    match (next, skipped(me, number)) {
        (Some(next), skipped) => append(skipped, next).grant(FIRST),
        (None, Some((head, _))) => head.grant(FIRST),
        (None, None) => {}
    }
}

/// The first waiter from `next` on that shares the node of `me`, and the last one before it.
fn find_neighbour<'a, P: Platform>(
    me: &Waiter<P>,
    next: &'a Waiter<P>,
) -> Option<(&'a Waiter<P>, Option<&'a Waiter<P>>)> {
    let node = me.extra.node.load(Relaxed);
    let (mut candidate, mut before) = (next, None);
    while candidate.extra.node.load(Relaxed) != node {
        (candidate, before) = (candidate.next()?, Some(candidate));
    }
    Some((candidate, before))
}

/// Puts `rest` behind the chain with these `ends`, and returns the head of the whole.
fn append<'a, P: Platform>(
    ends: Option<(&'a Waiter<P>, &Waiter<P>)>,
    rest: &'a Waiter<P>,
) -> &'a Waiter<P> {
    let Some((head, tail)) = ends else { return rest };
    tail.set_next(Some(rest));
    head
}
