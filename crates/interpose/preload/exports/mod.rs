//! The functions that take the place of glibc's. Most have no version, so they match any.
//!
//! A cancelled condition wait unwinds through these frames, so none has anything to drop.

use std::ffi::c_int;

use crate::system::{CLOCK_MONOTONIC, CLOCK_REALTIME};

/// Exports `$body` as `$name`, with the caller's return address as one more argument.
macro_rules! export {
    ($($name:ident = $body:ident, $x86:literal, $arm:literal;)*) => {$(
        #[unsafe(no_mangle)]
        #[unsafe(naked)]
        unsafe extern "C" fn $name() {
            #[cfg(target_arch = "x86_64")]
            std::arch::naked_asm!(".cfi_startproc", concat!("mov ", $x86, ", [rsp]"), "jmp {}", ".cfi_endproc", sym $body);
            #[cfg(target_arch = "aarch64")]
            std::arch::naked_asm!(".cfi_startproc", concat!("mov ", $arm, ", x30"), "b {}", ".cfi_endproc", sym $body);
        }
    )*};
}

/// The same for a call of one argument, which goes to the function that is in the static `$to`.
macro_rules! export_redirected {
    ($to:ident: $($name:ident),*) => {$(
        #[unsafe(no_mangle)]
        #[unsafe(naked)]
        unsafe extern "C" fn $name() {
            #[cfg(target_arch = "x86_64")]
            std::arch::naked_asm!(".cfi_startproc", "mov rsi, [rsp]", "jmp [rip + {}]", ".cfi_endproc", sym $to);
            #[cfg(target_arch = "aarch64")]
            std::arch::naked_asm!(".cfi_startproc", "mov x1, x30", "adrp x16, {0}", "ldr x16, [x16, :lo12:{0}]", "br x16", ".cfi_endproc", sym $to);
        }
    )*};
}

mod conditions;
mod limits;
mod mappings;
pub mod mutexes;
mod pinning;
pub mod rwlocks;
mod sandboxes;
mod versions;

/// glibc refuses any other clock even if the lock is free, so no trylock may come first.
fn is_supported(clock: c_int) -> bool {
    clock == CLOCK_REALTIME || clock == CLOCK_MONOTONIC
}
