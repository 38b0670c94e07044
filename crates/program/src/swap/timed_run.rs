//! One timed run of the program, out of sight, that leaves nothing running.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::fd::AsFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use lockbench_machine::child_processes;
use lockbench_runner::interrupted;
use lockbench_sweep::Problem;
use rustix::process::{self as kernel, Pid, Signal, WaitId, WaitIdOptions};

use crate::program::{self, Ended};

/// How much of the end of the program's output is read.
const KEPT_OUTPUT_BYTES: u64 = 4 << 20;
const TIME_BETWEEN_LOOKS: Duration = Duration::from_millis(100);

pub(super) struct TimedRun {
    pub ended: Ended,
    pub elapsed: Duration,
    /// Whether it was ended at the limit.
    pub timed_out: bool,
    /// Whether processes of it outlived it, and were ended.
    pub left_processes: bool,
    /// The end of its standard error, and of its standard output if that is kept.
    pub output: String,
}

pub(super) struct Launcher {
    /// Standard input and where it stood, if it is a file that each run can read anew.
    input: Option<(File, u64)>,
    keeps_stdout: bool,
    /// Those that lockbench had before, as from a shell that ended in `exec`.
    other_children: Vec<u32>,
}

fn has_children() -> bool {
    kernel::waitid(
        WaitId::All,
        WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT,
    )
    .is_ok()
}

impl Launcher {
    pub(super) fn new(keeps_stdout: bool) -> Self {
        program::keep_statuses();
        // Orphans then become ours, even those that have left the program's group.
        let _ = kernel::set_child_subreaper(Some(kernel::getpid()));
        let input = io::stdin().as_fd().try_clone_to_owned().ok().map(File::from);
        let input = input.filter(|file| file.metadata().is_ok_and(|facts| facts.is_file()));
        Self {
            input: input.and_then(|file| (&file).stream_position().ok().map(|start| (file, start))),
            keeps_stdout,
            other_children: if has_children() { child_processes() } else { vec![] },
        }
    }

    /// Gives the command its streams, and returns the file that its output goes to.
    fn connect(&self, command: &mut Command) -> io::Result<File> {
        let input = self.input.as_ref().map(|(file, start)| {
            let mut file = file.try_clone()?;
            file.seek(SeekFrom::Start(*start)).map(|_| Stdio::from(file))
        });
        let output = tempfile::tempfile()?;
        command.stdin(input.transpose()?.unwrap_or_else(Stdio::null)).stderr(output.try_clone()?);
        command.stdout(if self.keeps_stdout { output.try_clone()?.into() } else { Stdio::null() });
        Ok(output)
    }

    /// `None` if lockbench was interrupted.
    pub(super) fn run(
        &self,
        command: Command,
        limit: Option<Duration>,
    ) -> Result<Option<TimedRun>, Problem> {
        self.run_beside(command, limit, || TIME_BETWEEN_LOOKS)
    }

    /// The same, while `work` is done again and again. It says how long to pause.
    pub(super) fn run_beside(
        &self,
        mut command: Command,
        limit: Option<Duration>,
        mut work: impl FnMut() -> Duration,
    ) -> Result<Option<TimedRun>, Problem> {
        let cannot = |why| Problem::new(format!("cannot keep the program's output: {why}"));
        let mut output = self.connect(&mut command).map_err(cannot)?;
        command.process_group(0);
        let start = Instant::now();
        let id = Pid::from_child(&program::spawn(&mut command)?);
        let (tell, told) = mpsc::channel();
        let waiter = std::thread::Builder::new().spawn(move || {
            program::await_end(id);
            tell.send(start.elapsed())
        });
        let elapsed = loop {
            let left = limit.map_or(Duration::MAX, |limit| limit.saturating_sub(start.elapsed()));
            match told.recv_timeout(left.min(work())) {
                Err(RecvTimeoutError::Timeout) if !left.is_zero() && !interrupted() => {}
                ended => break ended.ok(),
            }
        };
        // The leader is unreaped, so both ids are still the program's.
        let _ =
            (kernel::kill_process_group(id, Signal::KILL), kernel::kill_process(id, Signal::KILL));
        let waited = waiter.map(|waiter| waiter.join());
        let ended = program::reap(id);
        let left_processes = self.end_orphans();
        waited.map(drop).map_err(|why| Problem::new(format!("cannot start a thread: {why}")))?;
        let run = TimedRun {
            ended: ended?,
            elapsed: elapsed.unwrap_or_else(|| start.elapsed()),
            timed_out: elapsed.is_none(),
            left_processes,
            output: end_of(&mut output).map_err(cannot)?,
        };
        Ok((!interrupted()).then_some(run))
    }

    /// Says whether any was still running.
    fn end_orphans(&self) -> bool {
        let mut were_running = false;
        while has_children() {
            let orphans =
                child_processes().into_iter().filter(|id| !self.other_children.contains(id));
            let ids = orphans.filter_map(|id| Pid::from_raw(id as i32));
            // One that has become another user's cannot be ended, and must not be waited for.
            let killed =
                Vec::from_iter(ids.filter(|&id| kernel::kill_process(id, Signal::KILL).is_ok()));
            if killed.is_empty() {
                break;
            }
            for id in killed {
                were_running |=
                    program::reap(id).is_ok_and(|it| it.status.signal() == Some(libc::SIGKILL));
            }
        }
        were_running
    }
}

fn end_of(file: &mut File) -> io::Result<String> {
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(KEPT_OUTPUT_BYTES)))?;
    let mut bytes = vec![];
    file.take(KEPT_OUTPUT_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

impl TimedRun {
    /// Why it failed, with the last thing that it said.
    pub(super) fn failure(&self) -> Option<String> {
        let failure = self.ended.failure()?;
        Some(match self.output.lines().map(str::trim).rfind(|line| !line.is_empty()) {
            Some(line) => {
                format!("{failure}, after: {}", String::from_iter(line.chars().take(200)))
            }
            None => failure,
        })
    }
}
