//! Other processes, as an ordinary user can see them without stopping them.

#[cfg_attr(not(any(target_arch = "x86_64", target_arch = "aarch64")), path = "no_probe.rs")]
mod probe;
mod process;
mod thread;

pub use probe::Probe;
pub use process::{Mapping, NewTasks, Process, open_descriptors, process_ids};
pub use thread::{SchedulerTimes, SystemCall, Thread, ThreadState};

/// Where a thread was when a [`Probe`] interrupted it.
pub struct Interruption<'a> {
    /// The instruction that was next.
    pub pc: u64,
    /// The stack pointer.
    pub sp: u64,
    /// The frame pointer.
    pub fp: u64,
    /// The link register, on processors that have one.
    pub link: u64,
    /// What a system call that has just returned had as its second argument.
    pub second_argument: u64,
    /// A copy of the stack from `sp` upwards.
    pub stack: &'a [u8],
}

/// How much of a stack is copied.
pub const STACK_BYTES: usize = 8000;
