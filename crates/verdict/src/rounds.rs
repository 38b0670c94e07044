//! Two contenders, compared round by round.
//!
//! A machine that drifts widens every interval, but moves the trials of one round together. Within
//! a round the order is random, so between equals each round is the toss of a coin.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use lockbench_archive::Trial;

/// The chance that one of two equal contenders is found to win.
const BY_LUCK: f64 = 0.02;

/// A contender's throughput in each round that it has a trial in.
pub(crate) struct Rounds(BTreeMap<u32, f64>);

impl Rounds {
    pub(crate) fn of(trials: &[&Trial]) -> Self {
        Self(trials.iter().filter_map(|trial| Some((trial.repeat, trial.ops_per_sec?))).collect())
    }

    /// Whether it won more of the rounds that they share than luck explains: a sign test.
    pub(crate) fn beat(&self, other: &Self) -> bool {
        let (mut won, mut lost) = (0, 0);
        for (round, own) in &self.0 {
            match other.0.get(round).map(|rival| own.total_cmp(rival)) {
                Some(Ordering::Greater) => won += 1,
                Some(Ordering::Less) => lost += 1,
                _ => {}
            }
        }
        won > lost && 2.0 * chance_of_at_most(lost, won + lost) <= BY_LUCK
    }
}

/// Of so few tails in so many tosses. In logarithms, since a long run's terms underflow.
fn chance_of_at_most(tails: u32, tosses: u32) -> f64 {
    let mut log_term = -f64::from(tosses) * 2_f64.ln();
    let mut chance = log_term.exp();
    for count in 1..=tails {
        log_term += (f64::from(tosses - count + 1) / f64::from(count)).ln();
        chance += log_term.exp();
    }
    chance
}

#[cfg(test)]
mod tests {
    use super::*;

    fn wins(won: u32, of: u32) -> bool {
        let own =
            Rounds((0..of).map(|round| (round, if round < won { 2.0 } else { 0.0 })).collect());
        own.beat(&Rounds((0..of + 3).map(|round| (round, 1.0)).collect()))
    }

    #[test]
    fn it_takes_the_wins_that_the_binomial_tables_say() {
        for (needed, of) in [(7, 7), (12, 14), (17, 21), (63, 100), (5117, 10_000)] {
            assert!(wins(needed, of) && !wins(needed - 1, of), "{needed} of {of}");
        }
        assert!(!wins(6, 6) && !wins(0, 50));
    }
}
