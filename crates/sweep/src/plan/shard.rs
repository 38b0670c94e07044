//! Splitting a plan over hosts.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::str::FromStr;

use super::Plan;
use crate::problem::{Problem, quoted};

const MOST_SHARDS: usize = 100_000;

/// One part of a sweep, written `I/N`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ShardChoice {
    /// Which part, from 1.
    pub index: usize,
    /// Of how many.
    pub count: usize,
}

impl FromStr for ShardChoice {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        let number = |text: &str| text.trim().parse().ok();
        match text.split_once('/').and_then(|(index, count)| number(index).zip(number(count))) {
            Some((index @ 1.., count @ ..=MOST_SHARDS)) if index <= count => {
                Ok(Self { index, count })
            }
            _ => Err(Problem::new(format!(
                "{} is not a shard: write I/N, with I from 1 to N and N at most {MOST_SHARDS}",
                quoted(text)
            ))),
        }
    }
}

impl Plan {
    /// Keeps one shard's workloads, each whole, and its share of the budget.
    pub fn shard(mut self, shard: ShardChoice) -> Self {
        let whole_ns = self.phase_time_ns().max(1);
        // Every host deals the same way: each workload in turn to the shard with least to do.
        let mut loads: BinaryHeap<_> = (1..=shard.count).map(|index| Reverse((0, index))).collect();
        self.groups.retain(|group| {
            let mut lightest = loads.peek_mut().expect("there is at least one shard");
            let Reverse((load, index)) = &mut *lightest;
            *load += group.running();
            *index == shard.index
        });
        let share = self.phase_time_ns() as f64 / whole_ns as f64;
        let one_trial_ns = self.phases.total_ns().min(self.budget_ns);
        self.budget_ns = ((self.budget_ns as f64 * share) as u64).max(one_trial_ns);
        self.shard = Some(shard);
        self
    }
}
