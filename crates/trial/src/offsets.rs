//! Keeps what a hot loop touches at different offsets within a page.
//!
//! Addresses at the same offset of different pages can be mistaken for each other: by the store
//! buffer on Intel's cores, and by the L1's way predictor on AMD's. On Zen 3, a stack frame at the
//! counter's offset makes `pthread-mutex` four times slower in about one process in eight. So the
//! lock and its data start a page, a thread's state is in the middle, and the loop's frames end it.

use std::hint::black_box;

const PAGE: usize = 4096;

/// Where a thread's own state starts.
pub(crate) const LOCAL: usize = 2304;

/// Where the stack stands when a loop is entered; it grows down from there.
const FRAME: std::ops::Range<usize> = 3840..PAGE;

/// Calls `run` from a frame within [`FRAME`], by going deeper until one is.
#[inline(never)]
pub(crate) fn with_stack_at_end_of_page(run: &mut dyn FnMut()) {
    let marker = 0_u8;
    match FRAME.contains(&((&raw const marker).addr() % PAGE)) {
        true => run(),
        false => with_stack_at_end_of_page(run),
    }
    // Keeps this frame alive, so that the call above is not made a jump.
    black_box(&marker);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loops_frame_is_clear_of_the_lock_and_of_its_threads_state_from_any_depth() {
        fn offset_from(depth: usize) -> usize {
            let mut offset = 0;
            match depth {
                0 => with_stack_at_end_of_page(&mut || {
                    let marker = 0_u8;
                    offset = black_box(&raw const marker).addr() % PAGE;
                }),
                _ => offset = offset_from(depth - 1),
            }
            black_box(offset)
        }
        assert!((0..100).all(|depth| offset_from(depth) > LOCAL + 1024));
    }
}
