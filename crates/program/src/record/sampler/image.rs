//! The files that hold a program's code, each read once for all of its processes.

use std::cell::OnceCell;
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use lockbench_interpose::layout::OFFSET_BITS;
use lockbench_machine::observed::{Mapping, Process};
use memmap2::Mmap;
use object::{Object, ObjectSection, ObjectSegment, ObjectSymbol, SymbolKind};
use rustc_hash::FxHashMap;

use crate::record::debug_info::Elf;
use crate::record::machine_code::MachineCode;
use crate::record::runtimes::Runtime;

/// Each takes a mapping, of which a process may have some tens of thousands.
const MOST_IMAGES: usize = 4096;

/// A place in the code that is the same in every process: an image's number and 1, over an address
/// as that file numbers them. 0 is a place in no file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Place(pub u64);

impl Place {
    pub(crate) fn new(image: usize, address: u64) -> Self {
        Self((image as u64 + 1) << OFFSET_BITS | (address % (1 << OFFSET_BITS)))
    }

    pub(crate) fn image(self) -> Option<usize> {
        ((self.0 >> OFFSET_BITS) as usize).checked_sub(1)
    }

    pub(crate) fn address(self) -> u64 {
        self.0 % (1 << OFFSET_BITS)
    }
}

#[derive(Default)]
pub(crate) struct Image {
    pub path: PathBuf,
    /// `None` if the file that was mapped can no longer be read.
    pub bytes: Option<&'static [u8]>,
    elf: Option<Elf>,
    code: OnceCell<Option<MachineCode>>,
    runtime_symbols: OnceCell<FxHashMap<&'static str, u64>>,
}

#[derive(Default)]
pub(crate) struct Images {
    all: Vec<Image>,
    /// With the inode and the path, a file's version, since `cp` writes a new program into the old file.
    numbers: FxHashMap<(u64, PathBuf, Option<Version>), usize>,
}

/// A file's length, and when it was last written.
type Version = (u64, i64, i64);

fn version(path: &Path, inode: u64) -> Option<Version> {
    let facts = path.metadata().ok().filter(|it| it.ino() == inode)?;
    Some((facts.len(), facts.mtime(), facts.mtime_nsec()))
}

impl Images {
    /// What is mapped of those is no longer what ran, and may end sooner.
    pub(super) fn forget_overwritten(&mut self) {
        for ((inode, path, then), &number) in &self.numbers {
            if version(path, *inode).is_some_and(|now| Some(now) != *then) {
                self.all[number] = Image { path: path.clone(), ..Image::default() };
            }
        }
    }

    pub(crate) fn all(&self) -> &[Image] {
        &self.all
    }

    pub(crate) fn at(&self, place: Place) -> Option<&Image> {
        self.all.get(place.image()?)
    }

    /// The number of the image that `process` has at `mapping`, if it is of a file.
    pub(super) fn number(&mut self, process: Process, mapping: &Mapping) -> Option<usize> {
        let is_vdso = mapping.path.as_os_str() == "[vdso]";
        let key = (mapping.inode, mapping.path.clone(), version(&mapping.path, mapping.inode));
        if let Some(&number) = self.numbers.get(&key) {
            return Some(number);
        }
        if (mapping.inode == 0 && !is_vdso) || self.all.len() >= MOST_IMAGES {
            return None;
        }
        let bytes: Option<&[u8]> = if is_vdso {
            let mut bytes = vec![0; mapping.addresses.clone().count()];
            (process.read(mapping.addresses.start, &mut bytes) > 0).then_some(())?;
            Some(bytes.leak())
        } else {
            // SAFETY: it is a program or a library, which a linker replaces rather than changes.
            let map = process.open_mapped(mapping).and_then(|it| unsafe { Mmap::map(&it) }.ok());
            // While it is mapped, no other file can have its inode.
            map.map(|map| &**Box::leak(Box::new(map)))
        };
        let elf = bytes.and_then(|bytes| Elf::parse(bytes).ok());
        self.all.push(Image { path: mapping.path.clone(), bytes, elf, ..Image::default() });
        Some(*self.numbers.entry(key).or_insert(self.all.len() - 1))
    }
}

impl Image {
    pub(crate) fn name(&self) -> &str {
        self.path.file_name().and_then(|name| name.to_str()).unwrap_or_default()
    }

    /// Whether it is of another kind of processor, whose system calls have other numbers.
    pub(crate) fn is_foreign(&self) -> bool {
        self.bytes.is_some_and(|it| it.starts_with(b"\x7fELF\x01"))
    }

    /// The file's own address for the start of `mapping`.
    pub(super) fn address_of(&self, mapping: &Mapping) -> u64 {
        let mapped = mapping.offset..mapping.offset + mapping.addresses.clone().count() as u64;
        let code = self.elf.iter().flat_map(|elf| elf.segments()).find(|segment| {
            let (start, length) = segment.file_range();
            segment.permissions().executable()
                && start < mapped.end
                && mapped.start < start + length
        });
        let shift = code.map_or(0, |it| it.address().wrapping_sub(it.file_range().0));
        mapping.offset.wrapping_add(shift)
    }

    /// Where a section is, and what it holds.
    pub(crate) fn section(&self, name: &str) -> Option<(Range<u64>, &'static [u8])> {
        let section = self.elf.as_ref()?.section_by_name(name)?;
        let start = section.address();
        Some((start..start.checked_add(section.size())?, section.data().ok()?))
    }

    /// `None` without unwind tables, or on a processor whose instructions are not known.
    pub(in crate::record) fn code(&self) -> Option<&MachineCode> {
        self.code.get_or_init(|| MachineCode::read(self.elf.as_ref()?)).as_ref()
    }

    /// The addresses of what it exports, if it is Java's or Python's runtime.
    pub(super) fn runtime_symbols(&self) -> &FxHashMap<&'static str, u64> {
        self.runtime_symbols.get_or_init(|| {
            let symbols = self.elf.iter().flat_map(|elf| elf.dynamic_symbols());
            let data = symbols.filter(|it| !it.is_undefined() && it.kind() != SymbolKind::Text);
            let data = Vec::from_iter(data.filter_map(|it| Some((it.name().ok()?, it.address()))));
            let is_runtime = data.iter().any(|(name, _)| Runtime::MARKS.contains(name));
            data.into_iter().filter(|_| is_runtime).collect()
        })
    }
}
