//! What the processes of a batch are told to do.

use lockbench_machine::{Clock, Cpu};
use lockbench_scenario::{Phases, WaitPolicy};
use lockbench_sweep::{Plan, PlannedTrial};
use lockbench_trial::{Home, Job, LockSource};

pub(crate) fn of_trial(plan: &Plan, clock: Clock, planned: PlannedTrial) -> Job {
    let (topology, scenario, cpus) = (plan.topology(), planned.scenario(), planned.cpus());
    let home =
        |cpu: &Cpu| (cpu.id, Home { node: cpu.node, memory: topology.memory_node_near(cpu.id) });
    Job {
        lock: match planned.plugin() {
            Some(path) => LockSource::Plugin(path.to_owned()),
            None => LockSource::Named(planned.lock_name().to_owned()),
        },
        wait: planned.wait(),
        tune: planned.point().contender.tune,
        scenario: scenario.clone(),
        crowding: planned.crowding(),
        takes_turns: planned.takes_turns(),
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

/// The control's job, on the threads and the work of `trial`.
pub(crate) fn of_control(trial: &Job, phases: Phases) -> Job {
    Job {
        lock: LockSource::Control,
        wait: WaitPolicy::Spin,
        tune: Default::default(),
        scenario: trial.scenario.for_plain_mutex(),
        phases,
        events: vec![],
        ..trial.clone()
    }
}
