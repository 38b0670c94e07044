//! This library's heap, which is not the program's. Nothing is freed, so a pointer is good for ever.
//!
//! It is one range of addresses, of which only what is needed is mapped: even untouched memory counts
//! against a program's limits, against strict overcommit, and in its cores.

use std::alloc::{GlobalAlloc, Layout};
use std::ops::Range;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};

use crate::layout::Obstacle;
use crate::{loaded, process, system};

/// Every block has its own pair of cache lines.
pub const UNIT: usize = 128;
/// It grows by multiples of this, which is a multiple of any page.
const STEP: usize = 1 << 20;
/// What is mapped at the start.
pub const FIRST_BYTES: usize = 3 * STEP;
/// What is mapped ahead when it can grow no more: room for some ten thousand mutexes.
const LAST_GROWTH: usize = 16 * STEP;

struct Arena;

#[global_allocator]
static ALLOCATOR: Arena = Arena;

static START: AtomicPtr<u8> = AtomicPtr::new(ptr::null_mut());
static BYTES: AtomicUsize = AtomicUsize::new(0);
static MAPPED: AtomicUsize = AtomicUsize::new(0);
static USED: AtomicUsize = AtomicUsize::new(0);
/// What was mapped when growing last failed.
static STUCK_AT: AtomicUsize = AtomicUsize::new(0);
static UNPINS_GROWTH: AtomicBool = AtomicBool::new(false);

/// Gives out all further blocks from a new range, and says whether there is one. No other thread
/// may be allocating.
pub fn reserve(bytes: usize) -> bool {
    // The kernel places mappings next to the libraries, so it is long in coming this far from them.
    let library = loaded::own_extent().start;
    let place = (library - library / 32) / STEP * STEP;
    let at_place = || {
        let start = system::map_private(place, FIRST_BYTES)?;
        if start.addr().get() != place {
            // SAFETY: nobody else knows of it.
            unsafe { system::unmap(start, FIRST_BYTES) };
        }
        (start.addr().get() == place).then_some((start, FIRST_BYTES))
    };
    let growing = (bytes > FIRST_BYTES && library - place > 2 * bytes).then(at_place).flatten();
    let Some((start, mapped)) = growing.or_else(|| Some((system::map_private(0, bytes)?, bytes)))
    else {
        process::note(Obstacle::NoRoomToStart);
        return false;
    };
    START.store(start.as_ptr(), Relaxed);
    BYTES.store(bytes, Relaxed);
    MAPPED.store(mapped, Relaxed);
    USED.store(0, Relaxed);
    true
}

/// Whether under `quarters` of it are in use. What is left over lets work in progress finish.
pub fn is_below(quarters: usize) -> bool {
    let (used, bytes) = (USED.load(Relaxed), BYTES.load(Relaxed));
    let left_over = STEP.max(bytes / 128) + used / 4;
    let is_below = used < bytes / 4 * quarters;
    if is_below && !map_up_to(used + left_over) {
        process::note(Obstacle::NoRoomToGrow);
        return false;
    }
    is_below
}

/// For when the program is about to forbid mapping.
pub fn grow_ahead() {
    // All of it would be pinned for a moment, which the program's limit may not allow.
    let ahead = if UNPINS_GROWTH.load(Relaxed) { 2 * STEP } else { LAST_GROWTH };
    map_up_to(USED.load(Relaxed) + ahead);
}

/// For when the program has asked for all its future mappings to be pinned.
pub fn unpin_growth() {
    UNPINS_GROWTH.store(true, Relaxed);
}

/// The addresses that are mapped.
pub fn extent() -> Range<usize> {
    let start = START.load(Relaxed).addr();
    start..start + MAPPED.load(Relaxed)
}

/// Says whether the first `bytes`, or all, are mapped. It takes no lock: the kernel gives the addresses
/// to one thread.
fn map_up_to(bytes: usize) -> bool {
    let bytes = bytes.next_multiple_of(STEP).min(BYTES.load(Relaxed));
    loop {
        let mapped = MAPPED.load(Acquire);
        if mapped >= bytes || mapped == STUCK_AT.load(Relaxed) {
            return mapped >= bytes;
        }
        let (end, more) = (START.load(Relaxed).addr() + mapped, bytes - mapped);
        match system::map_private(end, more) {
            Some(start) if start.addr().get() == end => {
                MAPPED.store(bytes, Release);
                if UNPINS_GROWTH.load(Relaxed) {
                    system::unpin(end..end + more);
                }
                return true;
            }
            Some(elsewhere) => {
                // SAFETY: nobody else knows of it.
                unsafe { system::unmap(elsewhere, more) };
                system::wait_a_while(|| MAPPED.load(Relaxed) != mapped);
            }
            None => {}
        }
        STUCK_AT.store(mapped, Relaxed);
    }
}

/// The number of the unit at which `block` starts.
pub fn unit_of<T>(block: &T) -> u64 {
    ((ptr::from_ref(block).addr() - START.load(Relaxed).addr()) / UNIT) as u64
}

#[inline(always)]
pub fn at_unit<T>(unit: u64) -> *const T {
    START.load(Relaxed).wrapping_add(unit as usize * UNIT).cast()
}

pub fn has_unit(unit: u64) -> bool {
    (unit as usize) < USED.load(Relaxed).min(MAPPED.load(Acquire)) / UNIT
}

/// Leaves the next `units` unused.
pub fn skip(units: usize) {
    USED.fetch_add(units * UNIT, Relaxed);
}

pub fn keep<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

/// They cost nothing until they are touched.
pub fn null_pointers<T>(count: usize) -> &'static [AtomicPtr<T>] {
    // SAFETY: zeros are null.
    Box::leak(unsafe { Box::new_zeroed_slice(count).assume_init() })
}

// SAFETY: each block is a fresh, aligned range of the mapping.
unsafe impl GlobalAlloc for Arena {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let size = layout.size().next_multiple_of(UNIT);
        let offset = USED.fetch_add(size, Relaxed);
        let end = offset + size;
        match layout.align() <= UNIT && end <= BYTES.load(Relaxed) && map_up_to(end) {
            true => START.load(Relaxed).wrapping_add(offset),
            false => ptr::null_mut(),
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract. No block was ever written before.
        unsafe { self.alloc(layout) }
    }

    unsafe fn dealloc(&self, _: *mut u8, _: Layout) {}
}
