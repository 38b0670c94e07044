//! What the scheduler did with one thread.

use super::growth;
use crate::clock::system_ns;
use crate::root::Root;

/// The calling thread's running totals, or the difference between two readings of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ThreadUsage {
    /// Time on a CPU, to the nanosecond.
    pub cpu_ns: u64,
    /// The part in user mode. Most kernels split the time by sampling at the scheduler's tick.
    pub user_ns: u64,
    /// The part in the kernel, sampled likewise.
    pub system_ns: u64,
    /// How often the thread slept.
    pub voluntary_switches: u64,
    /// How often it was preempted, or yielded to another thread.
    pub involuntary_switches: u64,
    /// Time spent ready to run while the CPU was given to something else.
    pub runqueue_wait_ns: Option<u64>,
}

impl ThreadUsage {
    /// Reads the totals, in a few microseconds.
    pub fn now() -> Self {
        let runqueue_wait_ns = runqueue_wait_ns(&Root::live().join("proc/thread-self"));
        // First, because it brings the kernel's account of this thread up to date.
        let cpu_ns = system_ns(libc::CLOCK_THREAD_CPUTIME_ID);
        // SAFETY: `rusage` holds only integers, for which zero is valid.
        let mut usage: libc::rusage = unsafe { std::mem::zeroed() };
        // SAFETY: `usage` is valid to write.
        unsafe { libc::getrusage(libc::RUSAGE_THREAD, &raw mut usage) };
        let ns =
            |time: libc::timeval| time.tv_sec as u64 * 1_000_000_000 + time.tv_usec as u64 * 1000;
        Self {
            cpu_ns,
            user_ns: ns(usage.ru_utime),
            system_ns: ns(usage.ru_stime),
            voluntary_switches: usage.ru_nvcsw as u64,
            involuntary_switches: usage.ru_nivcsw as u64,
            runqueue_wait_ns,
        }
    }

    /// What was added after an earlier reading by the same thread.
    pub fn since(&self, earlier: &Self) -> Self {
        Self {
            cpu_ns: self.cpu_ns.saturating_sub(earlier.cpu_ns),
            user_ns: self.user_ns.saturating_sub(earlier.user_ns),
            system_ns: self.system_ns.saturating_sub(earlier.system_ns),
            voluntary_switches: self.voluntary_switches.saturating_sub(earlier.voluntary_switches),
            involuntary_switches: self
                .involuntary_switches
                .saturating_sub(earlier.involuntary_switches),
            runqueue_wait_ns: growth(self.runqueue_wait_ns, earlier.runqueue_wait_ns),
        }
    }
}

fn runqueue_wait_ns(thread: &Root) -> Option<u64> {
    // A kernel that keeps no such statistics prints zeros.
    let statistics = thread.text("schedstat").filter(|text| text != "0 0 0");
    statistics.and_then(|text| text.split(' ').nth(1)?.parse().ok())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::root::fake;

    #[test]
    fn statistics_that_are_switched_off_are_unknown() {
        let (_folder, on) = fake(&[("schedstat", "900 70 3")]);
        assert_eq!(runqueue_wait_ns(&on), Some(70));
        let (_folder, off) = fake(&[("schedstat", "0 0 0")]);
        assert_eq!(runqueue_wait_ns(&off), None);
    }
}
