//! What the instructions around a place say, and unwinding, on aarch64. Elsewhere they say nothing.

use super::activity::{Doing, Loop};
use super::image::{Images, Place};
use super::stacks::{Registers, StackCopy};
use crate::record::machine_code::MachineCode;

fn instruction(code: &MachineCode, address: u64) -> u32 {
    let bytes = code.bytes_from(address).first_chunk().filter(|_| cfg!(target_arch = "aarch64"));
    bytes.map_or(0, |bytes| u32::from_le_bytes(*bytes))
}

/// An exclusive load or store, a compare-and-swap, or an operation on memory such as a swap.
fn is_atomic(instruction: u32) -> bool {
    let is_exclusive = instruction & 0x3f80_0000 == 0x0800_0000;
    is_exclusive
        || instruction & 0x3fa0_7c00 == 0x08a0_7c00
        || instruction & 0x3f20_0c00 == 0x3820_0000
}

/// Of a thread that was interrupted just before `address`.
pub(super) fn doing_at(code: &MachineCode, address: u64) -> Doing {
    const SYSTEM_CALL: u32 = 0xd400_0001;
    /// `yield`, `wfe` and `isb`.
    const PAUSES: [u32; 3] = [0xd503_203f, 0xd503_205f, 0xd503_3fdf];
    /// The clock is read after an `isb`, which is then no pause.
    const READS_CLOCK: u32 = 0xd53b_e040;
    let [before, next, after] =
        [-4, 0, 4].map(|it| instruction(code, address.wrapping_add_signed(it)));
    let reads_clock = [next, after].iter().any(|it| it & !0x1f == READS_CLOCK);
    match before {
        SYSTEM_CALL => Doing::SystemCall { wakes: false },
        _ if (PAUSES.contains(&before) || PAUSES.contains(&next)) && !reads_clock => {
            Doing::Spin(retry_loop(code, address))
        }
        _ if is_atomic(before) || is_atomic(next) => Doing::Atomic,
        _ => Doing::Work,
    }
}

/// Loops are not followed here, so only names can tell what one waits for.
pub(in crate::record) fn retry_loop(_: &MachineCode, _: u64) -> Loop {
    Loop::Watches
}

pub(super) fn follows_call(code: &MachineCode, address: u64) -> bool {
    let call = instruction(code, address.wrapping_sub(4));
    // `bl`, or `blr` with or without a signature.
    call >> 26 == 0b10_0101 || call & 0xfeff_f000 == 0xd63f_0000
}

/// It follows the frame records, which compilers keep on aarch64.
#[derive(Default)]
pub(super) struct Unwinder {}

impl Unwinder {
    /// The registers of the caller of the code at `place`.
    pub(super) fn caller(
        &mut self,
        (place, is_innermost): (Place, bool),
        registers: Registers,
        stack: &StackCopy,
        images: &Images,
        is_return_address: &mut dyn FnMut(u64) -> bool,
    ) -> Option<Registers> {
        /// Above it, a return address may carry a signature.
        const ADDRESS: u64 = (1 << 48) - 1;
        let record = |at: u64| Some((stack.word(at)?, stack.word(at.checked_add(8)?)? & ADDRESS));
        let Registers { pc, sp, fp, link } = registers;
        // A function that has called nothing yet has its caller in the link register alone.
        let function = images.at(place)?.code()?.function_at(place.address()).unwrap_or_default();
        let is_own = function.contains(&place.address().wrapping_add(link.wrapping_sub(pc)));
        if is_innermost
            && link != 0
            && !is_own
            && record(fp).is_none_or(|it| it.1 != link & ADDRESS)
        {
            return Some(Registers { pc: link & ADDRESS, link: 0, ..registers });
        }
        // The kernel does not give a sleeping thread's frame pointer, and the nearest record stands in.
        let mut guesses = (0..32).map(|words| sp.wrapping_add(8 * words));
        let is_record =
            |&at: &u64| record(at).is_some_and(|it| it.0 > at && is_return_address(it.1));
        let fp = if fp == 0 && is_innermost { guesses.find(is_record)? } else { fp };
        let (outer_fp, pc) = record(fp).filter(|_| fp >= sp)?;
        Some(Registers { pc, sp: fp + 16, fp: outer_fp, link: 0 })
    }
}
