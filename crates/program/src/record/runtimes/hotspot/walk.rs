//! Walks a Java thread's frames on x86-64.

use super::super::memory::array;
use super::super::{MAX_CALLS, Memory, RuntimeCall, ThreadState};
use super::code::{Code, CodeCache};
use super::compiled::Place;
use super::methods::Methods;
use super::tables::Tables;

// Slots of an interpreted frame, in bytes from its frame pointer. The tables leave most of them
// out, and they are the same from JDK 9 to 25.
const CALLER_SP: i64 = -8;
const METHOD: i64 = -24;
const BYTECODE: i64 = -64;
/// Where the frame through which the VM called Java keeps its `JavaCallWrapper`.
const CALL_WRAPPER: i64 = -48;

#[derive(Clone, Copy)]
pub(super) struct Frame {
    pub pc: u64,
    pub sp: u64,
    pub fp: u64,
}

/// A thread's stack: the copy, and beyond it the live one if that is standing still.
pub(super) struct Stack<'a> {
    pub memory: &'a dyn Memory,
    pub thread: &'a ThreadState<'a>,
    pub end: u64,
}

impl Stack<'_> {
    fn word(&self, base: u64, offset: i64) -> Option<u64> {
        let address = base.checked_add_signed(offset).filter(|&address| address < self.end)?;
        match array(self.thread.stack, address.checked_sub(self.thread.stack_start)?) {
            Some(bytes) => Some(u64::from_le_bytes(bytes)),
            None if self.thread.is_asleep => self.memory.u64(address, 0),
            None => None,
        }
    }

    /// The frame in an anchor, where the VM notes the last Java frame before it leaves Java.
    pub(super) fn anchored(&self, [sp, pc, fp]: [u64; 3]) -> Option<Frame> {
        // The pc is noted only on demand, but the call out of Java has pushed it.
        let pushed = self.word(sp, -8)?;
        Some(Frame { pc: if pc == 0 { pushed } else { pc }, sp, fp })
    }
}

pub(super) struct Walker {
    code: CodeCache,
    pub methods: Methods,
    /// The offsets of sp, pc and fp in an anchor.
    pub anchor: [u64; 3],
    wrapper_anchor: u64,
    /// The return address of a method that the VM called.
    entry_return: u64,
}

impl Walker {
    pub(super) fn new(memory: &dyn Memory, tables: &Tables, methods: Methods) -> Option<Self> {
        let anchor = |register| tables.get(&format!("JavaFrameAnchor::_last_Java_{register}"));
        let entry_return = tables.address("StubRoutines::_call_stub_return_address")?;
        Some(Self {
            code: CodeCache::new(memory, tables)?,
            methods,
            anchor: [anchor("sp")?, anchor("pc")?, anchor("fp")?],
            wrapper_anchor: tables.get("JavaCallWrapper::_anchor")?,
            entry_return: memory.u64(entry_return, 0).filter(|&address| address != 0)?,
        })
    }

    /// The calls from `frame` outwards, as far as each frame passes its checks.
    pub(super) fn walk(&mut self, stack: &Stack, mut frame: Frame) -> Vec<RuntimeCall> {
        let mut calls = Vec::new();
        // Stubs and hidden methods have frames but give no calls.
        for depth in 0..2 * MAX_CALLS {
            // The innermost method may be behind one stub.
            let is_first = depth <= 1 && calls.is_empty();
            match self.step(stack, frame, is_first, &mut calls) {
                Some(caller) if caller.sp > frame.sp && calls.len() < MAX_CALLS => frame = caller,
                _ => break,
            }
        }
        calls.truncate(MAX_CALLS);
        calls
    }

    /// Adds a frame's calls and returns its caller.
    fn step(
        &mut self,
        stack: &Stack,
        frame: Frame,
        is_first: bool,
        calls: &mut Vec<RuntimeCall>,
    ) -> Option<Frame> {
        if frame.pc == self.entry_return {
            let anchor = stack.word(frame.fp, CALL_WRAPPER)?.checked_add(self.wrapper_anchor)?;
            let [sp, pc, fp] = self.anchor.map(|offset| stack.word(anchor, offset as i64));
            return stack.anchored([sp?, pc?, fp?]);
        }
        // A frame that was interrupted, and not left by a call, may be half built.
        let is_interrupted = frame.sp == stack.thread.stack_start;
        let mut site = self.code.site(stack.memory, &mut self.methods, frame.pc)?;
        if let Code::Method(Place::Deoptimized(offset)) = site.code {
            let pc = stack.word(frame.sp, offset as i64).filter(|_| !is_interrupted)?;
            site = self.code.site(stack.memory, &mut self.methods, pc)?;
        }
        match &site.code {
            Code::Interpreter | Code::Stub if is_interrupted => return None,
            Code::Interpreter => return self.step_interpreted(stack, frame, calls),
            Code::Stub => {}
            Code::Method(Place::Described(inlined)) => calls.extend_from_slice(inlined),
            // Any later frame is at a call of Java code, which is always described.
            Code::Method(Place::Body(outermost)) if is_first => calls.extend(outermost.clone()),
            Code::Method(_) => return None,
        }
        if is_interrupted && (!site.is_past_prologue || may_be_epilogue(stack.memory, frame.pc)) {
            return None;
        }
        let sp = frame.sp.checked_add(site.frame_size)?;
        Some(Frame { pc: stack.word(sp, -8)?, sp, fp: stack.word(sp, -16)? })
    }

    fn step_interpreted(
        &mut self,
        stack: &Stack,
        frame: Frame,
        calls: &mut Vec<RuntimeCall>,
    ) -> Option<Frame> {
        let slot = |offset| stack.word(frame.fp, offset).filter(|_| frame.fp > frame.sp);
        let bytecode = slot(BYTECODE)?;
        let method = self.methods.running(stack.memory, slot(METHOD)?, bytecode)?;
        let index = method.index_of(bytecode);
        if index.is_none() && !method.is_native() {
            return None;
        }
        calls.extend(method.call(index));
        Some(Frame { pc: slot(8)?, sp: slot(CALLER_SP)?, fp: slot(0)? })
    }
}

/// Whether the instruction at `pc` is one of those that follow the release of a frame.
fn may_be_epilogue(memory: &dyn Memory, pc: u64) -> bool {
    memory.bytes(pc, 0, 11).is_none_or(|code| {
        matches!(
            code.0[..],
            // pop rbp, or ret.
            [0x5d | 0xc3, ..]
            // The safepoint poll: cmp rsp with a field of the thread, and ja.
            | [0x49, 0x3b, 0x67 | 0xa7, ..]
            | [0x0f, 0x87, _, _, _, _, 0xc3, ..]
            // The poll up to JDK 15: load the polling page, and test it.
            | [0x4d, 0x8b, 0x97, _, _, _, _, 0x41, 0x85, 0x02, 0xc3]
            | [0x41, 0x85, 0x02, 0xc3, ..]
        )
    })
}
