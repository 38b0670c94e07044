//! The grammar of the commands that run a user's program.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueHint, value_parser};
use lockbench_sweep::{MOST_REPEATS, Problem, parse_time_limit};

use super::Output;

#[derive(Args)]
pub(crate) struct CommandLine {
    /// The program and its arguments
    #[arg(value_name = "PROGRAM", required = true, trailing_var_arg = true)]
    #[arg(value_hint = ValueHint::CommandWithArguments)]
    pub(crate) words: Vec<OsString>,
}

#[derive(Args)]
pub(crate) struct Record {
    /// A folder that holds no recording [default: results/PROGRAM-TIME]
    #[arg(long, value_name = "DIR")]
    pub(crate) out: Option<PathBuf>,
    /// List each lock, and not all locks of a site as one
    #[arg(long)]
    pub(crate) each_lock: bool,
    /// Read no call stacks, for a program whose fibres cannot be unwound
    #[arg(long)]
    pub(crate) no_stacks: bool,
    /// Print every row, and not only one screen of them
    #[arg(long)]
    pub(crate) full: bool,
    /// Join this running process and its children, and leave them running
    #[arg(long, value_name = "N", conflicts_with_all = ["words", "no_stacks"])]
    pub(crate) pid: Option<u32>,
    /// Wait for so long before recording
    #[arg(long, value_name = "TIME", value_parser = parse_delay)]
    pub(crate) after: Option<Duration>,
    /// Record for so long [default: until the program ends, or Ctrl-C]
    #[arg(long = "for", value_name = "TIME", value_parser = parse_time_limit)]
    pub(crate) length: Option<Duration>,
    /// The program and its arguments
    #[arg(value_name = "PROGRAM", required_unless_present = "pid", trailing_var_arg = true)]
    #[arg(value_hint = ValueHint::CommandWithArguments)]
    pub(crate) words: Vec<OsString>,
}

fn parse_delay(text: &str) -> Result<Duration, Problem> {
    let number = text.trim().trim_end_matches(char::is_alphabetic);
    if number.parse() == Ok(0.0) { Ok(Duration::ZERO) } else { parse_time_limit(text) }
}

#[derive(Args)]
pub(crate) struct Swap {
    /// Names and families of locks, `mutexes` or `all`. A mutex stands in for the program's mutexes,
    /// and a readers-writer lock for its rwlocks. The plain program and glibc's own lock always run too
    /// [default: any plug-ins, and five usual locks of each kind that matters]
    #[arg(long, value_name = "LIST")]
    pub(crate) locks: Vec<String>,
    /// Locks from shared libraries, such as mine=./libmine.so
    #[arg(long, value_name = "NAME=FILE")]
    pub(crate) plugins: Vec<String>,
    /// Runs under each lock [default: 5, and then more for up to 30 s while ranks are open]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=MOST_REPEATS as i64))]
    pub(crate) repeats: Option<u32>,
    /// A folder that holds no run [default: results/PROGRAM-TIME]
    #[arg(long, value_name = "DIR")]
    pub(crate) out: Option<PathBuf>,
    /// Swap only the locks that are taken at this function or file:line, as `record` shows it
    #[arg(long, value_name = "SITE")]
    pub(crate) site: Option<String>,
    /// Rank by the number that this regular expression's group finds last in the program's output
    #[arg(long, value_name = "PATTERN")]
    pub(crate) figure: Option<String>,
    /// The figure is a time or a cost, and not a rate
    #[arg(long, requires = "figure")]
    pub(crate) lower_is_better: bool,
    /// How spinning locks wait: spin, yield, or both [default: spin]
    #[arg(long, value_name = "LIST")]
    pub(crate) wait: Vec<String>,
    /// Values for a lock's constants, such as backoff_max=64,1024
    #[arg(long, value_name = "NAME=LIST")]
    pub(crate) tune: Vec<String>,
    /// Always take glibc's mutex as well, for a program that also reaches it directly
    #[arg(long)]
    pub(crate) with_glibc: bool,
    /// When a run is ended [default: 10 times the plain run, and at least 2 s more]
    #[arg(long, value_name = "TIME", value_parser = parse_time_limit)]
    pub(crate) timeout: Option<Duration>,
    /// Further attempts at a run that the machine disturbed [default: 2, and more if runs are short]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(..=100))]
    pub(crate) retries: Option<u32>,
    #[command(flatten)]
    pub(crate) output: Output,
    #[command(flatten)]
    pub(crate) program: CommandLine,
}

#[derive(Args)]
pub(crate) struct Exec {
    /// The lock that stands in for the program's mutexes, or for its rwlocks if it is a readers-writer lock
    pub(crate) lock: String,
    /// A lock from a shared library, such as mine=./libmine.so
    #[arg(long, value_name = "NAME=FILE")]
    pub(crate) plugins: Vec<String>,
    /// How a spinning lock waits: spin or yield
    #[arg(long, value_name = "POLICY", default_value = "yield")]
    pub(crate) wait: String,
    /// A value for one of the lock's constants, such as backoff_max=64
    #[arg(long, value_name = "NAME=VALUE")]
    pub(crate) tune: Vec<String>,
    /// Always take glibc's mutex as well, for a program that also reaches it directly
    #[arg(long)]
    pub(crate) with_glibc: bool,
    /// The most threads that take locks at one time, for locks that are sized by it
    /// [default: 32, or two for each CPU]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=4096))]
    pub(crate) threads: Option<u16>,
    #[command(flatten)]
    pub(crate) program: CommandLine,
}
