//! Where each instruction leads, on x86-64 and aarch64.

use iced_x86::{Decoder, DecoderOptions, Mnemonic, OpKind};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Target {
    Address(u64),
    /// The address that is stored here.
    Slot(u64),
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Flow {
    Next,
    Call(Target),
    Jump(Target),
    /// There or to the next.
    Branch(u64),
    /// A return or a trap.
    End,
}

#[derive(Clone, Copy)]
pub(super) struct Instruction {
    pub start: u64,
    pub end: u64,
    pub flow: Flow,
}

pub(super) fn decode_x86(code: &[u8], address: u64) -> Vec<Instruction> {
    let decoded = Decoder::with_ip(64, code, address, DecoderOptions::NONE).into_iter().map(|it| {
        let target = match it.op0_kind() {
            OpKind::NearBranch64 => Target::Address(it.near_branch64()),
            OpKind::Memory if it.is_ip_rel_memory_operand() => {
                Target::Slot(it.ip_rel_memory_address())
            }
            _ => Target::Unknown,
        };
        let flow = match (it.mnemonic(), target) {
            (Mnemonic::Call, _) => Flow::Call(target),
            (Mnemonic::Jmp, _) => Flow::Jump(target),
            (Mnemonic::Ret | Mnemonic::Ud2, _) => Flow::End,
            (_, Target::Address(to)) => Flow::Branch(to),
            _ => Flow::Next,
        };
        Instruction { start: it.ip(), end: it.next_ip(), flow }
    });
    decoded.collect()
}

pub(super) fn decode_aarch64(code: &[u8], address: u64) -> Vec<Instruction> {
    // A linker's stub is `adrp x16`, `ldr x17, [x16, #offset]` and `br x17`.
    let (mut page, mut slot) = (None, None);
    let decoded = code.as_chunks().0.iter().zip(0..).map(|(&bytes, index)| {
        let (word, start) = (u32::from_le_bytes(bytes), address.wrapping_add(4 * index));
        let signed =
            |low: u32, bits: u32| i64::from((word << (32 - low - bits)) as i32 >> (32 - bits));
        let relative = |low, bits| start.wrapping_add_signed(4 * signed(low, bits));
        if word & 0x9f00_001f == 0x9000_0010 {
            let pages = signed(5, 19) << 2 | i64::from(word >> 29 & 3);
            page = Some((start & !0xfff).wrapping_add_signed(pages << 12));
        } else if word & 0xffc0_03ff == 0xf940_0211 {
            slot = page.map(|page| page.wrapping_add(8 * u64::from(word >> 10 & 0xfff)));
        }
        let flow = match word >> 24 {
            0x94..=0x97 => Flow::Call(Target::Address(relative(0, 26))),
            0x14..=0x17 => Flow::Jump(Target::Address(relative(0, 26))),
            0x54 | 0x34 | 0x35 | 0xb4 | 0xb5 => Flow::Branch(relative(5, 19)),
            0x36 | 0x37 | 0xb6 | 0xb7 => Flow::Branch(relative(5, 14)),
            0xd6 | 0xd7 => match word >> 21 & 3 {
                0 => Flow::Jump(slot.take().map_or(Target::Unknown, Target::Slot)),
                1 => Flow::Call(Target::Unknown),
                _ => Flow::End,
            },
            _ => Flow::Next,
        };
        Instruction { start, end: start.wrapping_add(4), flow }
    });
    decoded.collect()
}

#[test]
fn aarch64_calls_branches_and_stubs_are_decoded() {
    let expected = [
        (0x97ff_fffe_u32, Flow::Call(Target::Address(0xff8))), // bl .-8
        (0x3500_0060, Flow::Branch(0x1010)),                   // cbnz w0, .+12
        (0x1400_0002, Flow::Jump(Target::Address(0x1010))),    // b .+8
        (0xd63f_0020, Flow::Call(Target::Unknown)),            // blr x1
        (0xd65f_03c0, Flow::End),                              // ret
        (0xb000_0010, Flow::Next),                             // adrp x16, .+0x1000
        (0xf940_0e11, Flow::Next),                             // ldr x17, [x16, #24]
        (0xd61f_0220, Flow::Jump(Target::Slot(0x2018))),       // br x17
    ];
    let code = expected.map(|(word, _)| word.to_le_bytes()).concat();
    let flows = Vec::from_iter(decode_aarch64(&code, 0x1000).iter().map(|it| it.flow));
    assert_eq!(flows, expected.map(|(_, flow)| flow));
}
