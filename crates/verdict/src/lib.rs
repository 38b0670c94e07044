//! Internal to lockbench: estimates, ranks and comparisons. No other crate does statistics.

mod change;
mod estimate;
mod hop;
mod rounds;
mod student;
mod summary;

pub use change::Change;
pub use estimate::Estimate;
pub use hop::{Hop, hops_alike};
pub use summary::{Absence, HopClass, Rank, Ranking, Standing, Summary, imprecise};
