//! Fresh pages on chosen NUMA nodes, handed out so that nothing shares a line by accident.

use std::alloc::Layout;
use std::collections::BTreeSet;
use std::panic::resume_unwind;
use std::ptr::NonNull;
use std::sync::{Arc, Mutex};

use lockbench_lock_impls::Memory;
use lockbench_machine::{Error, MemoryPolicy, PageFinder, Region};
use lockbench_scenario::SPACING;

use crate::HarnessFailure;

pub(crate) struct Arena {
    policy: MemoryPolicy,
    chunks: Mutex<Chunks>,
}

struct Chunks {
    regions: Vec<Region>,
    /// How much of the last region is taken.
    used: usize,
}

impl Arena {
    /// An arena under `policy`, whose first block starts `offset` bytes into a page.
    pub(crate) fn new(policy: MemoryPolicy, offset: usize) -> Result<Self, Error> {
        let regions = vec![Region::new(offset + 1, &policy)?];
        Ok(Self { policy, chunks: Mutex::new(Chunks { regions, used: offset }) })
    }

    /// An arena on `node`, which is the calling thread's own, so that first touch will do where
    /// binding is forbidden.
    pub(crate) fn near(node: Option<usize>, offset: usize) -> Result<Self, Error> {
        match Self::new(node.map_or(MemoryPolicy::Local, MemoryPolicy::Node), offset) {
            Err(Error::NumaUnavailable { .. }) => Self::new(MemoryPolicy::Local, offset),
            made => made,
        }
    }

    /// Keeps it until the process ends, since a stalled thread may still be using it.
    pub(crate) fn leak(self) -> &'static Arc<Self> {
        Box::leak(Box::new(Arc::new(self)))
    }

    /// A zeroed block that starts on a boundary of [`SPACING`].
    pub(crate) fn block(&self, layout: Layout) -> Result<NonNull<u8>, Error> {
        let mut chunks = self.chunks.lock().expect("nothing panics while holding it");
        let align = layout.align().max(SPACING);
        loop {
            let region = chunks.regions.last().expect("an arena starts with a region");
            let (base, len) = (region.as_ptr(), region.len());
            let start =
                (base.addr().get() + chunks.used).next_multiple_of(align) - base.addr().get();
            if start + layout.size() <= len {
                chunks.used = start + layout.size();
                // SAFETY: `start` is within the region.
                return Ok(unsafe { base.add(start) });
            }
            // Growth keeps the number of mappings small; the cap keeps the waste small.
            let bytes = (layout.size() + align).max((2 * len).min(4 << 20));
            let region = Region::new(bytes, &self.policy)?;
            if chunks.used == 0 {
                // It holds nothing, so its node is not to be reported.
                chunks.regions.pop();
            }
            chunks.regions.push(region);
            chunks.used = 0;
        }
    }

    /// The nodes that hold its pages now.
    pub(crate) fn nodes(&self, finder: &PageFinder) -> Result<Vec<usize>, Error> {
        let mut nodes = BTreeSet::new();
        for region in &self.chunks.lock().expect("nothing panics while holding it").regions {
            nodes.extend(finder.nodes_of(region)?);
        }
        Ok(nodes.into_iter().collect())
    }
}

// SAFETY: blocks are cut one after another from regions that live as long as the arena.
unsafe impl Memory for Arena {
    fn allocate(&self, layout: Layout) -> NonNull<u8> {
        self.block(layout)
            .unwrap_or_else(|why| resume_unwind(Box::new(HarnessFailure(why.to_string()))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_are_aligned_and_never_share_a_pair_of_lines() {
        let arena = Arena::near(None, 0).unwrap();
        let mut rng = fastrand::Rng::with_seed(1);
        let mut pairs = BTreeSet::new();
        for _ in 0..300 {
            let layout = Layout::from_size_align(rng.usize(1..9000), 1 << rng.u32(..14)).unwrap();
            let start = arena.block(layout).unwrap().addr().get();
            assert_eq!(start % layout.align().max(SPACING), 0);
            for pair in start / SPACING..=(start + layout.size() - 1) / SPACING {
                assert!(pairs.insert(pair));
            }
        }
    }
}
