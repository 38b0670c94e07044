//! The library that `record`, `swap` and `exec` preload into a program.
//!
//! It may be called before any constructor, from within the program's allocator and in a forked child.
//! So it starts on first use, never calls `malloc`, and leaves `errno` as it was. It is loaded into
//! every child too, whatever its C library, so any import may be null: see `build.rs`.

#![cfg(all(target_env = "gnu", any(target_arch = "x86_64", target_arch = "aarch64")))]
#![allow(unreachable_pub, reason = "the two shared modules are public in their own crate")]

#[allow(dead_code, unused_imports, reason = "lockbench has its own half of it")]
#[path = "../src/layout/mod.rs"]
mod layout;
#[allow(dead_code, reason = "lockbench has its own half of it")]
#[path = "../src/request.rs"]
mod request;

/// Declares imports that some C libraries lack. Rust would take a plain one to be there.
macro_rules! optional {
    ($($name:ident = $symbol:literal: $type:ty;)*) => {$(
        unsafe extern "C" {
            #[link_name = concat!("lockbench_", $symbol)]
            safe static $name: Option<$type>;
        }

        std::arch::global_asm!(
            ".pushsection .data.rel.ro, \"aw\"",
            ".p2align 3",
            concat!(".weak ", $symbol),
            concat!(".globl lockbench_", $symbol),
            concat!(".hidden lockbench_", $symbol),
            concat!("lockbench_", $symbol, ": .quad ", $symbol),
            ".popsection",
        );
    )*};
}

#[macro_use]
mod system;

mod arena;
mod claim;
mod confinement;
mod exports;
mod frames;
mod glibc;
mod loaded;
mod memory_map;
mod own_calls;
mod process;
mod record;
mod shared_file;
mod stand_ins;
mod swap;
mod symbols;
mod thread;
mod unloading;
