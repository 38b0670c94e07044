//! The control: a ticket lock that is no part of the catalogue, so that it never changes with it.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use lockbench_lock_impls::{About, Lock, Setup, finally};

use crate::Driver;

/// Raise it with any change that moves the control's speed: here, in the loops or in the work.
pub const CONTROL_REVISION: u32 = 1;

/// The control's driver.
pub fn control_driver() -> Driver {
    Driver::of::<Control>()
}

#[derive(Default)]
struct Control {
    next: AtomicU32,
    serving: AtomicU32,
}

// SAFETY: tickets in use are distinct, and one is served at a time.
unsafe impl Lock for Control {
    const ABOUT: About = About::new("control", "");
    type Local = ();

    fn new(_: &Setup) -> Self {
        Self::default()
    }

    fn local(&self, _: &Setup, _: usize) {}

    #[inline(always)]
    unsafe fn enter<R: Send>(&self, _: &(), critical: impl FnOnce() -> R + Send) -> R {
        let ticket = self.next.fetch_add(1, Relaxed);
        // Acquire: pairs with the last holder's Release below.
        while self.serving.load(Acquire) != ticket {
            std::hint::spin_loop();
        }
        finally(critical, || self.serving.store(ticket.wrapping_add(1), Release))
    }
}
