//! Where a recorded program's threads spent their time, and what they lost to locks of any kind.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The time of all threads, each of which is in one state at a time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ThreadTime {
    /// How many threads were seen.
    pub threads: u32,
    /// On a CPU, and not busy with a lock.
    pub running_ns: u64,
    /// Waiting for a CPU.
    pub queued_ns: u64,
    /// Held up by a lock, asleep or on a CPU.
    pub lost_ns: u64,
    /// Waiting for anything else: work, input, another thread or a time.
    pub resting_ns: u64,
    /// Could not be seen, or could not be told from waiting for a lock.
    pub unknown_ns: u64,
}

/// How many threads were in a state on average, in each step of the recording.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Timeline {
    /// The length of a step.
    pub step_ns: u64,
    /// On a CPU or waiting for one, and not busy with a lock.
    pub running: Vec<f64>,
    /// Held up by a lock.
    pub lost: Vec<f64>,
}

/// A place at which threads were held up by a lock.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Blocking {
    /// What held them up.
    pub kind: BlockingKind,
    /// Where they waited, in the program's own code: `function (file:line)`, or as much as is known.
    pub site: String,
    /// The time that they lost there, summed over threads.
    pub lost_ns: u64,
    /// By what factor the program would be faster on these CPUs without the lock, as estimated. All
    /// sites of one lock have the same. Null if not known.
    pub gain: Option<f64>,
    /// Whether `gain` is only the least to expect. Threads that meet at short holds also pass cache
    /// lines to and fro, and that time looks like work.
    pub gain_is_least: bool,
    /// The calls that led there, most time lost first. Their times add up to `lost_ns`.
    pub stacks: Vec<LostStack>,
    /// The code that held the lock meanwhile, most time first. What is missing from `lost_ns` has no
    /// known holder.
    pub holders: Vec<Holder>,
}

/// What holds threads up. Later releases may add kinds.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
pub enum BlockingKind {
    /// A mutex of any library or language.
    #[default]
    Mutex,
    /// A readers-writer lock.
    Rwlock,
    /// Spinning, or trying again and again.
    Spin,
    /// A semaphore that serves as a lock.
    Semaphore,
    /// A condition variable that serves as a lock.
    Condition,
    /// A lock within the C library, such as a `FILE`'s or `malloc`'s.
    Libc,
    /// A lock on a file.
    File,
    /// Taking and releasing locks that were free.
    Uncontended,
    /// A lock that the program builds from some other way of sleeping.
    Other,
}

impl BlockingKind {
    /// As it is stored.
    pub fn name(self) -> &'static str {
        match self {
            Self::Mutex => "mutex",
            Self::Rwlock => "rwlock",
            Self::Spin => "spin",
            Self::Semaphore => "semaphore",
            Self::Condition => "condition",
            Self::Libc => "libc",
            Self::File => "file",
            Self::Uncontended => "uncontended",
            Self::Other => "other",
        }
    }
}

/// Code that held a lock while threads waited for it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Holder {
    /// Where it let go of the lock, or where it was seen holding it.
    pub site: String,
    /// The waiters' time that is laid to it.
    pub lost_ns: u64,
    /// The calls that led there, most time first. Their times add up to `lost_ns`.
    pub stacks: Vec<LostStack>,
}

/// A path of calls, and the time that was lost through it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LostStack {
    /// The innermost first, each written as a site is.
    pub calls: Vec<String>,
    /// Summed over threads.
    pub lost_ns: u64,
}

/// Threads that wait for each other.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Deadlock {
    /// In the order of the cycle, if that is known.
    pub threads: Vec<StuckThread>,
}

/// One thread of a deadlock.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct StuckThread {
    /// The kernel's id.
    pub thread: u32,
    /// Where it waits.
    pub site: String,
    /// Whether it waits for a thread to end, and not for a lock.
    pub joins: bool,
    /// The thread that holds the lock or is joined; null if the lock does not say. If that is not
    /// among the deadlock's threads, it has ended.
    pub waits_for: Option<u32>,
}
