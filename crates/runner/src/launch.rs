//! One attempt at a planned trial, as the parent process sees it.

use lockbench_archive::{Status, Trial};
use lockbench_machine::{Clock, Cpu, Pressure};
use lockbench_sweep::{Plan, PlannedTrial};
use lockbench_trial::{self as trial, Home, Job};

use crate::host::Survey;
use crate::process;

/// `None` if the run was interrupted first.
pub(crate) fn attempt(plan: &Plan, survey: &Survey, planned: PlannedTrial) -> Option<Trial> {
    if process::interrupted() {
        return None;
    }
    let mut trial = match planned.skipped() {
        Some(reason) => trial::ended(Status::Skipped, reason),
        None => measure(plan, survey.clock, planned)?,
    };
    for (name, facts) in &survey.host.counters {
        trial.counters.entry(name.clone()).or_default();
        // The archive's host says this once for all trials.
        let key = format!("counters.{name}");
        if trial.missing.get(&key) == facts.missing.as_ref() {
            trial.missing.remove(&key);
        }
    }
    Some(Trial { host: survey.host.name.clone(), ..trial })
}

fn measure(plan: &Plan, clock: Clock, planned: PlannedTrial) -> Option<Trial> {
    let job = job(plan, clock, planned);
    let mut cpus = match job.cpus.is_empty() {
        true => job.homes.keys().copied().collect(),
        false => job.cpus.clone(),
    };
    cpus.sort_unstable();
    cpus.dedup();
    let before = Pressure::on(&cpus);
    let mut trial = process::run_trial(job, planned.bytes_needed())?;
    if trial.status == Status::Ok {
        let pressure = Pressure::on(&cpus).since(&before);
        trial::from_pressure(&mut trial, &pressure, plan.phases().total_ns() * cpus.len() as u64);
    }
    Some(trial)
}

pub(crate) fn job(plan: &Plan, clock: Clock, planned: PlannedTrial) -> Job {
    let (topology, lock, scenario) =
        (plan.topology(), planned.point().contender, planned.scenario());
    let cpus = planned.cpus();
    let home =
        |cpu: &Cpu| (cpu.id, Home { node: cpu.node, memory: topology.memory_node_near(cpu.id) });
    Job {
        lock: lock.lock,
        plugin: planned.plugin().map(Into::into),
        wait: planned.wait(),
        tune: lock.tune,
        scenario: scenario.clone(),
        crowding: planned.crowding(),
        hop_partner: match cpus.is_empty() {
            true => (scenario.threads.min(topology.cpus().len()) > 1).then_some(1),
            false => topology.farthest(&cpus),
        },
        cpus,
        homes: topology.cpus().iter().map(home).collect(),
        memory_nodes: plan.memory_nodes(),
        phases: plan.phases(),
        stall_timeout_ns: plan.sweep().stall_timeout_ns(),
        clock,
        events: plan.events().iter().map(|event| event.name().to_owned()).collect(),
        seed: planned.seed(),
    }
}
