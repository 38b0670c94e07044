//! `lockbench model`.

use std::collections::BTreeMap;
use std::sync::{Mutex, mpsc};
use std::thread;

use lockbench_archive::{
    Archive, FORMAT, Header, Host, Journal, Kind, Modelled, ModelledTrial, Status,
};
use lockbench_model::{Job, Machine};
use lockbench_runner::{catch_interrupts, interrupted};
use lockbench_scenario::Scenario;
use lockbench_sweep::{Catalogue, Limits, Plan, PlannedTrial, Problem};

use super::archives::present;
use super::model_own::OwnDrivers;
use crate::algorithm::OwnAlgorithms;
use crate::build_facts::this_build;
use crate::machine_choice::ChosenMachine;
use crate::outcome::{Failure, Outcome, Result};
use crate::planning::{self, Plugins, Target};
use crate::progress::Meter;
use crate::{args, folder, sweep_copy};

/// Points are independent, and each takes little memory; this bounds it all the same.
const MOST_THREADS: usize = 16;

pub(super) fn model(args: &args::Model, catalogue: Catalogue, own: &OwnAlgorithms) -> Result {
    if !lockbench_model::IS_AVAILABLE {
        let problem = Problem::new("the model cannot run on this kind of processor");
        Err(problem
            .hint("it measures nothing, so any x86-64 or aarch64 machine gives the same figures"))?;
    }
    let ChosenMachine { model, topology, source, warnings } = ChosenMachine::new(&args.machine)?;
    let machine = &model;
    let sweep = args.sweep.read("traffic", &catalogue)?;
    let plan = planning::plan(
        sweep,
        catalogue,
        Target { topology, limits: Limits::default() },
        Plugins::NameOnly,
    )?;
    let own = OwnDrivers::new(own, &plan)?;
    let header = Header {
        format: FORMAT,
        kind: Kind::Modelled,
        host: Host {
            name: machine.to_string(),
            arch: "modelled".to_owned(),
            cpus: plan.archived_cpus(),
            build: this_build(),
            ..Host::default()
        },
        sweep: plan.sweep().to_json(),
        prediction: machine.prediction(&source),
        warnings: [warnings, own.warnings.clone()].concat(),
        locks: plan.locks(),
        planned_trials: plan.points().count(),
        ..Header::default()
    };
    catch_interrupts();
    let claim = folder::claim(args.out.as_deref(), plan.sweep().name(), "-modelled")?;
    let folder = claim.folder().to_owned();
    let mut journal = Journal::create_in(claim, &header)?;
    sweep_copy::save(&folder, &header.sweep, "model", &[("machine", &args.machine)]);
    let mut meter = Meter::new(header.planned_trials, args.output.full);
    let mut done = 0;
    let saved = in_parallel(machine, &own, &plan, |trial| {
        done += 1;
        meter.show(done, None, &trial, &trial.modelled.as_ref().map(headline).unwrap_or_default());
        journal.append(&trial)
    });
    drop(meter);
    let run = saved
        .and_then(|()| journal.publish(done == header.planned_trials))
        .map_err(Failure::broke)?;
    let outcome = Outcome::of_run(&run);
    present(&[Archive::Modelled(run)], &folder, args.output, None).map(|()| outcome)
}

fn headline(modelled: &Modelled) -> String {
    match modelled.predicted_ops_per_sec {
        Some(rate) => format!("{:.2} M predicted operations a second", rate / 1e6),
        None => format!("{:.1} modelled transfers an operation", modelled.transfers_per_op),
    }
}

/// Models every point, and gives them to `save` in the plan's order, so that runs are identical.
fn in_parallel(
    machine: &Machine,
    own: &OwnDrivers,
    plan: &Plan,
    mut save: impl FnMut(ModelledTrial) -> std::result::Result<(), lockbench_archive::Error>,
) -> std::result::Result<(), lockbench_archive::Error> {
    let points = &Mutex::new(plan.points().enumerate());
    let next = || points.lock().ok()?.next().filter(|_| !interrupted());
    let (sender, finished) = mpsc::channel();
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, |cpus| cpus.get().min(MOST_THREADS)) {
            let sender = sender.clone();
            let send =
                move |(index, point)| sender.send((index, one_point(machine, own, point))).is_ok();
            scope.spawn(move || std::iter::from_fn(next).all(send));
        }
        drop(sender);
        let (mut early, mut due) = (BTreeMap::new(), 0);
        for (index, trial) in finished {
            early.insert(index, trial);
            while let Some(trial) = early.remove(&due) {
                save(trial)?;
                due += 1;
            }
        }
        Ok(())
    })
}

fn one_point(machine: &Machine, own: &OwnDrivers, planned: PlannedTrial) -> ModelledTrial {
    let point = planned.point();
    let skipped = planned.skipped().map(|reason| Err((Status::Skipped, reason.to_owned())));
    match skipped.unwrap_or_else(|| own.of(planned)) {
        Err((status, reason)) => {
            ModelledTrial { point, status, reason: Some(reason), ..ModelledTrial::default() }
        }
        Ok(driver) => {
            let (cpus, needs, seed) = (&planned.cpus(), planned.needs(), planned.seed());
            let &Scenario { critical, think, .. } = planned.scenario();
            let (server_cpu, domain) = (planned.server_cpu(), planned.domain());
            let job = Job { point: &point, critical, think, domain, cpus, server_cpu, needs, seed };
            machine.run(&job, driver)
        }
    }
}
