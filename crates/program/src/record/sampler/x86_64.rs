//! What the instructions around a place say, and unwinding, on x86-64.

use framehop::x86_64::{CacheX86_64, UnwindRegsX86_64, UnwinderX86_64};
use framehop::{ExplicitModuleSectionInfo, FrameAddress, Module, Unwinder as _};
use iced_x86::{Decoder, DecoderOptions, Instruction, Mnemonic, OpKind, Register};
use rustc_hash::{FxHashMap, FxHashSet};

use super::activity::{Doing, Loop};
use super::image::{Image, Images, Place};
use super::stacks::{Registers, StackCopy};
use crate::record::machine_code::MachineCode;

/// The longest loop that is followed, in instructions. One that backs off has some dozens.
const LONGEST_LOOP: usize = 64;
/// One that only updates a word, until its compare-and-swap succeeds, has fewer.
const LONGEST_UPDATE: usize = 12;

fn decoder(code: &MachineCode, address: u64, most_bytes: usize) -> Decoder<'static> {
    let bytes = code.bytes_from(address);
    Decoder::with_ip(64, &bytes[..bytes.len().min(most_bytes)], address, DecoderOptions::NONE)
}

/// Each instruction that could end at `address`. Only decoding from the start could tell which does.
fn ending_at(code: &MachineCode, address: u64) -> impl Iterator<Item = Instruction> {
    let starts = (2..=10).filter_map(move |length| address.checked_sub(length));
    let all = starts.map(move |start| decoder(code, start, (address - start) as usize).decode());
    all.filter(move |it| !it.is_invalid() && it.next_ip() == address)
}

fn uses_memory(it: &Instruction) -> bool {
    it.op_kinds().any(|kind| kind == OpKind::Memory)
        && !matches!(it.mnemonic(), Mnemonic::Lea | Mnemonic::Nop)
}

fn is_atomic(it: &Instruction) -> bool {
    it.has_lock_prefix() || it.mnemonic() == Mnemonic::Xchg && uses_memory(it)
}

fn only_reads(it: &Instruction) -> bool {
    use Mnemonic::{Bt, Cmp, Nop, Test};
    matches!(it.mnemonic(), Cmp | Test | Bt | Nop) || it.op0_kind() == OpKind::NearBranch64
}

/// Whether it could be in a loop that does nothing but wait.
fn makes_no_progress(it: &Instruction) -> bool {
    use Mnemonic::*;
    only_reads(it)
        || matches!(it.mnemonic(), Pause | Xchg | Cmpxchg | Bts | Sete | Setne)
        || matches!(it.mnemonic(), Mov | Movzx | Movsx | Movsxd | And)
        || it.mnemonic() == Xor && (it.op0_register() == it.op1_register() || !uses_memory(it))
}

/// The instructions from which `start` comes round again with no store to shared memory, and no call
/// but one that returns to it.
fn loop_through(
    code: &MachineCode,
    start: u64,
    allows: fn(&Instruction) -> bool,
) -> Vec<Instruction> {
    let (mut reached, mut open) = (FxHashMap::default(), std::collections::VecDeque::from([start]));
    while let Some(address) = open.pop_front().filter(|_| reached.len() < LONGEST_LOOP) {
        if reached.contains_key(&address) {
            continue;
        }
        let it = decoder(code, address, 15).decode();
        let is_local = [Register::RSP, Register::RBP].contains(&it.memory_base());
        let stores = it.op0_kind() == OpKind::Memory && !only_reads(&it) && !is_atomic(&it);
        let next = match it.mnemonic() {
            Mnemonic::Call if it.next_ip() == start => vec![start],
            Mnemonic::Call | Mnemonic::Ret | Mnemonic::Syscall | Mnemonic::INVALID => vec![],
            _ if !allows(&it) || stores && !is_local => vec![],
            Mnemonic::Jmp => vec![it.near_branch_target()],
            _ if it.op0_kind() == OpKind::NearBranch64 => {
                vec![it.next_ip(), it.near_branch_target()]
            }
            _ => vec![it.next_ip()],
        };
        open.extend(&next);
        reached.insert(address, (it, next));
    }
    let (mut leads_back, mut members) = (FxHashSet::from_iter([start]), vec![]);
    while let Some((&address, _)) =
        reached.iter().find(|(_, (_, next))| next.iter().any(|it| leads_back.contains(it)))
    {
        leads_back.insert(address);
        members.extend(reached.remove(&address).map(|(it, _)| it));
    }
    members
}

/// Whether a loop reads the same memory each time round, as a walk along a list does not.
fn polls(members: &[Instruction]) -> bool {
    // The encodings of a register's sizes are 16 apart, but for the bytes.
    let whole = |register: Register| match register as u32 - Register::None as u32 {
        number @ 1..=4 => number,
        number @ 5..=20 => number - 4,
        number @ 21..=68 => (number - 21) % 16 + 1,
        _ => 0,
    };
    let written = members.iter().filter(|it| !only_reads(it)).map(|it| whole(it.op0_register()));
    let written = Vec::from_iter(written.filter(|&it| it != 0));
    let mut reads = members.iter().filter(|it| uses_memory(it)).peekable();
    reads.peek().is_some()
        && reads.all(|it| {
            [it.memory_base(), it.memory_index()].iter().all(|&it| !written.contains(&whole(it)))
        })
}

/// Whether a loop works out a new value for a word, as lock-free code does.
fn updates(members: &[Instruction]) -> bool {
    use Mnemonic::{Add, And, Cmpxchg, Dec, Inc, Lea, Or, Sub};
    let has = |among: &[Mnemonic]| members.iter().any(|it| among.contains(&it.mnemonic()));
    members.len() <= LONGEST_UPDATE && has(&[Cmpxchg]) && has(&[Add, And, Dec, Inc, Lea, Or, Sub])
}

fn kind_of(members: &[Instruction]) -> Loop {
    let takes = |it: &Instruction| {
        is_atomic(it)
            && matches!(
                it.mnemonic(),
                Mnemonic::Xchg | Mnemonic::Cmpxchg | Mnemonic::Bts | Mnemonic::Dec
            )
    };
    if members.iter().any(takes) { Loop::Takes } else { Loop::Watches }
}

/// Of a thread that was interrupted just before `address`.
pub(super) fn doing_at(code: &MachineCode, address: u64) -> Doing {
    let before = |bytes: [u8; 2]| code.bytes_from(address.saturating_sub(2)).starts_with(&bytes);
    const PAUSE: [u8; 2] = [0xf3, 0x90];
    if before([0x0f, 0x05]) {
        return Doing::SystemCall { wakes: false };
    }
    if before(PAUSE) || code.bytes_from(address).starts_with(&PAUSE) {
        return Doing::Spin(retry_loop(code, address));
    }
    let tight = loop_through(code, address, makes_no_progress);
    if polls(&tight) && !updates(&tight) {
        return Doing::Spin(retry_loop(code, address));
    }
    let is_after_atomic = ending_at(code, address).any(|it| is_atomic(&it));
    if is_after_atomic && !updates(&loop_through(code, address, |_| true)) {
        Doing::Atomic
    } else {
        Doing::Work
    }
}

/// What the loop does that `address` is in, or that a call returns to there.
pub(in crate::record) fn retry_loop(code: &MachineCode, address: u64) -> Loop {
    kind_of(&loop_through(code, address, |_| true))
}

pub(super) fn follows_call(code: &MachineCode, address: u64) -> bool {
    ending_at(code, address).any(|it| it.mnemonic() == Mnemonic::Call)
}

/// How far above the stack pointer the function at `address` keeps its frame pointer, at least.
fn frame_bytes(code: &MachineCode, address: u64) -> Option<u64> {
    let prologue = decoder(code, code.function_at(address)?.start, 96);
    let is = |it: &Instruction, mnemonic, to| it.mnemonic() == mnemonic && it.op0_register() == to;
    let mut prologue = prologue.into_iter().take_while(|it| it.mnemonic() != Mnemonic::Call);
    prologue
        .find(|it| is(it, Mnemonic::Mov, Register::RBP) && it.op1_register() == Register::RSP)?;
    let mut bytes = 0;
    for it in prologue.take_while(|it| it.op0_kind() != OpKind::NearBranch64) {
        if is(&it, Mnemonic::Sub, Register::RSP) {
            return Some(bytes + it.try_immediate(1).unwrap_or(0));
        }
        bytes += if it.mnemonic() == Mnemonic::Push { 8 } else { 0 };
    }
    Some(bytes)
}

/// It knows code by its [`Place`], so that one serves every process.
#[derive(Default)]
pub(super) struct Unwinder {
    tables: UnwinderX86_64<&'static [u8]>,
    cache: CacheX86_64,
    loaded: FxHashSet<usize>,
    frame_bytes: FxHashMap<Place, Option<u64>>,
}

impl Unwinder {
    fn load(&mut self, number: usize, image: &Image) {
        let (eh_frame_svma, eh_frame) = image.section(".eh_frame").unzip();
        let (eh_frame_hdr_svma, eh_frame_hdr) = image.section(".eh_frame_hdr").unzip();
        let sections = ExplicitModuleSectionInfo {
            text_svma: image.section(".text").map(|it| it.0),
            eh_frame_svma,
            eh_frame,
            eh_frame_hdr_svma,
            eh_frame_hdr,
            ..ExplicitModuleSectionInfo::default()
        };
        let addresses = Place::new(number, 0).0..Place::new(number + 1, 0).0;
        let base = addresses.start;
        self.tables.add_module(Module::new(String::new(), addresses, base, sections));
    }

    /// The registers of the caller of the code at `place`.
    pub(super) fn caller(
        &mut self,
        (place, is_innermost): (Place, bool),
        registers: Registers,
        stack: &StackCopy,
        images: &Images,
        is_return_address: &mut dyn FnMut(u64) -> bool,
    ) -> Option<Registers> {
        let (number, image) = place.image().zip(images.at(place))?;
        if self.loaded.insert(number) {
            self.load(number, image);
        }
        let address = match is_innermost {
            true => FrameAddress::InstructionPointer(place.0),
            false => FrameAddress::from_return_address(place.0)?,
        };
        let Self { tables, cache, frame_bytes: sizes, .. } = self;
        let mut step = |fp| {
            let mut next = UnwindRegsX86_64::new(registers.pc, registers.sp, fp);
            let read = &mut |address| stack.word(address).ok_or(());
            let pc = tables.unwind_frame(address, &mut next, cache, read).ok()??;
            Some(Registers { pc, sp: next.sp(), fp: next.bp(), link: 0 })
        };
        if let found @ Some(_) = step(registers.fp) {
            return found;
        }
        // The kernel does not give a sleeping thread's frame pointer. Aligning the stack may have
        // left a gap, but the function's own variables, with their stale addresses, are passed over.
        let size = || frame_bytes(image.code()?, place.address() - u64::from(!is_innermost));
        let least = registers.sp.checked_add((*sizes.entry(place).or_insert_with(size))?)?;
        let mut guesses =
            (0..=8).map(|words| least.wrapping_add(8 * words)).filter(|_| registers.fp == 0);
        step(
            guesses
                .find(|fp| stack.word(fp.wrapping_add(8)).is_some_and(&mut *is_return_address))?,
        )
    }
}
