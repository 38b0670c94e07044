//! The hierarchical backoff lock. The lock word names its holder's node, and waiters on other
//! nodes back off for longer, so the next holder is most often a neighbour.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::{
    About, Atomic, Lock, Native, Platform, Primitive, Setup, SpinsOn, Tunable, Wait,
    enter_by_holding,
};

const FREE: u32 = 0;

/// The defaults start near the time that a line takes to cross a node, and the machine.
const NEAR_MIN: Tunable =
    Tunable::new("near_backoff_min", "first pauses behind a holder on this node", 4, 1..=1 << 20);
const NEAR_MAX: Tunable =
    Tunable::new("near_backoff_max", "most pauses behind a holder on this node", 128, 1..=1 << 20);
const FAR_MIN: Tunable =
    Tunable::new("far_backoff_min", "first pauses behind a holder elsewhere", 64, 1..=1 << 20);
const FAR_MAX: Tunable =
    Tunable::new("far_backoff_max", "most pauses behind a holder elsewhere", 4096, 1..=1 << 20);

/// The hierarchical backoff lock.
pub struct Hbo<P: Platform = Native> {
    /// [`FREE`], or one more than the holder's node.
    holder: P::U32,
}

/// A thread's node and its bounds on backoff.
#[doc(hidden)]
pub struct Local {
    node: u32,
    near: (u32, u32),
    far: (u32, u32),
}

// SAFETY: only one compare-and-swap can find the word free.
unsafe impl<P: Platform> Lock for Hbo<P> {
    const ABOUT: About =
        super::about("hbo", "backs off for longer when the holder is on another node")
            .using(&[Primitive::CompareAndSwap])
            .spinning_on(SpinsOn::SharedMemory)
            .releasing_at_once()
            .with_space("1", "0")
            .published("Radović and Hagersten, HPCA 2003")
            .departing(&["It is the paper's plain HBO, without the throttling of HBO_GT."])
            .tuned_by(&[NEAR_MIN, NEAR_MAX, FAR_MIN, FAR_MAX]);
    const LOCAL_IS_PORTABLE: bool = true;

    type Local = Local;

    fn new(_: &Setup) -> Self {
        Self { holder: P::U32::new(FREE) }
    }

    fn local(&self, setup: &Setup, thread: usize) -> Local {
        Local {
            node: setup.node_of(thread) as u32 + 1,
            near: (setup.tuned(&NEAR_MIN), setup.tuned(&NEAR_MAX)),
            far: (setup.tuned(&FAR_MIN), setup.tuned(&FAR_MAX)),
        }
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Local) -> impl FnOnce() {
        if let Err(holder) = self.try_acquire(me) {
            self.contend(me, holder);
        }
        // Release: pairs with the next holder's compare-and-swap.
        move || self.holder.store(FREE, Release)
    }
}

impl<P: Platform> Hbo<P> {
    #[inline(always)]
    fn try_acquire(&self, me: &Local) -> Result<u32, u32> {
        // Acquire: pairs with the last holder's release.
        self.holder.compare_exchange(FREE, me.node, Acquire, Relaxed)
    }

    #[cold]
    fn contend(&self, me: &Local, mut holder: u32) {
        let mut wait = P::Wait::default();
        loop {
            // The backoff starts afresh whenever the lock comes to this node or leaves it.
            let is_near = holder == me.node;
            let (mut pauses, most) = if is_near { me.near } else { me.far };
            while (holder == me.node) == is_near {
                pauses = pauses.min(most);
                wait.back_off(pauses);
                pauses *= 2;
                match self.try_acquire(me) {
                    Ok(_) => return,
                    Err(seen) => holder = seen,
                }
            }
        }
    }
}
