//! From a return address in a file to functions and lines.

use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_interpose::layout::{FileName, OFFSET_BITS, Shared, fingerprint};
use object::{Object, ObjectSymbol, SymbolKind};

use super::debug_info::{DebugInfo, Elf, open, open_debug_file};
use super::machine_code::{CallContext, MachineCode};

/// One call on a stack. A frame has several where functions were inlined.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Call {
    pub function: Option<String>,
    /// `file:line`, or else `library+0xOFFSET`.
    pub place: String,
}

impl std::fmt::Display for Call {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.function {
            Some(function) => write!(f, "{function} ({})", self.place),
            None => f.write_str(&self.place),
        }
    }
}

/// A file's fingerprint and an offset. Unlike a frame, it is the same whoever found the file.
pub(super) type CodeAddress = (u64, u64);

/// A frame's calls, and for each whether its source came with the system or the compiler.
type Calls = (Rc<[Call]>, Vec<bool>);

/// It reads each file once, and keeps it mapped until lockbench ends.
pub(crate) struct Symbols<'a> {
    shared: &'a Shared,
    files: RefCell<HashMap<u64, Rc<LoadedFile>>>,
    frames: RefCell<HashMap<u64, Calls>>,
    call_contexts: RefCell<HashMap<u64, Option<Rc<CallContext>>>>,
}

fn offset_of(frame: u64) -> u64 {
    frame % (1 << OFFSET_BITS)
}

impl<'a> Symbols<'a> {
    pub(crate) fn new(shared: &'a Shared) -> Self {
        let (files, frames, call_contexts) = Default::default();
        Self { shared, files, frames, call_contexts }
    }

    /// Takes in a file that was found mapped at `path`, and gives the upper bits of its frames.
    /// `bytes` are its contents, since the path may lead elsewhere by now.
    pub(crate) fn add_file(&mut self, path: &Path, bytes: Option<&'static [u8]>) -> u64 {
        let files = self.files.get_mut();
        // The library's keys are odd.
        let key = 2 * (files.len() as u64 + 1);
        let elf = bytes.and_then(|it| Elf::parse(it).ok());
        let mut file = LoadedFile::new(path, bytes.map_or(key, fingerprint), elf);
        // The kernel's name is that of the file, and the library has that of the link to it.
        let mut saved =
            self.shared.recording.files.buckets().filter_map(|(_, it)| self.shared.get(it));
        if let Some(same) = saved.find(|it| it.fingerprint.load(Relaxed) == file.fingerprint) {
            file.name = LoadedFile::recorded(same).name;
        }
        files.insert(key, Rc::new(file));
        key << OFFSET_BITS
    }

    fn file(&self, frame: u64) -> Rc<LoadedFile> {
        let (key, shared) = (frame >> OFFSET_BITS, self.shared);
        let read = || match shared.recording.files.find(key).and_then(|name| shared.get(name)) {
            Some(saved) => LoadedFile::recorded(saved),
            None => LoadedFile::new(Path::new(""), key, None),
        };
        self.files.borrow_mut().entry(key).or_insert_with(|| Rc::new(read())).clone()
    }

    fn with_calls<T>(&self, frame: u64, take: impl FnOnce(&Calls) -> T) -> T {
        let read = || self.file(frame).calls(offset_of(frame));
        take(self.frames.borrow_mut().entry(frame).or_insert_with(read))
    }

    /// The innermost first. There is always one.
    pub(crate) fn calls(&self, frame: u64) -> Rc<[Call]> {
        self.with_calls(frame, |(calls, _)| calls.clone())
    }

    /// Those of another return address in the same file.
    pub(super) fn calls_beside(&self, frame: u64, offset: u64) -> Rc<[Call]> {
        self.calls(frame - offset_of(frame) + offset_of(offset))
    }

    /// Of the call that is so many from the innermost.
    pub(super) fn is_in_system_source(&self, frame: u64, depth: usize) -> bool {
        self.with_calls(frame, |(_, is_system)| is_system[depth])
    }

    pub(super) fn is_c_library(&self, frame: u64) -> bool {
        ["libc.so", "libc-", "libpthread"].iter().any(|it| self.file(frame).name.starts_with(it))
    }

    pub(super) fn address(&self, frame: u64) -> CodeAddress {
        (self.file(frame).fingerprint, offset_of(frame))
    }

    pub(super) fn call_context(&self, frame: u64) -> Option<Rc<CallContext>> {
        let read = || self.file(frame).code()?.call_context(offset_of(frame)).map(Rc::new);
        self.call_contexts.borrow_mut().entry(frame).or_insert_with(read).clone()
    }
}

/// Its parts are read when first wanted.
struct LoadedFile {
    path: PathBuf,
    name: String,
    fingerprint: u64,
    /// `None` if the file that ran is not to be had.
    elf: Option<Elf>,
    names: OnceCell<Names>,
    code: OnceCell<Option<MachineCode>>,
}

#[derive(Default)]
struct Names {
    /// Each one's start, length and name, in order.
    functions: Vec<(u64, u64, &'static str)>,
    debug_info: Option<DebugInfo>,
}

impl Names {
    fn read(elf: &Elf, path: &Path) -> Self {
        let debug = (!elf.has_debug_symbols()).then(|| open_debug_file(elf, path)).flatten();
        let files = [elf].into_iter().chain(debug.as_ref().map(|(elf, _)| elf));
        let symbols = files.flat_map(|elf| elf.symbols().chain(elf.dynamic_symbols()));
        let defined = symbols.filter(|it| it.kind() == SymbolKind::Text && it.size() > 0);
        let mut functions = Vec::from_iter(
            defined.filter_map(|it| Some((it.address(), it.size(), it.name().ok()?))),
        );
        functions.sort_unstable();
        let (elf, debug_path) = debug.as_ref().map_or((elf, path), |(elf, path)| (elf, path));
        Self { functions, debug_info: DebugInfo::read(path, elf, debug_path) }
    }

    fn function_at(&self, offset: u64) -> Option<String> {
        let before = &self.functions[..self.functions.partition_point(|it| it.0 <= offset)];
        // In a stripped file, the nearest symbol is seldom the function that the address is in.
        let symbol = before.last().filter(|(start, bytes, _)| offset - start < *bytes);
        symbol.map(|it| demangled(it.2))
    }
}

/// A unit's language is not asked: after link-time optimisation it may be another than the function's.
pub(super) fn demangled(name: &str) -> String {
    let is_mangled = name.starts_with("_Z") || name.starts_with("_R");
    // C++'s demangler would make `float` of a function that is called `f`.
    if is_mangled { addr2line::demangle_auto(name.into(), None).into_owned() } else { name.into() }
}

fn is_system_source(path: &str) -> bool {
    path.starts_with("/usr/include/")
        || path.starts_with("/rustc/")
        || path.contains("/include/c++/")
}

impl LoadedFile {
    fn new(path: &Path, fingerprint: u64, elf: Option<Elf>) -> Self {
        let name =
            path.file_name().map_or("unknown code".into(), |it| it.to_string_lossy().into_owned());
        let (names, code) = Default::default();
        Self { path: path.to_owned(), name, fingerprint, elf, names, code }
    }

    /// What is at the path now is read only if it is what ran.
    fn recorded(saved: &FileName) -> Self {
        let bytes = saved.path.iter().map(|byte| byte.load(Relaxed));
        let bytes = Vec::from_iter(bytes.take_while(|&it| it != 0));
        let deleted = bytes.strip_suffix(b" (deleted)");
        let path = PathBuf::from(OsString::from_vec(deleted.unwrap_or(&bytes).to_vec()));
        let (wanted, seen_ns) = (saved.fingerprint.load(Relaxed), saved.seen_ns.load(Relaxed));
        // Without a build id, two builds can have one fingerprint.
        let changed_ns = path.metadata().map(|it| it.ctime() * 1_000_000_000 + it.ctime_nsec());
        let is_untouched = deleted.is_none() && changed_ns.is_ok_and(|ns| ns as u64 <= seen_ns);
        let elf = open(&path).filter(|elf| {
            fingerprint(elf.data()) == wanted
                && (is_untouched || matches!(elf.build_id(), Ok(Some(_))))
        });
        Self::new(&path, wanted, elf)
    }

    fn code(&self) -> Option<&MachineCode> {
        self.code.get_or_init(|| MachineCode::read(self.elf.as_ref()?)).as_ref()
    }

    fn calls(&self, return_offset: u64) -> Calls {
        let read = || self.elf.as_ref().map(|it| Names::read(it, &self.path)).unwrap_or_default();
        let names = self.names.get_or_init(read);
        // A return address is past its call, and may be on the next line or in the next function.
        let offset = return_offset.saturating_sub(1);
        let in_file = || match return_offset {
            0 => self.name.clone(),
            _ => format!("{}+{offset:#x}", self.name),
        };
        let mut frames =
            names.debug_info.as_ref().and_then(|it| it.frames(offset)).unwrap_or_default();
        // With its `.dwo` gone, a header's line is known but not the functions that were inlined.
        frames.retain(|frame| {
            let file = frame.location.as_ref().and_then(|it| it.file);
            frame.function.is_some() || !file.is_some_and(is_system_source)
        });
        let calls = frames.into_iter().map(|frame| {
            let (file, line) = frame.location.map_or((None, None), |it| (it.file, it.line));
            let name = file.and_then(|it| Path::new(it).file_name());
            let place = name.zip(line).map(|(name, line)| format!("{}:{line}", name.display()));
            let function = frame.function.and_then(|it| Some(demangled(&it.raw_name().ok()?)));
            let call = Call { function, place: place.unwrap_or_else(in_file) };
            (call, file.is_some_and(is_system_source))
        });
        let (mut calls, mut is_system): (Vec<_>, Vec<_>) = calls.unzip();
        if calls.is_empty() {
            calls.push(Call { function: None, place: in_file() });
            is_system.push(false);
        }
        if let Some(Call { function: outermost @ None, .. }) = calls.last_mut() {
            *outermost = names.function_at(offset);
        }
        (calls.into(), is_system)
    }
}

#[test]
fn names_are_demangled_and_rusts_have_no_hash() {
    for (symbol, name) in [
        ("_ZN4bank7deposit17h0123456789abcdefE", "bank::deposit"),
        ("_ZN4bank7deposit17h0123456789abcdefE.llvm.123", "bank::deposit"),
        ("_RNvCs1234_4bank7deposit", "bank::deposit"),
        ("_ZN4bank7depositEi", "bank::deposit(int)"),
        ("f", "f"),
    ] {
        assert_eq!(demangled(symbol), name);
    }
}
