//! Whether the lock kept its rule, over all the phases of a trial.

use crate::data::{ENTRY, STEP};
use crate::worker::{Report, Shared, ThreadPhase};
use lockbench_scenario::Scenario;

/// How the rule was broken, if it was.
pub(crate) fn violation(
    scenario: &Scenario,
    shared: &Shared,
    reports: &[Report],
) -> Option<String> {
    let all = || reports.iter().flat_map(phases);
    if let Some(k) = scenario.k {
        let most = most_inside(reports);
        if most > k as u64 {
            return Some(format!("{most} threads were inside together, and k is {k}"));
        }
    }
    let clashes: u64 = all().map(|part| part.tally.clashes).sum();
    if clashes > 0 {
        return Some(match scenario.needs {
            Some(_) => format!("{clashes} times a thread found one of its resources in use"),
            None => format!("{clashes} reads overlapped a write"),
        });
    }
    let writes_of = |(thread, report): (usize, &Report)| {
        let counters =
            if scenario.needs.is_some() { shared.setup.needs_of(thread).len() } else { 1 };
        phases(report).map(ThreadPhase::writes).sum::<u64>() * counters as u64
    };
    let writes: u64 = reports.iter().enumerate().map(writes_of).sum();
    let step = if scenario.k.is_some() { ENTRY } else { STEP };
    let total = shared.table.total();
    (total != writes.wrapping_mul(step)).then(|| {
        format!(
            "the threads made {writes} writes, but the protected counter shows {}",
            total / step
        )
    })
}

pub(crate) fn most_inside(reports: &[Report]) -> u64 {
    reports.iter().flat_map(phases).map(|part| part.tally.most_inside).max().unwrap_or(0)
}

fn phases(report: &Report) -> impl Iterator<Item = &ThreadPhase> {
    [&report.warmup, &report.throughput, &report.latency].into_iter()
}
