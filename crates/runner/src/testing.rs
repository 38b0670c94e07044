//! What the tests of several modules share.

use std::sync::LazyLock;

use lockbench_machine::Topology;
use lockbench_sweep::{Draft, Limits, Plan};
use serde_json::json;

use crate::Locks;
use crate::host::Survey;

pub(crate) static LOCKS: LazyLock<Locks> = LazyLock::new(Locks::built_in);

pub(crate) fn plan(text: &str, topology: Topology) -> Plan {
    let sweep = Draft::from_toml("test.toml", text).unwrap().check().unwrap();
    Plan::new(sweep, LOCKS.catalogue(), topology, Limits::default()).unwrap()
}

/// A machine with a fine clock and nothing to count. This one's clock would change what is planned.
pub(crate) fn survey() -> Survey {
    let clock =
        json!({"source": "monotonic", "scale": 1_u64 << 32, "cost_ns": 20.0, "step_ns": 1.0});
    let clock = serde_json::from_value(clock).unwrap();
    Survey { host: Default::default(), clock, events: vec![], warnings: vec![] }
}
