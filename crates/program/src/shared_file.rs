//! lockbench's side of the file that the program's processes count into.

use std::collections::BTreeSet;
use std::env::var_os;
use std::fs::File;
use std::io;
use std::ops::Deref;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_archive::Routes;
use lockbench_interpose::layout::{MAGIC, Route, SOCKET_VARIABLE, Shared};
use lockbench_interpose::{SHARED_FILE_VARIABLE, SWAP_VARIABLE, Swap};
use lockbench_machine::observed::Process;
use lockbench_sweep::Problem;
use memmap2::MmapRaw;
use rustix::fs::{FallocateFlags, MemfdFlags, fallocate, memfd_create};
use rustix::process::{DumpableBehavior, Resource, dumpable_behavior, getrlimit};
use tempfile::TempPath;

use crate::filters::tried_filters;
use crate::handover::Handover;
use crate::library_file::{name_for_loader, refuse_small_file_limit};
use crate::{Program, ProgramHost};

/// The most that a recording can take. Pages that are never touched take nothing.
const MOST_BYTES: u64 = 128 << 20;
/// Room for the fixed part and some thousands of histograms.
pub(crate) const LEAST_BYTES: u64 = 56 << 20;
/// Besides the fixed part, a swapped run keeps only the names of files.
const SWAPPED_BYTES: u64 = (size_of::<Shared>() as u64 + (2 << 20)).next_multiple_of(1 << 20);
/// Taking a call path costs about a hundredth of this.
const NS_BETWEEN_PATHS: f64 = 250e3;

/// It is gone when this is dropped, but for the processes that have it mapped.
pub(crate) struct SharedFile {
    path: PathBuf,
    mapping: MmapRaw,
    handover: Option<Handover>,
    _file: File,
    _name: Option<TempPath>,
}

impl SharedFile {
    pub(crate) fn new(host: &ProgramHost) -> Result<Self, Problem> {
        refuse_small_file_limit(LEAST_BYTES)?;
        let mut refusals = String::new();
        let mut refuse = |place: &Path, why| refusals += &format!("\n  {}: {why}", place.display());
        let in_memory = Self::in_memory().map_err(|why| refuse("memory".as_ref(), why)).ok();
        // Writing back to a disk would make the program take page faults.
        let folders = [PathBuf::from("/dev/shm"), std::env::temp_dir(), "/tmp".into()];
        let in_folder = |it: &PathBuf| Self::in_folder(it).map_err(|why| refuse(it, why)).ok();
        let shared = in_memory.or_else(|| folders.iter().find_map(in_folder)).ok_or_else(|| {
            Problem::new(format!(
                "lockbench has nowhere to keep its counts of the program:{refusals}"
            ))
            .hint("it needs 60 MB of memory, under any `ulimit -v`, or of the folder that TMPDIR names")
        })?;
        shared.filters_tried.store(tried_filters(), Relaxed);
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

    /// With no name, it cannot be left behind, and no file system can be too full for its next page.
    fn in_memory() -> io::Result<Self> {
        let file = File::from(memfd_create("lockbench", MemfdFlags::CLOEXEC)?);
        // A lockbench that was given capabilities is closed to its children.
        let is_open = dumpable_behavior()? == DumpableBehavior::Dumpable;
        let own = Process::own().filter(|_| is_open).ok_or(io::ErrorKind::PermissionDenied)?;
        let path = own.descriptor(file.as_raw_fd());
        File::options().read(true).write(true).open(&path)?;
        let is_limited =
            [Resource::As, Resource::Fsize].iter().any(|&it| getrlimit(it).current.is_some());
        file.set_len(if is_limited { LEAST_BYTES } else { MOST_BYTES })?;
        let (mapping, handover) = (MmapRaw::map_raw(&file)?, Handover::of(&file).ok());
        Ok(Self { path, mapping, handover, _file: file, _name: None })
    }

    fn in_folder(folder: &Path) -> io::Result<Self> {
        let (file, name) =
            tempfile::Builder::new().prefix("lockbench-").tempfile_in(folder)?.into_parts();
        // All of it now: a page that the file system later had no room for would kill the program.
        fallocate(&file, FallocateFlags::empty(), 0, LEAST_BYTES)?;
        let mapping = MmapRaw::map_raw(&file)?;
        Ok(Self {
            path: name.to_path_buf(),
            mapping,
            handover: None,
            _file: file,
            _name: Some(name),
        })
    }

    /// Starts `program` with the library preloaded: to swap, or else to record.
    pub(crate) fn command(
        &self,
        program: &Program,
        host: &ProgramHost,
        swap: Option<&Swap>,
    ) -> Command {
        let mut preload = name_for_loader(&host.library);
        if let Some(theirs) = var_os("LD_PRELOAD").filter(|it| !it.is_empty()) {
            preload.extend([":".as_ref(), &*theirs]);
        }
        if swap.is_some() {
            self.bytes.store(SWAPPED_BYTES, Relaxed);
        }
        let mut command = program.command();
        command.env("LD_PRELOAD", preload).env(SHARED_FILE_VARIABLE, &self.path);
        command.env(SOCKET_VARIABLE, self.handover.as_ref().map_or("", |it| &it.name));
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
            mutex: 0,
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
