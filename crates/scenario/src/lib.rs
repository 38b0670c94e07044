//! Internal to lockbench: a workload, in the form that plans and trials share.

mod axes;
mod length;
mod time;

use std::collections::BTreeMap;
use std::sync::Arc;

use lockbench_archive::Workload;
use lockbench_lock_impls::Setup;
use serde::{Deserialize, Serialize};

pub use axes::{Choice, Layout, MemoryAxis, Needs, WaitPolicy};
pub use length::Length;
pub use time::{MILLISECOND, SECOND, TIME_UNITS, duration_text};

/// How far apart a trial keeps its things: two lines, since many CPUs fetch lines in pairs.
pub const SPACING: usize = 128;

/// What the threads of a point do. An axis that does not apply to its locks is `None`.
#[derive(Clone, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each is the field of that name in an archive's `Workload`")]
pub struct Scenario {
    pub threads: usize,
    pub critical: Length,
    pub think: Length,
    pub lines: usize,
    pub memory: MemoryAxis,
    pub layout: Layout,
    pub reads: Option<f64>,
    pub k: Option<usize>,
    pub needs: Option<Arc<Needs>>,
    pub timeout_ns: Option<u64>,
    pub stripes: usize,
    pub choice: Choice,
    pub rate: Option<u64>,
}

impl Scenario {
    /// What a lock is told, where thread `t` runs on `nodes[t]`.
    pub fn setup(&self, nodes: &[usize], tune: &BTreeMap<String, u32>) -> Setup {
        let setup = Setup::on_nodes(nodes).with_k(self.k.unwrap_or(1));
        let setup = tune.iter().fold(setup, |setup, (name, &value)| setup.with_tuning(name, value));
        match self.table() {
            Some(rows) => setup.with_needs(rows.to_vec()),
            None => setup,
        }
    }

    /// The user's table of resources, unless it is the ring.
    pub fn table(&self) -> Option<&[Vec<usize>]> {
        self.needs.as_ref()?.rows()
    }

    /// The workload as an archive holds it.
    pub fn archived(&self, placement: String) -> Workload {
        Workload {
            threads: self.threads,
            critical_ns: self.critical.mean_ns().round() as u64,
            critical_distribution: self.critical.distribution(),
            think_ns: self.think.mean_ns().round() as u64,
            think_distribution: self.think.distribution(),
            lines: self.lines,
            placement,
            memory: self.memory.to_string(),
            layout: self.layout.to_string(),
            reads: self.reads,
            k: self.k,
            resources: self.needs.as_ref().map(ToString::to_string),
            timeout_ns: self.timeout_ns,
            stripes: self.stripes,
            choice: (self.stripes > 1).then(|| self.choice.to_string()),
            rate: self.rate,
        }
    }
}

/// The lengths of a trial's phases.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Phases {
    /// Unmeasured.
    pub warmup_ns: u64,
    /// With no acquisition timed.
    pub throughput_ns: u64,
    /// With every acquisition timed.
    pub latency_ns: u64,
}

impl Phases {
    /// All three together.
    pub fn total_ns(self) -> u64 {
        self.warmup_ns + self.throughput_ns + self.latency_ns
    }
}
