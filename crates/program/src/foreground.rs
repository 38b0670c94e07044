//! Running the program as if lockbench were not there: with its streams, its terminal and its signals.

use std::ffi::{c_int, c_void};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI32};

use libc::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
use lockbench_runner::is_ignored;
use lockbench_sweep::Problem;
use rustix::process::{Pid, Resource, Rlimit, setrlimit};

use crate::program::{self, Ended};

/// The program's id while it runs.
static PROGRAM: AtomicI32 = AtomicI32::new(0);
/// A signal that came before it had one.
static EARLY_SIGNAL: AtomicI32 = AtomicI32::new(0);
/// Who sent that. The program may be running before its id is known here.
static EARLY_SENDER: AtomicI32 = AtomicI32::new(0);
static WAS_TOLD_TO_END: AtomicBool = AtomicBool::new(false);

extern "C" fn pass_on(signal: c_int, about: *mut libc::siginfo_t, _: *mut c_void) {
    // To a server, a hang-up means that it is to read its settings again.
    if [SIGINT, SIGQUIT, SIGTERM].contains(&signal) || signal == SIGHUP && PROGRAM.load(SeqCst) == 0
    {
        WAS_TOLD_TO_END.store(true, SeqCst);
    }
    // SAFETY: the kernel gives the facts, and `kill` may be called in a handler.
    unsafe {
        // The terminal signals the whole group, so the program has had its Ctrl-C already.
        let is_from_keyboard = (*about).si_code > 0 && [SIGINT, SIGQUIT].contains(&signal);
        match PROGRAM.load(SeqCst) {
            0 => {
                EARLY_SENDER.store((*about).si_pid(), SeqCst);
                EARLY_SIGNAL.store(signal, SeqCst);
            }
            id if is_from_keyboard || (*about).si_pid() == id => {}
            id => _ = libc::kill(id, signal),
        }
    }
}

/// While there is one, lockbench outlives whatever is signalled, and passes it on to its program.
pub(crate) struct Foreground(Vec<c_int>);

impl Foreground {
    pub(crate) fn new() -> Self {
        program::keep_statuses();
        let signals = [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2];
        let this = Self(signals.into_iter().filter(|&signal| !is_ignored(signal)).collect());
        this.set_action(pass_on as *const () as usize);
        this
    }

    fn set_action(&self, handler: usize) {
        // SAFETY: zeros are an action, and the handler takes what SA_SIGINFO gives.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            (action.sa_sigaction, action.sa_flags) = (handler, libc::SA_SIGINFO | libc::SA_RESTART);
            for &signal in &self.0 {
                libc::sigaction(signal, &raw const action, std::ptr::null_mut());
            }
        }
    }

    pub(crate) fn start(&self, mut command: Command) -> Result<Pid, Problem> {
        let id = Pid::from_child(&program::spawn(&mut command)?);
        PROGRAM.store(id.as_raw_pid(), SeqCst);
        if let signal @ 1.. = EARLY_SIGNAL.swap(0, SeqCst)
            && EARLY_SENDER.load(SeqCst) != id.as_raw_pid()
        {
            // SAFETY: the id is that of an unreaped child.
            unsafe { libc::kill(id.as_raw_pid(), signal) };
        }
        Ok(id)
    }

    /// Waits for the program that was started, on any thread.
    pub(crate) fn await_end(id: Pid) -> Result<Ended, Problem> {
        program::await_end(id);
        PROGRAM.store(0, SeqCst);
        program::reap(id)
    }

    /// Whether there has been a Ctrl-C or its like.
    pub(crate) fn was_told_to_end(&self) -> bool {
        WAS_TOLD_TO_END.load(SeqCst)
    }
}

impl Drop for Foreground {
    fn drop(&mut self) {
        self.set_action(libc::SIG_DFL);
    }
}

/// Ends this process as the program ended: with its status, or by its signal.
pub fn end_as(status: ExitStatus) -> ! {
    if let Some(signal) = status.signal() {
        // A core of lockbench would replace the program's.
        let _ = setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) });
        // SAFETY: the default is always a valid action.
        unsafe {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        }
    }
    std::process::exit(status.code().unwrap_or(128 + status.signal().unwrap_or_default()))
}
