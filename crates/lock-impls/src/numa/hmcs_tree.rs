//! The hierarchical MCS lock, with as many levels as divide the threads: last-level caches, nodes and
//! packages. The head of each queue stands for it in the queue above, and each level keeps the lock
//! for a bounded number of its members.

use std::sync::atomic::Ordering::Relaxed;

use super::COHORT_BUDGET;
use super::node_queue::NodeQueue;
use crate::item::Item;
use crate::line::Place;
use crate::{
    About, Array, Atomic, Family, Lock, Native, Padded, Platform, Primitive, Progress, Setup,
    SpinsOn, enter_by_holding,
};

/// The hierarchical MCS lock over the machine's own levels.
pub struct HmcsTree<P: Platform = Native> {
    root: NodeQueue<P>,
    /// Level by level, the widest first.
    branches: Array<Padded<Branch<P>>>,
}

/// The waiters of one cache, node or package.
struct Branch<P: Platform> {
    queue: NodeQueue<P>,
    /// Its place in the queue above, away from the tail that its arrivals write.
    delegate: Padded<Place<P, ()>>,
}

/// A thread's place, and the branches above it, the narrowest first.
#[doc(hidden)]
pub struct Local<P: Platform> {
    place: Place<P, ()>,
    path: Array<Item<Branch<P>>>,
    budget: u32,
}

// SAFETY: a thread enters only while it heads its queue, and each queue above has its own at its head.
unsafe impl<P: Platform> Lock for HmcsTree<P> {
    const ABOUT: About = About::new("hmcs-tree", "an MCS queue for each cache, node and package")
        .in_family(Family::Numa)
        .with_progress(Progress::StarvationFree)
        .spinning_locally()
        .following_wait_policy()
        .using(&[Primitive::Swap, Primitive::CompareAndSwap])
        .spinning_on(SpinsOn::CachedCopy)
        .waiting_in_release()
        .with_space("1 + 3 × groups", "2 for each lock")
        .published("Chabbi, Fagan and Mellor-Crummey, PPoPP 2015")
        .departing(&["Every level has the same budget."])
        .tuned_by(&[COHORT_BUDGET]);

    type Local = Local<P>;

    fn new(setup: &Setup) -> Self {
        let groups = setup.nested_levels().iter().map(|ids| groups_in(ids)).sum();
        let branch =
            |_| Padded(Branch { queue: NodeQueue::new(), delegate: Padded(Place::new(())) });
        Self { root: NodeQueue::new(), branches: setup.array(groups, branch) }
    }

    fn local(&self, setup: &Setup, thread: usize) -> Local<P> {
        let (mut above, mut indices) = (0, vec![]);
        for ids in setup.nested_levels() {
            indices.insert(0, above + ids[thread]);
            above += groups_in(&ids);
        }
        Local {
            place: Place::new(()),
            path: setup.array(indices.len(), |level| Item::of(&self.branches, indices[level])),
            budget: setup.tuned(&COHORT_BUDGET),
        }
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Local<P>) -> impl FnOnce() {
        self.acquire(&me.path, &me.place);
        move || self.release(&me.path, &me.place, me.budget)
    }
}

fn groups_in(ids: &[usize]) -> usize {
    ids.iter().max().map_or(0, |last| last + 1)
}

impl<P: Platform> HmcsTree<P> {
    /// Leaves in the status of `place` its number in its branch's turn.
    fn acquire(&self, path: &[Item<Branch<P>>], place: &Place<P, ()>) {
        let Some((branch, above)) = path.split_first() else {
            self.root.acquire(place, || ());
            return;
        };
        branch.queue.acquire(place, || {
            place.status.store(1, Relaxed);
            self.acquire(above, &branch.delegate);
        });
    }

    fn release(&self, path: &[Item<Branch<P>>], place: &Place<P, ()>, budget: u32) {
        // With no budget and nothing above, a queue is a plain MCS lock.
        let Some((branch, above)) = path.split_first() else {
            return self.root.release(place, 1, 0, || ());
        };
        let release_above = || self.release(above, &branch.delegate, budget);
        branch.queue.release(place, place.status.load(Relaxed), budget, release_above);
    }
}
