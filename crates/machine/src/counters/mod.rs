//! Per-thread performance counters, through `perf_event_open`.

mod event;
mod models;
mod open;
mod pmu;
mod support;
mod thread;

pub use event::{Event, default_events, event_names};
pub use support::{CounterSupport, EventSupport};
pub use thread::{Counts, Reading, ThreadCounters};

/// One thing for the kernel to count: the fields of `perf_event_attr` that select it.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Code {
    pmu_type: u32,
    config: [u64; 3],
    meaning: String,
}

/// Why an event cannot be counted.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
enum Obstacle {
    #[error("this {} exposes no PMU", if *.in_guest { "virtual machine" } else { "machine" })]
    NoPmu { in_guest: bool },
    #[error("this process has no permission to use perf events")]
    NoPermission,
    #[error("it happens in the kernel, which this process has no permission to count")]
    KernelOnly,
    #[error("this kernel has no perf events")]
    NoPerfEvents,
    #[error("too many files are open; raise the limit with `ulimit -n`")]
    TooManyFiles,
    #[error("{0}")]
    Unsupported(String),
}
