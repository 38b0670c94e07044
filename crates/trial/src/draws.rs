//! The seeded draws that shape each operation. All are made outside the lock.

use std::sync::LazyLock;

use fastrand::Rng;

use crate::work::{Calibration, Work};
use lockbench_scenario::{Choice, Length};

/// A distribution is cut into this many equally likely slices, each standing for its own mean, so
/// that a draw is one look-up and the whole keeps its exact mean.
pub(crate) const SLICES: usize = 1024;

/// The slices of the exponential distribution with mean 1.
pub(crate) static EXPONENTIAL: LazyLock<[f32; SLICES]> = LazyLock::new(|| {
    // The integral of the quantile function over the top `share` of the distribution.
    let tail = |share: f64| if share > 0.0 { share * (1.0 - share.ln()) } else { 0.0 };
    let above = |slice: usize| tail((SLICES - slice) as f64 / SLICES as f64);
    std::array::from_fn(|slice| ((above(slice) - above(slice + 1)) * SLICES as f64) as f32)
});

#[inline(always)]
pub(crate) fn pick<T: Copy>(slices: &[T; SLICES], rng: &mut Rng) -> T {
    slices[rng.u64(..) as usize % SLICES]
}

/// A probability, as the count of 32-bit draws that fall within it.
#[derive(Clone, Copy)]
pub(crate) struct Chance(u64);

impl Chance {
    pub(crate) fn new(probability: f64) -> Self {
        Self((probability * (1_u64 << 32) as f64).round() as u64)
    }

    #[inline(always)]
    pub(crate) fn comes_up(self, rng: &mut Rng) -> bool {
        rng.u64(..) >> 32 < self.0
    }
}

/// A [`Length`], calibrated for one core.
pub(crate) enum Lengths {
    Fixed(Work),
    Sliced(Box<[Work; SLICES]>),
    Spike { short: Work, long: Work, chance: Chance },
}

impl Lengths {
    pub(crate) fn new(length: Length, calibration: Calibration) -> Self {
        let work = |ns: u64| calibration.work(ns as f64);
        let sliced = |ns: &dyn Fn(usize) -> f64| {
            Self::Sliced(Box::new(std::array::from_fn(|slice| calibration.work(ns(slice)))))
        };
        match length {
            Length::Fixed(ns) => Self::Fixed(work(ns)),
            Length::Uniform { least, most } => sliced(&|slice| {
                least as f64 + (most - least) as f64 * (slice as f64 + 0.5) / SLICES as f64
            }),
            Length::Exponential { mean } => {
                sliced(&|slice| mean as f64 * f64::from(EXPONENTIAL[slice]))
            }
            Length::Spike { short, long, share } => {
                Self::Spike { short: work(short), long: work(long), chance: Chance::new(share) }
            }
        }
    }

    #[inline(always)]
    pub(crate) fn draw(&self, rng: &mut Rng) -> Work {
        match self {
            Self::Fixed(work) => *work,
            Self::Sliced(slices) => pick(slices, rng),
            Self::Spike { long, chance, .. } if chance.comes_up(rng) => *long,
            Self::Spike { short, .. } => *short,
        }
    }

    /// The mean of what `time` says of the draws.
    pub(crate) fn mean(&self, time: impl Fn(Work) -> f64) -> f64 {
        match self {
            Self::Fixed(work) => time(*work),
            // Time is linear in links, so the mean time is the time of the mean.
            Self::Sliced(slices) => {
                let links: u64 = slices.iter().map(|work| u64::from(work.0)).sum();
                time(Work((links as f64 / SLICES as f64).round() as u32))
            }
            Self::Spike { short, long, chance } => {
                let share = chance.0 as f64 / Chance::new(1.0).0 as f64;
                time(*short) * (1.0 - share) + time(*long) * share
            }
        }
    }
}

/// Chooses a stripe in constant time, by Walker's alias method where the choice is skewed.
pub(crate) struct StripeChooser {
    stripes: u32,
    /// For each stripe, the 32-bit draws below which it is kept, and the stripe taken otherwise.
    aliases: Vec<(u32, u32)>,
}

impl StripeChooser {
    pub(crate) fn new(stripes: usize, choice: Choice) -> Self {
        let aliases = match choice {
            Choice::Uniform => vec![],
            Choice::Zipf(exponent) => {
                aliases((1..=stripes).map(|rank| (rank as f64).powf(-exponent)).collect())
            }
        };
        Self { stripes: stripes as u32, aliases }
    }

    #[inline(always)]
    pub(crate) fn choose(&self, rng: &mut Rng) -> usize {
        if self.stripes == 1 {
            return 0;
        }
        let draw = rng.u64(..);
        let stripe = (((draw >> 32) * u64::from(self.stripes)) >> 32) as usize;
        match self.aliases.get(stripe) {
            Some(&(keep, alias)) if draw as u32 >= keep => alias as usize,
            _ => stripe,
        }
    }
}

fn aliases(mut weights: Vec<f64>) -> Vec<(u32, u32)> {
    let mean = weights.iter().sum::<f64>() / weights.len() as f64;
    weights.iter_mut().for_each(|weight| *weight /= mean);
    let mut table: Vec<_> = (0..weights.len() as u32).map(|stripe| (0, stripe)).collect();
    let (mut light, mut heavy): (Vec<_>, Vec<_>) =
        (0..weights.len()).partition(|&stripe| weights[stripe] < 1.0);
    while let (Some(short), Some(&donor)) = (light.pop(), heavy.last()) {
        table[short] = ((weights[short] * f64::from(u32::MAX)) as u32, donor as u32);
        weights[donor] -= 1.0 - weights[short];
        if weights[donor] < 1.0 {
            light.extend(heavy.pop());
        }
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    const DRAWS: usize = 200_000;

    /// Draws of `length` on a core where a link takes exactly 1 ns, in rising order.
    fn drawn(length: Length) -> Vec<u32> {
        let lengths = Lengths::new(length, Calibration::ONE_LINK_A_NANOSECOND);
        assert!((lengths.mean(|work| work.0.into()) / length.mean_ns() - 1.0).abs() < 0.001);
        let mut rng = Rng::with_seed(1);
        let mut draws: Vec<u32> = (0..DRAWS).map(|_| lengths.draw(&mut rng).0).collect();
        draws.sort_unstable();
        draws
    }

    fn assert_near(found: impl Into<f64>, expected: f64) {
        let found = found.into();
        assert!((found / expected - 1.0).abs() < 0.05, "{found} is not near {expected}");
    }

    #[test]
    fn lengths_have_the_quantiles_of_their_distributions() {
        let uniform = drawn(Length::Uniform { least: 1000, most: 3000 });
        assert_near(uniform[0], 1000.0);
        assert_near(uniform[DRAWS / 4], 1500.0);
        assert_near(uniform[DRAWS - 1], 3000.0);

        let length = Length::Exponential { mean: 1000 };
        let exponential = drawn(length);
        assert_near(exponential[DRAWS / 2], 1000.0 * 2_f64.ln());
        assert_near(exponential[DRAWS / 100 * 99], 1000.0 * 100_f64.ln());
        assert!(u64::from(exponential[DRAWS - 1]) <= length.longest_ns());

        let spike = drawn(Length::Spike { short: 100, long: 90_000, share: 0.02 });
        assert_near(spike.iter().filter(|&&ns| ns == 90_000).count() as f64, 0.02 * DRAWS as f64);
        assert!(spike.iter().all(|ns| [100, 90_000].contains(ns)));
    }

    #[test]
    fn stripes_are_chosen_in_proportion() {
        for (choice, weights) in [
            (Choice::Uniform, [1.0; 5]),
            (Choice::Zipf(1.0), [1.0, 1.0 / 2.0, 1.0 / 3.0, 1.0 / 4.0, 1.0 / 5.0]),
        ] {
            let (chooser, mut rng) = (StripeChooser::new(5, choice), Rng::with_seed(2));
            let mut counts = [0; 5];
            (0..DRAWS).for_each(|_| counts[chooser.choose(&mut rng)] += 1);
            for (count, weight) in counts.into_iter().zip(weights) {
                assert_near(count, DRAWS as f64 * weight / weights.iter().sum::<f64>());
            }
        }
    }

    #[test]
    fn certain_chances_are_certain() {
        let mut rng = Rng::with_seed(3);
        assert!((0..DRAWS).all(|_| Chance::new(1.0).comes_up(&mut rng)));
        assert!(!(0..DRAWS).any(|_| Chance::new(0.0).comes_up(&mut rng)));
    }
}
