//! Internal to lockbench: whose turn it is, processes, the watchdog and a run's folder.
//!
//! A [`Session`] runs a plan, one child process a trial.

mod host;
mod launch;
mod locks;
mod process;
mod schedule;
mod session;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod trial_tests;

pub use locks::Locks;
pub use process::{catch_interrupts, inspect_plugin, interrupted, serve_if_child};
pub use schedule::Progress;
pub use session::{Session, Unfinished};
