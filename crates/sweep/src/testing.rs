//! What the tests of several modules share.

use std::sync::LazyLock;

use lockbench_machine::Topology;

use crate::{Catalogue, Draft, Limits, Plan, Problem, Sweep};

pub(crate) static CATALOGUE: LazyLock<Catalogue> = LazyLock::new(Catalogue::built_in);

pub(crate) fn sweep(text: &str) -> Result<Sweep, Problem> {
    Draft::from_toml("test.toml", text)?.check()
}

/// Plans `text` on two nodes of four cores.
pub(crate) fn plan(text: &str) -> Result<Plan, Problem> {
    Plan::new(sweep(text)?, &CATALOGUE, Topology::synthetic(2, 4), Limits::default())
}

/// Asserts that `text` is refused with a message that holds each of `expected`.
#[track_caller]
pub(crate) fn assert_refused(text: &str, expected: &[&str]) {
    let Err(problem) = plan(text) else { panic!("accepted: {text}") };
    let message = problem.to_string();
    for part in expected {
        assert!(message.contains(part), "{text}\nlacks {part:?} in:\n{message}");
    }
}
