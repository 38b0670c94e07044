//! The Python frames of a thread in CPython 3.11 to 3.14.

mod code;
mod layout;

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::memory::Bytes;
use super::threads::{MAX_THREADS, Threads};
use super::{MAX_CACHED, MAX_CALLS, Memory, RuntimeCall};
use code::Header;
use layout::{Layout, Lock};

pub(super) const MARK: &str = "_PyRuntime";

/// The size of `_gil_runtime_state`, which holds two mutexes and two conditions.
const LOCK_SIZE: u64 = 208;
/// Frames with this owner or a higher one only mark where C called Python.
const OWNED_BY_C: u8 = 3;
const MAX_INTERPRETERS: usize = 64;
/// Bounds how long freed code can lend its name to a look-alike at the same addresses.
const CALL_LIFETIME: Duration = Duration::from_secs(1);

pub(super) struct Python {
    runtime: u64,
    version: u64,
    code_type: u64,
    layout: Option<Layout>,
    threads: Threads,
    /// By code object and instruction.
    known: HashMap<(Header, u64), RuntimeCall>,
    known_since: Instant,
}

impl Python {
    pub(super) fn find(symbol: &dyn Fn(&str) -> Option<u64>) -> Option<Self> {
        Some(Self {
            runtime: symbol(MARK)?,
            version: symbol("Py_Version")?,
            code_type: symbol("PyCode_Type")?,
            layout: None,
            threads: Threads::default(),
            known: HashMap::new(),
            known_since: Instant::now(),
        })
    }

    fn layout(&self, memory: &dyn Memory) -> Option<Layout> {
        self.layout.or_else(|| Layout::read(memory, self.version, self.runtime))
    }

    pub(super) fn calls(&mut self, memory: &dyn Memory, id: u32) -> Option<Vec<RuntimeCall>> {
        self.layout = self.layout(memory);
        let layout = &self.layout?;
        if self.known.len() >= MAX_CACHED || self.known_since.elapsed() > CALL_LIFETIME {
            self.known.clear();
            self.known_since = Instant::now();
        }
        let read = |thread| innermost_frame(memory, layout, thread, id);
        let mut address = self.threads.read(id, read, || threads(memory, layout, self.runtime))?;

        let mut calls = Vec::new();
        for _ in 0..2 * MAX_CALLS {
            if address == 0 || calls.len() == MAX_CALLS {
                return Some(calls);
            }
            let frame = memory.bytes(address, 0, layout.frame_owner + 1)?;
            if frame.u8(layout.frame_owner)? < OWNED_BY_C {
                // From 3.14 on, the low bits of a reference are flags.
                let code = frame.u64(layout.frame_code)? & !7;
                let start = instructions(memory, layout, code, &frame)?;
                let offset = frame.u64(layout.frame_instruction)?.wrapping_sub(start) as i64;
                let call = self.call(memory, layout, code, offset)?;
                // From 3.13 on, a frame of no source, in a "file" of this name, checks `__init__`.
                if call.call.place != "__init__" {
                    calls.push(call);
                }
            }
            address = frame.u64(layout.frame_caller)?;
        }
        None
    }

    fn call(
        &mut self,
        memory: &dyn Memory,
        layout: &Layout,
        code: u64,
        offset: i64,
    ) -> Option<RuntimeCall> {
        let header = Header::read(memory, layout, self.code_type, code)?;
        let index = match u64::try_from(offset) {
            Ok(offset) if offset / 2 < header.length => offset / 2,
            // The function has not started.
            _ if offset == -2 => 0,
            // The frame was being overwritten.
            _ => return None,
        };
        if let Some(call) = self.known.get(&(header, index)) {
            return Some(call.clone());
        }
        let call = header.call(memory, layout, index)?;
        self.known.insert((header, index), call.clone());
        Some(call)
    }

    pub(super) fn is_interpreter_lock(&self, memory: &dyn Memory, futex: u64) -> bool {
        let Some(layout) = self.layout(memory) else { return false };
        let holds_futex = |lock: u64| futex.checked_sub(lock).is_some_and(|at| at < LOCK_SIZE);
        match layout.lock {
            Lock::InRuntime(offset) => holds_futex(self.runtime.wrapping_add(offset)),
            Lock::PointerInInterpreter(offset) => interpreters(memory, &layout, self.runtime)
                .any(|interpreter| memory.u64(interpreter, offset).is_some_and(holds_futex)),
        }
    }
}

/// Where the instructions that a frame runs start.
fn instructions(memory: &dyn Memory, layout: &Layout, code: u64, frame: &Bytes) -> Option<u64> {
    let Some(copies) = layout.copies else { return code.checked_add(layout.code_instructions) };
    match frame.u32(copies.frame_index)? {
        0 => code.checked_add(layout.code_instructions),
        // The list starts with its length.
        index => memory.u64(memory.u64(code, copies.code_list)?, 8 + 8 * index),
    }
}

/// None if the record is no longer that thread's, or it runs no Python.
fn innermost_frame(memory: &dyn Memory, layout: &Layout, thread: u64, id: u32) -> Option<u64> {
    let record = memory.bytes(thread, 0, layout.thread_id + 8)?;
    if record.u64(layout.thread_id)? != u64::from(id) {
        return None;
    }
    let pointer = record.u64(layout.thread_frame)?;
    let frame = layout.frame_in_c_frame.map_or(Some(pointer), |at| memory.u64(pointer, at));
    frame.filter(|&frame| frame != 0)
}

fn threads(memory: &dyn Memory, layout: &Layout, runtime: u64) -> Option<HashMap<u32, u64>> {
    let records = interpreters(memory, layout, runtime).flat_map(|interpreter| {
        memory.linked(memory.u64(interpreter, layout.first_thread), layout.next_thread)
    });
    // A thread that has yet to start bears its creator's id in 3.11. It is the newer of the two,
    // so it comes first and is replaced.
    let with_id = |record| Some((memory.u32(record, layout.thread_id)? as u32, record));
    Some(records.take(MAX_THREADS).filter_map(with_id).collect())
}

fn interpreters(memory: &dyn Memory, layout: &Layout, runtime: u64) -> impl Iterator<Item = u64> {
    let first = memory.u64(runtime, layout.first_interpreter);
    memory.linked(first, layout.next_interpreter).take(MAX_INTERPRETERS)
}

#[cfg(test)]
mod tests {
    use super::super::memory::Garbage;
    use super::layout::PYTHON_3_11 as LAYOUT;
    use super::*;

    const RUNTIME: u64 = 0x100;
    const FRAME: u64 = 0x700;
    const CODE: u64 = 0x800;
    const CODE_TYPE: u64 = 1;
    const ID: u32 = 77;

    fn python() -> Python {
        let symbols = [(MARK, RUNTIME), ("Py_Version", 8), ("PyCode_Type", CODE_TYPE)];
        Python::find(&|name| HashMap::from(symbols).get(name).copied()).unwrap()
    }

    fn put(memory: &mut [u8], address: u64, word: u64) {
        memory[address as usize..][..8].copy_from_slice(&word.to_le_bytes());
    }

    /// One thread, in the function `deposit` on line 12 of `bank.py`.
    fn process() -> Vec<u8> {
        let (interpreter, thread, c_frame) = (0x400, 0x500, 0x600);
        let (name, file, lines) = (0x900, 0xa00, 0xb00);
        let mut memory = vec![0; 0x1000];
        for (address, word) in [
            (8, 0x030b_02f0),
            (RUNTIME + LAYOUT.first_interpreter, interpreter),
            (interpreter + LAYOUT.first_thread, thread),
            (thread + LAYOUT.thread_id, ID.into()),
            (thread + LAYOUT.thread_frame, c_frame),
            (c_frame + 8, FRAME),
            (FRAME + LAYOUT.frame_code, CODE),
            (FRAME + LAYOUT.frame_instruction, CODE + LAYOUT.code_instructions),
            (CODE + LAYOUT.object_type, CODE_TYPE),
            (CODE + LAYOUT.object_length, 1),
            (CODE + LAYOUT.code_first_line, 11),
            (CODE + LAYOUT.code_name, name),
            (CODE + LAYOUT.code_file, file),
            (CODE + LAYOUT.code_lines, lines),
            (lines + LAYOUT.object_length, 3),
            (lines + LAYOUT.bytes_data, 0xd8),
        ] {
            put(&mut memory, address, word);
        }
        for (string, text) in [(name, b"deposit\0"), (file, b"bank.py\0")] {
            put(&mut memory, string + LAYOUT.string_length, 7);
            put(&mut memory, string + LAYOUT.string_state, 0b110_0100);
            put(&mut memory, string + LAYOUT.ascii_data, u64::from_le_bytes(*text));
        }
        memory
    }

    #[test]
    fn other_code_at_the_same_address_is_named_afresh() {
        let (mut python, mut memory) = (python(), process());
        let call = |line| Some(vec![RuntimeCall::new("deposit", "bank.py", Some(line), false)]);
        assert_eq!(python.calls(&memory, ID), call(12));
        put(&mut memory, CODE + LAYOUT.code_first_line, 40);
        assert_eq!(python.calls(&memory, ID), call(41));
        assert_eq!(python.calls(&memory, ID + 1), None);
    }

    #[test]
    fn a_frame_that_fails_a_check_is_not_named() {
        for address in [CODE + LAYOUT.object_type, FRAME + LAYOUT.frame_instruction] {
            let mut memory = process();
            put(&mut memory, address, 2);
            assert_eq!(python().calls(&memory, ID), None);
        }
    }

    #[test]
    fn only_the_locks_own_words_are_the_interpreter_lock() {
        let is_lock = |offset| python().is_interpreter_lock(&process(), RUNTIME + offset);
        assert_eq!([356, 360, 564, 568].map(is_lock), [false, true, true, false]);
    }

    #[test]
    fn garbage_has_no_names() {
        let garbage = Garbage(fastrand::Rng::with_seed(1).into());
        for _ in 0..5000 {
            let mut python = Python { layout: Some(LAYOUT), ..python() };
            assert_eq!(python.calls(&garbage, 1).unwrap_or_default(), []);
        }
    }
}
