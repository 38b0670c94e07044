//! Whether the seccomp filters that lockbench itself is under, as in a container, allow the system calls
//! that the preloaded library would otherwise do without.

use std::sync::OnceLock;

use lockbench_machine::observed::Process;
use rustix::process::Pid;

use crate::program;

/// How many filters there are, or 0 if they kill at one of the calls.
pub(crate) fn tried_filters() -> u32 {
    static COUNT: OnceLock<u32> = OnceLock::new();
    *COUNT.get_or_init(|| {
        let count = Process::own().map_or(0, Process::seccomp_filters);
        if count > 0 && a_child_survives_the_calls() { count } else { 0 }
    })
}

fn a_child_survives_the_calls() -> bool {
    const MEMBARRIER_REGISTER: usize = 16;
    const MEMBARRIER_FENCE: usize = 8;
    // Each is as the library makes it, but on no memory.
    let calls = [
        (libc::SYS_membarrier, [MEMBARRIER_REGISTER, 0, 0]),
        (libc::SYS_membarrier, [MEMBARRIER_FENCE, 0, 0]),
        (libc::SYS_madvise, [0, 0, libc::MADV_DONTDUMP as usize]),
        (libc::SYS_madvise, [0, 0, libc::MADV_WIPEONFORK as usize]),
        (libc::SYS_mlock2, [0, 0, 1]),
        (libc::SYS_munlock, [0; 3]),
        (libc::SYS_readlinkat, [0; 3]),
        (libc::SYS_sched_yield, [0; 3]),
    ];
    program::keep_statuses();
    // SAFETY: the child only makes system calls, none of which is given memory.
    let child = unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::prctl(libc::PR_SET_DUMPABLE, 0_usize);
            for (number, [a, b, c]) in calls {
                libc::syscall(number, a, b, c, 0_usize);
            }
            libc::_exit(0);
        }
        child
    };
    Pid::from_raw(child.max(0))
        .is_some_and(|id| program::reap(id).is_ok_and(|it| it.status.success()))
}
