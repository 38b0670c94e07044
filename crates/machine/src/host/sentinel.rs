//! Notices that the process was stopped or frozen, which to its threads looks like a sleep.

use std::io;
use std::os::unix::thread::JoinHandleExt;
use std::sync::mpsc;
use std::time::Duration;

use crate::clock::system_ns;
use crate::root::Root;

/// A thread that sleeps for good. The kernel must wake it in order to stop or freeze it, and
/// nothing else does, so its CPU time moves only then.
#[derive(Clone, Copy)]
pub struct Sentinel {
    clock: libc::clockid_t,
}

impl Sentinel {
    /// Starts one, which lasts as long as the process.
    pub fn start() -> io::Result<Self> {
        let (ready, is_ready) = mpsc::channel();
        let sleep = move || {
            // SAFETY: a zeroed set is valid to fill, and the mask is this thread's own.
            unsafe {
                let mut all: libc::sigset_t = std::mem::zeroed();
                libc::sigfillset(&raw mut all);
                libc::pthread_sigmask(libc::SIG_BLOCK, &raw const all, std::ptr::null_mut());
            }
            // SAFETY: `gettid` has no preconditions.
            let _ = ready.send(unsafe { libc::syscall(libc::SYS_gettid) });
            loop {
                // Unlike a futex or a timer, this is not a sleep that can be frozen as it lies.
                // SAFETY: `pause` has no preconditions.
                unsafe { libc::pause() };
            }
        };
        let thread = std::thread::Builder::new()
            .name("sentinel".into())
            .stack_size(64 << 10)
            .spawn(sleep)?;
        // Its last steps before the sleep must not fall in what is measured.
        let stat = format!("proc/self/task/{}/stat", is_ready.recv().map_err(io::Error::other)?);
        while Root::live().text(&stat).is_some_and(|stat| stat.contains(") R ")) {
            std::thread::sleep(Duration::from_micros(20));
        }
        let mut clock = 0;
        // SAFETY: the thread never ends, and `clock` is valid to write.
        match unsafe { libc::pthread_getcpuclockid(thread.as_pthread_t() as _, &raw mut clock) } {
            0 => Ok(Self { clock }),
            code => Err(io::Error::from_raw_os_error(code)),
        }
    }

    /// A number that changes whenever the process is stopped or frozen.
    pub fn reading(self) -> u64 {
        system_ns(self.clock)
    }
}
