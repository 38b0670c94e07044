//! The library that `record`, `swap` and `exec` preload into a program.
//!
//! It may be called before any constructor, from within the program's allocator and in a forked child.
//! So it starts on first use, never calls `malloc`, and leaves `errno` as it was.

#![cfg(all(target_env = "gnu", any(target_arch = "x86_64", target_arch = "aarch64")))]
#![allow(unreachable_pub, reason = "the two shared modules are public in their own crate")]

#[allow(dead_code, unused_imports, reason = "lockbench has its own half of it")]
#[path = "../src/layout/mod.rs"]
mod layout;
#[allow(dead_code, reason = "lockbench has its own half of it")]
#[path = "../src/request.rs"]
mod request;

mod arena;
mod claim;
mod exports;
mod frames;
mod glibc;
mod process;
mod record;
mod swap;
mod system;
mod thread;
mod unloading;
