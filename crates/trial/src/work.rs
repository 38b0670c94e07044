//! Work of a known length that neither the compiler nor the CPU can hide.

use std::num::NonZeroU64;

use lockbench_machine::Clock;

/// A number of dependent multiplications, or no work at all.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Work(pub(crate) u32);

impl Work {
    #[inline(always)]
    pub(crate) fn perform(self) {
        if let Some(links) = NonZeroU64::new(self.0.into()) {
            chain(links);
        }
    }
}

/// The barrier keeps the chain from starting under the lock operation before it, and the one after
/// it takes effect only once the chain has retired. The counter runs ahead of the chain, so the
/// loop's exit is never a misprediction on the clock and time is linear in `links`.
#[inline(always)]
fn chain(links: NonZeroU64) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: it changes only its own registers and the flags.
    unsafe {
        std::arch::asm!(
            "lfence", ".p2align 4", "2:", "imul {value}, {value}", "dec {links}", "jnz 2b",
            value = inout(reg) 3_u64 => _, links = inout(reg) links.get() => _, options(nostack),
        );
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: it changes only its own registers and the flags.
    unsafe {
        std::arch::asm!(
            "isb", "2:", "mul {value}, {value}, {value}", "subs {links}, {links}, #1", "b.ne 2b",
            value = inout(reg) 3_u64 => _, links = inout(reg) links.get() => _, options(nostack),
        );
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    {
        std::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);
        (0..links.get()).fold(3_u64, |value, _| std::hint::black_box(value.wrapping_mul(value)));
    }
}

/// What work costs on the calling thread's core, at its present speed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Calibration {
    start_ns: f64,
    link_ns: f64,
}

/// Links in one timed sample: some 15 us, so that the clock's step hardly shows.
const SAMPLE_LINKS: u32 = 16_384;

impl Calibration {
    #[cfg(test)]
    pub(crate) const ONE_LINK_A_NANOSECOND: Self = Self { start_ns: 0.0, link_ns: 1.0 };

    pub(crate) fn measure(clock: &Clock) -> Self {
        const SHORT: u32 = 32;
        // Whatever disturbs a sample slows it, so the fastest is the truest.
        let [long_ns, ..] = samples(clock, Work(SAMPLE_LINKS));
        let [short_ns, ..] = samples(clock, Work(SHORT));
        // The floor matters only under an emulator, where times mean nothing.
        let link_ns = ((long_ns - short_ns) / f64::from(SAMPLE_LINKS - SHORT)).max(0.05);
        Self { start_ns: (short_ns - link_ns * f64::from(SHORT)).max(0.0), link_ns }
    }

    /// The work that comes nearest to `ns`. Only 0 is no work.
    pub(crate) fn work(self, ns: f64) -> Work {
        match ns > 0.0 {
            true => Work((((ns - self.start_ns) / self.link_ns).round() as u32).max(1)),
            false => Work(0),
        }
    }
}

/// How long `work` takes now, in nanoseconds: the median of a few samples.
pub(crate) fn time(clock: &Clock, work: Work) -> f64 {
    if work == Work(0) { 0.0 } else { samples(clock, work)[2] }
}

/// A few timings of `work` in nanoseconds, in rising order.
fn samples(clock: &Clock, work: Work) -> [f64; 5] {
    // Very long work is timed in part, or checking it would outlast the trial.
    let part = Work(work.0.min(8 * SAMPLE_LINKS));
    let rounds = (SAMPLE_LINKS / (part.0 + 16)).max(1);
    let mut samples = [0; 5].map(|_| {
        let start = clock.now();
        (0..rounds).for_each(|_| part.perform());
        clock.now().saturating_sub(start)
    });
    samples.sort_unstable();
    let scale = f64::from(work.0) / f64::from(part.0) / f64::from(rounds);
    samples.map(|ticks| (clock.to_ns(ticks) as f64 - clock.cost_ns()).max(0.0) * scale)
}

/// How many no-ops the calling thread's core gets through in a nanosecond.
///
/// A chain of multiplications leaves most of a core idle, and so hardly feels another hardware
/// thread on it. Locks do, and a virtual machine cannot see who shares its cores.
pub(crate) fn core_speed(clock: &Clock) -> f64 {
    const ROUNDS: u32 = 2000;
    let mut samples = [0; 5].map(|_| {
        let start = clock.now();
        for _ in 0..ROUNDS {
            // SAFETY: it does nothing.
            unsafe { std::arch::asm!(".rept 64", "nop", ".endr", options(nomem, nostack)) };
        }
        clock.now().saturating_sub(start)
    });
    samples.sort_unstable();
    f64::from(64 * ROUNDS) / clock.to_ns(samples[2]).max(1) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_allows_for_its_own_start() {
        let calibration = Calibration { start_ns: 8.0, link_ns: 0.5 };
        let links = [0.0, 1.0, 20.0, 100_000.0].map(|ns| calibration.work(ns).0);
        assert_eq!(links, [0, 1, 24, 199_984]);
    }
}
