//! Where each version of CPython keeps what is needed to name a frame.

use super::super::Memory;

/// Offsets in bytes, on x86-64.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub minor_version: u64,
    /// Only a build without the interpreter lock has them, from 3.14 on.
    pub copies: Option<Copies>,
    /// The bit of a string's state at which its width starts.
    pub string_width_bit: u64,
    pub first_interpreter: u64,
    pub next_interpreter: u64,
    pub first_thread: u64,
    pub lock: Lock,
    pub next_thread: u64,
    pub thread_id: u64,
    /// Leads from a thread to its innermost frame, through `frame_in_c_frame` if there is one.
    pub thread_frame: u64,
    pub frame_in_c_frame: Option<u64>,
    pub frame_caller: u64,
    pub frame_code: u64,
    pub frame_instruction: u64,
    pub frame_owner: u64,
    pub object_type: u64,
    pub object_length: u64,
    pub code_file: u64,
    pub code_name: u64,
    pub code_lines: u64,
    pub code_first_line: u64,
    pub code_instructions: u64,
    pub bytes_data: u64,
    pub string_state: u64,
    pub string_length: u64,
    pub ascii_data: u64,
}

/// Where to find a thread's own copy of a function's instructions.
#[derive(Clone, Copy)]
pub(super) struct Copies {
    pub frame_index: u64,
    pub code_list: u64,
}

/// Where the interpreter lock is.
#[derive(Clone, Copy)]
pub(super) enum Lock {
    InRuntime(u64),
    PointerInInterpreter(u64),
}

/// From `offsetof` on that version's internal headers, as is the next.
pub(super) const PYTHON_3_11: Layout = Layout {
    minor_version: 11,
    copies: None,
    string_width_bit: 2,
    first_interpreter: 40,
    next_interpreter: 0,
    first_thread: 16,
    lock: Lock::InRuntime(360),
    next_thread: 8,
    thread_id: 160,
    thread_frame: 56,
    frame_in_c_frame: Some(8),
    frame_caller: 48,
    frame_code: 32,
    frame_instruction: 56,
    frame_owner: 69,
    object_type: 8,
    object_length: 16,
    code_file: 112,
    code_name: 128,
    code_lines: 136,
    code_first_line: 72,
    code_instructions: 184,
    bytes_data: 32,
    string_state: 32,
    string_length: 16,
    ascii_data: 48,
};

const PYTHON_3_12: Layout = Layout {
    minor_version: 12,
    first_thread: 72,
    lock: Lock::PointerInInterpreter(384),
    thread_id: 144,
    frame_in_c_frame: Some(0),
    frame_caller: 8,
    frame_code: 0,
    frame_owner: 70,
    code_first_line: 68,
    code_instructions: 192,
    ascii_data: 40,
    ..PYTHON_3_11
};

impl Layout {
    /// The layout for the version in `Py_Version`, given `_PyRuntime`.
    pub(super) fn read(memory: &dyn Memory, version: u64, runtime: u64) -> Option<Self> {
        match memory.u32(version, 0)? >> 16 {
            0x30b => Some(PYTHON_3_11),
            0x30c => Some(PYTHON_3_12),
            0x30d => Self::published(memory, runtime, 13, [6, 19, 28, 34, 44, 64, 67]),
            0x30e => Self::published(memory, runtime, 14, [6, 22, 31, 39, 50, 74, 77]),
            _ => None,
        }
    }

    /// Reads `_Py_DebugOffsets`. It has a section for each structure, and each version moves them:
    /// `sections` has their starts, in words.
    fn published(
        memory: &dyn Memory,
        runtime: u64,
        minor_version: u64,
        sections: [u64; 7],
    ) -> Option<Self> {
        let [interpreter, thread, frame, code, object, bytes, string] = sections;
        let table = memory.bytes(runtime, 0, 8 * (string + 4))?;
        if !table.0.starts_with(b"xdebugpy") {
            return None;
        }
        let word = |index: u64| table.u64(8 * index).filter(|&offset| offset < 1 << 20);
        let has_copies = minor_version >= 14 && word(2)? != 0;
        let lock = interpreter + if minor_version == 13 { 8 } else { 9 };
        Some(Self {
            minor_version,
            copies: if has_copies {
                Some(Copies { frame_index: word(frame + 7)?, code_list: word(code + 10)? })
            } else {
                None
            },
            string_width_bit: if has_copies { 8 } else { 2 },
            first_interpreter: word(5)?,
            next_interpreter: word(interpreter + 2)?,
            first_thread: word(interpreter + 3)?,
            lock: Lock::PointerInInterpreter(word(lock)?),
            next_thread: word(thread + 2)?,
            thread_id: word(thread + 6)?,
            thread_frame: word(thread + 4)?,
            frame_in_c_frame: None,
            frame_caller: word(frame + 1)?,
            frame_code: word(frame + 2)?,
            frame_instruction: word(frame + 3)?,
            frame_owner: word(frame + 5)?,
            object_type: word(object + 1)?,
            object_length: word(bytes + 1)?,
            code_file: word(code + 1)?,
            code_name: word(code + 3)?,
            code_lines: word(code + 4)?,
            code_first_line: word(code + 5)?,
            code_instructions: word(code + 9)?,
            bytes_data: word(bytes + 2)?,
            string_state: word(string + 1)?,
            string_length: word(string + 2)?,
            ascii_data: word(string + 3)?,
        })
    }
}
