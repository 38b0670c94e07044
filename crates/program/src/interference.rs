//! What else had a program's CPUs while it ran: other processes, a quota, heat or the hypervisor.

use std::time::Instant;

use lockbench_archive::Disturbance;
use lockbench_machine::{Pressure, others_ns};
use lockbench_runner::pressure_flags;

/// The share of the program's CPU time that the hypervisor may take.
const TOLERATED_STEAL: f64 = 0.05;
/// The share of the CPUs that its threads need which other processes may take. That leaves room for
/// the kernel's threads, some of whose work is the program's.
const TOLERATED_OTHER_WORK: f64 = 0.1;
/// The kernel gives each CPU's busy time in steps of this.
const STEP_NS: f64 = 10e6;

/// The totals at the start of a run.
pub(crate) struct Watch {
    cpus: Vec<usize>,
    began: Instant,
    pressure: Pressure,
    others_ns: Option<i64>,
}

/// What they had grown by at its end.
pub(crate) struct Interference {
    cpus: usize,
    elapsed_ns: u64,
    pressure: Pressure,
    /// The CPU time of other processes.
    others_ns: Option<i64>,
}

impl Watch {
    pub(crate) fn start(cpus: Vec<usize>) -> Self {
        let (pressure, others_ns) = (Pressure::on(&cpus), others_ns(&cpus));
        Self { cpus, began: Instant::now(), pressure, others_ns }
    }

    /// The program must have been reaped, or its time is taken for that of others.
    pub(crate) fn end(self) -> Interference {
        Interference {
            cpus: self.cpus.len(),
            elapsed_ns: self.began.elapsed().as_nanos() as u64,
            pressure: Pressure::on(&self.cpus).since(&self.pressure),
            others_ns: others_ns(&self.cpus).zip(self.others_ns).map(|(now, then)| now - then),
        }
    }
}

impl Interference {
    /// Takes `own_ns` for the program's after all, since its processes have not been reaped.
    pub(crate) fn less(self, own_ns: i64) -> Self {
        Self { others_ns: self.others_ns.map(|ns| ns - own_ns), ..self }
    }

    /// Other work does no more harm than the time that the program's threads waited for CPUs.
    pub(crate) fn at_most(self, queued_ns: u64) -> Self {
        Self { others_ns: self.others_ns.map(|ns| ns.min(queued_ns as i64)), ..self }
    }

    /// How many of the CPUs other processes left, on average.
    pub(crate) fn free_cpus(&self) -> f64 {
        let taken = self.others_ns.unwrap_or(0).max(0) as f64 / self.elapsed_ns.max(1) as f64;
        (self.cpus as f64 - taken).max(1.0)
    }

    /// Each disturbance and what was seen of it, for a program that used `cpu_ns`.
    pub(crate) fn flags(&self, busy_threads: usize, cpu_ns: u64) -> Vec<(Disturbance, String)> {
        let own_ns = cpu_ns.max(self.elapsed_ns);
        let mut flags = pressure_flags(&self.pressure, own_ns, Some(TOLERATED_STEAL));
        let (cpus, elapsed_ns) = (self.cpus as f64, self.elapsed_ns.max(1) as f64);
        // Threads that take no locks need CPUs too. Work on those that are left over does no harm.
        let needed = (own_ns as f64 / elapsed_ns).max(busy_threads as f64).min(cpus);
        let tolerated = cpus - needed + TOLERATED_OTHER_WORK * needed + cpus * STEP_NS / elapsed_ns;
        let taken = self.others_ns.map(|ns| ns as f64 / elapsed_ns);
        flags.extend(taken.filter(|&taken| taken > tolerated).map(|taken| {
            let seen = format!(
                "other processes took {:.0}% of the CPUs' time, which left the program short",
                100.0 * (taken / cpus).min(1.0)
            );
            (Disturbance::Preempted, seen)
        }));
        flags
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: u64 = 1_000_000;

    fn in_a_second(cpus: usize, others_ms: i64) -> Interference {
        let others_ns = Some(others_ms * MS as i64);
        Interference { cpus, elapsed_ns: 1000 * MS, pressure: Pressure::default(), others_ns }
    }

    #[test]
    fn other_work_counts_only_if_it_leaves_the_program_short() {
        for (cpus, others_ms, threads, cpu_ms, is_flagged) in [
            (2, 1000, 2, 900, true),
            (2, 1000, 1, 900, false),
            (2, 1000, 1, 1500, true),
            (2, 150, 8, 1800, false),
            (2, -20, 2, 2000, false),
            (200, 100_000, 64, 64_000, false),
            (200, 160_000, 64, 40_000, true),
        ] {
            let flags = in_a_second(cpus, others_ms).flags(threads, cpu_ms * MS);
            assert_eq!(!flags.is_empty(), is_flagged, "{cpus} {others_ms} {threads} {cpu_ms}");
        }
        let [(kind, seen)] = &in_a_second(2, 1000).flags(2, 0)[..] else { panic!() };
        assert!(*kind == Disturbance::Preempted && seen.contains("took 50% of"), "{seen}");
    }

    #[test]
    fn one_step_of_the_kernels_count_or_no_count_says_nothing() {
        assert_eq!(Interference { elapsed_ns: 5 * MS, ..in_a_second(2, 20) }.flags(2, MS), []);
        assert_eq!(Interference { others_ns: None, ..in_a_second(2, 0) }.flags(2, MS), []);
    }

    #[test]
    fn a_quota_and_the_hypervisor_are_flagged() {
        let kinds = |throttled_ms: u64, steal_ms: u64| {
            let (throttled_ns, steal_ns) = (Some(throttled_ms * MS), Some(steal_ms * MS));
            let pressure = Pressure { throttled_ns, steal_ns, ..Pressure::default() };
            let flags = Interference { pressure, ..in_a_second(2, 0) }.flags(2, 2000 * MS);
            Vec::from_iter(flags.into_iter().map(|(kind, _)| kind))
        };
        assert_eq!(kinds(0, 110), []);
        assert_eq!(kinds(1, 120), [Disturbance::Throttled, Disturbance::Preempted]);
    }
}
