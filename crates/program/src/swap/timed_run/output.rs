//! What a run prints: read from a pipe as it comes, of which the end is kept.

use std::collections::VecDeque;
use std::io::{self, PipeReader, PipeWriter, Read};
use std::thread::JoinHandle;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// The most that an ordinary user may ask for.
const PIPE_BYTES: usize = 1 << 20;
/// A reader that waits on the pipe is woken by every write, at the program's cost.
const NAP: Duration = Duration::from_millis(1);
/// After a read that took more of the pipe than one part in so many, a nap could let it fill.
const PARTS_OF_PIPE: usize = 16;
const LONGEST_USUAL_LINE: usize = 4096;
/// More bytes than stand between two digits of any number.
const LEAST_GAP: usize = 8;

/// What a run printed. Streams that were joined are both in `out`.
#[derive(Default)]
pub(crate) struct Streams {
    pub out: Output,
    pub err: Output,
}

/// The end of one stream.
#[derive(Default)]
pub(crate) struct Output {
    /// It does not begin inside a number.
    pub bytes: Vec<u8>,
    /// Whether there was more before.
    pub is_cut: bool,
}

/// Empties a pipe, on a thread of its own.
pub(super) struct OutputReader {
    pipe: PipeReader,
    /// Closing it tells the thread to finish.
    go_on: PipeWriter,
    thread: JoinHandle<io::Result<Output>>,
}

impl OutputReader {
    /// Also gives the end for the program.
    pub(super) fn start(kept_bytes: usize) -> io::Result<(Self, PipeWriter)> {
        let ((pipe, writer), (told, go_on)) = (io::pipe()?, io::pipe()?);
        let _ = rustix::pipe::fcntl_setpipe_size(&pipe, PIPE_BYTES);
        let its_own = pipe.try_clone()?;
        let thread = std::thread::Builder::new().spawn(move || read(its_own, &told, kept_bytes))?;
        Ok((Self { pipe, go_on, thread }, writer))
    }

    /// Whether every writer has gone, or does within `time`.
    pub(super) fn is_closed_within(&self, time: Duration) -> bool {
        let hang_up = &mut [PollFd::new(&self.pipe, PollFlags::empty())];
        poll(hang_up, Timespec::try_from(time).ok().as_ref()) == Ok(1)
    }

    /// Takes what has been written so far, even if a writer is left.
    pub(super) fn finish(self) -> io::Result<Output> {
        drop(self.go_on);
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

fn read(mut pipe: PipeReader, told: &PipeReader, kept_bytes: usize) -> io::Result<Output> {
    let mut chunk = vec![0; rustix::pipe::fcntl_getpipe_size(&pipe).unwrap_or(PIPE_BYTES)];
    let (mut kept, mut is_cut) = (VecDeque::with_capacity(kept_bytes), false);
    loop {
        let mut ready = [PollFd::new(&pipe, PollFlags::IN), PollFd::new(told, PollFlags::IN)];
        rustix::io::retry_on_intr(|| poll(&mut ready, None))?;
        let is_last = !ready[1].revents().is_empty();
        // The program may write between the looks at the two.
        if is_last && rustix::io::ioctl_fionread(&pipe)? == 0 {
            break;
        }
        let count = pipe.read(&mut chunk)?;
        let new = &chunk[count.saturating_sub(kept_bytes)..count];
        is_cut |= kept.len() + count > kept_bytes;
        kept.drain(..(kept.len() + new.len()).saturating_sub(kept_bytes));
        kept.extend(new);
        if count == 0 || is_last {
            break;
        }
        if count < chunk.len() / PARTS_OF_PIPE {
            std::thread::sleep(NAP);
        }
    }
    let mut bytes = Vec::from(kept);
    if is_cut {
        bytes.drain(..safe_start(&bytes, 0));
    }
    Ok(Output { bytes, is_cut })
}

/// The first place after `from` that is not inside a number: the start of a line, or in a very long
/// line that of a stretch with no digit.
pub(crate) fn safe_start(bytes: &[u8], from: usize) -> usize {
    let rest = &bytes[from..];
    let line = rest.iter().take(LONGEST_USUAL_LINE).position(|it| b"\n\r".contains(it));
    let gap = || rest.windows(LEAST_GAP).position(|it| !it.iter().any(u8::is_ascii_digit));
    from + line.map(|end| end + 1).or_else(gap).unwrap_or(rest.len())
}

impl Output {
    /// The last that is not blank.
    pub(super) fn last_line(&self) -> Option<String> {
        self.bytes.rsplit(|it| b"\n\r".contains(it)).find_map(|line| {
            let line = as_shown(line).trim().to_owned();
            (!line.is_empty()).then_some(line)
        })
    }
}

/// `bytes` without the codes that a terminal obeys. A jump of the cursor becomes a carriage return,
/// so that what is drawn over a line is not joined to it.
pub(crate) fn as_shown(bytes: &[u8]) -> String {
    let text = String::from_utf8_lossy(bytes);
    if !text.contains(['\x1b', '\x08', '\x0f']) {
        return text.into_owned();
    }
    let (mut shown, mut rest) = (String::new(), text.chars());
    let rub_out = |shown: &mut String, count: usize| {
        let mut left = 0..count;
        while left.next().is_some() && shown.ends_with(|it| !matches!(it, '\n' | '\r')) {
            shown.pop();
        }
    };
    while let Some(character) = rest.next() {
        match character {
            '\x08' => rub_out(&mut shown, 1),
            // The Linux console's end of a colour.
            '\x0f' => {}
            '\x1b' => match rest.next() {
                Some('[') => {
                    let after = rest.as_str().trim_start_matches(|it| matches!(it, ' '..='?'));
                    let count = rest.as_str()[..rest.as_str().len() - after.len()].parse();
                    rest = after.chars();
                    match rest.next() {
                        Some('C') => shown.push(' '),
                        Some('D') => rub_out(&mut shown, count.unwrap_or(1)),
                        Some('A' | 'B' | 'E'..='H' | '`' | 'd' | 'f' | 'u') => shown.push('\r'),
                        Some(end @ ('\n' | '\r')) => shown.push(end),
                        _ => {}
                    }
                }
                // A title or a link, up to a bell or the next code.
                Some(']') => {
                    let after = rest.as_str().trim_start_matches(|it: char| !it.is_control());
                    rest = after.strip_prefix('\x07').unwrap_or(after).chars();
                }
                Some('(' | ')') => _ = rest.next(),
                Some('8' | 'M') => shown.push('\r'),
                Some(end @ ('\n' | '\r')) => shown.push(end),
                _ => {}
            },
            other => shown.push(other),
        }
    }
    shown
}

#[test]
fn the_end_is_kept_from_a_whole_line_though_a_writer_is_left() {
    use std::io::Write;
    let (reader, mut writer) = OutputReader::start(12).unwrap();
    writer.write_all("1234567 ops\n".repeat(200_000).as_bytes()).unwrap();
    writer.write_all(b"done\n").unwrap();
    assert!(!reader.is_closed_within(Duration::ZERO));
    let Output { bytes, is_cut } = reader.finish().unwrap();
    assert_eq!((&*bytes, is_cut), (&b"done\n"[..], true));
}
