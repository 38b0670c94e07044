//! The child's side: serve one request, then end with all its threads.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;

use lockbench_archive::{Status, Trial};
use lockbench_trial::{self as trial, Job, load_plugin};
use rustix::process::{Pid, Signal, getppid, set_parent_process_death_signal};

use super::{CHILD_ARGUMENT, REPLY_MARK, Reply, Request};
use crate::Locks;

/// If this process was started to run a trial, runs it and never returns.
pub fn serve_if_child(locks: &Locks) {
    let mut arguments = std::env::args_os().skip(1);
    if arguments.next().is_none_or(|first| first != CHILD_ARGUMENT) {
        return;
    }
    let parent = arguments.next().and_then(|id| id.to_str()?.parse().ok()).and_then(Pid::from_raw);
    let served = serve(locks, parent);
    if let Err(why) = &served {
        let _ = writeln!(io::stderr(), "error: a trial's process could not start: {why}");
    }
    // SAFETY: it only ends the process. Unlike `exit` it runs no handler that a plug-in has
    // registered, which could wait for a thread that is stuck.
    unsafe { libc::_exit(served.is_err().into()) }
}

fn serve(locks: &Locks, parent: Option<Pid>) -> io::Result<()> {
    set_parent_process_death_signal(Some(Signal::KILL))?;
    // The parent may have died before that took effect.
    if parent.is_some() && getppid() != parent {
        return Err(io::Error::other("its parent has gone"));
    }
    // `top` would otherwise call it "exe".
    let _ = rustix::thread::set_name(c"lockbench-trial");
    let request = serde_json::from_str(&io::read_to_string(io::stdin())?)?;
    let mut replies = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    // What a lock prints goes to the user.
    rustix::stdio::dup2_stdout(io::stderr())?;
    let mut send = |reply: &Reply| {
        replies.write_all(format!("\n{REPLY_MARK}{}\n", serde_json::to_string(reply)?).as_bytes())
    };
    let reply = match request {
        Request::InspectPlugin(path) => Reply::Plugin(load_plugin(&path).map(|(_, limit)| limit)),
        Request::Trial(job) => {
            Reply::Trial(Box::new(run(locks, *job, || drop(send(&Reply::StillGoing)))))
        }
    };
    send(&reply)
}

fn run(locks: &Locks, job: Job, still_going: impl FnMut()) -> Trial {
    let driver = match &job.plugin {
        Some(path) => load_plugin(path).map(|(driver, _)| driver),
        None => locks.driver(&job.lock).ok_or_else(|| {
            "the trial's process lacks this lock: a program must add the same locks every time"
                .into()
        }),
    };
    match driver {
        Ok(driver) => trial::measure(driver, job, still_going),
        Err(why) => trial::ended(Status::Crashed, why),
    }
}
