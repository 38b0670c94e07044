//! Ctrl-C, a terminal that closes, a scheduler's request to stop, and any other fatal signal.

use std::ffi::{c_int, c_void};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use libc::{
    SIGABRT, SIGBUS, SIGCHLD, SIGCONT, SIGFPE, SIGILL, SIGINT, SIGKILL, SIGPIPE, SIGSEGV, SIGSTOP,
    SIGSYS, SIGTERM, SIGTRAP, SIGTSTP, SIGTTIN, SIGTTOU, SIGURG, SIGWINCH, SIGXFSZ,
};

/// From the kernel these mean that the program cannot go on.
const FAULTS: [c_int; 6] = [SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGTRAP, SIGSYS];

static INTERRUPTED: AtomicBool = AtomicBool::new(false);
/// What each of [`FAULTS`] did before. Rust's own action tells of a stack overflow.
static ACTIONS_FOR_FAULTS: OnceLock<[libc::sigaction; FAULTS.len()]> = OnceLock::new();

extern "C" fn note(signal: c_int, about: *mut libc::siginfo_t, _: *mut c_void) {
    // SAFETY: the kernel gives the facts.
    let is_from_kernel = unsafe { (*about).si_code > 0 };
    let fault = FAULTS.iter().position(|&it| it == signal && is_from_kernel);
    match fault.zip(ACTIONS_FOR_FAULTS.get()) {
        // SAFETY: the action is one that the kernel gave, and a handler may make both calls.
        Some((index, earlier)) => unsafe {
            libc::sigaction(signal, &raw const earlier[index], std::ptr::null_mut());
            // The others come again by themselves, when the instruction is tried again.
            if matches!(signal, SIGTRAP | SIGSYS) {
                libc::raise(signal);
            }
        },
        // A file over its size limit then fails a write, as a full disk does.
        None if signal == SIGXFSZ => {}
        None => INTERRUPTED.store(true, Relaxed),
    }
}

/// From now on a signal that would end the process only sets [`interrupted`], so that the run can
/// save itself.
pub fn catch_interrupts() {
    ACTIONS_FOR_FAULTS.get_or_init(|| FAULTS.map(action_of));
    for signal in (1..=libc::SIGRTMAX()).filter(|&it| ends_by_default(it)) {
        let is_caught = match action_of(signal).sa_sigaction {
            libc::SIG_DFL => true,
            // `nohup` has asked for the run to go on. A script's `&` ignores SIGINT unasked.
            libc::SIG_IGN => matches!(signal, SIGINT | SIGTERM),
            // Any other handler is that of a profiler, or of the program that has our `main`.
            _ => matches!(signal, SIGINT | SIGTERM | SIGSEGV | SIGBUS),
        };
        if is_caught {
            // SAFETY: zeros are an action, and the handler takes what SA_SIGINFO gives.
            unsafe {
                let mut action: libc::sigaction = std::mem::zeroed();
                action.sa_sigaction = note as *const () as usize;
                action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART | libc::SA_ONSTACK;
                libc::sigaction(signal, &raw const action, std::ptr::null_mut());
            }
        }
    }
}

/// Whether `signal` ends a process that neither handles nor ignores it.
pub fn ends_by_default(signal: c_int) -> bool {
    ![SIGCHLD, SIGCONT, SIGSTOP, SIGTSTP, SIGTTIN, SIGTTOU, SIGURG, SIGWINCH].contains(&signal)
}

fn action_of(signal: c_int) -> libc::sigaction {
    // SAFETY: zero is a valid `sigaction`, and with no new action the call only writes to it.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &raw mut action);
        action
    }
}

/// Whether `signal` is ignored, as `nohup` and a shell's `&` arrange.
pub fn is_ignored(signal: c_int) -> bool {
    action_of(signal).sa_sigaction == libc::SIG_IGN
}

/// Whether the run has been asked to stop.
pub fn interrupted() -> bool {
    INTERRUPTED.load(Relaxed)
}

/// The same, once a child has ended with `status`. A batch scheduler signals every process of a
/// job, and ours may come a moment after the child's.
pub fn interrupted_with(status: ExitStatus) -> bool {
    let is_own_doing = |signal| FAULTS.contains(&signal) || [SIGABRT, SIGPIPE].contains(&signal);
    if !interrupted() && status.signal().is_some_and(|it| it != SIGKILL && !is_own_doing(it)) {
        std::thread::sleep(Duration::from_millis(200));
    }
    interrupted()
}
