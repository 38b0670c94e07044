//! `lockbench swap` and `lockbench exec`.

use std::slice;

use lockbench_archive::{Archive, Journal};
use lockbench_program::{
    Contenders, Figure, LockFlags, Program, ProgramHost, Swap, SwapOptions, end_as,
};
use lockbench_runner::catch_interrupts;
use lockbench_sweep::Catalogue;

use super::archives::present;
use crate::args::{self, TopologySource};
use crate::build_facts::this_build;
use crate::outcome::{Failure, Outcome, Result};
use crate::progress::{Meter, disturbances_text};
use crate::{folder, terminal};

pub(super) fn program_host() -> Result<ProgramHost> {
    Ok(ProgramHost::new(TopologySource::default().read()?, this_build())?)
}

pub(super) fn swap(args: &args::Swap, catalogue: &Catalogue) -> Result {
    let args::Swap { locks, plugins, wait, tune, .. } = args;
    let flags = LockFlags { locks, plugins, wait, tune, with_glibc: args.with_glibc };
    let contenders = Contenders::with_baselines(flags, catalogue)?;
    let figure =
        args.figure.as_ref().map(|it| Figure::new(it, args.lower_is_better)).transpose()?;
    let (program, host) = (Program::find(&args.program.words)?, program_host()?);
    catch_interrupts();
    let claim = folder::claim(args.out.as_deref(), &program.short_name(), "")?;
    let folder = claim.folder().to_owned();
    Journal::check_room(&folder)?;

    terminal::note("running the program to warm it, and again to see its threads");
    let args::Swap { repeats, retries, timeout, .. } = *args;
    let options = SwapOptions { repeats, retries, site: args.site.clone(), figure, timeout };
    let Some(swap) = Swap::prepare(&program, &contenders, options, &host)? else {
        return Ok(Outcome::Interrupted);
    };
    swap.header().warnings.iter().for_each(terminal::warn);
    let planned = swap.header().planned_trials;
    let mut meter = Meter::new(planned, args.output.full);
    let run = swap.run(claim, |trial, done| {
        let mut result = format!("{:.3} s", trial.elapsed_ns.unwrap_or(0) as f64 / 1e9);
        result += &disturbances_text(&trial.disturbances);
        result.extend((done > planned).then_some("; a further repeat, since ranks are open"));
        meter.show_named(done.min(planned), None, trial, &trial.contender.lock, &result);
    });
    drop(meter);
    let run = run.map_err(Failure::broke)?;
    let outcome = Outcome::of_run(&run);
    present(&[Archive::Swapped(run)], &folder, args.output, None)?;
    if outcome == Outcome::Interrupted {
        terminal::note("interrupted: every finished trial is saved");
    }
    Ok(outcome)
}

pub(super) fn exec(args: &args::Exec, catalogue: &Catalogue) -> Result {
    let (locks, wait) = (slice::from_ref(&args.lock), slice::from_ref(&args.wait));
    let args::Exec { plugins, tune, .. } = args;
    let flags = LockFlags { locks, plugins, wait, tune, with_glibc: args.with_glibc };
    let contenders = Contenders::named(flags, catalogue)?;
    let (program, threads) = (Program::find(&args.program.words)?, args.threads.map(usize::from));
    let executed = lockbench_program::exec(&program, &contenders, threads, &program_host()?)?;
    let routes = executed.routes;
    if routes.all() > routes.swapped + routes.both {
        let text = lockbench_report::routes_text(routes, executed.kind);
        terminal::note(terminal::wrapped(&format!("lockbench: {text}")));
    }
    executed.warnings.iter().for_each(terminal::warn);
    end_as(executed.status)
}
