//! The parent's side: start a child, wait under a watchdog, and leave nothing of it behind.

use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStderr, ChildStdout, Command, ExitStatus, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use lockbench_scenario::SECOND;
use lockbench_sweep::Problem;
use lockbench_trial::{Job, Step, timespec};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};
use serde::Serialize;

use super::program::{WRAPPER_VARIABLE, command, own_files};
use super::replies::Replies;
use super::{Description, Reply, Request, interrupted, interrupted_with};

const WRAPPER_GRACE: Duration = Duration::from_secs(60);
const TICK_NS: u64 = SECOND / 2;
/// For a process and its threads to start on a busy machine.
const START_NS: u64 = 5 * SECOND;
/// How much of what another build's process prints on standard error is passed on.
const MOST_PASSED_ON: usize = 64 << 10;

/// Why a child gave no reply.
pub(crate) enum Failure {
    Interrupted,
    NotStarted(io::Error),
    Silent(u64),
    /// By a signal, for so long.
    Stopped(u64),
    Flooded,
    Died(String),
}

impl Failure {
    pub(crate) fn reason(self) -> String {
        match self {
            Self::Interrupted => "it was interrupted".to_owned(),
            Self::NotStarted(why) => format!("its process could not be started: {why}"),
            Self::Silent(ns) => {
                format!("its process gave no sign for {} s, and was killed", ns / SECOND)
            }
            Self::Stopped(ns) => {
                format!("its process was stopped by a signal for {} s, and was killed", ns / SECOND)
            }
            Self::Flooded => "its process printed without end, and was killed".to_owned(),
            Self::Died(reason) => reason,
        }
    }
}

/// This program's file, once it has been seen to start as a child, and what that child said.
pub(crate) fn own_program() -> Result<&'static (PathBuf, Description), Problem> {
    static FOUND: LazyLock<Result<(PathBuf, Description), String>> = LazyLock::new(|| {
        // Were it ignored, as some daemons leave it, the kernel would reap children unasked.
        // SAFETY: the default action needs no handler.
        unsafe { libc::signal(libc::SIGCHLD, libc::SIG_DFL) };
        let mut why = "its own file cannot be found".to_owned();
        for path in own_files() {
            match describe(&path).map(|answer| serde_json::from_value(answer?).ok()) {
                Ok(Some(description)) => return Ok((path, description)),
                Ok(None) => why = format!("{} gave no answer when it was started", path.display()),
                Err(Failure::NotStarted(cause)) => why = cause.to_string(),
                Err(failure) => why = failure.reason(),
            }
        }
        Err(why)
    });
    FOUND.as_ref().map_err(|why| {
        let hint = match std::env::var(WRAPPER_VARIABLE) {
            Ok(wrapper) => format!("{WRAPPER_VARIABLE} starts it under `{wrapper}`"),
            Err(_) => "see `ulimit -a` for the limits on open files and processes".to_owned(),
        };
        Problem::new(format!("lockbench cannot start a process for a trial: {why}")).hint(hint)
    })
}

/// A plug-in's thread limit, or why it cannot be used.
pub fn inspect_plugin(path: &Path) -> Result<lockbench_scenario::PluginFacts, String> {
    let (program, _) = own_program().map_err(|why| why.to_string())?;
    let request = Request::InspectPlugin(path.to_owned());
    match Process::start(command(program), 2 * START_NS).and_then(|mut child| child.ask(&request)) {
        Ok(Reply::Plugin(verdict)) => verdict,
        Ok(_) => Err("its process gave the wrong kind of reply".to_owned()),
        Err(failure) => Err(failure.reason()),
    }
}

/// What `program` says of itself; `None` if it does not understand the question.
pub(crate) fn describe(program: &Path) -> Result<Option<serde_json::Value>, Failure> {
    let mut command = command(program);
    // Its complaint would only hide ours.
    command.stderr(Stdio::null());
    let reply = Process::start(command, 2 * START_NS).and_then(|mut child| {
        child.send(&Request::Describe)?;
        // The first release reads to the end before it answers.
        let _ = child.input.shutdown(std::net::Shutdown::Write);
        child.reply()
    });
    match reply {
        Ok(Reply::Description(description)) => Ok(Some(description)),
        Err(failure @ (Failure::NotStarted(_) | Failure::Stopped(_) | Failure::Flooded)) => {
            Err(failure)
        }
        _ => Ok(None),
    }
}

/// A child, which is killed with all that it has started when this is dropped.
pub(crate) struct Process {
    child: Child,
    input: UnixStream,
    output: ChildStdout,
    replies: Replies,
    /// Its standard error, unless that is ours or has been closed.
    errors: Option<ChildStderr>,
    passed_on: usize,
    /// Only a trial has reason to ask for more time.
    is_trial: bool,
    /// How long it may be silent.
    allowed_ns: u64,
    has_spoken: bool,
    has_finished: bool,
    status: Option<ExitStatus>,
}

impl Process {
    /// Starts a trial that takes about `bytes` of memory, and waits until it has warmed up.
    pub(crate) fn start_trial(
        program: &Path,
        is_other_build: bool,
        job: Job,
        bytes: u64,
    ) -> Result<(Self, Reply), Failure> {
        // A slow machine clears 100 MB a second, and starts 100 threads.
        let setup_ns = START_NS + 10 * bytes + job.scenario.threads as u64 * SECOND / 100;
        let allowed_ns = job.phases.total_ns() + job.patience_ns() + setup_ns;
        let mut command = command(program);
        // It may be any program, and is not to fill the user's log. A wrapper reports there at its end.
        if is_other_build && std::env::var_os(WRAPPER_VARIABLE).is_none() {
            command.stderr(Stdio::piped());
        }
        let mut process = Self::start(command, allowed_ns)?;
        process.is_trial = true;
        match process.ask(&Request::Trial(Box::new(job))) {
            // A child speaks before it touches the lock, so the lock had no part in this.
            Err(failure @ (Failure::Died(_) | Failure::Silent(_))) if !process.has_spoken => {
                Err(Failure::NotStarted(io::Error::other(failure.reason())))
            }
            reply => reply.map(|reply| (process, reply)),
        }
    }

    /// Gives a trial its next step, and waits until it is done.
    pub(crate) fn step(&mut self, step: &Step) -> Result<Reply, Failure> {
        self.ask(step)
    }

    fn start(mut command: Command, allowed_ns: u64) -> Result<Self, Failure> {
        let mut spawn = || {
            // A socket rather than a pipe, so that a child that never reads cannot block us for good.
            let (input, its_end) = UnixStream::pair()?;
            input.set_write_timeout(Some(Duration::from_nanos(2 * START_NS)))?;
            // In a group of its own the child does not get the terminal's Ctrl-C, and seem to crash.
            command.process_group(0).stdin(OwnedFd::from(its_end)).stdout(Stdio::piped());
            Ok((command.spawn()?, input))
        };
        let (mut child, input) = spawn().map_err(Failure::NotStarted)?;
        let output = child.stdout.take().expect("it is piped");
        Ok(Self {
            errors: child.stderr.take(),
            child,
            input,
            output,
            replies: Replies::default(),
            passed_on: 0,
            is_trial: false,
            allowed_ns,
            has_spoken: false,
            has_finished: false,
            status: None,
        })
    }

    fn ask(&mut self, message: &impl Serialize) -> Result<Reply, Failure> {
        self.send(message)?;
        self.reply()
    }

    fn send(&mut self, message: &impl Serialize) -> Result<(), Failure> {
        let mut line = serde_json::to_vec(message).unwrap_or_default();
        line.push(b'\n');
        match self.input.write_all(&line) {
            Err(why) if why.kind() == io::ErrorKind::WouldBlock => {
                Err(Failure::Silent(2 * START_NS))
            }
            // If the child has died, the wait for its reply finds out how.
            _ => Ok(()),
        }
    }

    fn reply(&mut self) -> Result<Reply, Failure> {
        let Some(reply) = self.listen()? else { return Err(death(self.end())) };
        self.has_finished = !matches!(reply, Reply::Phase(_));
        Ok(reply)
    }

    /// The child's next reply, or `None` if it ended without one.
    fn listen(&mut self) -> Result<Option<Reply>, Failure> {
        let mut chunk = [0; 1 << 14];
        let (mut silent_ns, mut stopped_ns) = (0, 0);
        while !interrupted() {
            let began = Instant::now();
            while let Some(reply) = self.replies.take() {
                match reply.map_err(|why| Failure::Died(format!("its reply was damaged: {why}")))? {
                    Reply::StillGoing if self.is_trial => (silent_ns, self.has_spoken) = (0, true),
                    reply => return Ok(Some(reply)),
                }
            }
            if self.replies.is_flooded() {
                return Err(Failure::Flooded);
            } else if silent_ns > self.allowed_ns {
                return Err(Failure::Silent(silent_ns));
            } else if stopped_ns > self.allowed_ns {
                return Err(Failure::Stopped(stopped_ns));
            }
            let [has_output, has_errors] = self.await_output();
            if has_errors {
                self.pass_on_errors(&mut chunk);
            }
            if has_output {
                let Ok(count @ 1..) = self.output.read(&mut chunk) else { return Ok(None) };
                self.replies.add(&chunk[..count]);
            }
            // No more than a tick is counted, so that time in which we were suspended is no silence.
            let ns = (began.elapsed().as_nanos() as u64).min(TICK_NS);
            match ns == TICK_NS && !has_output {
                // Something that it started may be holding the pipe open.
                true if self.has_ended() && !self.await_output()[0] => return Ok(None),
                true if self.is(WaitIdOptions::STOPPED) => stopped_ns += ns,
                _ => silent_ns += ns,
            }
        }
        Err(Failure::Interrupted)
    }

    /// Waits for up to a tick, and says whether its standard output and error can be read.
    fn await_output(&self) -> [bool; 2] {
        let mut streams = vec![PollFd::new(&self.output, PollFlags::IN)];
        streams.extend(self.errors.iter().map(|errors| PollFd::new(errors, PollFlags::IN)));
        let _ = poll(&mut streams, Some(&timespec(TICK_NS)));
        [0, 1].map(|index| streams.get(index).is_some_and(|it| !it.revents().is_empty()))
    }

    fn pass_on_errors(&mut self, chunk: &mut [u8]) {
        let Some(Ok(count @ 1..)) = self.errors.as_mut().map(|errors| errors.read(chunk)) else {
            return self.errors = None;
        };
        let room = MOST_PASSED_ON.saturating_sub(self.passed_on);
        let _ = io::stderr().write_all(&chunk[..count.min(room)]);
        if count > room && self.passed_on <= MOST_PASSED_ON {
            let _ = writeln!(io::stderr(), "\n(the rest of what this process prints is left out)");
        }
        self.passed_on += count;
        self.replies.add_chatter(count);
    }

    fn has_ended(&self) -> bool {
        self.is(WaitIdOptions::EXITED)
    }

    fn is(&self, state: WaitIdOptions) -> bool {
        let options = state | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        !matches!(waitid(WaitId::Pid(Pid::from_child(&self.child)), options), Ok(None))
    }

    fn end(&mut self) -> io::Result<ExitStatus> {
        if let Some(status) = self.status {
            return Ok(status);
        }
        // The child is not yet reaped, so its id still names its group, and all that it has started.
        let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
        self.child.wait().inspect(|&status| self.status = Some(status))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // A profiler that wraps the child is given a while to write its output.
        if self.has_finished && std::env::var_os(WRAPPER_VARIABLE).is_some() {
            let began = Instant::now();
            while !self.has_ended() && !interrupted() && began.elapsed() < WRAPPER_GRACE {
                std::thread::sleep(Duration::from_millis(2));
            }
        }
        let _ = self.end();
    }
}

fn death(status: io::Result<ExitStatus>) -> Failure {
    match status {
        _ if interrupted() => Failure::Interrupted,
        Ok(status) if interrupted_with(status) => Failure::Interrupted,
        Ok(status) => Failure::Died(format!("its process ended with no result ({status})")),
        Err(why) => Failure::Died(format!("its process could not be waited for: {why}")),
    }
}
