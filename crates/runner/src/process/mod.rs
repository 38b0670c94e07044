//! A process for each trial, so that a lock that hangs or crashes takes nothing else with it.
//!
//! The program starts itself again with [`CHILD_ARGUMENT`], writes a request to the child's
//! standard input, and reads replies from its standard output.

mod child;
mod interrupt;
mod parent;

use std::path::PathBuf;

use lockbench_archive::Trial;
use serde::{Deserialize, Serialize};

pub use child::serve_if_child;
pub use interrupt::{catch_interrupts, interrupted};
pub use parent::inspect_plugin;
pub(crate) use parent::run_trial;

use lockbench_trial::Job;

/// It is followed by the parent's process id.
const CHILD_ARGUMENT: &str = "--lockbench-child-of";

/// Starts each reply's line, since a user's program may print things of its own.
const REPLY_MARK: &str = "lockbench-reply ";

#[derive(Serialize, Deserialize)]
enum Request {
    Trial(Box<Job>),
    InspectPlugin(PathBuf),
}

#[derive(Serialize, Deserialize)]
enum Reply {
    /// The trial is slow, and is itself watching for a stall.
    StillGoing,
    Trial(Box<Trial>),
    /// The plug-in's thread limit, or why it cannot be used.
    Plugin(Result<Option<usize>, String>),
}
