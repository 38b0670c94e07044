//! The course of a recording: starting or joining the program, the window, and following its daemons.

use std::os::unix::process::ExitStatusExt;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use lockbench_archive::Profile;
use lockbench_machine::observed::{Probe, Process};
use lockbench_sweep::Problem;
use rustix::process::{Resource, Rlimit, WaitOptions, getrlimit, setrlimit, wait};

use super::{Family, Recorded, Sampler, first_probe, profile};
use crate::foreground::Foreground;
use crate::interference::Watch;
use crate::program::{Ended, reaped_cpu_ns};
use crate::program_host::now_text;
use crate::shared_file::SharedFile;
use crate::{Program, ProgramHost, memory_limit, signals};

const BETWEEN_LOOKS: Duration = Duration::from_millis(20);
/// Children that outlive the program by less are only finishing.
const BEFORE_FOLLOWING: Duration = Duration::from_millis(200);
const WAS_STOPPED: &str = "the program was stopped during the recording, as by Ctrl-Z; the recording's \
                           length, and any wait or hold that was under way, include that time";

/// What is recorded.
pub enum Subject {
    /// It is started, with its own streams.
    Program(Program),
    /// It is running already, and is only watched.
    Process(Process),
}

impl Subject {
    /// The running process that has the thread or process `id`.
    pub fn running(id: u32) -> Result<Self, Problem> {
        let process =
            Process(id).leader().filter(|it| it.0 != std::process::id() && it.has_program());
        process
            .map(Self::Process)
            .ok_or_else(|| Problem::new(format!("no program is running as process {id}")))
    }

    /// The name of its file, without the folder.
    pub fn short_name(&self) -> String {
        match self {
            Self::Program(program) => program.short_name(),
            Self::Process(process) => process.name(),
        }
    }
}

/// What the user asked for, besides the subject.
pub struct RecordOptions {
    /// Whether the library reads call stacks. Without them, its site is the call to the C library.
    pub takes_stacks: bool,
    /// How long to wait before recording.
    pub after: Duration,
    /// How long to record for.
    pub length: Option<Duration>,
}

/// How a program that was started has ended.
#[derive(Default)]
pub struct Ending {
    /// `None` if it exited with 0.
    pub failure: Option<String>,
    /// Whether it was by Ctrl-C.
    pub was_interrupted: bool,
}

/// A program that is being recorded. Once there has been one, only SIGKILL ends lockbench.
pub struct Recording<'a> {
    subject: &'a Subject,
    host: &'a ProgramHost,
    options: RecordOptions,
    shared: Rc<SharedFile>,
    foreground: Foreground,
    /// Tells of the program's end, if it was started and has not ended.
    end: Option<Receiver<(Instant, Result<Ended, Problem>)>>,
    ended: Option<(Instant, Ended)>,
    _first_probe: Option<Probe>,
}

/// The CPU time of the processes that lockbench has reaped, and of those that it has not.
fn cpu_ns(family: &mut Family) -> [i64; 2] {
    [reaped_cpu_ns(), family.members().iter().filter_map(|it| it.cpu_ns()).sum()]
        .map(|ns| ns as i64)
}

impl<'a> Recording<'a> {
    /// Makes ready, and starts nothing.
    pub fn new(
        subject: &'a Subject,
        options: RecordOptions,
        host: &'a ProgramHost,
    ) -> Result<Self, Problem> {
        memory_limit::refuse_small_limit(0)?;
        let foreground = Foreground::new();
        let shared = Rc::new(SharedFile::new(host)?);
        shared.takes_no_stacks.store((!options.takes_stacks).into(), Relaxed);
        shared.is_paused.store((!options.after.is_zero()).into(), Relaxed);
        let _first_probe = first_probe().ok();
        Ok(Self {
            subject,
            host,
            options,
            shared,
            foreground,
            end: None,
            ended: None,
            _first_probe,
        })
    }

    /// Records until the window or all of the program ends. `tell` gets news for the user.
    pub fn record(&mut self, mut tell: impl FnMut(String)) -> Result<Recorded, Problem> {
        let Self { subject, host, .. } = *self;
        let (mut family, cpus, command) = match subject {
            Subject::Program(program) => (Family::of_children(), host.cpus(), program.words()),
            Subject::Process(it) => {
                (Family::of(*it), it.cpus().unwrap_or_else(|| host.cpus()), it.command())
            }
        };
        let open = |family: &mut Family| {
            (cpu_ns(family), Watch::start(cpus.clone()), now_text(), Instant::now())
        };
        let mut opening = open(&mut family);
        if let Subject::Program(program) = subject {
            self.start(program)?;
        }
        // The sampler keeps two files open for each thread. The program has inherited its limit by now.
        let most_files = getrlimit(Resource::Nofile).maximum;
        let _ = setrlimit(Resource::Nofile, Rlimit { current: most_files, maximum: most_files });
        let after = self.options.after;
        if !after.is_zero() {
            while let Some(left) = after.checked_sub(opening.3.elapsed()) {
                self.pause(left.min(BETWEEN_LOOKS))?;
                if self.is_over(|| family.members().iter().any(|it| it.has_program())) {
                    let how = self.ending().failure.map_or(String::new(), |why| format!(": {why}"));
                    return Err(Problem::new(format!(
                        "it ended before the recording was to begin{how}"
                    )));
                }
            }
            opening = open(&mut family);
            self.shared.is_paused.store(0, Relaxed);
        }
        let (cpu_before_ns, watch, started, began) = opening;
        let stops_before = if after.is_zero() { 0 } else { self.foreground.stops() };
        let is_new = after.is_zero() && matches!(subject, Subject::Program(_));

        let shared = self.shared.clone();
        let mut sampler = Sampler::new(family, &shared, cpus.len(), began, is_new);
        let (mut is_following, mut last_seen) = (false, began);
        loop {
            let left =
                self.options.length.map_or(Duration::MAX, |it| it.saturating_sub(began.elapsed()));
            if left.is_zero() {
                last_seen = Instant::now();
                break;
            }
            self.pause(sampler.sample().min(left))?;
            let ended_at = self.ended.as_ref().map(|it| it.0);
            if self.end.is_some() {
                continue;
            }
            // Sleepers are seldom looked at, and may have ended with the program.
            let are_trusted = ended_at.is_none_or(|it| it < last_seen);
            if self.is_over(|| sampler.live_processes(are_trusted) > 0) {
                last_seen = last_seen.max(ended_at.unwrap_or_else(Instant::now));
                break;
            }
            last_seen = Instant::now();
            if ended_at.is_some_and(|it| it.elapsed() > BEFORE_FOLLOWING)
                && !std::mem::replace(&mut is_following, true)
            {
                tell("following the processes that the program has left running; Ctrl-C ends the recording".into());
            }
        }
        shared.is_paused.store(1, Relaxed);
        let was_stopped = self.foreground.stops() != stops_before;
        let [reaped_ns, unreaped_ns] = cpu_ns(sampler.family());
        let unreaped_ns = unreaped_ns - cpu_before_ns[1];
        let interference = watch.end().less(unreaped_ns);
        let left_running = if self.ended.is_some() { sampler.live_processes(false) } else { 0 };
        let history = sampler.finish(last_seen - began);

        let mut run = Profile {
            format: lockbench_archive::FORMAT,
            started,
            host: host.archived(),
            command,
            pid: if let Subject::Process(process) = subject { Some(process.0) } else { None },
            failure: self.ending().failure,
            after_ns: after.as_nanos() as u64,
            elapsed_ns: history.elapsed_ns,
            cpu_ns: (reaped_ns - cpu_before_ns[0] + unreaped_ns).max(0) as u64,
            ..Profile::default()
        };
        run.warnings.extend(self.crash_warning());
        if was_stopped {
            run.warnings.push(WAS_STOPPED.to_owned());
        }
        let status = self.ended.as_ref().map(|it| it.1.status);
        run.warnings.extend(status.and_then(|it| crate::obstacles::own_part_in(&shared, it)));
        if left_running > 0 {
            tell(format!("processes of the program ({left_running}) are still running"));
        }
        let mut recorded =
            profile::complete(run, subject, &shared, (&history, interference, cpus.len()), host);
        recorded.profile.warnings.extend(super::debug_info::warning());
        Ok(recorded)
    }

    fn start(&mut self, program: &Program) -> Result<(), Problem> {
        let id = self.foreground.start(self.shared.command(program, self.host, None))?;
        let (tell, told) = mpsc::channel();
        let await_end = move || {
            let ended = Foreground::await_end_as_watcher(id, true);
            tell.send((Instant::now(), ended))
        };
        let waiter = std::thread::Builder::new().spawn(await_end);
        waiter.map_err(|why| Problem::new(format!("cannot start a thread: {why}")))?;
        signals::block_all();
        self.end = Some(told);
        Ok(())
    }

    /// Sleeps for `time`, or until the program ends.
    fn pause(&mut self, time: Duration) -> Result<(), Problem> {
        match &self.end {
            Some(end) => {
                if let Ok((at, ended)) = end.recv_timeout(time) {
                    (self.end, self.ended) = (None, Some((at, ended?)));
                }
            }
            None => {
                self.foreground.sleep(time);
                while let Ok(Some(_)) = wait(WaitOptions::NOHANG) {}
            }
        }
        Ok(())
    }

    /// A program that was started gets Ctrl-C itself, and is recorded for as long as it takes to end.
    fn is_over(&self, has_processes: impl FnOnce() -> bool) -> bool {
        self.end.is_none() && (self.foreground.was_told_to_end() || !has_processes())
    }

    fn crash_warning(&self) -> Option<String> {
        let signal = self.ended.as_ref()?.1.status.signal();
        (self.options.takes_stacks && matches!(signal, Some(libc::SIGSEGV | libc::SIGBUS))).then(|| {
            "the program crashed, which reading its call stacks can cause if it makes its own for fibres\n  \
             hint: `--no-stacks` leaves them unread"
                .to_owned()
        })
    }

    fn ending(&self) -> Ending {
        self.ended.as_ref().map_or_else(Ending::default, |(_, ended)| Ending {
            failure: ended.failure(),
            was_interrupted: ended.status.signal() == Some(libc::SIGINT),
        })
    }

    /// Whether the program that was started has outlasted the recording.
    pub fn runs_on(&self) -> bool {
        self.end.is_some()
    }

    /// Waits for that program, if it has.
    pub fn finish(mut self) -> Result<Ending, Problem> {
        while self.runs_on() {
            self.pause(Duration::from_secs(60))?;
        }
        Ok(self.ending())
    }
}
