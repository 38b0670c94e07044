//! Running the program as if lockbench were not there: with its streams, its terminal and its signals.

use std::ffi::c_int;
use std::fs::File;
use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus};
use std::sync::Once;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::{Duration, Instant};

use libc::{
    SIGCHLD, SIGCONT, SIGHUP, SIGINT, SIGPIPE, SIGQUIT, SIGSTOP, SIGTERM, SIGTSTP, SIGTTIN,
    SIGTTOU, SIGWINCH, SIGXCPU, SIGXFSZ,
};
use lockbench_machine::observed::Process;
use lockbench_runner::ends_by_default;
use lockbench_sweep::Problem;
use rustix::process::{self as kernel, Pid, Resource, Rlimit, Signal};

use crate::children::{Change, in_a_fork, next_change};
use crate::program::{self, Ended};
use crate::signals::{self, Received};
use crate::witness;

const REQUESTS_TO_STOP: [c_int; 3] = [SIGTSTP, SIGTTIN, SIGTTOU];
/// SIGCHLD wakes us sooner, unless a thread that is not ours takes it.
const LONGEST_SLEEP: Duration = Duration::from_secs(1);
const BETWEEN_LOOKS_WHILE_STOPPED: Duration = Duration::from_millis(50);

static WAS_TOLD_TO_END: AtomicBool = AtomicBool::new(false);
static STOPS: AtomicU32 = AtomicU32::new(0);

/// From when one is made until it exits, lockbench outlives every signal but SIGKILL.
pub(crate) struct Foreground(());

impl Foreground {
    pub(crate) fn new() -> Self {
        program::keep_statuses();
        signals::block_all();
        witness::start();
        Self(())
    }

    /// The program gets the signals that have come so far.
    pub(crate) fn start(&self, mut command: Command) -> Result<Pid, Problem> {
        signals::restore_in(&mut command);
        let early = Vec::from_iter(std::iter::from_fn(|| Received::take(Duration::ZERO)));
        let id = Pid::from_child(&program::spawn(&mut command)?);
        for signal in early.iter().filter(|it| !is_about_lockbench(it)) {
            note_request_to_end(signal.number());
            signal.pass_to(id);
        }
        Ok(id)
    }

    /// Passes signals on to the program that was started, and stops when it does, until it ends.
    pub(crate) fn await_end(id: Pid) -> Result<Ended, Problem> {
        Self::await_end_as_watcher(id, false)
    }

    /// The same. If lockbench `has_work`, a SIGSTOP that no job control is behind does not stop it.
    pub(crate) fn await_end_as_watcher(id: Pid, has_work: bool) -> Result<Ended, Problem> {
        signals::block_all();
        let (mut stop, mut was_asked_to_stop, mut has_stopped) = (None, false, false);
        loop {
            while let Some(change) = next_change(id, false) {
                STOPS.fetch_add((change != Change::Ended).into(), Relaxed);
                match change {
                    Change::Ended => return program::reap(id),
                    Change::Stopped(signal) => stop = Some(signal),
                    Change::Continued => (stop, was_asked_to_stop) = (None, false),
                }
            }
            let due = stop.filter(|&signal| {
                !has_work || signal != SIGSTOP || was_asked_to_stop || holds_the_terminal()
            });
            let wait = if due.is_some() || has_stopped { Duration::ZERO } else { LONGEST_SLEEP };
            match (Received::take(wait), due) {
                // `fg` has continued the program too.
                (Some(signal), _)
                    if signal.number() == SIGCONT && has_stopped && !is_stopped(id) => {}
                (Some(signal), _) => {
                    was_asked_to_stop |= REQUESTS_TO_STOP.contains(&signal.number());
                    pass_on(&signal, id);
                }
                (None, Some(signal)) => {
                    stop_with(id, signal);
                    (stop, was_asked_to_stop, has_stopped) = (None, false, true);
                }
                (None, None) => has_stopped = false,
            }
        }
    }

    /// Sleeps for `time` while there is no program to pass signals on to.
    pub(crate) fn sleep(&self, time: Duration) {
        let began = Instant::now();
        while let Some(signal) = Received::take(time.saturating_sub(began.elapsed())) {
            match signal.number() {
                number if signals::was_ignored_at_start(number) => {}
                number if REQUESTS_TO_STOP.contains(&number) => signals::suffer(number),
                SIGPIPE | SIGXFSZ => {}
                number if ends_by_default(number) => return WAS_TOLD_TO_END.store(true, Relaxed),
                _ => {}
            }
        }
    }

    /// A number that grows whenever the program is stopped or continued.
    pub(crate) fn stops(&self) -> u32 {
        STOPS.load(Relaxed)
    }

    /// Whether there has been a Ctrl-C or its like.
    pub(crate) fn was_told_to_end(&self) -> bool {
        WAS_TOLD_TO_END.load(Relaxed)
    }
}

/// Any other signal may be part of the program's life: to a server, even a hang-up.
fn note_request_to_end(signal: c_int) {
    if matches!(signal, SIGINT | SIGQUIT | SIGTERM) && !signals::was_ignored_at_start(signal) {
        WAS_TOLD_TO_END.store(true, Relaxed);
    }
}

/// Whether it tells of lockbench's own children, limits or writes.
fn is_about_lockbench(signal: &Received) -> bool {
    signal.sender() == Some(kernel::getpid())
        || signal.is_from_kernel() && matches!(signal.number(), SIGCHLD | SIGXCPU)
}

fn pass_on(signal: &Received, id: Pid) {
    note_request_to_end(signal.number());
    let is_from_family = is_from_family(signal, id);
    // An outsider that is still there may have picked processes by their file, and so the witness.
    let is_witnessed = witness::has_had(signal)
        && (is_from_family
            || signal.sender().is_some_and(|it| !Process(it.as_raw_pid() as u32).has_program()));
    let is_to_group = is_witnessed
        || signal.is_from_kernel()
            && match signal.number() {
                SIGINT | SIGQUIT | SIGTSTP | SIGTTIN | SIGTTOU | SIGWINCH => true,
                // A terminal that hangs up tells only the leader of its session.
                SIGHUP | SIGCONT => kernel::getsid(None) != Ok(kernel::getpid()),
                _ => false,
            };
    let group = kernel::getpgid(Some(id));
    let has_had_it = is_to_group && group == Ok(kernel::getpgrp());
    if has_had_it || is_about_lockbench(signal) {
        return;
    }
    if is_from_family {
        if !is_to_group {
            warn_of_signal_to_parent(signal.number());
        }
        return;
    }
    // Run from a shell it would have led the terminal's group, and could not have left it.
    match Signal::from_named_raw(signal.number()) {
        Some(named) if group == Ok(id) && (is_to_group || named == Signal::CONT) => {
            _ = kernel::kill_process_group(id, named)
        }
        _ => signal.pass_to(id),
    }
}

/// Whether the program `id` or a descendant sent it. One that has been reaped since cannot be known.
fn is_from_family(signal: &Received, id: Pid) -> bool {
    let sender = signal.sender().map(|it| it.as_raw_pid() as u32);
    std::iter::successors(sender, |&it| Process(it).parent()).any(|it| it == id.as_raw_pid() as u32)
}

/// At once, since whoever waits for a sign of readiness may never let the program end.
fn warn_of_signal_to_parent(signal: c_int) {
    static WARNING: Once = Once::new();
    WARNING.call_once(|| {
        let _ = writeln!(
            std::io::stderr(),
            "warning: the program sent signal {signal} to its parent, which is lockbench; it is not \
             passed on to whoever started lockbench"
        );
    });
}

fn holds_the_terminal() -> bool {
    let group = File::open("/dev/tty").ok().and_then(|it| rustix::termios::tcgetpgrp(it).ok());
    group == Some(kernel::getpgrp())
}

fn is_stopped(id: Pid) -> bool {
    Process(id.as_raw_pid() as u32).is_stopped()
}

/// Stops as the program has, so that a shell sees it. Whoever continues or kills the program may
/// know nothing of lockbench, so a process is left awake to look out for that.
fn stop_with(id: Pid, signal: c_int) {
    let own = kernel::getpid();
    let lookout = in_a_fork(|| {
        let _ = kernel::set_parent_process_death_signal(Some(Signal::KILL));
        while kernel::getppid() == Some(own) {
            std::thread::sleep(BETWEEN_LOOKS_WHILE_STOPPED);
            if !is_stopped(id) {
                let _ = kernel::kill_process(own, Signal::CONT);
            }
        }
    });
    if let Some(lookout) = lookout {
        signals::suffer(signal);
        let _ = (kernel::kill_process(lookout, Signal::KILL), program::reap(lookout));
    }
}

/// Ends this process as the program ended: with its status, or by its signal.
pub fn end_as(status: ExitStatus) -> ! {
    if let Some(signal) = status.signal() {
        // A core of lockbench would replace the program's.
        let _ = kernel::setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) });
        signals::suffer(signal);
    }
    std::process::exit(status.code().unwrap_or(128 + status.signal().unwrap_or_default()))
}
