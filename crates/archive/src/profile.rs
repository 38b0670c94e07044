//! What a recording found of a program's locks.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Blocking, Deadlock, Host, StoredHistogram, ThreadTime, Timeline};

/// The contents of `profile.json`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Profile {
    /// The version of the format.
    pub format: u32,
    /// When the program was started, in RFC 3339.
    pub started: String,
    /// The machine and the build.
    pub host: Host,
    /// The program and its arguments.
    pub command: Vec<String>,
    /// The running process that was joined; null if lockbench started the program.
    #[serde(default)]
    pub pid: Option<u32>,
    /// How it failed; null if it exited with 0.
    pub failure: Option<String>,
    /// How long lockbench waited before it began to record.
    #[serde(default)]
    pub after_ns: u64,
    /// From the start of the recording to its end.
    pub elapsed_ns: u64,
    /// The CPU time of the program and its children in that time.
    pub cpu_ns: u64,
    /// How many times a process loaded the library, or was forked and then took a lock.
    pub processes: u32,
    /// How many threads ever took a pthread lock.
    pub threads: u32,
    /// Why no pthread lock was seen; null if one was.
    pub nothing_seen: Option<String>,
    /// The largest share of `elapsed_ns` that one thread spent waiting for locks, and in taking free
    /// ones; null if not known.
    pub lock_time_share: Option<f64>,
    /// The share of the threads' working time, which is running or held up, that locks of any kind
    /// took. If some time is not accounted for, it is the least that they took.
    #[serde(default)]
    pub lost_share: Option<f64>,
    /// Whether locks of any kind hold the program up; null if not known.
    pub locks_matter: Option<bool>,
    /// Why that is not known, as a clause.
    #[serde(default)]
    pub why_not_known: Option<String>,
    /// Where all of the threads' time went; null in a profile that has only pthread calls.
    #[serde(default)]
    pub thread_time: Option<ThreadTime>,
    /// The same along the run.
    #[serde(default)]
    pub timeline: Option<Timeline>,
    /// Where threads were held up by locks, most time lost first.
    #[serde(default)]
    pub blocking: Vec<Blocking>,
    /// The threads that could never go on.
    #[serde(default)]
    pub deadlocks: Vec<Deadlock>,
    /// Whatever a reader of these figures should know.
    pub warnings: Vec<String>,
    /// Each pthread lock, most acquisitions first.
    pub locks: Vec<LockUse>,
    /// The same, with all locks of one kind and site as one.
    pub sites: Vec<LockUse>,
}

impl Profile {
    /// Its name in a recording's folder.
    pub const FILE: &str = "profile.json";
}

/// How a lock, or several taken as one, was used. Counts are exact, and times are sampled.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LockUse {
    /// Which kind of lock it is.
    pub kind: LockKind,
    /// Where it was most often taken: `function (file:line)`, or as much of that as is known.
    pub site: String,
    /// The commonest path of calls through the site, innermost first; empty where there is no
    /// histogram.
    pub stack: Vec<String>,
    /// How many locks were told apart in it.
    pub locks: u32,
    /// Whether it also stands for locks past the limit, which were counted but not told apart.
    pub has_more_locks: bool,
    /// The calls that took it.
    pub acquisitions: u64,
    /// Those that had to wait.
    pub contended: u64,
    /// Those that took it for reading; null for a mutex.
    pub reads: Option<u64>,
    /// Trylocks and timed locks that gave up.
    pub failed_tries: u64,
    /// Waits on a condition with it. Each ends one hold and begins another, and is no acquisition.
    pub condition_waits: u64,
    /// How many threads took it; of several locks, the most that took one.
    pub threads: u32,
    /// All the time that threads waited for it.
    pub waited_ns: u64,
    /// From an acquisition to its release; null if none was timed.
    pub hold_ns: Option<Times>,
    /// The holds, each weighted by the waiting that it caused; null if none caused any.
    #[serde(default)]
    pub blocking_hold_ns: Option<Times>,
    /// The waits of the contended acquisitions; null if there were none.
    pub wait_ns: Option<Times>,
    /// From a release to the thread's next attempt on it; null if no thread came back.
    pub think_ns: Option<Times>,
}

/// A kind of pthread lock.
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
pub enum LockKind {
    /// `pthread_mutex_t`.
    #[default]
    Mutex,
    /// `pthread_rwlock_t`.
    Rwlock,
}

/// A distribution of times, in nanoseconds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Times {
    /// The median.
    pub p50: u64,
    /// The 99th percentile.
    pub p99: u64,
    /// The mean.
    pub mean: f64,
    /// All of them; null unless the lock or site is among the 100 most taken or the 10 most waited for.
    pub histogram: Option<StoredHistogram>,
}
