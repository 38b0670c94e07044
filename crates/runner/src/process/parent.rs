//! The parent's side: start a child, wait under a watchdog, and leave nothing of it behind.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use lockbench_archive::{Status, Trial};
use lockbench_scenario::SECOND;
use lockbench_trial::{self as trial, Job, timespec};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::{MemfdFlags, memfd_create};
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};
use signal_hook::consts::{SIGINT, SIGTERM};

use super::{CHILD_ARGUMENT, REPLY_MARK, Reply, Request, interrupted};

/// A command, split at spaces, that each trial's process is started under: an emulator or a profiler.
const WRAPPER_VARIABLE: &str = "LOCKBENCH_TRIAL_WRAPPER";
const WRAPPER_GRACE: Duration = Duration::from_secs(60);
const TICK_NS: u64 = SECOND / 2;
/// For a process and its threads to start on a busy machine.
const START_NS: u64 = 5 * SECOND;

enum Failure {
    Interrupted,
    Silent(u64),
    Died(String),
}

/// Runs one trial that takes about `bytes` of memory. `None` if the run was interrupted meanwhile.
pub(crate) fn run_trial(job: Job, bytes: u64) -> Option<Trial> {
    // A slow machine clears 100 MB a second, and starts 100 threads.
    let setup_ns = START_NS + 10 * bytes + job.scenario.threads as u64 * SECOND / 100;
    let allowed_ns = job.phases.total_ns() + job.patience_ns() + setup_ns;
    Some(match ask(&Request::Trial(Box::new(job)), allowed_ns) {
        Ok(Reply::Trial(trial)) => *trial,
        Ok(_) => trial::ended(Status::Crashed, "its process gave the wrong kind of reply"),
        Err(Failure::Interrupted) => return None,
        Err(failure @ Failure::Silent(_)) => trial::ended(Status::Stalled, failure.reason()),
        Err(failure) => trial::ended(Status::Crashed, failure.reason()),
    })
}

/// A plug-in's thread limit, or why it cannot be used.
pub fn inspect_plugin(path: &Path) -> Result<Option<usize>, String> {
    match ask(&Request::InspectPlugin(path.to_owned()), 2 * START_NS) {
        Ok(Reply::Plugin(verdict)) => verdict,
        Ok(_) => Err("its process gave the wrong kind of reply".to_owned()),
        Err(failure) => Err(failure.reason()),
    }
}

impl Failure {
    fn reason(self) -> String {
        match self {
            Self::Interrupted => "it was interrupted".to_owned(),
            Self::Silent(ns) => {
                format!("its process gave no sign for {} s, and was killed", ns / SECOND)
            }
            Self::Died(reason) => reason,
        }
    }
}

fn ask(request: &Request, allowed_ns: u64) -> Result<Reply, Failure> {
    let died = |what: &str, why| Failure::Died(format!("its process could not be {what}: {why}"));
    let mut child = start(request).map_err(|why| died("started", why))?;
    let heard = listen(&mut child, allowed_ns);
    // A profiler that wraps the child is given a while to write its output.
    if matches!(heard, Ok(Some(_))) && std::env::var_os(WRAPPER_VARIABLE).is_some() {
        let began = Instant::now();
        while !has_ended(&child) && !interrupted() && began.elapsed() < WRAPPER_GRACE {
            std::thread::sleep(Duration::from_millis(2));
        }
    }
    // The child is not yet reaped, so its id still names its group, and all that it has started.
    let _ = kill_process_group(Pid::from_child(&child), Signal::KILL);
    let status = child.wait().map_err(|why| died("waited for", why))?;
    heard?.ok_or_else(|| death(status))
}

fn start(request: &Request) -> io::Result<Child> {
    let wrapper = std::env::var(WRAPPER_VARIABLE).unwrap_or_default();
    let mut words = wrapper.split_whitespace();
    let mut command;
    if let Some(program) = words.next() {
        command = Command::new(program);
        // The wrapper may be the child's parent, so there is no id to check.
        command.args(words).arg(std::env::current_exe()?).arg(CHILD_ARGUMENT);
    } else {
        // This very program, even if a rebuild has replaced its file since the run began.
        command = Command::new("/proc/self/exe");
        command.arg0(std::env::args_os().next().unwrap_or_default());
        command.arg(CHILD_ARGUMENT).arg(std::process::id().to_string());
    }
    // A file rather than a pipe, so that a child that never reads cannot block us.
    let mut input = File::from(memfd_create("request", MemfdFlags::CLOEXEC)?);
    input.write_all(&serde_json::to_vec(request)?)?;
    input.rewind()?;
    // In a group of its own the child does not get the terminal's Ctrl-C, and seem to crash.
    command.process_group(0).stdin(input).stdout(Stdio::piped()).spawn()
}

/// The child's final reply, or `None` if it ended without one.
fn listen(child: &mut Child, allowed_ns: u64) -> Result<Option<Reply>, Failure> {
    let mut output = child.stdout.take().expect("it is piped");
    let (mut unread, mut chunk) = (vec![], [0; 1 << 16]);
    // Counted in ticks slept rather than by the clock, so that time suspended is no silence.
    let mut silent_ns = 0;
    while !interrupted() {
        match poll(&mut [PollFd::new(&output, PollFlags::IN)], Some(&timespec(TICK_NS))) {
            // Something that it started may be holding the pipe open.
            Ok(0) if has_ended(child) => return Ok(None),
            Ok(0) if silent_ns >= allowed_ns => return Err(Failure::Silent(silent_ns)),
            Ok(0) => silent_ns += TICK_NS,
            Err(_) => {}
            Ok(_) => {
                let Ok(count @ 1..) = output.read(&mut chunk) else { return Ok(None) };
                unread.extend_from_slice(&chunk[..count]);
                while let Some(end) = unread.iter().position(|&byte| byte == b'\n') {
                    let line: Vec<u8> = unread.drain(..=end).collect();
                    match line.strip_prefix(REPLY_MARK.as_bytes()).map(serde_json::from_slice) {
                        None => {}
                        Some(Ok(Reply::StillGoing)) => silent_ns = 0,
                        Some(Ok(reply)) => return Ok(Some(reply)),
                        Some(Err(why)) => {
                            return Err(Failure::Died(format!("its reply was damaged: {why}")));
                        }
                    }
                }
            }
        }
    }
    Err(Failure::Interrupted)
}

fn has_ended(child: &Child) -> bool {
    let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
    !matches!(waitid(WaitId::Pid(Pid::from_child(child)), options), Ok(None))
}

fn death(status: ExitStatus) -> Failure {
    // A batch scheduler signals every process of a job, and ours may come a moment later.
    if matches!(status.signal(), Some(SIGINT | SIGTERM)) {
        std::thread::sleep(Duration::from_millis(200));
    }
    match interrupted() {
        true => Failure::Interrupted,
        false => Failure::Died(format!("its process ended with no result ({status})")),
    }
}
