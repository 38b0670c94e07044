//! A process that outlives a lockbench that is killed, to end what the program has left running.

use std::collections::BTreeSet;
use std::io::{self, PipeWriter, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::ptr::null;

use lockbench_machine::observed::process_ids;
use rustix::process::{self as kernel, Pid, Resource, Rlimit, Signal};

use crate::children::{close_all_but, in_a_fork};
use crate::program::reap;

/// The program's processes are known by their limit on file locks, which is set to a huge random
/// number. Linux has long ignored that limit. Unlike a group, a parent or an environment, it stays
/// with a process that becomes a daemon.
pub(super) struct Keeper {
    mark: u64,
    /// Its closing with nothing written tells that lockbench has died.
    line: PipeWriter,
}

impl Keeper {
    /// Call it before adopting orphans, so that the keeper is no child of lockbench.
    pub(super) fn start() -> Option<Self> {
        let mark = fastrand::u64(1 << 30..1 << 31) << 32 | u64::from(std::process::id());
        let (mut told, line) = io::pipe().ok()?;
        let keep = || {
            // Neither a signal to lockbench's group nor one by its name is to reach it.
            let _ = (kernel::setsid(), rustix::thread::set_name(c"swap-keeper"));
            close_all_but(told.as_raw_fd());
            if told.read_exact(&mut [0]).is_err() {
                kill_marked(mark);
            }
        };
        let _ = reap(in_a_fork(|| _ = in_a_fork(keep))?);
        Some(Self { mark, line })
    }

    pub(super) fn mark(&self, command: &mut Command) {
        let limit = Rlimit { current: Some(self.mark), ..kernel::getrlimit(Resource::Locks) };
        // Under a lower hard limit the program still runs, unmarked.
        let mark = move || kernel::setrlimit(Resource::Locks, limit).or(Ok(()));
        // SAFETY: the closure only makes a system call.
        unsafe { command.pre_exec(mark) };
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            let _ = self.line.write_all(&[0]);
        }
    }
}

fn kill_marked(mark: u64) {
    let is_marked = |id: Pid| {
        let mut limit = libc::rlimit64 { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: with no new limit, the call only writes to ours.
        unsafe { libc::prlimit64(id.as_raw_pid(), libc::RLIMIT_LOCKS, null(), &raw mut limit) };
        limit.rlim_cur == mark
    };
    let mut killed = BTreeSet::new();
    // One may have forked before it was reached.
    loop {
        let count = killed.len();
        let ids = process_ids().into_iter().filter_map(|id| Pid::from_raw(id as i32));
        for id in ids.filter(|&id| is_marked(id)) {
            let _ = kernel::kill_process(id, Signal::KILL);
            killed.insert(id.as_raw_pid());
        }
        if killed.len() == count {
            return;
        }
    }
}
