//! Lets the rest of lockbench build where there are no coroutines. See [`crate::IS_AVAILABLE`].

use std::ops::Range;

use crate::engine::Engine;

pub(crate) fn run(_: Box<Engine>, _: &dyn Fn(usize)) -> (Box<Engine>, Vec<Range<usize>>) {
    unreachable!("no job is run where the model is not available")
}

pub(crate) fn suspend() {}

pub(crate) fn is_inside() -> bool {
    false
}
