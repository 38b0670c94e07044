//! One timed run of the program, out of sight, that leaves nothing running.

mod keeper;
pub(super) mod output;
mod stops;

use std::cell::{Cell, OnceCell};
use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::os::fd::AsFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use lockbench_machine::child_processes;
use lockbench_runner::{interrupted, interrupted_with};
use lockbench_sweep::Problem;
use rustix::process::{self as kernel, Pid, Signal, WaitId, WaitIdOptions};

use super::figure::SEARCHED_BYTES;
use crate::children::{Change, next_change};
use crate::program::{self, Ended};
use crate::signals;
use keeper::Keeper;
use output::{Output, OutputReader, Streams};
use stops::StopWatcher;

/// How much of the end of standard error is kept where only its last line is wanted.
const BYTES_FOR_LAST_LINE: usize = 64 << 10;
const TIME_BETWEEN_LOOKS: Duration = Duration::from_millis(100);
/// For a filter such as `tee` to pass on the last of the output, once the program has ended.
const TIME_TO_FLUSH: Duration = Duration::from_millis(200);
/// A program that has to be continued so often, with no run free of that, stops itself.
const MOST_CONTINUATIONS: u32 = 3;

pub(super) struct TimedRun {
    pub ended: Ended,
    pub elapsed: Duration,
    /// Whether it was ended at the limit.
    pub timed_out: bool,
    /// Whether processes of it outlived it, and were ended.
    pub left_processes: bool,
    /// The end of its standard error, and of its standard output if that is kept.
    pub output: Streams,
    /// Whether it was kept from lockbench's terminal, and has yet to run well without it.
    may_need_terminal: bool,
    /// Whether lockbench continued a process of it.
    was_continued: bool,
}

pub(super) struct Launcher {
    /// Standard input and where it stood, if it is a file that each run can read anew.
    input: Option<(File, u64)>,
    keeps_stdout: bool,
    joins_streams: bool,
    /// Those that lockbench had before, as from a shell that ended in `exec`.
    other_children: Vec<u32>,
    keeper: Option<Keeper>,
    has_run_well: Cell<bool>,
    was_stopped: Cell<bool>,
    /// Whether the first run went on while a descendant was stopped. That is then the program's way.
    parks_children: OnceCell<bool>,
    /// Since the last run that needed none.
    continuations: Cell<u32>,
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
        let keeper = Keeper::start();
        stops::share_stops();
        // Orphans then become ours, even those that have left the program's group.
        let _ = kernel::set_child_subreaper(Some(kernel::getpid()));
        let input = io::stdin().as_fd().try_clone_to_owned().ok().map(File::from);
        let input = input.filter(|file| file.metadata().is_ok_and(|facts| facts.is_file()));
        Self {
            input: input.and_then(|file| (&file).stream_position().ok().map(|start| (file, start))),
            keeps_stdout,
            joins_streams: false,
            other_children: if has_children() { child_processes() } else { vec![] },
            keeper,
            has_run_well: Cell::new(false),
            was_stopped: Cell::new(false),
            parks_children: OnceCell::new(),
            continuations: Cell::new(0),
        }
    }

    /// From now on standard error goes where standard output does, which keeps their order. But
    /// what is written to one may then land inside a number of the other's.
    pub(super) fn join_streams(&mut self) {
        self.joins_streams = true;
    }

    /// Gives the command its streams, and returns the readers of its output and error.
    fn connect(&self, command: &mut Command) -> io::Result<[Option<OutputReader>; 2]> {
        let input = self.input.as_ref().map(|(file, start)| {
            let mut file = file.try_clone()?;
            file.seek(SeekFrom::Start(*start)).map(|_| Stdio::from(file))
        });
        command.stdin(input.transpose()?.unwrap_or_else(Stdio::null));
        if !self.keeps_stdout {
            let (reader, err) = OutputReader::start(BYTES_FOR_LAST_LINE)?;
            command.stdout(Stdio::null()).stderr(err);
            return Ok([None, Some(reader)]);
        }
        let (reader, out) = OutputReader::start(SEARCHED_BYTES)?;
        let apart = (!self.joins_streams).then(|| OutputReader::start(SEARCHED_BYTES));
        let (other_reader, err) = apart.transpose()?.unzip();
        command.stderr(err.map_or_else(|| out.try_clone(), Ok)?).stdout(out);
        Ok([Some(reader), other_reader])
    }

    /// Whether the program or lockbench was stopped during the last run.
    pub(super) fn was_stopped(&self) -> bool {
        self.was_stopped.get()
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
        work: impl FnMut() -> Duration,
    ) -> Result<Option<TimedRun>, Problem> {
        let cannot = |why| Problem::new(format!("cannot keep the program's output: {why}"));
        let readers = self.connect(&mut command).map_err(cannot)?;
        let lacked_terminal = stops::take_terminal_from(command.process_group(0));
        self.keeper.iter().for_each(|keeper| keeper.mark(&mut command));
        signals::restore_in(&mut command);
        let mut watcher = StopWatcher::new(self.parks_children.get() == Some(&true));
        let continuations = self.continuations.get();
        let start = Instant::now();
        let id = Pid::from_child(&program::spawn(&mut command)?);
        watcher.follow(id);
        // It holds the pipes open.
        drop(command);
        let (tell, told) = mpsc::channel();
        let waiter = std::thread::Builder::new().spawn(move || {
            let mut was_stopped = false;
            while next_change(id, true) != Some(Change::Ended) {
                was_stopped = true;
            }
            let _ = tell.send(start.elapsed());
            was_stopped
        });
        let elapsed = self.await_end(&told, &mut watcher, limit, work);
        let has_seen_stop = watcher.has_seen_stop();
        self.parks_children.get_or_init(|| watcher.has_seen_parked());
        drop(watcher);
        let may_flush = self.keeps_stdout && elapsed.is_some();
        let are_closed_within = |time| readers.iter().flatten().all(|it| it.is_closed_within(time));
        let were_writing = may_flush && !are_closed_within(Duration::ZERO);
        if were_writing {
            are_closed_within(TIME_TO_FLUSH);
        }
        // The leader is unreaped, so both ids are still the program's.
        let _ =
            (kernel::kill_process_group(id, Signal::KILL), kernel::kill_process(id, Signal::KILL));
        let waited = waiter.map(|waiter| waiter.join().unwrap_or_default());
        let ended = program::reap(id);
        let left_processes = self.end_orphans() || were_writing;
        let waited = waited.map_err(|why| Problem::new(format!("cannot start a thread: {why}")));
        self.was_stopped.set(waited? || has_seen_stop);
        if self.continuations.get() >= MOST_CONTINUATIONS {
            return Err(Problem::new(
                "the program is stopped again and again, as by a SIGSTOP of its own, and waits to be \
                 continued, so it cannot be timed",
            )
            .hint("`lockbench exec` runs it once under a lock, with the shell's job control"));
        }
        let [out, err] = readers.map(|it| it.map_or(Ok(Output::default()), OutputReader::finish));
        let run = TimedRun {
            ended: ended?,
            elapsed: elapsed.unwrap_or_else(|| start.elapsed()),
            timed_out: elapsed.is_none(),
            left_processes,
            output: Streams { out: out.map_err(cannot)?, err: err.map_err(cannot)? },
            may_need_terminal: lacked_terminal && !self.has_run_well.get(),
            was_continued: self.continuations.get() > continuations,
        };
        self.has_run_well.update(|before| before || run.ended.status.success());
        Ok((!interrupted_with(run.ended.status)).then_some(run))
    }

    /// How long the run took, or `None` if it is to be ended.
    fn await_end(
        &self,
        told: &Receiver<Duration>,
        watcher: &mut StopWatcher,
        limit: Option<Duration>,
        mut work: impl FnMut() -> Duration,
    ) -> Option<Duration> {
        let (mut left, continuations) = (limit.unwrap_or(Duration::MAX), self.continuations.get());
        let elapsed = loop {
            let (began, pause) = (Instant::now(), left.min(work()));
            match told.recv_timeout(pause) {
                Err(RecvTimeoutError::Timeout) if !left.is_zero() && !interrupted() => {}
                ended => break ended.ok(),
            }
            if watcher.look() {
                self.continuations.update(|count| count + 1);
                if self.continuations.get() >= MOST_CONTINUATIONS {
                    break None;
                }
            }
            // Time in which the program or lockbench was stopped does not count against the limit.
            if !watcher.is_at_standstill() {
                left = left.saturating_sub(began.elapsed().min(pause + TIME_BETWEEN_LOOKS));
            }
        };
        self.continuations.update(|count| if count == continuations { 0 } else { count });
        elapsed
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

impl TimedRun {
    /// Why it failed, with the last thing that it said.
    pub(super) fn failure(&self) -> Option<String> {
        let mut failure = self.ended.failure()?;
        if let Some(line) = self.output.err.last_line().or_else(|| self.output.out.last_line()) {
            failure += &format!(", after: {}", String::from_iter(line.chars().take(200)));
        }
        if self.was_continued {
            failure += " (lockbench may be the cause: it continued a process that stayed stopped)";
        }
        if self.may_need_terminal {
            failure += " (if it needs a terminal, lockbench is the cause: `swap` gives it none)";
        }
        Some(failure)
    }
}
