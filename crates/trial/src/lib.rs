//! Internal to lockbench: one trial, inside its own process. Workers, phases, and the figures that
//! come of them.

mod arena;
mod arrivals;
mod barrier;
mod caveats;
mod data;
mod draws;
mod driver;
mod figures;
mod job;
mod loops;
mod noise;
mod offsets;
mod phase;
mod plugin;
mod rule;
mod table;
mod thread_state;
mod timings;
mod waiting;
mod watch;
mod work;
mod worker;

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::AcqRel;
use std::sync::{OnceLock, mpsc};
use std::thread;

use fastrand::Rng;
use lockbench_archive::{Status, Trial};
use lockbench_machine::Event;

use barrier::Barrier;
pub use driver::{Driver, built_in_drivers};
pub use job::{Home, Job};
pub use noise::from_pressure;
use phase::Phase;
pub use plugin::{PLUGIN_HEADER, load_plugin};
pub use waiting::ChosenWait;
pub use watch::timespec;
use watch::{Alarm, Sight, Watch};
use worker::Context;

/// Fixed, so that no setting in the environment moves a trial's memory about.
const STACK_BYTES: usize = 512 << 10;

/// A trial that ended with nothing measured.
pub fn ended(status: Status, reason: impl ToString) -> Trial {
    Trial { status, reason: Some(reason.to_string()), ..Trial::default() }
}

/// Runs `job`, and calls `still_going` now and then if it outlasts its plan.
///
/// After a failure workers may be left running, so the process must end soon.
pub fn measure(driver: Driver, job: Job, still_going: impl FnMut()) -> Trial {
    try_measure(driver, job, still_going).unwrap_or_else(|why| ended(Status::Crashed, why))
}

fn try_measure(driver: Driver, job: Job, mut still_going: impl FnMut()) -> Result<Trial, String> {
    waiting::choose(job.wait);
    let threads = job.scenario.threads;
    let context: &Context = Box::leak(Box::new(make_context(driver, job)?));
    let running: &AtomicUsize = Box::leak(Box::new(AtomicUsize::new(threads)));
    let (sender, results) = mpsc::channel();
    let mut seeds = Rng::with_seed(context.job.seed);
    for thread in 0..threads {
        let (sender, rng) = (sender.clone(), seeds.fork());
        let work = move || {
            let result = match catch_unwind(AssertUnwindSafe(|| context.work(thread, rng))) {
                Ok(result) => result.map_err(|why| why.to_string()),
                Err(panic) => Err(format!("thread {thread} panicked: {}", message_of(&*panic))),
            };
            let failed = result.is_err();
            // Nobody listens once the trial has been given up.
            let _ = sender.send((thread, result));
            if failed || running.fetch_sub(1, AcqRel) == 1 {
                context.alarm.ring();
            }
        };
        let builder =
            thread::Builder::new().name(format!("worker {thread}")).stack_size(STACK_BYTES);
        builder
            .spawn(work)
            .map_err(|why| format!("could not start worker {thread} of {threads}: {why}"))?;
    }

    let (mut watch, mut reports) = (Watch::new(context), vec![]);
    while reports.len() < threads {
        let sight = watch.next();
        for (thread, result) in results.try_iter() {
            reports.push((thread, result?));
        }
        match sight {
            Sight::Nothing => {}
            Sight::Overdue => still_going(),
            Sight::Stalled(reason) => return Ok(ended(Status::Stalled, reason)),
        }
    }
    reports.sort_by_key(|&(thread, _)| thread);
    let reports: Vec<_> = reports.into_iter().map(|(_, report)| report).collect();
    Ok(figures::of_trial(context, &reports))
}

fn make_context(driver: Driver, job: Job) -> Result<Context, String> {
    let events = job.events.iter().map(|name| Event::parse(name));
    Ok(Context {
        driver,
        events: events.collect::<Result<_, _>>().map_err(|why| why.to_string())?,
        alarm: Alarm::new().map_err(|why| format!("could not make a timer: {why}"))?,
        barrier: Barrier::new(job.scenario.threads, job.crowding > 1),
        warmup: Phase::new(job.clock, job.phases.warmup_ns),
        throughput: Phase::new(job.clock, job.phases.throughput_ns),
        latency: Phase::new(job.clock, job.phases.latency_ns),
        hop_probes: Default::default(),
        nodes: (0..job.scenario.threads).map(|_| AtomicUsize::new(0)).collect(),
        shared: OnceLock::new(),
        job,
    })
}

fn message_of(panic: &(dyn Any + Send)) -> &str {
    let owned = panic.downcast_ref::<String>().map(String::as_str);
    owned.or_else(|| panic.downcast_ref::<&str>().copied()).unwrap_or("no message")
}
