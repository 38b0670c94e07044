//! lockbench's side of the file that the program's processes count into.

use std::collections::BTreeSet;
use std::io;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_archive::Routes;
use lockbench_interpose::layout::{MAGIC, Route, Shared};
use lockbench_interpose::{SHARED_FILE_VARIABLE, SWAP_VARIABLE, Swap};
use lockbench_sweep::Problem;
use memmap2::MmapRaw;
use tempfile::NamedTempFile;

use crate::{Program, ProgramHost};

/// The most that a recording can take. Pages that are never touched take nothing.
const MOST_BYTES: u64 = 128 << 20;
/// Room for the fixed part and some thousands of histograms.
const LEAST_BYTES: u64 = 56 << 20;
/// Taking a call path costs about a hundredth of this.
const NS_BETWEEN_PATHS: f64 = 250e3;

/// It is removed when this is dropped.
pub(crate) struct SharedFile {
    file: NamedTempFile,
    mapping: MmapRaw,
}

impl SharedFile {
    pub(crate) fn new(host: &ProgramHost) -> Result<Self, Problem> {
        // Memory comes first, since writing back to a disk would make the program take page faults.
        let folders = [PathBuf::from("/dev/shm"), std::env::temp_dir(), "/tmp".into()];
        let mut refusals = String::new();
        let made = folders.iter().find_map(|folder| {
            let refuse = |why| refusals += &format!("\n  {}: {why}", folder.display());
            Self::create_in(folder).map_err(refuse).ok()
        });
        let shared = made.ok_or_else(|| {
            Problem::new(format!("there is nowhere to keep the program's counts:{refusals}"))
                .hint("set TMPDIR to a folder with 100 MB free")
        })?;
        let ProgramHost { clock, topology, .. } = host;
        shared.bytes.store(shared.mapping.len() as u64, Relaxed);
        shared.reads_counter.store(clock.reads_counter().into(), Relaxed);
        shared
            .cost_of_reading
            .store((clock.cost_ns() / clock.fractional_ns(1.0) * 256.0) as u32, Relaxed);
        let between_paths = NS_BETWEEN_PATHS / clock.fractional_ns(1.0);
        shared.ticks_between_paths.store(between_paths as u32, Relaxed);
        let nodes = BTreeSet::from_iter(topology.cpus().iter().map(|cpu| cpu.node));
        shared.nodes.store(nodes.len() as u32, Relaxed);
        for cpu in topology.cpus() {
            let node = nodes.range(..cpu.node).count() as u16;
            shared.node_of_cpu.get(cpu.id).inspect(|place| place.store(node, Relaxed));
        }
        shared.magic.store(MAGIC, Relaxed);
        Ok(shared)
    }

    fn create_in(folder: &Path) -> io::Result<Self> {
        // A page that the file system had no room for would kill the program.
        let space = rustix::fs::statvfs(folder)?;
        let bytes = (space.f_bavail.saturating_mul(space.f_frsize) / 2).min(MOST_BYTES);
        let limit = rustix::process::getrlimit(rustix::process::Resource::Fsize).current;
        let bytes = bytes.min(limit.unwrap_or(u64::MAX));
        if bytes < LEAST_BYTES {
            return Err(io::Error::other("there is too little room"));
        }
        let file = tempfile::Builder::new().prefix("lockbench-").tempfile_in(folder)?;
        file.as_file().set_len(bytes)?;
        Ok(Self { mapping: MmapRaw::map_raw(file.as_file())?, file })
    }

    /// Starts `program` with the library preloaded: to swap, or else to record.
    pub(crate) fn command(
        &self,
        program: &Program,
        host: &ProgramHost,
        swap: Option<&Swap>,
    ) -> Command {
        let mut preload = host.library.clone().into_os_string();
        if let Some(theirs) = std::env::var_os("LD_PRELOAD").filter(|it| !it.is_empty()) {
            preload.extend([":".as_ref(), &*theirs]);
        }
        let mut command = program.command();
        command.env("LD_PRELOAD", preload).env(SHARED_FILE_VARIABLE, self.file.path());
        match swap {
            Some(swap) => command.env(SWAP_VARIABLE, swap.to_string()),
            None => command.env_remove(SWAP_VARIABLE),
        };
        command
    }

    /// What served the acquisitions of a swapped run.
    pub(crate) fn routes(&self) -> Routes {
        let sum = |route: Route| {
            let counts =
                self.used_slots().iter().map(|slot| &slot.acquisitions).chain([&self.unslotted]);
            counts.map(|counts| counts[route as usize].load(Relaxed)).fold(0, u64::saturating_add)
        };
        Routes {
            swapped: sum(Route::Swapped),
            both: sum(Route::Both),
            tried: sum(Route::Tried),
            woken: sum(Route::Woken),
            special_kind: sum(Route::SpecialKind),
            rwlock: sum(Route::Rwlock),
            not_chosen: sum(Route::NotChosen),
            relocked: sum(Route::Relocked),
            past_limit: sum(Route::PastLimit),
        }
    }
}

impl Deref for SharedFile {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        const { assert!((size_of::<Shared>() as u64) < LEAST_BYTES / 2) };
        let start = self.mapping.as_ptr();
        // `Shared::get` reaches the rest of the mapping by address.
        start.expose_provenance();
        // SAFETY: the mapping is aligned and large enough, and a `Shared` is all atomics.
        unsafe { &*start.cast() }
    }
}
