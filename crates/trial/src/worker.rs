//! One worker's way through a trial.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use fastrand::Rng;
use lockbench_archive::Achieved;
use lockbench_lock_impls::Setup;
use lockbench_machine::{
    Error, Event, HopProbe, MemoryPolicy, Reading, ThreadCounters, ThreadUsage, current_cpu, pin,
    still_pinned,
};

use crate::arena::Arena;
use crate::arrivals::{Arrivals, Backlog};
use crate::barrier::Barrier;
use crate::draws::StripeChooser;
use crate::driver::Driver;
use crate::job::{Home, Job};
use crate::loops::Loop;
use crate::phase::{Pacer, Phase};
use crate::table::Table;
use crate::thread_state::{Operations, Tally, ThreadState};
use crate::timings::Timings;
use crate::watch::Alarm;
use crate::{offsets, work};
use lockbench_scenario::MemoryAxis;

/// What the workers of a trial share.
pub(crate) struct Context {
    pub(crate) job: Job,
    pub(crate) driver: Driver,
    pub(crate) events: Vec<Event>,
    pub(crate) alarm: Alarm,
    pub(crate) barrier: Barrier,
    pub(crate) warmup: Phase,
    pub(crate) throughput: Phase,
    pub(crate) latency: Phase,
    /// Before and after the throughput phase.
    pub(crate) hop_probes: [HopProbe; 2],
    /// The node that each thread started on.
    pub(crate) nodes: Vec<AtomicUsize>,
    pub(crate) shared: OnceLock<Shared>,
}

/// What thread 0 builds once every thread's node is known.
pub(crate) struct Shared {
    pub(crate) setup: Setup,
    pub(crate) table: Table,
    pub(crate) arena: &'static Arc<Arena>,
    stripes: StripeChooser,
}

/// All that one worker found.
pub(crate) struct Report {
    pub(crate) warmup: ThreadPhase,
    pub(crate) throughput: ThreadPhase,
    pub(crate) latency: ThreadPhase,
    pub(crate) timings: Timings,
    pub(crate) hops_ns: [Option<f64>; 2],
    pub(crate) achieved: Achieved,
    pub(crate) core_speed: f64,
    pub(crate) first_cpu: Option<usize>,
    /// Whether its affinity was changed from outside.
    pub(crate) lost_pin: bool,
    pub(crate) arena: &'static Arena,
}

/// One worker's part of one phase.
#[derive(Default)]
pub(crate) struct ThreadPhase {
    pub(crate) ops_by_window: Vec<u64>,
    pub(crate) tally: Tally,
    pub(crate) backlog: Backlog,
    /// When it finished its last operation, in ticks.
    pub(crate) end: u64,
    pub(crate) cpu: Option<usize>,
    pub(crate) usage: ThreadUsage,
    pub(crate) readings: Vec<Reading>,
}

impl ThreadPhase {
    pub(crate) fn ops(&self) -> u64 {
        self.ops_by_window.iter().sum()
    }

    pub(crate) fn writes(&self) -> u64 {
        self.ops() - self.tally.reads
    }
}

impl Context {
    pub(crate) fn work(&'static self, thread: usize, rng: Rng) -> Result<Report, Error> {
        let Job { scenario, clock, .. } = &self.job;
        let cpu = self.job.cpus.get(thread).copied();
        cpu.map_or(Ok(()), pin)?;
        let (mut state, arena) = self.set_up_thread(thread, rng)?;
        let mut counters = ThreadCounters::open(&self.events, cpu);
        let untimed = Loop::untimed(scenario);

        state.operations.calibrate(scenario, clock);
        let warmup = self.run_phase(&self.warmup, untimed, &mut state, None);

        // Again, now that the core has reached the speed that it will keep.
        state.operations.calibrate(scenario, clock);
        let (first_cpu, speed_before) = (current_cpu(), work::core_speed(clock));
        let hop_before = self.probe_hop(&self.hop_probes[0], thread);
        let throughput = self.run_phase(&self.throughput, untimed, &mut state, Some(&mut counters));
        let hop_after = self.probe_hop(&self.hop_probes[1], thread);
        let core_speed = work::core_speed(clock).midpoint(speed_before);
        let time = |work| work::time(clock, work);
        let achieved = Achieved {
            critical_ns: state.operations.critical.mean(time),
            think_ns: state.operations.think.mean(time),
        };

        let latency = self.run_phase(&self.latency, Loop::Timed, &mut state, None);
        state.timings.charge(latency.backlog, scenario.reads.unwrap_or(0.0));

        let lost_pin = match cpu.map_or(Ok(()), still_pinned) {
            Err(Error::PinLost { .. }) => true,
            pinned => pinned.map(|()| false)?,
        };
        let (timings, hops_ns) = (state.timings, [hop_before, hop_after]);
        Ok(Report {
            warmup,
            throughput,
            latency,
            timings,
            hops_ns,
            achieved,
            core_speed,
            first_cpu,
            lost_pin,
            arena,
        })
    }

    fn set_up_thread(
        &'static self,
        thread: usize,
        mut rng: Rng,
    ) -> Result<(ThreadState, &'static Arena), Error> {
        let Job { scenario, clock, homes, crowding, .. } = &self.job;
        // Unpinned threads have spread out by the time that all are running.
        self.barrier.wait();
        let home = current_cpu().and_then(|cpu| homes.get(&cpu).copied()).unwrap_or_default();
        self.nodes[thread].store(home.node, Relaxed);
        self.barrier.wait();
        if thread == 0 {
            let shared = self.build(home)?;
            self.shared.get_or_init(|| shared);
        }
        self.barrier.wait();

        let Shared { setup, table, stripes, .. } = self.shared.wait();
        let arena = leak(Arena::near(home.memory, offsets::LOCAL)?);
        let needs = if scenario.needs.is_some() { setup.needs_of(thread) } else { vec![] };
        let each_second = scenario.rate.map(|rate| rate as f64 / scenario.threads as f64);
        let state = ThreadState {
            table: *table,
            locals: table.make_locals(&self.driver, setup, thread, arena)?,
            resources: Vec::from_iter(needs.into_iter().map(|need| table.data(need))).leak(),
            clock: *clock,
            arrivals: each_second
                .map(|rate| Arrivals::new(*clock, rng.fork(), rate, *crowding > 1)),
            operations: Operations::new(scenario, stripes, rng),
            tally: Tally::default(),
            timings: Timings::new(*clock, scenario.reads.is_some(), scenario.timeout_ns),
        };
        Ok((state, arena))
    }

    fn build(&self, first_home: Home) -> Result<Shared, Error> {
        let Job { scenario, tune, memory_nodes, .. } = &self.job;
        let arena = leak(match scenario.memory {
            MemoryAxis::First => Arena::near(first_home.memory, 0)?,
            MemoryAxis::Node(node) => Arena::new(MemoryPolicy::Node(node), 0)?,
            MemoryAxis::Interleave => {
                Arena::new(MemoryPolicy::Interleave(memory_nodes.clone()), 0)?
            }
        });
        let nodes: Vec<usize> = self.nodes.iter().map(|node| node.load(Relaxed)).collect();
        let setup = scenario.setup(&nodes, tune);
        let table = Table::build(&self.driver, scenario, &setup, arena)?;
        let stripes = StripeChooser::new(scenario.stripes, scenario.choice);
        Ok(Shared { setup, table, arena, stripes })
    }

    fn run_phase(
        &self,
        phase: &Phase,
        which: Loop,
        state: &mut ThreadState,
        mut counters: Option<&mut ThreadCounters>,
    ) -> ThreadPhase {
        if phase.length_ns() == 0 {
            return ThreadPhase::default();
        }
        let mut pacer = Pacer::new(phase);
        // The first barrier takes up the threads' differences, so that the second, which the
        // counters see, is short.
        self.barrier.wait();
        let usage = ThreadUsage::now();
        counters.iter_mut().for_each(|counters| counters.start());
        self.barrier.wait_to_begin(|| {
            self.alarm.set_for_end_of(phase);
            phase.begin();
        });
        pacer.join();
        state.arrivals.iter_mut().for_each(|arrivals| arrivals.begin(pacer.start, pacer.deadline));
        offsets::with_stack_at_end_of_page(&mut || {
            // SAFETY: this driver built the table, and made these locals for this thread.
            unsafe { (self.driver.run)(which, state, &mut pacer) }
        });
        let end = self.job.clock.now();
        let readings = counters.map(ThreadCounters::stop).unwrap_or_default();
        let (usage, cpu) = (ThreadUsage::now().since(&usage), current_cpu());
        phase.finish();
        self.barrier.wait();
        let backlog = state.arrivals.as_ref().map(Arrivals::backlog).unwrap_or_default();
        let tally = std::mem::take(&mut state.tally);
        ThreadPhase { ops_by_window: pacer.ops, tally, backlog, end, cpu, usage, readings }
    }

    fn probe_hop(&self, probe: &HopProbe, thread: usize) -> Option<f64> {
        let partner = self.job.hop_partner?;
        self.barrier.wait();
        if thread == partner {
            probe.pong(&self.job.clock);
        }
        let hop_ns = (thread == 0).then(|| probe.ping(&self.job.clock)).flatten();
        self.barrier.wait();
        hop_ns
    }
}

fn leak(arena: Arena) -> &'static Arc<Arena> {
    Box::leak(Box::new(Arc::new(arena)))
}
