//! What the tests of several modules share.

use std::sync::LazyLock;

use lockbench_machine::{Clock, Topology};
use lockbench_sweep::{Draft, Limits, Plan};

use crate::Locks;
use crate::host::Survey;

pub(crate) static LOCKS: LazyLock<Locks> = LazyLock::new(Locks::built_in);

pub(crate) fn plan(text: &str, topology: Topology) -> Plan {
    let sweep = Draft::from_toml("test.toml", text).unwrap().check().unwrap();
    Plan::new(sweep, LOCKS.catalogue(), topology, Limits::default()).unwrap()
}

/// This machine, with nothing to count.
pub(crate) fn survey() -> Survey {
    Survey { host: Default::default(), clock: Clock::calibrate(), events: vec![], warnings: vec![] }
}
