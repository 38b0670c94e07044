//! Kessels's tournament. Each node is Peterson's lock with its victim split in two bits, so that every
//! word has one writer: side 0 makes the bits equal, side 1 makes them differ, and whoever wrote last waits.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::{Side, about, tree, wait_while};
use crate::seat::Seat;
use crate::words::Flag;
use crate::{
    About, Array, Lock, Native, Padded, Platform, Progress, Setup, SpinsOn, enter_by_holding,
};

/// Kessels's lock.
pub struct Kessels<P: Platform = Native>(Array<Padded<Node<P>>>);

/// A lock for two sides.
#[doc(hidden)]
pub struct Node<P: Platform> {
    wants: [Flag<P>; 2],
    turns: [Flag<P>; 2],
}

// SAFETY: each node admits one thread from its two subtrees, and the root is one of them.
unsafe impl<P: Platform> Lock for Kessels<P> {
    const ABOUT: About = about("kessels", "a tree of Peterson locks with one writer for each word")
        .with_progress(Progress::StarvationFree)
        .spinning_on(SpinsOn::CachedCopy)
        .releasing_at_once()
        .with_space("4(n - 1)", "0")
        .published("Kessels, Acta Informatica 1982");

    type Local = Seat<Padded<Node<P>>>;

    fn new(setup: &Setup) -> Self {
        let pair = || [false; 2].map(Flag::new);
        Self(setup.array(setup.threads() - 1, |_| Padded(Node { wants: pair(), turns: pair() })))
    }

    fn local(&self, _: &Setup, thread: usize) -> Self::Local {
        Seat::new(&self.0, thread)
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Self::Local) -> impl FnOnce() {
        // SAFETY: the seat is in this lock's array.
        let path = tree::path(unsafe { me.items() }, me.thread);
        path.clone().for_each(|(node, _, side)| node.acquire(side));
        move || {
            for (node, _, side) in path.rev() {
                side.mine_and_theirs(&node.wants).0.store(false, Release);
            }
        }
    }
}

impl<P: Platform> Node<P> {
    #[inline(always)]
    fn acquire(&self, me: Side) {
        let (i_want, they_want) = me.mine_and_theirs(&self.wants);
        let (my_turn, their_turn) = me.mine_and_theirs(&self.turns);
        i_want.store(true, Relaxed);
        P::fence(SeqCst);
        let theirs = their_turn.load(Acquire);
        my_turn.store(theirs ^ me.0, Release);
        P::fence(SeqCst);
        wait_while(&mut P::Wait::default(), || {
            they_want.load(Acquire) && their_turn.load(Acquire) == theirs
        });
    }
}
