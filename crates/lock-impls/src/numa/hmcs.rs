//! The hierarchical MCS lock, with two levels. The head of each NUMA node's MCS queue stands for
//! the node in a global MCS queue, and the node keeps the lock for a bounded number of holders.

use super::COHORT_BUDGET;
use super::node_queue::{Member, NodeQueues};
use crate::item::Item;
use crate::line::{Line, Place};
use crate::{
    About, Array, Lock, Native, Padded, Platform, Primitive, Progress, Setup, SpinsOn,
    enter_by_holding,
};

const GRANTED: u32 = 1;

/// The hierarchical MCS lock.
pub struct Hmcs<P: Platform = Native> {
    global: Line<P, ()>,
    queues: NodeQueues<P>,
    /// Each node's place in the global line, away from the tail that its arrivals write.
    delegates: Array<Padded<Place<P, ()>>>,
}

/// A thread's place in its node's queue.
#[doc(hidden)]
pub struct Local<P: Platform> {
    member: Member<P>,
    delegate: Item<Place<P, ()>>,
}

// SAFETY: a thread enters only at the head of its node's queue while its node heads the global one.
unsafe impl<P: Platform> Lock for Hmcs<P> {
    const ABOUT: About = super::about("hmcs", "an MCS queue for each node, under one of nodes")
        .with_progress(Progress::StarvationFree)
        .spinning_locally()
        .using(&[Primitive::Swap, Primitive::CompareAndSwap])
        .spinning_on(SpinsOn::CachedCopy)
        .waiting_in_release()
        .with_space("1 + 3 × nodes", "2 for each lock")
        .published("Chabbi, Fagan and Mellor-Crummey, PPoPP 2015")
        .departing(&["It has two levels on any machine; `hmcs-tree` has the machine's own."])
        .tuned_by(&[COHORT_BUDGET]);

    type Local = Local<P>;

    fn new(setup: &Setup) -> Self {
        Self {
            global: Line::new(),
            queues: NodeQueues::new(setup),
            delegates: setup.array(setup.nodes(), |_| Padded(Place::new(()))),
        }
    }

    fn local(&self, setup: &Setup, thread: usize) -> Local<P> {
        Local {
            member: self.queues.member(setup, thread),
            delegate: Item::of(&self.delegates, setup.node_of(thread)),
        }
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Local<P>) -> impl FnOnce() {
        let acquire_global = || {
            if self.global.join(&me.delegate, || ()) {
                me.delegate.await_turn();
            }
        };
        let release_global = || {
            if let Some(next_node) = self.global.leave(&me.delegate, None) {
                next_node.grant(GRANTED);
            }
        };
        me.member.hold(acquire_global, release_global)
    }
}
