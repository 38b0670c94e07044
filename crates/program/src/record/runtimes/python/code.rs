//! The names and lines of Python's code objects.

use super::super::memory::printable;
use super::super::{Memory, RuntimeCall};
use super::layout::Layout;

/// The fields of a code object that never change.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Header {
    name: u64,
    file: u64,
    lines: u64,
    first_line: u64,
    /// In instructions, of two bytes each.
    pub length: u64,
}

impl Header {
    /// None unless the object's type is `code_type`.
    pub(super) fn read(
        memory: &dyn Memory,
        layout: &Layout,
        code_type: u64,
        address: u64,
    ) -> Option<Self> {
        let object = memory.bytes(address, 0, layout.code_instructions)?;
        (object.u64(layout.object_type)? == code_type).then_some(Self {
            name: object.u64(layout.code_name)?,
            file: object.u64(layout.code_file)?,
            lines: object.u64(layout.code_lines)?,
            first_line: object.u32(layout.code_first_line)?,
            length: object.u64(layout.object_length)?,
        })
    }

    /// The call at an instruction.
    pub(super) fn call(
        &self,
        memory: &dyn Memory,
        layout: &Layout,
        instruction: u64,
    ) -> Option<RuntimeCall> {
        let (name, path) = (string(memory, layout, self.name)?, string(memory, layout, self.file)?);
        let length = memory.u64(self.lines, layout.object_length)?;
        let table = memory.bytes(self.lines, layout.bytes_data, length)?;
        let line = line(&table.0, self.first_line as i64, instruction);
        let is_library = is_library(&path, layout.minor_version);
        Some(RuntimeCall::new(&name, path.rsplit('/').next()?, line, is_library))
    }
}

fn string(memory: &dyn Memory, layout: &Layout, address: u64) -> Option<String> {
    let header = memory.bytes(address, 0, layout.ascii_data)?;
    let length = header.u64(layout.string_length).filter(|&length| length <= 4096)?;
    let state = header.u32(layout.string_state)? >> layout.string_width_bit;
    let (width, is_compact, is_ascii) = (state & 7, state & 8 != 0, state & 16 != 0);
    if !is_compact || !matches!(width, 1 | 2 | 4) {
        return None;
    }
    // Other strings than ASCII have two more words of header, or three in 3.11.
    let more = if layout.minor_version == 11 { 24 } else { 16 };
    let start = layout.ascii_data + if is_ascii { 0 } else { more };
    let data = memory.bytes(address, start, length * width)?;
    let characters = data.0.chunks(width as usize).map(|bytes| {
        let number = bytes.iter().rev().fold(0, |number, &byte| number << 8 | u32::from(byte));
        // A path that is not UTF-8 holds lone surrogates.
        char::from_u32(number).unwrap_or(char::REPLACEMENT_CHARACTER)
    });
    printable(characters.collect())
}

fn is_library(path: &str, minor_version: u64) -> bool {
    let folders = ["lib", "lib64"]
        .into_iter()
        .flat_map(|lib| ["", "t"].map(|build| format!("/{lib}/python3.{minor_version}{build}/")));
    let is_package = path.contains("/site-packages/") || path.contains("/dist-packages/");
    path.starts_with("<frozen ") || !is_package && folders.into_iter().any(|f| path.contains(&f))
}

/// Looks an instruction up in a location table. Each entry starts with a byte that has its top bit
/// set, then four bits for its form and three for how many instructions it covers.
fn line(table: &[u8], first_line: i64, instruction: u64) -> Option<u32> {
    const NO_LOCATION: u8 = 15;
    let (mut line, mut end) = (first_line, 0);
    for (at, &byte) in table.iter().enumerate().filter(|(_, byte)| **byte >= 0x80) {
        let form = byte >> 3 & 15;
        line += match form {
            10..=12 => i64::from(form - 10),
            13 | 14 => signed(&table[at + 1..])?,
            _ => 0,
        };
        end += u64::from(byte & 7) + 1;
        if instruction < end {
            return u32::try_from(line).ok().filter(|&line| line > 0 && form != NO_LOCATION);
        }
    }
    None
}

/// Six bits a byte, lowest first, with the sign in the lowest bit of all.
fn signed(bytes: &[u8]) -> Option<i64> {
    let mut number = 0;
    for (index, byte) in bytes.iter().take(6).enumerate() {
        number |= i64::from(byte & 63) << (6 * index);
        if byte & 64 == 0 {
            return Some(if number & 1 == 0 { number >> 1 } else { -(number >> 1) });
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_entry_gives_its_line() {
        // The same line twice, the next, none, 100 on, and 3 back.
        let table = [0x81, 0, 0xd8, 4, 9, 0xf8, 0xe8, 0x48, 3, 0xf0, 7, 0, 1, 1];
        let lines = [0, 1, 2, 3, 4, 5, 6].map(|instruction| line(&table, 10, instruction));
        assert_eq!(lines, [Some(10), Some(10), Some(11), None, Some(111), Some(108), None]);
    }

    #[test]
    fn installed_packages_are_not_the_library() {
        assert!(is_library("/usr/lib/python3.11/concurrent/futures/thread.py", 11));
        assert!(is_library("<frozen importlib._bootstrap>", 11));
        assert!(!is_library("/venv/lib/python3.11/site-packages/flask/app.py", 11));
        assert!(!is_library("/home/me/queue.py", 11));
    }
}
