//! The kernel's list of what the process has mapped.

use std::ops::Range;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use crate::confinement::Filter;
use crate::system;

/// Gives `take` each byte that follows a line's range, with that range, until it returns false. Says
/// whether the list could be read.
fn read(strictest: Filter, mut take: impl FnMut(Range<usize>, u8) -> bool) -> bool {
    // A line begins with two hexadecimal addresses.
    let (mut ends, mut field) = ([0_usize; 2], 0);
    system::read_file(c"/proc/self/maps", strictest, |byte| {
        let goes_on = field < 2 || take(ends[0]..ends[1], byte);
        match (ends.get_mut(field), char::from(byte).to_digit(16)) {
            _ if byte == b'\n' => (ends, field) = ([0; 2], 0),
            (Some(end), Some(digit)) => *end = *end << 4 | digit as usize,
            (Some(_), None) => field += 1,
            (None, _) => {}
        }
        goes_on
    })
}

/// Visits each mapping, and says whether it could.
pub fn visit(mut visit: impl FnMut(Range<usize>)) -> bool {
    read(Filter::None, |range, byte| {
        // The page of old system calls is listed, and is not the process's.
        if byte == b'\n' && range.start.cast_signed() >= 0 {
            visit(range);
        }
        true
    })
}

/// Writes the path of the file that is mapped from `start`.
pub fn path_at(start: usize, path: &[AtomicU8]) {
    let mut length = 0;
    // A filter from before the `exec` has let the loader read files.
    read(Filter::Inherited, |range, byte| {
        if range.start == start && byte != b'\n' && (length > 0 || byte == b'/') {
            path.get(length).inspect(|to| to.store(byte, Relaxed));
            length += 1;
        }
        range.start != start || byte != b'\n'
    });
}
