//! Compiles `preload/` into the shared library that this crate embeds.
//!
//! Stable Cargo cannot make one crate depend on another's shared library, so this calls the compiler.
//! Every child of a program is given the library, and a child that cannot load it does not start. So
//! it is linked to need nothing: no library but the C library, no version, and no symbol.

use std::env::var;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

/// The calls that Rust's library and the unwinder make to `preload/own_calls.rs`, and not to libc.
const OWN_CALLS: [&str; 5] =
    ["_dl_find_object", "dl_iterate_phdr", "pthread_once", "clock_gettime", "sched_yield"];

fn setting(name: &str) -> String {
    var(name).unwrap_or_default()
}

fn run(command: &mut Command) {
    let status = command.status().unwrap_or_else(|why| panic!("cannot start {command:?}: {why}"));
    assert!(status.success(), "the preloaded library was not built: {command:?} failed");
}

fn main() {
    let out = PathBuf::from(setting("OUT_DIR"));
    let library = out.join("liblockbench.so");
    let locks = PathBuf::from(setting("DEP_LOCKBENCH_LOCK_IMPLS_SOURCE"));
    for path in ["preload", "src/layout", "src/request.rs", &locks.to_string_lossy()] {
        println!("cargo::rerun-if-changed={path}");
    }
    println!("cargo::rustc-check-cfg=cfg(preloaded)");
    // As in preload/lib.rs.
    let is_supported = setting("CARGO_CFG_TARGET_OS") == "linux"
        && setting("CARGO_CFG_TARGET_ENV") == "gnu"
        && setting("CARGO_CFG_TARGET_POINTER_WIDTH") == "64"
        && setting("CARGO_CFG_TARGET_ENDIAN") == "little"
        && ["x86_64", "aarch64"].contains(&&*setting("CARGO_CFG_TARGET_ARCH"))
        && !setting("CARGO_CFG_TARGET_FEATURE").contains("crt-static");
    // Clippy has a build folder of its own, links nothing, and reads the library as an example.
    let is_linted = setting("RUSTC_WORKSPACE_WRAPPER").contains("clippy-driver");
    if !is_supported || is_linted {
        return fs::write(&library, []).expect("OUT_DIR can be written");
    }

    run(rustc()
        .args(["--crate-name=lockbench_lock_impls", "--crate-type=rlib"])
        .arg(locks.join("lib.rs"))
        .arg("-o")
        .arg(out.join("liblockbench_lock_impls.rlib")));
    let archive = out.join("liblockbench.a");
    run(rustc()
        .args(["--crate-name=lockbench", "--crate-type=staticlib", "-Ccodegen-units=1"])
        .args(["--extern=lockbench_lock_impls", "-L"])
        .arg(&out)
        .args(["preload/lib.rs", "-o"])
        .arg(&archive));
    link(&archive, &library);
    fs::remove_file(archive).expect("OUT_DIR can be written");
    let mut bytes = fs::read(&library).expect("the linker wrote it");
    weaken_imports(&mut bytes);
    remove_last_version(&mut bytes);
    fs::write(&library, bytes).expect("OUT_DIR can be written");
}

fn rustc() -> Command {
    let mut rustc = Command::new(setting("RUSTC"));
    rustc.args(["--edition=2024", "--cap-lints=allow", "--cfg=preloaded"]);
    rustc.args(["--target", &setting("TARGET")]);
    // Optimised in every profile. Cancellation and backtraces pass through its frames.
    rustc.args(["-Copt-level=3", "-Cpanic=abort", "-Cforce-unwind-tables=yes"]);
    // Only the choice of instructions: sanitizers and coverage have no place in another program.
    let flags = setting("CARGO_ENCODED_RUSTFLAGS").replace("-C\x1f", "-C");
    rustc.args(flags.split('\x1f').filter(|flag| flag.starts_with("-Ctarget-")));
    rustc
}

fn link(archive: &Path, library: &Path) {
    let linker = || {
        let mut linker = Command::new(var("RUSTC_LINKER").unwrap_or_else(|_| "cc".to_owned()));
        linker.args(["-shared", "-nostdlib"]);
        linker
    };
    // Against the real one, each import would need the version that it has on this machine.
    let empty_libc = library.with_file_name("empty-libc.so");
    run(linker().args(["-Wl,-soname,libc.so.6", "-xc", "/dev/null", "-o"]).arg(&empty_libc));
    run(linker()
        .arg("-Wl,--version-script=preload/exports/versions.map")
        .arg("-Wl,-Bsymbolic,--gc-sections,--eh-frame-hdr,--strip-debug,--build-id")
        .args(["nodelete", "now", "relro", "noexecstack"].map(|it| format!("-Wl,-z,{it}")))
        .args(OWN_CALLS.map(|name| format!("-Wl,--wrap={name}")))
        .arg("-Wl,--whole-archive")
        .arg(archive)
        // A copy of the unwinder that is the library's own shares no lock with the program's.
        .args(["-Wl,--no-whole-archive", "-lgcc_eh", "-lgcc", "-Wl,--no-as-needed"])
        .arg(empty_libc)
        .arg("-o")
        .arg(library));
}

/// The contents of the section of type `kind`.
fn section(elf: &mut [u8], kind: usize) -> &mut [u8] {
    let field = |at: usize, bytes: usize| {
        elf[at..at + bytes].iter().rfold(0, |value, &byte| value << 8 | usize::from(byte))
    };
    let mut headers = (0..field(60, 2)).map(|index| field(40, 8) + index * field(58, 2));
    let header = headers.find(|at| field(at + 4, 4) == kind).expect("the linker made the section");
    let (start, bytes) = (field(header + 24, 8), field(header + 32, 8));
    &mut elf[start..start + bytes]
}

/// Makes each import null where it is missing, instead of an error. No linker has an option for that.
fn weaken_imports(elf: &mut [u8]) {
    const DYNAMIC_SYMBOLS: usize = 11;
    const SYMBOL_BYTES: usize = 24;
    const WEAK: u8 = 2 << 4;
    for symbol in section(elf, DYNAMIC_SYMBOLS).chunks_mut(SYMBOL_BYTES).skip(1) {
        if let [_, _, _, _, binding_and_type, _, 0, 0, ..] = symbol {
            *binding_and_type = *binding_and_type & 0xf | WEAK;
        }
    }
}

/// Leaves the exports of the last version in `versions.map` with none.
fn remove_last_version(elf: &mut [u8]) {
    const VERSIONS_OF_SYMBOLS: usize = 0x6fff_ffff;
    const UNVERSIONED: [u8; 2] = [1, 0];
    let versions = section(elf, VERSIONS_OF_SYMBOLS).as_chunks_mut().0;
    let last = versions.iter().map(|[number, _]| *number).max();
    versions.iter_mut().filter(|it| Some(it[0]) == last).for_each(|it| *it = UNVERSIONED);
}
