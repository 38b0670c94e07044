//! The system calls that locks make. None changes `errno`, which a program that is run under one of
//! these locks may be about to read.

pub(crate) use calls::{futex_wait, futex_wake_one, sched_yield};

#[cfg(not(preloaded))]
mod calls {
    use std::sync::atomic::AtomicU32;

    use rustix::thread::futex;
    pub(crate) use rustix::thread::sched_yield;

    #[inline]
    pub(crate) fn futex_wait(word: &AtomicU32, expected: u32) {
        // A changed word and a signal are both early returns, which callers allow for.
        let _ = futex::wait(word, futex::Flags::PRIVATE, expected, None);
    }

    #[inline]
    pub(crate) fn futex_wake_one(word: &AtomicU32) {
        // It can fail only on an address that is not mapped, which a reference rules out.
        let _ = futex::wake(word, futex::Flags::PRIVATE, 1);
    }
}

/// The preloaded library has no crates to call on, and supplies these itself.
#[cfg(preloaded)]
mod calls {
    use std::arch::asm;
    use std::sync::atomic::AtomicU32;

    /// Not a Rust call, so that a lock's fast path saves no registers for it.
    #[inline(always)]
    pub(crate) fn sched_yield() {
        // SAFETY: it takes no arguments, writes only the registers that are named, and is called from
        // below the red zone.
        unsafe {
            #[cfg(target_arch = "x86_64")]
            asm!(
                "lea rsp, [rsp - 128]", "call lockbench_yield_cpu", "lea rsp, [rsp + 128]",
                out("rax") _, out("rcx") _, out("r11") _, options(nostack),
            );
            #[cfg(target_arch = "aarch64")]
            asm!("bl lockbench_yield_cpu", out("x0") _, out("x8") _, out("x30") _);
        }
    }

    unsafe extern "Rust" {
        #[link_name = "lockbench_futex_wait"]
        pub(crate) safe fn futex_wait(word: &AtomicU32, expected: u32);
        #[link_name = "lockbench_futex_wake_one"]
        pub(crate) safe fn futex_wake_one(word: &AtomicU32);
    }
}
