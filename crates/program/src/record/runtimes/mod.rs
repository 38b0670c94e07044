//! Names the Java and Python frames of a thread by reading its process from outside.
//!
//! Nothing is stopped, so memory may change between two reads. A frame that fails a check is
//! never named.

mod hotspot;
mod memory;
mod python;
mod threads;

use super::symbols::Call;
use hotspot::HotSpot;
pub(crate) use memory::Memory;
use python::Python;

/// Deeper stacks lose their outermost calls, which bounds the reads of one sample.
const MAX_CALLS: usize = 64;
/// A cache is emptied when it has this many entries.
const MAX_CACHED: usize = 8192;

/// What a sample knows of a thread.
pub(crate) struct ThreadState<'a> {
    /// The kernel's id, as the process itself sees it.
    pub id: u32,
    /// If not, the live stack has moved on since `stack` was copied.
    pub is_asleep: bool,
    /// With `sp` and `fp`, of the first frame that is in no file, or else of the innermost.
    /// A return address is given as it is on the stack, with nothing subtracted.
    pub pc: u64,
    pub sp: u64,
    pub fp: Option<u64>,
    /// A copy of the stack from the innermost frame upwards.
    pub stack: &'a [u8],
    /// Where the copy starts: the innermost frame's stack pointer.
    pub stack_start: u64,
}

/// A call of a Java method or a Python function.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct RuntimeCall {
    pub call: Call,
    /// Whether it is in the language's standard library.
    pub is_library: bool,
}

impl RuntimeCall {
    fn new(function: &str, file: &str, line: Option<u32>, is_library: bool) -> Self {
        let place = line.map_or_else(|| file.to_owned(), |line| format!("{file}:{line}"));
        Self { call: Call { function: Some(function.to_owned()), place }, is_library }
    }
}

/// The language runtime of one process, with what has been learnt of it.
pub(crate) struct Runtime(Kind);

enum Kind {
    HotSpot(Box<HotSpot>),
    Python(Box<Python>),
}

impl Runtime {
    /// A file that exports none of these is no runtime.
    pub(crate) const MARKS: [&str; 2] = [hotspot::MARK, python::MARK];

    /// The runtime in one mapped file, given the run-time addresses of its dynamic symbols.
    /// It need not have started yet.
    pub(crate) fn find(symbol: &dyn Fn(&str) -> Option<u64>) -> Option<Self> {
        // Frame layouts and fixed offsets are known for x86-64 only.
        if !cfg!(target_arch = "x86_64") || Self::MARKS.iter().all(|mark| symbol(mark).is_none()) {
            return None;
        }
        let java = HotSpot::find(symbol).map(|java| Kind::HotSpot(Box::new(java)));
        java.or_else(|| Some(Kind::Python(Box::new(Python::find(symbol)?)))).map(Self)
    }

    /// The thread's calls, innermost first. Empty if it has none or they can't be trusted.
    pub(crate) fn calls(&mut self, memory: &dyn Memory, thread: &ThreadState) -> Vec<RuntimeCall> {
        match &mut self.0 {
            Kind::HotSpot(java) => java.calls(memory, thread),
            Kind::Python(python) => python.calls(memory, thread.id),
        }
        .unwrap_or_default()
    }

    /// Whether a futex is part of Python's global interpreter lock.
    pub(crate) fn is_interpreter_lock(&self, memory: &dyn Memory, futex: u64) -> bool {
        match &self.0 {
            Kind::HotSpot(_) => false,
            Kind::Python(python) => python.is_interpreter_lock(memory, futex),
        }
    }
}
