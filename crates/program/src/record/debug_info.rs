//! A file's DWARF, wherever its build left it: in the file, a debug file, dwz's shared file, or split.
//!
//! addr2line's own loader takes only paths, follows no links to other files, and checks no build ids.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use addr2line::gimli::{self, Dwarf, DwarfPackage, EndianSlice, LittleEndian};
use addr2line::{Context, Frame, LookupContinuation, LookupResult, SplitDwarfLoad};
use object::read::elf::ElfFile64;
use object::{Endianness, Object, ObjectSection};

use crate::blind_spots::map_file;
use crate::memory_limit::has_room_for;

const DEBUG_FOLDER: &str = "/usr/lib/debug";
/// Unpacked and parsed, DWARF takes up to about so many times its size.
const BYTES_FOR_A_BYTE: usize = 8;

static LACKED_ROOM: AtomicBool = AtomicBool::new(false);

pub(super) type Elf = ElfFile64<'static, Endianness>;
pub(super) type Reader = EndianSlice<'static, LittleEndian>;

/// `None` if a limit on memory leaves no room for so much.
fn afford(bytes: usize) -> Option<()> {
    let has_room = has_room_for(bytes);
    LACKED_ROOM.fetch_or(!has_room, Relaxed);
    has_room.then_some(())
}

pub(super) fn warning() -> Option<String> {
    let text = "the limit on memory (`ulimit -v` or `-d`) left lockbench no room to read some debug \
                information, so sites may lack their names or lines";
    LACKED_ROOM.load(Relaxed).then(|| text.to_owned())
}

fn dwarf_bytes(elf: &Elf) -> usize {
    let sections = elf.sections().filter(|it| it.name().is_ok_and(|name| name.contains("debug_")));
    let sizes = sections.filter_map(|it| Some(it.compressed_file_range().ok()?.uncompressed_size));
    sizes.fold(0, u64::saturating_add) as usize
}

/// It stays mapped until lockbench ends.
pub(super) fn open(path: &Path) -> Option<Elf> {
    let size = path.metadata().ok()?.len() as usize;
    // Mapped, it must leave room for the rest of the work.
    afford(size)?;
    Elf::parse(&**Box::leak(Box::new(map_file(path)?))).ok()
}

fn as_path(bytes: &[u8]) -> &Path {
    OsStr::from_bytes(bytes).as_ref()
}

fn path_by_id(id: &[u8]) -> Option<PathBuf> {
    let (first, rest) = id.split_first()?;
    let rest = String::from_iter(rest.iter().map(|byte| format!("{byte:02x}")));
    Some(format!("{DEBUG_FOLDER}/.build-id/{first:02x}/{rest}.debug").into())
}

/// Where the GNU tools put the symbols that they strip from `elf`, which is at `path`.
pub(super) fn open_debug_file(elf: &Elf, path: &Path) -> Option<(Elf, PathBuf)> {
    let (id, link) = (elf.build_id().ok().flatten(), elf.gnu_debuglink().ok().flatten());
    let by_link = link.zip(path.parent()).into_iter().flat_map(|((name, _), folder)| {
        let mirror = Path::new(DEBUG_FOLDER).join(folder.strip_prefix("/").unwrap_or(folder));
        [folder.to_owned(), folder.join(".debug"), mirror].map(|it| it.join(as_path(name)))
    });
    let paths = id.and_then(path_by_id).into_iter().chain(by_link);
    paths.filter_map(|path| Some((open(&path)?, path))).find(|(debug, _)| match id {
        Some(_) => debug.build_id().ok().flatten() == id,
        None => link.is_some_and(|(_, sum)| sum == crc32fast::hash(debug.data())),
    })
}

/// The file into which dwz moved what `elf`, which is at `path`, has in common with others.
fn open_shared_file(elf: &Elf, path: &Path) -> Option<Elf> {
    let (name, id) = elf.gnu_debugaltlink().ok()??;
    let by_name = path.canonicalize().ok().map(|path| path.with_file_name(as_path(name)));
    let mut files = by_name.into_iter().chain(path_by_id(id)).filter_map(|path| open(&path));
    files.find(|shared| shared.build_id().ok().flatten() == Some(id))
}

/// Empty if it is missing or damaged.
fn section(elf: &Elf, name: Option<&str>) -> gimli::Result<Reader> {
    let bytes = name.and_then(|name| elf.section_by_name(name)?.uncompressed_data().ok());
    let bytes = match bytes.unwrap_or_default() {
        Cow::Borrowed(bytes) => bytes,
        Cow::Owned(bytes) => bytes.leak(),
    };
    Ok(EndianSlice::new(bytes, LittleEndian))
}

pub(super) struct DebugInfo {
    context: Context<Reader>,
    package: Option<DwarfPackage<Reader>>,
    /// Of the program or library.
    path: PathBuf,
}

impl DebugInfo {
    /// For the file at `path`, from `elf`, which is at `debug_path`.
    pub(super) fn read(path: &Path, elf: &Elf, debug_path: &Path) -> Option<Self> {
        let load = |elf: &Elf| {
            afford(dwarf_bytes(elf).saturating_mul(BYTES_FOR_A_BYTE))?;
            Dwarf::load(|id| section(elf, Some(id.name()))).ok()
        };
        let mut dwarf = load(elf)?;
        if let Some(shared) = open_shared_file(elf, debug_path) {
            dwarf.set_sup(load(&shared)?);
        }
        let paths =
            [path.to_owned(), path.canonicalize().unwrap_or_default(), debug_path.to_owned()];
        let package = paths.into_iter().find_map(|mut path| {
            path.as_mut_os_string().push(".dwp");
            let (elf, empty) = (open(&path)?, EndianSlice::new(&[], LittleEndian));
            DwarfPackage::load(|id| section(&elf, id.dwo_name()), empty).ok()
        });
        Some(Self { context: Context::from_dwarf(dwarf).ok()?, package, path: path.to_owned() })
    }

    /// The innermost first. If any cannot be read there are none, lest a line go to the wrong function.
    pub(super) fn frames(&self, address: u64) -> Option<Vec<Frame<'_, Reader>>> {
        let mut lookup = self.context.find_frames(address);
        let mut frames = loop {
            match lookup {
                LookupResult::Output(frames) => break frames.ok()?,
                LookupResult::Load { load, continuation } => {
                    lookup = continuation.resume(self.split_unit(&load).map(Arc::new));
                }
            }
        };
        std::iter::from_fn(|| frames.next().transpose()).collect::<Result<_, _>>().ok()
    }

    /// From the package, or the `.dwo` where it was built, or one that was moved with the program.
    fn split_unit(&self, load: &SplitDwarfLoad<Reader>) -> Option<Dwarf<Reader>> {
        let packaged = self.package.as_ref().map(|it| it.find_cu(load.dwo_id, &load.parent));
        if let Some(Ok(Some(unit))) = packaged {
            return Some(unit);
        }
        let (name, folder) = (as_path(load.path?.slice()), self.path.parent()?);
        let built_in = as_path(load.comp_dir.map_or(&[], |it| it.slice()));
        let paths =
            [folder.join(built_in).join(name), folder.join(name), folder.join(name.file_name()?)];
        paths.iter().find_map(|path| {
            let elf = open(path)?;
            let mut dwarf = Dwarf::load(|id| section(&elf, id.dwo_name())).ok()?;
            dwarf.make_dwo(&load.parent);
            let mut headers = dwarf.units();
            let is_wanted = std::iter::from_fn(|| headers.next().ok()?)
                .any(|it| dwarf.unit(it).is_ok_and(|unit| unit.dwo_id == Some(load.dwo_id)));
            is_wanted.then_some(dwarf)
        })
    }
}
