//! The user's command line, and how a run of it ended.

use std::ffi::OsString;
use std::io;
use std::mem::MaybeUninit;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};

use lockbench_machine::timeval_ns;
use lockbench_sweep::Problem;
use rustix::fs::{Access, access};
use rustix::process::{Pid, Signal, set_parent_process_death_signal};

/// A program with its arguments. No shell ever sees them.
pub struct Program {
    name: OsString,
    arguments: Vec<OsString>,
    /// Where `PATH` leads.
    pub(crate) file: PathBuf,
}

impl Program {
    /// Finds the first of `words` as a shell would.
    pub fn find(words: &[OsString]) -> Result<Self, Problem> {
        let (name, arguments) =
            words.split_first().ok_or_else(|| Problem::new("no program was named"))?;
        let can_run = |file: &Path| file.is_file() && access(file, Access::EXEC_OK).is_ok();
        let refuse = |why: &str| Problem::new(format!("cannot run {name:?}: {why}"));
        let given = Path::new(name);
        let file = if name.as_encoded_bytes().contains(&b'/') {
            match given.metadata() {
                Err(why) => Err(refuse(&why.to_string())),
                Ok(_) if !can_run(given) => Err(refuse("it is not an executable file")),
                Ok(_) => Ok(given.to_owned()),
            }
        } else {
            let path = std::env::var_os("PATH").unwrap_or_else(|| "/bin:/usr/bin".into());
            let mut files = std::env::split_paths(&path).map(|folder| folder.join(name));
            files.find(|file| can_run(file)).ok_or_else(|| match refuse("it is not on the PATH") {
                problem if given.is_file() => problem.hint(format!("write ./{}", given.display())),
                problem if name.as_encoded_bytes().contains(&b' ') => {
                    problem.hint("give the program and its arguments unquoted, or use sh -c '...'")
                }
                problem => problem,
            })
        }?;
        Ok(Self { name: name.clone(), arguments: arguments.to_vec(), file })
    }

    /// The name of its file, without the folder.
    pub fn short_name(&self) -> String {
        self.file.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }

    pub(crate) fn words(&self) -> Vec<String> {
        let words = [&self.name].into_iter().chain(&self.arguments);
        words.map(|word| word.to_string_lossy().into_owned()).collect()
    }

    pub(crate) fn command(&self) -> Command {
        let mut command = Command::new(&self.name);
        command.args(&self.arguments);
        // SIGKILL is the one signal that lockbench cannot pass on.
        let prepare = || Ok(set_parent_process_death_signal(Some(Signal::KILL))?);
        // SAFETY: the closure only makes system calls.
        unsafe { command.pre_exec(prepare) };
        command
    }
}

pub(crate) fn spawn(command: &mut Command) -> Result<Child, Problem> {
    let child = command.spawn();
    child.map_err(|why| Problem::new(format!("cannot run {:?}: {why}", command.get_program())))
}

/// What a process and the children that it waited for have used.
pub(crate) struct Ended {
    pub status: ExitStatus,
    pub cpu_ns: u64,
    pub system_ns: u64,
    pub voluntary_switches: u64,
    pub involuntary_switches: u64,
}

pub(crate) fn reap(id: Pid) -> Result<Ended, Problem> {
    let (mut status, mut usage) = (0, MaybeUninit::<libc::rusage>::zeroed());
    // SAFETY: it writes only to the two.
    while unsafe { libc::wait4(id.as_raw_pid(), &raw mut status, 0, usage.as_mut_ptr()) } < 0 {
        let why = io::Error::last_os_error();
        if why.kind() != io::ErrorKind::Interrupted {
            return Err(Problem::new(format!("cannot wait for the program: {why}")));
        }
    }
    // SAFETY: any bytes are a `rusage`.
    let usage = unsafe { usage.assume_init() };
    Ok(Ended {
        status: ExitStatus::from_raw(status),
        cpu_ns: timeval_ns(usage.ru_utime) + timeval_ns(usage.ru_stime),
        system_ns: timeval_ns(usage.ru_stime),
        voluntary_switches: usage.ru_nvcsw as u64,
        involuntary_switches: usage.ru_nivcsw as u64,
    })
}

/// The CPU time of all the children that have been reaped.
pub(crate) fn reaped_cpu_ns() -> u64 {
    // SAFETY: any bytes are a `rusage`, and the call writes only to that.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_CHILDREN, &raw mut usage);
        usage
    };
    timeval_ns(usage.ru_utime) + timeval_ns(usage.ru_stime)
}

/// A parent may have left SIGCHLD ignored, and the kernel would then keep no status.
pub(crate) fn keep_statuses() {
    // SAFETY: the default is always a valid action.
    unsafe { libc::signal(libc::SIGCHLD, libc::SIG_DFL) };
}

impl Ended {
    /// `None` if it exited with 0.
    pub(crate) fn failure(&self) -> Option<String> {
        match (self.status.code(), self.status.signal()) {
            (Some(0), _) => None,
            (Some(code), _) => Some(format!("it exited with status {code}")),
            (_, signal) => {
                let signal = signal.unwrap_or_default();
                let name = signal_hook::low_level::signal_name(signal);
                Some(format!(
                    "it was ended by {}",
                    name.map_or(format!("signal {signal}"), str::to_owned)
                ))
            }
        }
    }
}
