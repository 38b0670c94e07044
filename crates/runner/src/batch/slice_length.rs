//! How long a trial's next slice must be for slicing not to change what it measures.
//!
//! Each end of a slice lets every waiter in. That must be rare beside the turns that the least
//! served thread gets anyway, so a lock that starves a thread runs unbroken.

use lockbench_scenario::Phases;
use lockbench_trial::PhaseFacts;

/// The turn that a slice's end forces is then one in so many.
const TURNS_A_SLICE: u64 = 64;
/// A thread that is favoured through a whole slice might have stayed so, and a new slice would draw
/// the favourite anew. So after a slice less even than this, slices are so many times as long.
const UNEVEN: f64 = 0.6;
const GROWTH: u64 = 4;
/// While the last sleepers wake at a slice's end nothing gets done, for one part in so many.
const DRAINS_A_SLICE: u64 = 100;

/// One trial's way through its throughput phase, counted in windows.
pub(super) struct SliceLength {
    phases: Phases,
    least_ns: u64,
    windows_done: u64,
    /// Totals over the phases that it has learnt from.
    seen: u64,
    elapsed_ns: u64,
    unforced_turns: u64,
    idle_drain_ns: u64,
}

impl SliceLength {
    pub(super) fn new(phases: Phases, least_ns: u64) -> Self {
        Self {
            phases,
            least_ns,
            windows_done: 0,
            seen: 0,
            elapsed_ns: 0,
            unforced_turns: 0,
            idle_drain_ns: 0,
        }
    }

    /// Takes note of a warm-up or a slice. On a large machine few are quite clean, so only one that
    /// shows the noise more than the lock is passed over.
    pub(super) fn learn(&mut self, facts: &PhaseFacts) {
        if 4 * facts.lost_ns > facts.elapsed_ns
            || facts.suspended
            || facts.hops_ns == Some([None, None])
        {
            return;
        }
        if facts.evenness < UNEVEN {
            self.least_ns = self.least_ns.max(GROWTH * facts.elapsed_ns);
        }
        self.seen += 1;
        self.elapsed_ns += facts.elapsed_ns;
        self.unforced_turns += facts.fewest_turns.saturating_sub(1);
        self.idle_drain_ns += if facts.slept { facts.drain_ns } else { 0 };
    }

    fn next_windows(&self) -> u64 {
        let for_turns_ns = TURNS_A_SLICE * self.elapsed_ns / self.unforced_turns.max(1);
        let for_drain_ns = DRAINS_A_SLICE * self.idle_drain_ns / self.seen.max(1);
        let wanted =
            self.least_ns.max(for_turns_ns).max(for_drain_ns).div_ceil(self.phases.window_ns());
        // What is left is shared out evenly, so that the last slice is no shorter than the rest.
        let left = self.phases.windows() - self.windows_done;
        left / (left / wanted).max(1)
    }

    /// How far through the phase the middle of the next slice is, from 0 to 1; `None` at its end.
    pub(super) fn next_middle(&self) -> Option<f64> {
        let (next, all) = (self.next_windows(), self.phases.windows());
        (next > 0).then(|| (self.windows_done as f64 + next as f64 / 2.0) / all as f64)
    }

    /// The length of the next slice, which is then counted as done.
    pub(super) fn take_ns(&mut self) -> u64 {
        let ns_until = |windows| self.phases.throughput_ns * windows / self.phases.windows();
        let (from, until) = (self.windows_done, self.windows_done + self.next_windows());
        let length_ns = ns_until(until) - ns_until(from);
        self.windows_done = until;
        length_ns
    }
}

#[cfg(test)]
mod tests {
    use lockbench_scenario::MILLISECOND;

    use super::*;

    /// The slices of a phase, in milliseconds, after a warm-up of 10 ms like `warmup`.
    fn slices(duration_ms: f64, warmup: PhaseFacts) -> Vec<f64> {
        let phases =
            Phases { warmup_ns: 0, throughput_ns: (duration_ms * 1e6) as u64, latency_ns: 0 };
        let mut length = SliceLength::new(phases, 2 * MILLISECOND);
        length.learn(&PhaseFacts { elapsed_ns: 10 * MILLISECOND, ..warmup });
        std::iter::from_fn(|| length.next_middle().map(|_| length.take_ns() as f64 / 1e6)).collect()
    }

    #[test]
    fn slices_follow_the_least_served_thread_and_add_up_to_the_phase() {
        let turns =
            |fewest_turns| PhaseFacts { fewest_turns, evenness: 1.0, ..PhaseFacts::default() };
        assert_eq!(slices(7.0, turns(9000)), [2.0, 2.0, 3.0]);
        assert_eq!(slices(1.5, turns(9000)), [1.5]);
        // 256 threads in a queue, at 1 us each.
        assert_eq!(slices(60.0, turns(39)), [20.0; 3]);
        assert_eq!(slices(200.0, turns(1)), [200.0]);
        assert_eq!(slices(200.0, PhaseFacts { lost_ns: MILLISECOND, ..turns(1) }), [200.0]);
        assert_eq!(slices(4.0, PhaseFacts { lost_ns: 9 * MILLISECOND, ..turns(1) }), [2.0; 2]);
        assert_eq!(slices(80.0, PhaseFacts { evenness: 0.3, ..turns(9000) }), [40.0; 2]);
    }

    #[test]
    fn slices_are_long_beside_the_waking_of_the_last_sleeper() {
        let draining = |slept| PhaseFacts {
            fewest_turns: 9000,
            evenness: 1.0,
            drain_ns: 100_000,
            slept,
            ..PhaseFacts::default()
        };
        assert_eq!(
            (slices(20.0, draining(true)).len(), slices(20.0, draining(false)).len()),
            (2, 10)
        );
    }
}
