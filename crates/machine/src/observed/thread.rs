//! What `/proc` says of one thread.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;

use crate::root::field;

/// What a thread is doing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ThreadState {
    /// On a CPU, or waiting for one.
    Runnable,
    /// In this call.
    Asleep(SystemCall),
    /// Asleep, and the kernel does not let this user see where.
    Hidden,
    /// It has ended.
    Gone,
}

/// The call that a thread sleeps in.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct SystemCall {
    /// -1 if it is in none, as in a page fault.
    pub number: i64,
    /// Whether or not the call takes so many.
    pub arguments: [u64; 6],
    /// The stack pointer.
    pub sp: u64,
    /// Where it will go on.
    pub pc: u64,
}

/// The scheduler's totals for a thread. A wait for a CPU is added only once it is over.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct SchedulerTimes {
    /// On a CPU.
    pub running_ns: u64,
    /// Waiting for one.
    pub queued_ns: u64,
    /// How often it was given one.
    pub turns: u64,
}

/// A thread of another process.
pub struct Thread {
    folder: String,
    /// Its files `syscall` and `schedstat`, unless they are opened anew for each reading.
    files: [Option<File>; 2],
}

impl Thread {
    /// With `keeps_files` it holds two descriptors, and is several times quicker to read.
    pub fn open(process: u32, id: u32, keeps_files: bool) -> Self {
        let folder = format!("/proc/{process}/task/{id}");
        let open = |name| keeps_files.then(|| File::open(format!("{folder}/{name}")).ok())?;
        Self { files: ["syscall", "schedstat"].map(open), folder }
    }

    fn read<'a>(
        &self,
        kept: &Option<File>,
        name: &str,
        room: &'a mut [u8; 256],
    ) -> io::Result<&'a str> {
        let length = match kept {
            Some(file) => file.read_at(room, 0)?,
            None => File::open(format!("{}/{name}", self.folder))?.read_at(room, 0)?,
        };
        str::from_utf8(&room[..length]).map_err(io::Error::other)
    }

    /// At this moment.
    pub fn state(&self) -> ThreadState {
        match self.read(&self.files[0], "syscall", &mut [0; 256]) {
            Ok(text) => parse_state(text),
            Err(why) if why.raw_os_error() == Some(libc::ESRCH) => ThreadState::Gone,
            // A zombie's file is root's, and some kernels have none.
            Err(why) if matches!(why.kind(), ErrorKind::PermissionDenied | ErrorKind::NotFound) => {
                match self.letter() {
                    Some(b'R') => ThreadState::Runnable,
                    Some(b'Z' | b'X') | None => ThreadState::Gone,
                    Some(_) => ThreadState::Hidden,
                }
            }
            Err(_) => ThreadState::Hidden,
        }
    }

    /// Its state, as `ps` shows it.
    pub(super) fn letter(&self) -> Option<u8> {
        let stat = std::fs::read(format!("{}/stat", self.folder)).ok()?;
        stat.rsplit(|&byte| byte == b')').next()?.get(1).copied()
    }

    /// Whether a signal or a debugger has stopped it. It then looks asleep in its last call.
    pub fn is_stopped(&self) -> bool {
        matches!(self.letter(), Some(b'T' | b't'))
    }

    /// `None` if it has ended, or the kernel keeps none.
    pub fn times(&self) -> Option<SchedulerTimes> {
        let room = &mut [0; 256];
        let text = self.read(&self.files[1], "schedstat", room).ok()?;
        let mut numbers = text.split_ascii_whitespace().map(|word| word.parse().ok());
        let [running_ns, queued_ns, turns] = [numbers.next()??, numbers.next()??, numbers.next()??];
        Some(SchedulerTimes { running_ns, queued_ns, turns })
    }

    /// Its id as its own process knows it, which differs in a container.
    pub fn own_id(&self) -> Option<u32> {
        let status = std::fs::read(format!("{}/status", self.folder)).ok()?;
        field(&String::from_utf8_lossy(&status), "NSpid")?.split_whitespace().last()?.parse().ok()
    }
}

fn parse_state(text: &str) -> ThreadState {
    let mut words = text.split_ascii_whitespace();
    let Some(Ok(number)) = words.next().map(str::parse) else { return ThreadState::Runnable };
    let (mut values, mut count) = ([0; 8], 0_usize);
    for (value, word) in values.iter_mut().zip(words) {
        *value = u64::from_str_radix(word.trim_start_matches("0x"), 16).unwrap_or(0);
        count += 1;
    }
    let [arguments @ .., sp, pc] = values;
    match (count, arguments) {
        (8, _) if pc != 0 => ThreadState::Asleep(SystemCall { number, arguments, sp, pc }),
        (2, [sp, pc, ..]) if pc != 0 => {
            ThreadState::Asleep(SystemCall { number, sp, pc, ..SystemCall::default() })
        }
        // A thread that the kernel runs for the program, such as io_uring's, has no place in it.
        (8, _) => ThreadState::Asleep(SystemCall { number: -1, ..SystemCall::default() }),
        _ => ThreadState::Gone,
    }
}

#[test]
fn each_form_of_the_kernels_line_is_read() {
    assert_eq!(parse_state("running\n"), ThreadState::Runnable);
    assert_eq!(parse_state("-1 0x0 0x0\n"), ThreadState::Gone);
    let fault = SystemCall { number: -1, sp: 0x7ff0, pc: 0x40, ..SystemCall::default() };
    assert_eq!(parse_state("-1 0x7ff0 0x40\n"), ThreadState::Asleep(fault));
    let futex = SystemCall { number: 202, arguments: [0x10, 0x80, 2, 0, 0, 0xff], ..fault };
    assert_eq!(
        parse_state("202 0x10 0x80 0x2 0x0 0x0 0xff 0x7ff0 0x40\n"),
        ThreadState::Asleep(futex)
    );
}
