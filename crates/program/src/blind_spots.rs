//! Why a program's locks may not come through pthread calls, as its file tells.

use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_interpose::layout::Shared;
use memmap2::Mmap;
use object::elf::PT_INTERP;
use object::read::elf::{ElfFile64, ProgramHeader};
use object::{Endianness, Object, ObjectSection, ObjectSymbol};

use crate::{Program, obstacles};

const GO: &str = "the program is written in Go, whose locks do not come through pthread calls";
const RUST: &str =
    "the program is written in Rust, whose std::sync locks do not come through pthread calls";

/// In those two, fewer pthread calls than this are the start of the runtime or of a C library.
const INCIDENTAL_ACQUISITIONS: u64 = 1000;

/// What the library saw of a run.
pub(crate) enum Coverage {
    Whole,
    /// It has other locks besides those that were seen.
    Partial(String),
    /// Why, as a clause.
    Nothing(String),
}

impl Coverage {
    /// Of a run in which the library saw `acquisitions`.
    pub(crate) fn of(program: &Program, shared: &Shared, acquisitions: u64) -> Self {
        let (processes, unseen) = (shared.processes.load(Relaxed), obstacles::why_unseen(shared));
        match (unseen.as_deref().or_else(|| blind_spot(&program.file)), acquisitions) {
            (Some(why), 0) => Self::Nothing(why.to_owned()),
            (Some(why @ (GO | RUST)), _) if processes <= 1 && acquisitions < INCIDENTAL_ACQUISITIONS => {
                Self::Nothing(format!("{why}, and the {acquisitions} calls that it made are too few to be its own"))
            }
            (Some(why), _) => Self::Partial(why.to_owned()),
            (None, 0) if processes == 0 => Self::Nothing(
                "the program did not load the preloaded library, as happens if it is statically linked, \
                 privileged, or built for another processor or C library"
                    .to_owned(),
            ),
            (None, 0) => Self::Nothing(
                "neither the program nor its children took a pthread mutex or rwlock; the locks of static \
                 binaries, Go, Rust's std and C11's mtx do not come through pthread calls, and a child \
                 is not seen if it is 32-bit, or has another user, root or sandbox"
                    .to_owned(),
            ),
            (None, _) => Self::Whole,
        }
    }

    pub(crate) fn warning(&self) -> Option<String> {
        let Self::Partial(why) = self else { return None };
        Some(format!("not all of the program's locks were seen: {why}"))
    }
}

pub(crate) fn map_file(path: &Path) -> Option<Mmap> {
    // Opening a pipe would wait for a writer.
    let file = File::open(Some(path).filter(|path| path.is_file())?).ok()?;
    // SAFETY: it is a program or a library, which a linker replaces rather than changes.
    unsafe { Mmap::map(&file) }.ok()
}

fn blind_spot(path: &Path) -> Option<&'static str> {
    let bytes = map_file(path)?;
    if bytes.starts_with(b"\x7fELF\x01") {
        return Some("the program is 32-bit, and the preloaded library is not");
    }
    let elf = ElfFile64::<Endianness>::parse(&*bytes).ok()?;
    let endian = elf.endian();
    let loader = elf.elf_program_headers().iter().find(|it| it.p_type(endian) == PT_INTERP);
    let has = |text: &[u8], part: &str| text.windows(part.len()).any(|it| it == part.as_bytes());
    let section = |name| elf.section_by_name(name).and_then(|it| it.data().ok());
    let imports = |name| elf.dynamic_symbols().any(|it| it.is_undefined() && it.name() == Ok(name));
    let changes_user = path.metadata().is_ok_and(|facts| {
        let (user, group) =
            (rustix::process::getuid().as_raw(), rustix::process::getgid().as_raw());
        facts.mode() & 0o4000 != 0 && facts.uid() != user
            || facts.mode() & 0o2000 != 0 && facts.gid() != group
    });
    Some(match loader {
        _ if section(".go.buildinfo").or(section(".note.go.buildid")).is_some() => GO,
        // The loader itself has none, and runs a program that may be anything.
        None if elf.dynamic_symbols().any(|it| it.name() == Ok("_rtld_global")) => return None,
        None => "the program is statically linked, so no library can be preloaded into it",
        _ if changes_user => {
            "the program is set-user-ID or set-group-ID, so the loader preloads nothing into it"
        }
        _ if ["mtx_lock", "mtx_timedlock", "mtx_trylock"].into_iter().any(imports) => {
            "the program uses C11's mtx, which glibc serves without a pthread call"
        }
        _ if imports("pthread_spin_lock") => {
            "the program uses pthread spin locks, which are neither recorded nor swapped"
        }
        _ if section(".comment").is_some_and(|it| has(it, "rustc version")) => RUST,
        _ => return None,
    })
}
