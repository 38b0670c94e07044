//! What `/proc` says of one process, and its memory.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::ops::Range;
use std::os::fd::RawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;

use super::Thread;
use crate::parse_cpu_list;
use crate::root::field;

/// Another process, by its id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Process(pub u32);

/// Memory that holds code.
#[derive(Clone, Debug, PartialEq)]
pub struct Mapping {
    /// Where it is.
    pub addresses: Range<u64>,
    /// Where in its file it begins.
    pub offset: u64,
    /// 0 if it is of no file.
    pub inode: u64,
    /// As the process sees it, or the kernel's name for it, such as `[vdso]`.
    pub path: PathBuf,
}

fn numbers_in(folder: &str) -> Vec<u32> {
    let names = fs::read_dir(folder).into_iter().flatten().flatten();
    names.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect()
}

/// Of every process that this user can see.
pub fn process_ids() -> Vec<u32> {
    numbers_in("/proc")
}

/// This process's, with one that is no longer open.
pub fn open_descriptors() -> Vec<RawFd> {
    numbers_in("/proc/self/fd").into_iter().map(|it| it as RawFd).collect()
}

/// A cheap way to learn that a thread or a process was started, anywhere on the machine.
pub struct NewTasks {
    file: Option<File>,
    last_id: Option<u32>,
}

impl Default for NewTasks {
    fn default() -> Self {
        Self { file: File::open("/proc/loadavg").ok(), last_id: None }
    }
}

impl NewTasks {
    /// Whether one may have been since the last call.
    pub fn were_started(&mut self) -> bool {
        let mut room = [0; 128];
        let length = self.file.as_ref().and_then(|file| file.read_at(&mut room, 0).ok());
        let text = length.and_then(|length| str::from_utf8(&room[..length]).ok());
        let last_id = text.and_then(|text| text.split_whitespace().last()?.parse().ok());
        std::mem::replace(&mut self.last_id, last_id) != last_id || last_id.is_none()
    }
}

impl Process {
    fn file(self, name: &str) -> Vec<u8> {
        fs::read(format!("/proc/{}/{name}", self.0)).unwrap_or_default()
    }

    fn status(self, name: &str) -> Option<String> {
        field(&String::from_utf8_lossy(&self.file("status")), name).map(str::to_owned)
    }

    /// The process that it is a thread of, which is itself if it is a process. `None` if there is none.
    pub fn leader(self) -> Option<Self> {
        self.status("Tgid")?.parse().ok().map(Self)
    }

    /// This one, by the id that `/proc` has for it.
    pub fn own() -> Option<Self> {
        fs::read_link("/proc/self").ok()?.to_str()?.parse().ok().map(Self)
    }

    /// The path by which others can open its descriptor `number`.
    pub fn descriptor(self, number: i32) -> PathBuf {
        format!("/proc/{}/fd/{number}", self.0).into()
    }

    /// How many seccomp filters it is under. Kernels before 5.9 say only whether there is one.
    pub fn seccomp_filters(self) -> u32 {
        let number = |name| self.status(name)?.parse::<u32>().ok();
        number("Seccomp_filters").or_else(|| Some(number("Seccomp")?.min(1))).unwrap_or(0)
    }

    /// Its parent's id.
    pub fn parent(self) -> Option<u32> {
        self.status("PPid")?.parse().ok()
    }

    /// Whether it numbers its threads in another way than we do, as in a container.
    pub fn has_own_ids(self) -> bool {
        self.status("NSpid").is_some_and(|ids| ids.split_whitespace().count() > 1)
    }

    /// The CPUs that its first thread may run on.
    pub fn cpus(self) -> Option<Vec<usize>> {
        parse_cpu_list(&self.status("Cpus_allowed_list")?).ok()
    }

    /// The ids of its threads; none if it has ended.
    pub fn threads(self) -> Vec<u32> {
        numbers_in(&format!("/proc/{}/task", self.0))
    }

    /// Its name and arguments.
    pub fn command(self) -> Vec<String> {
        let words = self.file("cmdline");
        let words = String::from_utf8_lossy(&words);
        // A server that sets its title pads it with zeros.
        words.trim_end_matches('\0').split('\0').map(str::to_owned).collect()
    }

    /// The short name that the kernel has for it.
    pub fn name(self) -> String {
        String::from_utf8_lossy(&self.file("comm")).trim_end().replace('/', "-")
    }

    /// Whether it is neither a zombie nor one of the kernel's own.
    pub fn has_program(self) -> bool {
        self.threads().into_iter().any(|thread| Self(thread).status("VmSize").is_some())
    }

    /// Whether a signal has stopped it, as opposed to a debugger.
    pub fn is_stopped(self) -> bool {
        let letter = |id| Thread::open(self.0, id, false).letter();
        match letter(self.0) {
            // Its first thread may have ended before the others.
            Some(b'Z') => self.threads().into_iter().any(|id| letter(id) == Some(b'T')),
            first => first == Some(b'T'),
        }
    }

    /// Whether all its threads sleep until a child changes, as far as the kernel tells.
    pub fn awaits_child(self) -> bool {
        let place = |thread| self.file(&format!("task/{thread}/wchan"));
        self.threads().into_iter().all(|thread| place(thread).starts_with(b"do_wait"))
    }

    /// The CPU time of all threads that it has had, and of the children that it has waited for.
    pub fn cpu_ns(self) -> Option<u64> {
        let (mut clock, mut time) = (0, libc::timespec::default());
        // SAFETY: each call writes only to what it is given.
        let is_read = unsafe {
            libc::clock_getcpuclockid(self.0 as i32, &raw mut clock) == 0
                && libc::clock_gettime(clock, &raw mut time) == 0
        };
        let stat = self.file("stat");
        let fields =
            str::from_utf8(stat.rsplit(|&byte| byte == b')').next()?).ok()?.split_whitespace();
        let children: u64 = fields.skip(13).take(2).filter_map(|it| it.parse::<u64>().ok()).sum();
        let own_ns = time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64;
        is_read.then(|| own_ns + children * 1_000_000_000 / rustix::param::clock_ticks_per_second())
    }

    /// Its code, in order. The process is that of any of its live threads.
    pub fn code(self) -> Vec<Mapping> {
        self.file("maps").split(|&byte| byte == b'\n').filter_map(parse_code).collect()
    }

    /// The very file that `mapping` is of, if it can still be reached.
    pub fn open_mapped(self, mapping: &Mapping) -> Option<File> {
        let within_root = PathBuf::from(format!("/proc/{}/root", self.0))
            .join(mapping.path.strip_prefix("/").ok()?);
        let is_it = |path: &&PathBuf| {
            path.metadata().is_ok_and(|it| it.is_file() && it.ino() == mapping.inode)
        };
        // This leads to its program even if that has been deleted.
        let program = format!("/proc/{}/exe", self.0).into();
        File::open([&within_root, &mapping.path, &program].into_iter().find(is_it)?).ok()
    }

    /// Copies its memory from `address` until `into` is full or the memory ends, and gives how much.
    pub fn read(self, address: u64, into: &mut [u8]) -> usize {
        let local = libc::iovec { iov_base: into.as_mut_ptr().cast(), iov_len: into.len() };
        let iov_base = std::ptr::without_provenance_mut(address as usize);
        let remote = libc::iovec { iov_base, iov_len: into.len() };
        // SAFETY: it writes only to `into`, and the kernel checks the other process's address.
        let copied = unsafe {
            libc::process_vm_readv(self.0 as i32, &raw const local, 1, &raw const remote, 1, 0)
        };
        usize::try_from(copied).unwrap_or(0)
    }
}

fn parse_code(line: &[u8]) -> Option<Mapping> {
    let mut words = line.splitn(6, |&byte| byte == b' ');
    let mut word = || str::from_utf8(words.next()?).ok();
    let hex = |text| u64::from_str_radix(text, 16).ok();
    let (start, end) = word()?.split_once('-')?;
    word().filter(|rights| rights.contains('x'))?;
    let (offset, _device, inode) = (hex(word()?)?, word()?, word()?.parse().ok()?);
    let path = words.next().unwrap_or_default().trim_ascii_start();
    let path = OsStr::from_bytes(path.strip_suffix(b" (deleted)").unwrap_or(path)).into();
    Some(Mapping { addresses: hex(start)?..hex(end)?, offset, inode, path })
}

#[test]
fn only_code_is_listed_and_a_path_may_have_any_bytes() {
    assert_eq!(parse_code(b"1000-2000 rw-p 00000000 00:00 0      [heap]"), None);
    let jit = Mapping { addresses: 0x1000..0x2000, offset: 0, inode: 0, path: "".into() };
    assert_eq!(parse_code(b"1000-2000 rwxp 00000000 00:00 0 "), Some(jit.clone()));
    let path = OsStr::from_bytes(b"/a b/caf\xe9.so").into();
    assert_eq!(
        parse_code(b"1000-2000 r-xp 0000a000 fe:00 77     /a b/caf\xe9.so (deleted)"),
        Some(Mapping { offset: 0xa000, inode: 77, path, ..jit })
    );
}
