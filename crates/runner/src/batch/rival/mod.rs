//! One trial of a batch, as the parent process follows it.

mod unbroken;

use std::time::Duration;

use lockbench_archive::{Disturbance, HopProbe, Point, Slices, Status, Trial};
use lockbench_trial::{self as trial, HarnessFailure, Job, PhaseFacts, Step, Unbroken};
use lockbench_verdict::{hops_alike, median};

use super::noise::{self, Flag, LATENCY_LOSS};
use super::selection::{self, Slice, Span};
use super::slice_length::SliceLength;
use super::{Attempt, Interrupted, Machine, PressureWatch, warnings};
use crate::process::{Failure, Reply};

/// A trial that is to run.
pub(crate) struct Entrant {
    /// The control has none.
    pub(crate) point: Point,
    pub(crate) job: Job,
    pub(crate) bytes: u64,
    pub(crate) least_slice_ns: u64,
    pub(crate) is_of_other_build: bool,
    pub(super) can_run_on: bool,
    /// Whether its waiters may sleep or yield.
    pub(super) gives_up_cpus: bool,
}

pub(super) struct Rival<'a, M: Machine> {
    entrant: &'a Entrant,
    state: State<M::Process>,
    pub(super) length: SliceLength,
    pub(super) slices: Vec<Slice>,
    /// Its warm-up and latency phase, where nothing disturbed them.
    longer: Vec<PhaseFacts>,
}

/// Which slices a trial keeps, and what disturbed it.
pub(super) struct Outcome {
    places: Vec<usize>,
    hop_ns: Option<f64>,
    flags: Vec<Flag>,
    /// Of the throughput phase alone.
    clean: bool,
    settled: Option<bool>,
    is_unbroken: bool,
    latency_lost_ns: Option<u64>,
}

enum State<P> {
    Waiting(P),
    Ended(Box<Trial>),
    /// Through no fault of the lock's.
    NotRun(String),
}

impl<'a, M: Machine> Rival<'a, M> {
    /// Starts its process, which warms up.
    pub(super) fn start(machine: &mut M, entrant: &'a Entrant) -> Result<Self, Interrupted> {
        let Entrant { job, least_slice_ns, .. } = entrant;
        let least_ns = if job.runs_on { job.phases.throughput_ns } else { *least_slice_ns };
        let length = SliceLength::new(job.phases, least_ns);
        let (state, reply) = match machine.start(entrant) {
            Ok((process, reply)) => (State::Waiting(process), Ok(reply)),
            Err(failure) => (State::NotRun(String::new()), Err(failure)),
        };
        let mut rival = Self { entrant, state, length, slices: vec![], longer: vec![] };
        if let Some(warmup) = rival.hear(reply)?.filter(|_| job.phases.warmup_ns > 0) {
            rival.length.learn(&warmup);
            rival
                .longer
                .extend(noise::flags(&warmup, "", LATENCY_LOSS).is_empty().then_some(warmup));
        }
        Ok(rival)
    }

    pub(super) fn point(&self) -> &Point {
        &self.entrant.point
    }

    pub(super) fn is_waiting(&self) -> bool {
        matches!(self.state, State::Waiting(_))
    }

    pub(super) fn could_not_run(&self) -> bool {
        matches!(self.state, State::NotRun(_))
    }

    pub(super) fn run_slice(
        &mut self,
        machine: &mut M,
        spare: &mut Duration,
    ) -> Result<(), Interrupted> {
        let length_ns = self.length.take_ns();
        match self.entrant.job.runs_on {
            true => self.run_unbroken(machine, spare),
            false => self.run_for(machine, length_ns, false),
        }
    }

    /// Runs an extra slice if it needs one that `spare` can pay for, and says whether it did.
    pub(super) fn make_up(
        &mut self,
        machine: &mut M,
        spare: &mut Duration,
    ) -> Result<bool, Interrupted> {
        let is_sliced = self.is_waiting() && self.is_sliced();
        let Some(ns) = selection::extra_ns(&self.slices).filter(|_| is_sliced) else {
            return Ok(false);
        };
        let Some(left) = spare.checked_sub(Duration::from_nanos(ns)) else { return Ok(false) };
        *spare = left;
        self.run_for(machine, ns, true).map(|()| true)
    }

    fn run_for(
        &mut self,
        machine: &mut M,
        length_ns: u64,
        is_extra: bool,
    ) -> Result<(), Interrupted> {
        if let Some(facts) = self.step(machine, &Step::Slice(length_ns))? {
            self.length.learn(&facts);
            self.add_slice(facts, length_ns, is_extra);
        }
        Ok(())
    }

    fn add_slice(&mut self, facts: PhaseFacts, length_ns: u64, is_extra: bool) {
        let is_clean = noise::flags(&facts, "", self.tolerated_loss()).is_empty();
        self.slices.push(Slice { facts, length_ns, is_clean, is_extra });
    }

    fn is_sliced(&self) -> bool {
        self.entrant.job.takes_turns && !self.entrant.job.runs_on
    }

    /// The hop, as its threads find it now.
    pub(super) fn probe(&mut self, machine: &mut M) -> Result<Option<f64>, Interrupted> {
        Ok(self.step(machine, &Step::Probe)?.and_then(|facts| noise::hop_ns(&facts)))
    }

    /// Whether more time at that hop is worth a wait.
    pub(super) fn needs_time_at(&self, hop_ns: f64) -> bool {
        selection::is_short_of(&self.slices, hop_ns, self.entrant.job.phases.throughput_ns)
    }

    fn tolerated_loss(&self) -> f64 {
        noise::tolerated_loss(self.entrant.job.scenario.threads, self.entrant.job.crowding)
    }

    /// The facts of the phase, or `None` if the trial has ended.
    fn step(&mut self, machine: &mut M, step: &Step) -> Result<Option<PhaseFacts>, Interrupted> {
        let State::Waiting(process) = &mut self.state else { return Ok(None) };
        let reply = machine.step(process, step);
        self.hear(reply)
    }

    /// A process that has ended or failed is killed here, so that it is in nobody's way.
    fn hear(&mut self, reply: Result<Reply, Failure>) -> Result<Option<PhaseFacts>, Interrupted> {
        let ended = |status, reason: &str| State::Ended(Box::new(trial::ended(status, reason)));
        self.state = match reply {
            Ok(Reply::Phase(facts)) => return Ok(Some(facts)),
            Ok(Reply::Trial(trial)) => State::Ended(trial),
            Ok(Reply::HarnessFailed(why)) => State::NotRun(why),
            Ok(_) => ended(Status::Crashed, "its process gave the wrong kind of reply"),
            Err(Failure::Interrupted) => return Err(Interrupted),
            Err(failure @ (Failure::NotStarted(_) | Failure::Stopped(_) | Failure::Flooded)) => {
                State::NotRun(failure.reason())
            }
            Err(failure @ Failure::Silent(_)) => ended(Status::Stalled, &failure.reason()),
            Err(failure) => ended(Status::Crashed, &failure.reason()),
        };
        Ok(None)
    }

    /// `pressure` gives the batch's flags for a trial that is, or is not, blind to the hypervisor.
    /// `is_shared` says that another run had the same CPUs.
    pub(super) fn choose_slices(
        &self,
        common: Span,
        pressure: impl Fn(bool) -> Vec<Flag>,
        is_shared: bool,
    ) -> Outcome {
        let slices = &self.slices;
        let (places, is_enough) = selection::kept(slices, common);
        let kept = Vec::from_iter(places.iter().map(|&place| &slices[place]));
        let hop_ns = median(kept.iter().filter_map(|it| noise::hop_ns(&it.facts)));
        let mut flags = selection::flags(kept.iter().copied(), self.tolerated_loss());
        if flags.is_empty() && !is_enough {
            flags = selection::flags(slices.iter(), self.tolerated_loss());
        }
        flags.extend(pressure(kept.iter().any(|it| it.facts.blind)));
        // Threads that sleep or share CPUs cannot see all that it takes from them.
        if is_shared && kept.iter().any(|it| it.facts.slept || it.facts.blind) {
            flags.push((Disturbance::Preempted, "its CPUs were shared".to_owned()));
        }
        // Noise moves a rate too. It is no excuse for a crowd, or for a lock that could not be sliced.
        let job = &self.entrant.job;
        let is_own_doing = flags.is_empty() || job.crowding > 1 || job.takes_turns;
        let settled = kept.last().and_then(|it| it.facts.settled).filter(|&it| it || is_own_doing);
        Outcome {
            places,
            hop_ns,
            clean: flags.is_empty(),
            flags,
            settled,
            is_unbroken: self.entrant.job.runs_on,
            latency_lost_ns: None,
        }
    }

    /// Runs the latency phase, and again while it is disturbed, within `retries` and `spare`.
    pub(super) fn run_latency(
        &mut self,
        machine: &mut M,
        outcome: &mut Outcome,
        mut retries: u32,
        spare: &mut Duration,
    ) -> Result<(), Interrupted> {
        let Job { phases, runs_on, .. } = self.entrant.job;
        if phases.latency_ns == 0 {
            return Ok(());
        }
        let warmup_ns = if runs_on { self.unbroken_warmup_ns() } else { 0 };
        let mut step = Step::Latency;
        loop {
            let watch = PressureWatch::start(machine, std::slice::from_ref(self.entrant));
            let Some(facts) = self.step(machine, &step)? else { break };
            let mut seen = latency_flags(&facts, outcome.hop_ns);
            seen.extend(watch.stop(machine)(facts.blind));
            let left = spare.checked_sub(Duration::from_nanos(warmup_ns + phases.latency_ns));
            // A trial that is flagged already will be tried again whole, if at all.
            let Some(left) = left.filter(|_| !seen.is_empty() && outcome.clean && retries > 0)
            else {
                self.longer.extend(seen.is_empty().then_some(facts));
                outcome.flags.extend(seen);
                outcome.latency_lost_ns = Some(facts.lost_ns);
                break;
            };
            (*spare, retries) = (left, retries - 1);
            if runs_on {
                step = Step::Unbroken(Unbroken { warmup_ns, spare_ns: 0, has_throughput: false });
            }
        }
        Ok(())
    }

    /// Ends its process, which gives the trial.
    pub(super) fn finish(
        mut self,
        machine: &mut M,
        outcome: Outcome,
    ) -> Result<Attempt, Interrupted> {
        let Outcome { places, hop_ns, flags, clean, settled, is_unbroken, latency_lost_ns } =
            outcome;
        let slices = std::mem::take(&mut self.slices);
        let kept = Vec::from_iter(places.iter().map(|&place| &slices[place]));
        self.step(machine, &Step::Finish(places.clone()))?;
        let mut trial = match self.state {
            State::Ended(trial) if trial.status == Status::Ok => {
                Trial { point: self.entrant.point.clone(), settled, ..*trial }
            }
            State::Ended(failed) => return Ok(Ok(*failed)),
            State::NotRun(why) => return Ok(Err(HarnessFailure(why))),
            State::Waiting(_) => {
                return Ok(Err(HarnessFailure("its process did not end".into())));
            }
        };
        add_hop(&mut trial, &self.entrant.job, &kept, hop_ns);
        for (disturbance, seen) in flags {
            if !trial.disturbances.contains(&disturbance) {
                trial.disturbances.push(disturbance);
            }
            trial.warnings.push(format!("{disturbance}: {seen}"));
        }
        let overrun_ns =
            kept.iter().map(|it| it.facts.elapsed_ns.saturating_sub(it.length_ns)).sum();
        let each = |of: fn(&PhaseFacts) -> u64| slices.iter().map(|it| of(&it.facts)).collect();
        trial.slices = Some(Slices {
            ops: each(|it| it.ops),
            elapsed_ns: each(|it| it.elapsed_ns),
            hop_ns: slices
                .iter()
                .map(|it| Some(noise::hop_ns(&it.facts)?.round() as u64))
                .collect(),
            lost_ns: each(|it| it.lost_ns),
            kept: places,
            clean,
            unbroken: is_unbroken,
        });
        trial.derive_checks(Some(self.entrant.job.phases.latency_ns));
        trial.latency_phase.iter_mut().for_each(|phase| phase.lost_ns = latency_lost_ns);
        trial.warnings.extend(warnings::of_trial(&trial, overrun_ns));
        Ok(Ok(trial))
    }
}

fn latency_flags(facts: &PhaseFacts, throughput_hop_ns: Option<f64>) -> Vec<Flag> {
    let mut flags = noise::flags(facts, "latency phase", LATENCY_LOSS);
    if let Some((then, now)) = throughput_hop_ns.zip(noise::hop_ns(facts))
        && !hops_alike(then, now)
    {
        let seen = format!("the hop was {then:.0} ns for throughput and {now:.0} ns for latency");
        flags.push((Disturbance::HopChanged, seen));
    }
    flags
}

fn add_hop(trial: &mut Trial, job: &Job, kept: &[&Slice], hop_ns: Option<f64>) {
    let probed = |which: usize| median(kept.iter().filter_map(|it| it.facts.hops_ns?[which]));
    let (before_ns, after_ns) = (probed(0), probed(1));
    trial.hop_probe = job.hop_partner.and(kept.last()).map(|it| HopProbe {
        threads: [0, it.facts.hop_partner],
        before_ns,
        after_ns,
    });
    trial.hop_ns = before_ns.zip(after_ns).map(|(a, b)| a.midpoint(b)).or(hop_ns);
    let why = match job.hop_partner {
        None if !job.clock.resolves_hops() => "the clock is too coarse to time it",
        None => "the trial ran on one CPU",
        Some(_) if hop_ns.is_none() => "the two threads that probe it never ran at the same time",
        Some(_) => return,
    };
    trial.missing.insert("hop_ns".to_owned(), why.to_owned());
}
