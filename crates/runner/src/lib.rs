//! Internal to lockbench: whose turn it is, processes, the watchdog and a run's folder.
//!
//! A [`Session`] runs a plan, a batch of rivals at a time and a child process for each trial.

mod batch;
mod host;
mod jobs;
mod locks;
mod other_build;
mod process;
mod schedule;
mod session;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod trial_tests;

pub use batch::{UsualHop, pressure_flags};
pub use host::this_host;
pub use locks::Locks;
pub use other_build::OtherBuild;
pub use process::{
    catch_interrupts, ends_by_default, inspect_plugin, interrupted, interrupted_with, is_ignored,
    own_command, serve_if_child,
};
pub use schedule::Schedule;
pub use schedule::batches::{NotRun, Progress};
pub use session::{Session, Unfinished};
