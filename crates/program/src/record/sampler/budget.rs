//! How often the sampler may look, so that it takes little from the program.

use std::time::Duration;

use rustix::process::{getpriority_process, setpriority_process};
use rustix::time::{ClockId, clock_gettime};

/// Waking takes a CPU from the program, so pauses grow with the recording, from the first to the second.
const PAUSES: [Duration; 2] = [Duration::from_millis(2), Duration::from_millis(10)];
const PAUSES_SO_FAR: u32 = 100;
/// The share of each CPU that sampling may take, and the most of one CPU that this may add up to.
const SHARE_OF_CPUS: f64 = 0.01;
const MOST_OF_ONE_CPU: f64 = 0.3;
/// Meeting a new program is costly, and is not paid for by going blind.
const FREE_NS: f64 = 15e6;
/// Nor is meeting more threads than there have been.
const FREE_FOR_A_THREAD_NS: f64 = 40e3;
/// A debt is paid off over so many looks, or more if that would halve their rate.
const INSTALMENTS: f64 = 8.0;

pub(super) struct Budget {
    share_of_a_cpu: f64,
    /// How much more it has cost than its share, as of `paid_ns`.
    debt_ns: f64,
    paid_ns: u64,
    /// Of a look. One that is much dearer, as when a large file is met, moves it little.
    usual_cost_ns: f64,
    own_cpu_ns: f64,
    most_threads: usize,
}

fn own_cpu_ns() -> f64 {
    let time = clock_gettime(ClockId::ThreadCPUTime);
    time.tv_sec as f64 * 1e9 + time.tv_nsec as f64
}

/// Among 500 runnable threads, a fair share of a CPU is too little to watch them with. While there is
/// one of these, this thread goes before them if its user may ask for that. Its children would too.
pub(super) struct Precedence(Option<i32>);

impl Precedence {
    pub(super) fn ask() -> Self {
        Self(getpriority_process(None).ok().filter(|_| setpriority_process(None, -20).is_ok()))
    }
}

impl Drop for Precedence {
    fn drop(&mut self) {
        self.0.map(|before| setpriority_process(None, before));
    }
}

impl Budget {
    pub(super) fn new(cpus: usize) -> Self {
        let share_of_a_cpu = (SHARE_OF_CPUS * cpus.max(2) as f64).min(MOST_OF_ONE_CPU);
        Self {
            share_of_a_cpu,
            debt_ns: -FREE_NS,
            paid_ns: 0,
            usual_cost_ns: 0.0,
            own_cpu_ns: own_cpu_ns(),
            most_threads: 0,
        }
    }

    pub(super) fn pause(elapsed: Duration) -> Duration {
        (elapsed / PAUSES_SO_FAR).clamp(PAUSES[0], PAUSES[1])
    }

    fn earned_ns(&self, now_ns: u64) -> f64 {
        (now_ns - self.paid_ns) as f64 * self.share_of_a_cpu
    }

    pub(super) fn allows_look(&self, now_ns: u64) -> bool {
        self.earned_ns(now_ns) >= (self.debt_ns / INSTALMENTS).min(2.0 * self.usual_cost_ns)
    }

    /// For all that this thread has done since the last time.
    pub(super) fn pay(&mut self, now_ns: u64, threads: usize) {
        let (cost_ns, new_threads) =
            (own_cpu_ns() - self.own_cpu_ns, threads.saturating_sub(self.most_threads));
        // What is not used is not saved up.
        self.debt_ns = (self.debt_ns - self.earned_ns(now_ns)).max(self.debt_ns.min(-FREE_NS));
        self.debt_ns += cost_ns - new_threads as f64 * FREE_FOR_A_THREAD_NS;
        self.own_cpu_ns += cost_ns;
        self.usual_cost_ns +=
            (cost_ns.min(3.0 * self.usual_cost_ns + 1e5) - self.usual_cost_ns) / 4.0;
        (self.paid_ns, self.most_threads) = (now_ns, self.most_threads + new_threads);
    }
}
