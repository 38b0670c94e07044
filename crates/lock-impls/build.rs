//! Stops a build for another system with one error, where the compiler would give dozens.

use std::env::var;

fn main() {
    if !matches!(var("CARGO_CFG_TARGET_OS").as_deref(), Ok("linux" | "android")) {
        println!(
            "cargo::error=lockbench runs only on Linux; on macOS or Windows, build it in a Linux \
             virtual machine or under WSL 2"
        );
    }
    println!("cargo::rerun-if-changed=build.rs");
}
