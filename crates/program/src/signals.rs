//! Taking signals one at a time, and giving the program those that it would have had plain.
//!
//! Masks go to the kernel directly, since glibc leaves out two signals that anybody can send.

use std::ffi::c_int;
use std::ops::RangeInclusive;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::ptr::null_mut;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use rustix::process::Pid;

const NUMBERS: RangeInclusive<c_int> = 1..=64;
const ALL: u64 = u64::MAX;
/// How long a signal is offered to a process whose queue is full.
const TRIES_TO_QUEUE: u32 = 1000;

/// As lockbench inherited them, before Rust or lockbench changed any.
static IGNORED_AT_START: AtomicU64 = AtomicU64::new(0);
static BLOCKED_AT_START: AtomicU64 = AtomicU64::new(0);

#[used]
#[unsafe(link_section = ".init_array")]
static BEFORE_MAIN: extern "C" fn() = {
    extern "C" fn note_inheritance() {
        let ignored = NUMBERS.filter(|&signal| lockbench_runner::is_ignored(signal));
        IGNORED_AT_START.store(ignored.map(bit).sum(), Relaxed);
        BLOCKED_AT_START.store(change_mask(libc::SIG_BLOCK, 0), Relaxed);
    }
    note_inheritance
};

fn bit(signal: c_int) -> u64 {
    1 << (signal - 1)
}

/// Gives this thread's mask as it was before.
fn change_mask(how: c_int, set: u64) -> u64 {
    let mut before = 0;
    // SAFETY: both sets have the size that is given.
    unsafe {
        libc::syscall(
            libc::SYS_rt_sigprocmask,
            how,
            &raw const set,
            &raw mut before,
            size_of::<u64>(),
        )
    };
    before
}

pub(crate) fn was_ignored_at_start(signal: c_int) -> bool {
    IGNORED_AT_START.load(Relaxed) & bit(signal) != 0
}

/// The program of `command` is to ignore and to block what lockbench did when it was started.
pub(crate) fn restore_in(command: &mut Command) {
    let restore = || {
        for signal in NUMBERS.filter(|&it| was_ignored_at_start(it)) {
            // SAFETY: ignoring is always a valid action.
            unsafe { libc::signal(signal, libc::SIG_IGN) };
        }
        change_mask(libc::SIG_SETMASK, BLOCKED_AT_START.load(Relaxed));
        Ok(())
    };
    // SAFETY: the closure only makes system calls.
    unsafe { command.pre_exec(restore) };
}

/// From now on every signal waits for [`Received::take`], even one that is ignored. glibc unblocks
/// its own two when a thread is started, so both threads call this again.
pub(crate) fn block_all() {
    change_mask(libc::SIG_BLOCK, ALL);
}

/// Lets `signal` end or stop lockbench. A handler may call this.
pub(crate) fn suffer(signal: c_int) {
    // SAFETY: zeros are the default action, and the earlier one is put back as the kernel gave it.
    unsafe {
        let [default, mut earlier]: [libc::sigaction; 2] = std::mem::zeroed();
        libc::sigaction(signal, &raw const default, &raw mut earlier);
        let mask = change_mask(libc::SIG_UNBLOCK, bit(signal));
        libc::syscall(libc::SYS_tgkill, libc::getpid(), libc::syscall(libc::SYS_gettid), signal);
        change_mask(libc::SIG_SETMASK, mask);
        libc::sigaction(signal, &raw const earlier, null_mut());
    }
}

/// A signal that was sent to lockbench.
pub(crate) struct Received(libc::siginfo_t);

impl Received {
    /// The next that is blocked and waiting, or that comes within `time`.
    pub(crate) fn take(time: Duration) -> Option<Self> {
        Self::take_of(ALL, time)
    }

    /// The next that is waiting and has this number.
    pub(crate) fn take_one(signal: c_int) -> Option<Self> {
        Self::take_of(bit(signal), Duration::ZERO)
    }

    fn take_of(wanted: u64, time: Duration) -> Option<Self> {
        let mut limit = libc::timespec::default();
        (limit.tv_sec, limit.tv_nsec) = (time.as_secs() as _, time.subsec_nanos() as _);
        // SAFETY: any bytes are a `siginfo_t`, and the call writes only to that.
        unsafe {
            let mut about: libc::siginfo_t = std::mem::zeroed();
            let (set, size) = (&raw const wanted, size_of::<u64>());
            let signal = libc::syscall(
                libc::SYS_rt_sigtimedwait,
                set,
                &raw mut about,
                &raw const limit,
                size,
            );
            (signal > 0).then_some(Self(about))
        }
    }

    pub(crate) fn number(&self) -> c_int {
        self.0.si_signo
    }

    /// As opposed to a process. The terminal's are.
    pub(crate) fn is_from_kernel(&self) -> bool {
        self.0.si_code > 0
    }

    pub(crate) fn sender(&self) -> Option<Pid> {
        // SAFETY: the field is there in all that a process sends, and is a plain number in the rest.
        Pid::from_raw(unsafe { self.0.si_pid() }.max(0)).filter(|_| !self.is_from_kernel())
    }

    /// Sends it to the unreaped child `id`, with its value if it has one.
    pub(crate) fn pass_to(&self, id: Pid) {
        let (id, signal) = (id.as_raw_pid(), self.number());
        if self.0.si_code == libc::SI_QUEUE {
            for _ in 0..TRIES_TO_QUEUE {
                // SAFETY: the call only reads the facts.
                if unsafe {
                    libc::syscall(libc::SYS_rt_sigqueueinfo, id, signal, &raw const self.0)
                } == 0
                {
                    return;
                }
                if std::io::Error::last_os_error().raw_os_error() != Some(libc::EAGAIN) {
                    break;
                }
                std::thread::sleep(Duration::from_millis(1));
            }
        }
        // SAFETY: it touches no memory.
        unsafe { libc::kill(id, signal) };
    }
}
