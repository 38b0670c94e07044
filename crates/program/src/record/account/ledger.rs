//! Each thread's time by activity.
//!
//! Samples only divide up totals that the scheduler counts exactly. Looking at a program takes a CPU
//! from it now and then, and so samples alone would find too many of its threads asleep.

use rustc_hash::FxHashMap;

use crate::record::sampler::{Doing, History, OnCpu, Slept, ThreadHistory};

/// A thread with fewer samples is taken to run as the others like it do.
const FEW_SAMPLES: u64 = 12;
/// If those have less of the CPU time than this, it is the starts and ends of the others.
const ODDS_AND_ENDS: f64 = 0.1;
/// Time in the kernel is shared among the system calls that were seen returning, where a third of the
/// samples of a short call fall. A long call has no more there, so the share is limited.
const MOST_IN_KERNEL_FOR_A_RETURN: f64 = 12.0;

/// In nanoseconds.
#[derive(Default)]
pub(super) struct ThreadLedger {
    /// Asleep, or running in some way that may be a lock's doing.
    pub activities: FxHashMap<u32, f64>,
    pub work: f64,
    pub queued: f64,
    /// Of `work`, what was not sampled well enough to be sure of.
    pub unsampled: f64,
}

impl ThreadLedger {
    /// Divides `running` as `seen` is divided.
    fn book(&mut self, running: f64, seen: &OnCpu, history: &History) {
        let returns =
            |activity: u32| matches!(history.activities[activity].doing, Doing::SystemCall { .. });
        let returning: f64 =
            seen.activities_ns.iter().filter(|it| returns(*it.0)).map(|it| it.1).sum();
        let in_kernel = (seen.kernel_ns / returning).min(MOST_IN_KERNEL_FOR_A_RETURN);
        let all = seen.work_ns + seen.kernel_ns + seen.activities_ns.values().sum::<f64>();
        self.work += running;
        for (&activity, ns) in &seen.activities_ns {
            let ns = running * ns / all * if returns(activity) { 1.0 + in_kernel } else { 1.0 };
            *self.activities.entry(activity).or_default() += ns;
            self.work -= ns;
        }
    }
}

fn running_ns(thread: &ThreadHistory) -> f64 {
    (if thread.turns + thread.running_ns == 0 {
        thread.seen_runnable_ns
    } else {
        thread.running_ns
    }) as f64
}

/// One for each thread, and a last for the CPU time of those that were too seldom seen to have their own.
pub(super) fn ledgers(history: &History, cpu_ns: u64) -> Vec<ThreadLedger> {
    let (mut pooled, mut pooled_ns, mut ledgers) = (OnCpu::default(), 0.0, vec![]);
    let unseen_ns = (cpu_ns as f64 - history.threads.iter().map(running_ns).sum::<f64>()).max(0.0);
    let tails_ns: f64 = history.threads.iter().map(|it| it.tail_ns as f64).sum();
    for thread in &history.threads {
        let running = running_ns(thread) + thread.tail_ns as f64 * (unseen_ns / tails_ns).min(1.0);
        let mut ledger = sleeps(thread, running);
        if thread.on_cpu.samples < FEW_SAMPLES {
            pooled.add(&thread.on_cpu);
            pooled_ns += running;
        } else {
            ledger.book(running, &thread.on_cpu, history);
        }
        ledgers.push(ledger);
    }
    pooled_ns += (unseen_ns - tails_ns).max(0.0);
    if pooled_ns < ODDS_AND_ENDS * cpu_ns as f64 {
        pooled = OnCpu::default();
        history.threads.iter().for_each(|thread| pooled.add(&thread.on_cpu));
    }
    // So much could be a lock's, and yet no sample show it.
    let unsampled = pooled_ns / (1.0 + pooled.samples as f64 / 2.0);
    let mut rest = ThreadLedger { unsampled, ..ThreadLedger::default() };
    rest.book(pooled_ns, &pooled, history);
    ledgers.push(rest);
    ledgers
}

fn sleeps(thread: &ThreadHistory, running: f64) -> ThreadLedger {
    let sum = |ns: fn(&Slept) -> u64| thread.sleeps.values().map(ns).sum::<u64>() as f64;
    let (certain, sampled, spells) =
        (sum(|it| it.certain_ns), sum(|it| it.sampled_ns), sum(|it| it.spells));
    let life = (thread.life_ns.end - thread.life_ns.start) as f64;
    let unexplained = (life - certain - running - thread.queued_ns as f64).max(0.0);
    // What a hypervisor takes is in none of the scheduler's totals, and must not pass for sleep.
    let asleep = unexplained.min(sampled * (1.0 + 2.0 / spells.max(1.0).sqrt()));
    let scale = if sampled > 0.0 { asleep / sampled } else { 0.0 };
    let activities = thread
        .sleeps
        .iter()
        .map(|(&activity, it)| (activity, it.certain_ns as f64 + scale * it.sampled_ns as f64));
    ThreadLedger {
        activities: activities.collect(),
        queued: thread.queued_ns as f64 + unexplained - asleep,
        ..ThreadLedger::default()
    }
}
