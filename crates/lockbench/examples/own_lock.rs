//! A lock of one's own. Try `cargo run --release --example own_lock -- check --locks user`, and `run`.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use lockbench::{About, Atomic, Bench, Lock, Order, Platform, Setup, Wait};

pub(crate) struct MyTicket<P: Platform> {
    next: P::U32,
    serving: P::U32,
}

// SAFETY: no two threads hold one ticket, and only the one being served is inside.
unsafe impl<P: Platform> Lock for MyTicket<P> {
    const ABOUT: About = About::new("my-ticket", "take a number").with_order(Order::Fifo);
    type Local = ();

    fn new(_: &Setup) -> Self {
        Self { next: P::U32::new(0), serving: P::U32::new(0) }
    }

    fn local(&self, _: &Setup, _thread: usize) {}

    lockbench::enter_by_holding!();

    #[inline]
    unsafe fn hold(&self, _: &()) -> impl FnOnce() {
        let ticket = self.next.fetch_add(1, Relaxed);
        P::doorway();
        let mut wait = P::Wait::default();
        while self.serving.load(Acquire) != ticket {
            wait.pause();
        }
        move || self.serving.store(ticket.wrapping_add(1), Release)
    }
}

fn main() -> std::process::ExitCode {
    Bench::new().with_algorithm(lockbench::algorithm!(MyTicket)).main()
}

#[test]
fn holds_under_loom() {
    lockbench::check_under_loom!(MyTicket);
}
