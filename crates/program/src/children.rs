//! Following the program through stops to its end, and starting processes that help with that.

use std::ffi::c_int;
use std::io;
use std::os::fd::RawFd;
use std::panic::{AssertUnwindSafe, catch_unwind};

use lockbench_machine::observed::open_descriptors;
use rustix::process::Pid;

use crate::program::reap;

/// What has happened to a process.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Change {
    /// It is left unreaped, so that its id stays its own.
    Ended,
    /// By this signal.
    Stopped(c_int),
    Continued,
}

const STOPS: c_int = libc::WSTOPPED | libc::WCONTINUED;

/// The next change of the child `id`, which is waited for if `waits`. Other children are reaped as
/// they end, since the program may be waiting for an orphan to be gone.
pub(crate) fn next_change(id: Pid, waits: bool) -> Option<Change> {
    let options = libc::WEXITED | STOPS | libc::WNOWAIT | if waits { 0 } else { libc::WNOHANG };
    loop {
        match wait_for(None, options) {
            Ok(None) => return None,
            Ok(Some((child, Change::Ended))) if child == id => return Some(Change::Ended),
            Ok(Some((child, Change::Ended))) => _ = reap(child),
            // It is taken, so as not to be told again.
            Ok(Some((child, _))) => match wait_for(Some(child), STOPS | libc::WNOHANG) {
                Ok(Some((_, change))) if child == id => return Some(change),
                _ => {}
            },
            Err(why) if why.kind() == io::ErrorKind::Interrupted => {}
            // If there is no such child, `reap` says so.
            Err(_) => return Some(Change::Ended),
        }
    }
}

fn wait_for(child: Option<Pid>, options: c_int) -> io::Result<Option<(Pid, Change)>> {
    let (kind, id) = child.map_or((libc::P_ALL, 0), |it| (libc::P_PID, it.as_raw_pid() as _));
    // SAFETY: any bytes are a `siginfo_t`, and the call writes only to that.
    unsafe {
        let mut about: libc::siginfo_t = std::mem::zeroed();
        if libc::waitid(kind, id, &raw mut about, options) != 0 {
            return Err(io::Error::last_os_error());
        }
        let change = match about.si_code {
            libc::CLD_STOPPED | libc::CLD_TRAPPED => Change::Stopped(about.si_status()),
            libc::CLD_CONTINUED => Change::Continued,
            _ => Change::Ended,
        };
        Ok(Pid::from_raw(about.si_pid()).map(|child| (child, change)))
    }
}

/// Does `work` in a copy of this process, which takes no signals. Only the calling thread is copied,
/// so it must take no lock but the allocator's, which a fork leaves free.
pub(crate) fn in_a_fork(work: impl FnOnce()) -> Option<Pid> {
    // SAFETY: the copy never returns, and so drops and flushes nothing of the original's.
    match unsafe { libc::fork() } {
        0 => {
            crate::signals::block_all();
            let _ = catch_unwind(AssertUnwindSafe(work));
            // SAFETY: it only ends the process.
            unsafe { libc::_exit(0) }
        }
        id => Pid::from_raw(id.max(0)),
    }
}

/// For a copy that stays, or it would hold lockbench's streams open, and its folder claimed.
pub(crate) fn close_all_but(kept: RawFd) {
    for descriptor in open_descriptors().into_iter().filter(|&it| it != kept) {
        // SAFETY: this process never returns to whatever owns them.
        unsafe { libc::close(descriptor) };
    }
}
