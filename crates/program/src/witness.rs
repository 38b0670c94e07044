//! A process that idles in lockbench's group. The kernel does not say whether a signal was sent to
//! a process or to its group, but one that the witness has had too was sent to the group.

use std::ffi::c_char;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::sync::Mutex;
use std::time::Duration;

use crate::children::{close_all_but, in_a_fork};
use crate::signals::Received;

/// It may have been stopped.
const PATIENCE: Duration = Duration::from_secs(2);

/// The witness ends when this is closed.
static LINE: Mutex<Option<UnixStream>> = Mutex::new(None);

/// Call it with all signals blocked.
pub(crate) fn start() {
    let Ok((ours, mut its)) = UnixStream::pair() else { return };
    let answer = || {
        close_all_but(its.as_raw_fd());
        drop_name();
        let mut question = [0; 8];
        while its.read_exact(&mut question).is_ok() {
            let mut waiting = std::iter::from_fn(|| Received::take_one(question[0].into()));
            let _ = its.write_all(&[waiting.any(|it| describe(&it) == question).into()]);
        }
    };
    if in_a_fork(answer).is_some() && ours.set_read_timeout(Some(PATIENCE)).is_ok() {
        let _ = LINE.lock().map(|mut line| *line = Some(ours));
    }
}

/// Ask of every signal, so that the witness keeps none.
pub(crate) fn has_had(signal: &Received) -> bool {
    let Ok(mut line) = LINE.lock() else { return false };
    let ask = |mut line: &UnixStream| -> io::Result<bool> {
        let mut answer = [0];
        line.write_all(&describe(signal))?;
        line.read_exact(&mut answer).map(|()| answer == [1])
    };
    let answer = line.as_ref().and_then(|it| ask(it).ok());
    // A late answer would be taken for the next.
    line.take_if(|_| answer.is_none());
    answer == Some(true)
}

/// Its number is the first byte.
fn describe(signal: &Received) -> [u8; 8] {
    let sender = signal.sender().map_or(0, |it| it.as_raw_pid() as u64);
    (sender << 8 | signal.number() as u64).to_le_bytes()
}

/// A signal that `pkill` sends to lockbench by its name or its arguments is not to reach both.
fn drop_name() {
    unsafe extern "C" {
        static program_invocation_name: *mut c_char;
    }
    let _ = rustix::thread::set_name(c"signal-witness");
    let bytes = std::env::args_os().map(|it| it.len() + 1).sum();
    // SAFETY: the arguments lie in a row from there, and this process never reads them again.
    unsafe { program_invocation_name.write_bytes(0, bytes) };
}
