//! Says whether the target has bindings for perf events, and stops a build for another system.

use std::env::var;

fn main() {
    if !matches!(var("CARGO_CFG_TARGET_OS").as_deref(), Ok("linux" | "android")) {
        println!(
            "cargo::error=lockbench runs only on Linux; on macOS or Windows, build it in a Linux \
             virtual machine or under WSL 2"
        );
    }
    // As in Cargo.toml.
    println!("cargo::rustc-check-cfg=cfg(has_perf)");
    if matches!(
        var("CARGO_CFG_TARGET_ARCH").as_deref(),
        Ok("x86" | "x86_64" | "aarch64" | "riscv64")
    ) {
        println!("cargo::rustc-cfg=has_perf");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
