//! Ctrl-Z and other stops during a run: noticing them, and not waiting for ever on one.

use std::ffi::c_int;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::LazyLock;
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use lockbench_machine::Sentinel;
use lockbench_machine::observed::{NewTasks, Process};
use rustix::process::{self as kernel, Pid, Signal};

use crate::record::Family;
use crate::signals;

const BETWEEN_LOOKS: Duration = Duration::from_millis(100);
/// Looks are spaced to take no more than one part in so many of a CPU.
const PARTS_OF_A_CPU: u32 = 200;
/// A program that stands still for so long is continued, since nobody else may be going to.
const PATIENCE: Duration = Duration::from_secs(1);
/// The same while a part of it may yet wake by itself, and may have stopped the other on purpose.
const LONG_PATIENCE: Duration = Duration::from_secs(30);

/// The program's process group, while its leader is unreaped.
static GROUP: AtomicI32 = AtomicI32::new(0);
static SENTINEL: LazyLock<Option<Sentinel>> = LazyLock::new(|| Sentinel::start().ok());

/// The program is not in the terminal's group, and would run on behind the user's prompt.
pub(super) fn share_stops() {
    extern "C" fn stop_both(signal: c_int) {
        let tell =
            |it| Pid::from_raw(GROUP.load(SeqCst)).map(|id| kernel::kill_process_group(id, it));
        tell(Signal::STOP);
        signals::suffer(signal);
        tell(Signal::CONT);
    }
    if !signals::was_ignored_at_start(libc::SIGTSTP) {
        // SAFETY: the handler only makes system calls.
        unsafe { libc::signal(libc::SIGTSTP, stop_both as *const () as usize) };
    }
}

/// Outside the terminal's group, a program is stopped for reading it or for setting its modes.
/// Inside, it would take Ctrl-C from lockbench. So it has none. Says whether there was one.
pub(super) fn take_terminal_from(command: &mut Command) -> bool {
    let Ok(terminal) = File::open("/dev/tty") else { return false };
    let leave = move || {
        // SAFETY: the request has no argument.
        unsafe { libc::ioctl(terminal.as_raw_fd(), libc::TIOCNOTTY) };
        Ok(())
    };
    // SAFETY: the closure only makes a system call.
    unsafe { command.pre_exec(leave) };
    true
}

/// Watches one run for stops of lockbench, and of any of the program's processes.
pub(super) struct StopWatcher {
    family: Family,
    members: Vec<Process>,
    new_tasks: NewTasks,
    /// A process has its id a moment before it is listed, so it is looked for twice.
    may_be_new: bool,
    sentinel: Option<u64>,
    next_look: Instant,
    has_seen_stop: bool,
    /// Whether the program is known to keep descendants stopped while it goes on.
    parks_children: bool,
    has_seen_parked: bool,
    /// Since when a process has been stopped and the rest idle, and their CPU time at the last look.
    standstill: Option<(Instant, u64)>,
    /// Whether that has lasted from one look to the next.
    is_at_standstill: bool,
}

impl StopWatcher {
    /// Call it before the program is started.
    pub(super) fn new(parks_children: bool) -> Self {
        Self {
            family: Family::of_children(),
            members: vec![],
            new_tasks: NewTasks::default(),
            may_be_new: false,
            sentinel: SENTINEL.as_ref().map(Sentinel::reading),
            next_look: Instant::now() + BETWEEN_LOOKS,
            has_seen_stop: false,
            parks_children,
            has_seen_parked: false,
            standstill: None,
            is_at_standstill: false,
        }
    }

    /// Until this is dropped, Ctrl-Z stops the group of the unreaped child `id`.
    pub(super) fn follow(&self, id: Pid) {
        GROUP.store(id.as_raw_pid(), SeqCst);
    }

    /// Looks, if that is due, and says whether it had to continue the program. The kernel tells
    /// only a parent of a stop, and the program may be a script.
    pub(super) fn look(&mut self) -> bool {
        let began = Instant::now();
        if began < self.next_look {
            return false;
        }
        let were_started = self.new_tasks.were_started();
        if std::mem::replace(&mut self.may_be_new, were_started) || were_started {
            self.members = self.family.members();
        }
        let stopped = Vec::from_iter(self.members.iter().filter(|it| it.is_stopped()));
        self.next_look = began + (began.elapsed() * PARTS_OF_A_CPU).clamp(BETWEEN_LOOKS, PATIENCE);
        let are_parked = !stopped.is_empty() && self.goes_on_without(&stopped);
        if stopped.is_empty() || are_parked && self.parks_children {
            (self.standstill, self.is_at_standstill) = (None, false);
            return false;
        }
        self.has_seen_stop = true;
        self.has_seen_parked |= are_parked;
        let patience = if are_parked { LONG_PATIENCE } else { PATIENCE };
        let cpu_ns: u64 = self.members.iter().filter_map(|it| it.cpu_ns()).sum();
        // A parent that polls for the stopped one takes a little.
        let is_idle = |ns| cpu_ns.saturating_sub(ns) < BETWEEN_LOOKS.as_nanos() as u64 / 10;
        let since = self.standstill.filter(|it| is_idle(it.1)).map_or(began, |it| it.0);
        self.is_at_standstill = since < began;
        self.standstill = (began - since < patience).then_some((since, cpu_ns));
        if self.standstill.is_none() {
            let ids = stopped.iter().filter_map(|it| Pid::from_raw(it.0 as i32));
            ids.for_each(|id| _ = kernel::kill_process(id, Signal::CONT));
        }
        self.standstill.is_none()
    }

    /// Whether its first process is not among `stopped`, and not all the others wait for a child.
    fn goes_on_without(&self, stopped: &[&Process]) -> bool {
        let is_stopped = |id| stopped.iter().any(|it| it.0 == id);
        let mut others = self.members.iter().filter(|it| !is_stopped(it.0) && it.has_program());
        !is_stopped(GROUP.load(SeqCst) as u32) && others.any(|it| !it.awaits_child())
    }

    /// Whether the program went on while a descendant was stopped.
    pub(super) fn has_seen_parked(&self) -> bool {
        self.has_seen_parked
    }

    /// Whether the program waits for nothing but to be continued.
    pub(super) fn is_at_standstill(&self) -> bool {
        self.is_at_standstill
    }

    /// Whether lockbench or the program has been stopped or frozen.
    pub(super) fn has_seen_stop(&self) -> bool {
        self.has_seen_stop || SENTINEL.as_ref().map(Sentinel::reading) != self.sentinel
    }
}

impl Drop for StopWatcher {
    fn drop(&mut self) {
        GROUP.store(0, SeqCst);
    }
}
