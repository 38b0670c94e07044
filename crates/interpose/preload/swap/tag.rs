//! The word in one of the program's locks that leads to its gate.
//!
//! From the top it has a check of the address and the process, a unit of the arena, and three zeros. So a
//! lock that is made anew, moved, or inherited by a forked child is met as a stranger.

use std::ptr::NonNull;

use super::host::{Gate, RealProcess};
use super::protocol::Tagged;
use crate::arena;

const UNIT_SHIFT: u32 = 3;
const CHECK_SHIFT: u32 = 29;

/// In place of a unit.
const BUSY: u64 = 1;
const OPEN: u64 = 2;
const PAST_LIMIT: u64 = 3;
/// No gate has a unit below this.
pub const RESERVED_UNITS: u64 = 4;

/// `key` is the process's. It is odd, so the top of the product depends on all of the address.
#[inline(always)]
fn check(key: u64, address: usize) -> u64 {
    (address as u64).wrapping_mul(key) >> CHECK_SHIFT << CHECK_SHIFT
}

#[inline(always)]
fn unit(tag: u64) -> u64 {
    (tag & ((1 << CHECK_SHIFT) - 1)) >> UNIT_SHIFT
}

pub fn make(key: u64, address: usize, meaning: Tagged<RealProcess>) -> u64 {
    let unit = match meaning {
        Tagged::Stranger => 0,
        Tagged::Busy => BUSY,
        Tagged::Open => OPEN,
        Tagged::PastLimit => PAST_LIMIT,
        Tagged::Gated(gate) => arena::unit_of(gate),
    };
    check(key, address) | unit << UNIT_SHIFT
}

#[inline(always)]
pub fn read(key: u64, address: usize, tag: u64) -> Tagged<RealProcess> {
    match (tag ^ check(key, address)) >> UNIT_SHIFT {
        BUSY => Tagged::Busy,
        OPEN => Tagged::Open,
        PAST_LIMIT => Tagged::PastLimit,
        _ => gate(key, address, tag).map_or(Tagged::Stranger, Tagged::Gated),
    }
}

/// Its gate, if it was written for `address` in the process that has `key`.
#[inline(always)]
pub fn gate(key: u64, address: usize, tag: u64) -> Option<&'static Gate> {
    let gates = RESERVED_UNITS << UNIT_SHIFT..1 << CHECK_SHIFT;
    // SAFETY: this process wrote it.
    gates.contains(&(tag ^ check(key, address))).then(|| unsafe { gate_unchecked(tag) })
}

/// # Safety
///
/// It was made for a gate, by this process or by one that it is a fork of.
#[inline(always)]
pub unsafe fn gate_unchecked(tag: u64) -> &'static Gate {
    // SAFETY: gates are never freed.
    unsafe { NonNull::new_unchecked(arena::at_unit::<Gate>(unit(tag)).cast_mut()).as_ref() }
}

/// The gate of a stranger, if it had one here before it was moved or inherited.
pub fn former_gate(tag: u64) -> Option<&'static Gate> {
    // SAFETY: the unit is mapped, and only a gate starts with a tag that leads to itself.
    unsafe {
        let is_gate = unit(tag) >= RESERVED_UNITS
            && arena::has_unit(unit(tag))
            && arena::at_unit::<u64>(unit(tag)).read_volatile() == tag;
        is_gate.then(|| gate_unchecked(tag))
    }
}
