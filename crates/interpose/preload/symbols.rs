//! Finding a function by its name.
//!
//! glibc's `dlsym` will not do: it takes the loader's lock, calls the program's allocator, which may
//! lock, and before 2.34 is in a library that the program may not have.

use std::ffi::{CStr, c_char};
use std::ptr::{self, NonNull};

use crate::loaded::{self, File};

/// `Elf64_Sym`.
#[repr(C)]
struct Symbol {
    name: u32,
    binding_and_type: u8,
    visibility: u8,
    section: u16,
    address: usize,
    bytes: usize,
}

/// `Elf64_Verdef`.
#[repr(C)]
struct Version {
    unused: [u16; 2],
    index: u16,
    more_unused: [u16; 3],
    to_name: u32,
    to_next: u32,
}

const HASH: usize = 4;
const STRINGS: usize = 5;
const SYMBOLS: usize = 6;
const GNU_HASH: usize = 0x6fff_fef5;
const VERSION_OF_SYMBOL: usize = 0x6fff_fff0;
const VERSIONS: usize = 0x6fff_fffc;

optional! {
    DLSYM = "dlsym": unsafe extern "C" fn(isize, *const c_char) -> Option<NonNull<()>>;
    DLERROR = "dlerror": extern "C" fn() -> *const c_char;
}

/// The definition that the program would get without this library: of `version`, or the newest.
pub fn next(name: &CStr, version: Option<&CStr>) -> Option<NonNull<()>> {
    if loaded::is_listed() {
        let later = loaded::files().skip_while(|it| !it.is_this_library());
        return later.skip(1).find_map(|file| in_file(file, name, version));
    }
    const NEXT: isize = -1;
    // SAFETY: the name ends in a zero.
    let found = unsafe { DLSYM?(NEXT, name.as_ptr()) };
    if found.is_none() {
        DLERROR?();
    }
    found
}

/// The definition in `file`, chosen as the loader would.
pub fn in_file(file: &File, name: &CStr, version: Option<&CStr>) -> Option<NonNull<()>> {
    const HIDDEN: u16 = 0x8000;
    const INDIRECT: u8 = 10;
    let (symbols, strings) = (table::<Symbol>(file, SYMBOLS)?, table::<u8>(file, STRINGS)?);
    // SAFETY: the tables are those by which the loader has searched the file.
    unsafe {
        // Not by `strcmp`, which a sanitizer that is starting may have taken over.
        let is = |offset: u32, text: &CStr| {
            let mut bytes = text.to_bytes_with_nul().iter().zip(offset as usize..);
            bytes.all(|(&byte, at)| strings.add(at).read_volatile() == byte)
        };
        let has_version = |index: usize| {
            let own = table::<u16>(file, VERSION_OF_SYMBOL).map_or(1, |it| *it.add(index));
            match version {
                Some(version) if own & !HIDDEN > 1 => {
                    version_name(file, own & !HIDDEN).is_some_and(|it| is(it, version))
                }
                _ => own & HIDDEN == 0,
            }
        };
        let index = candidates(file, name)?.find(|&index| {
            let symbol = &*symbols.add(index);
            symbol.section != 0 && is(symbol.name, name) && has_version(index)
        })?;
        let symbol = &*symbols.add(index);
        let address = ptr::with_exposed_provenance_mut(file.base.wrapping_add(symbol.address));
        NonNull::new(match symbol.binding_and_type & 0xf {
            INDIRECT => std::mem::transmute::<*mut (), extern "C" fn(u64) -> *mut ()>(address)(0),
            _ => address,
        })
    }
}

fn table<T>(file: &File, tag: usize) -> Option<*const T> {
    let first = NonNull::new(file.dynamic.cast_mut())?;
    // SAFETY: none is read past the last.
    let entries = (0..).map(|index| unsafe { first.add(index).read() });
    let [_, value] = entries.take_while(|it| it[0] != 0).find(|it| it[0] == tag)?;
    // The loader adds the base to some tags, and only if it can write there.
    Some(ptr::with_exposed_provenance(if value < file.base {
        value.wrapping_add(file.base)
    } else {
        value
    }))
}

/// The indices of the symbols that may be `name`.
fn candidates(file: &File, name: &CStr) -> Option<std::ops::Range<usize>> {
    // SAFETY: these are the layouts of the two kinds of table.
    unsafe {
        let Some(header) = table::<u32>(file, GNU_HASH) else {
            return Some(0..*table::<u32>(file, HASH)?.add(1) as usize);
        };
        let [count, first_hashed, filter_words] = header.cast::<[u32; 3]>().read();
        let step = |hash: u32, &byte: &u8| hash.wrapping_mul(33).wrapping_add(byte.into());
        let bucket = name.to_bytes().iter().fold(5381, step).checked_rem(count)?;
        let buckets = header.add(4 + 2 * filter_words as usize);
        let first = Some(*buckets.add(bucket as usize)).filter(|&it| it != 0)?;
        let chain = buckets.add((count + first - first_hashed) as usize);
        let others = (0..).take_while(|&step| *chain.add(step) & 1 == 0).count();
        Some(first as usize..first as usize + others + 1)
    }
}

/// Where the name of a version is among the strings.
fn version_name(file: &File, index: u16) -> Option<u32> {
    let mut version = table::<Version>(file, VERSIONS)?;
    // SAFETY: each leads to its name and to the next.
    unsafe {
        while (*version).index != index {
            version = version.byte_add(Some((*version).to_next as usize).filter(|&it| it != 0)?);
        }
        Some(*version.byte_add((*version).to_name as usize).cast())
    }
}
