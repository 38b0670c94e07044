//! What a trial's process is told to do.
#![allow(missing_docs)]

use std::collections::BTreeMap;
use std::path::PathBuf;

use lockbench_machine::Clock;
use serde::{Deserialize, Serialize};

use lockbench_scenario::WaitPolicy;
use lockbench_scenario::{Phases, Scenario};

#[derive(Clone, Serialize, Deserialize)]
pub struct Job {
    pub lock: String,
    pub plugin: Option<PathBuf>,
    pub wait: WaitPolicy,
    pub tune: BTreeMap<String, u32>,
    pub scenario: Scenario,
    /// Each thread's CPU; empty if they are unpinned.
    pub cpus: Vec<usize>,
    /// The most threads that share a CPU.
    pub crowding: usize,
    /// The thread with which thread 0 probes the hop.
    pub hop_partner: Option<usize>,
    pub homes: BTreeMap<usize, Home>,
    /// The nodes that interleaved memory is spread over.
    pub memory_nodes: Vec<usize>,
    pub phases: Phases,
    pub stall_timeout_ns: u64,
    pub clock: Clock,
    pub events: Vec<String>,
    pub seed: u64,
}

/// Where a CPU is.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Home {
    pub node: usize,
    /// The nearest node with memory.
    pub memory: Option<usize>,
}

impl Job {
    /// How long the threads may get nowhere before the trial counts as stalled.
    pub fn patience_ns(&self) -> u64 {
        let Scenario { critical, think, timeout_ns, .. } = self.scenario;
        let operation = critical.longest_ns() + think.longest_ns() + timeout_ns.unwrap_or(0);
        // A hand-over to a thread that has no CPU waits for its neighbours' time slices.
        let crowding = self.crowding as u64;
        self.stall_timeout_ns * (1 + crowding / 4) + 2 * operation * crowding
    }
}
