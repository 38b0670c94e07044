//! Which processes are the program's.

use std::collections::BTreeSet;

use lockbench_machine::observed::{Process, process_ids};
use rustc_hash::FxHashSet;

pub(crate) struct Family {
    /// lockbench, if its children are the program. It adopts their orphans.
    adopter: Option<u32>,
    members: BTreeSet<u32>,
    strangers: FxHashSet<u32>,
}

impl Family {
    /// All that lockbench starts from now on.
    pub(crate) fn of_children() -> Self {
        let _ = rustix::process::set_child_subreaper(Some(rustix::process::getpid()));
        let strangers = process_ids().into_iter().collect();
        Self { adopter: Some(std::process::id()), members: BTreeSet::new(), strangers }
    }

    /// A running process, and its descendants but for lockbench.
    pub(crate) fn of(process: Process) -> Self {
        let strangers = FxHashSet::from_iter([std::process::id()]);
        Self { adopter: None, members: BTreeSet::from([process.0]), strangers }
    }

    /// Those that are there now, zombies included.
    pub(crate) fn members(&mut self) -> Vec<Process> {
        let present = FxHashSet::<u32>::from_iter(process_ids());
        self.strangers.retain(|id| present.contains(id));
        let is_new = |id: &&u32| !self.strangers.contains(id) && !self.members.contains(id);
        let new = present.iter().filter(is_new).filter_map(|&id| Some((id, Process(id).parent()?)));
        let mut new = Vec::from_iter(new);
        // Ids wrap round, so a child may come before its parent.
        while let Some(index) = new
            .iter()
            .position(|(_, parent)| self.members.contains(parent) || Some(*parent) == self.adopter)
        {
            self.members.insert(new.swap_remove(index).0);
        }
        // One whose parent has just ended is judged again, by who adopts it.
        let judged = new.into_iter().filter(|(_, parent)| *parent == 0 || present.contains(parent));
        self.strangers.extend(judged.map(|(id, _)| id));
        self.members.retain(|id| present.contains(id));
        self.members.iter().map(|&id| Process(id)).collect()
    }
}
