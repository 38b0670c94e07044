//! This process's children, adopted ones included.

use crate::observed::{Process, process_ids};

/// Their ids. It reads a file for every process of the machine.
pub fn child_processes() -> Vec<u32> {
    let own = std::process::id();
    process_ids().into_iter().filter(|&id| Process(id).parent() == Some(own)).collect()
}
