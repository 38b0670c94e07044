//! Fresh pages on chosen NUMA nodes.

use std::cell::OnceCell;
use std::io;
use std::ptr::{self, NonNull};

use crate::cpu_list::bit_mask;
use crate::root::{NODE_DIR, Root};
use crate::{Error, Result, format_cpu_list};

/// Where a [`Region`]'s pages go.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MemoryPolicy {
    /// On the node of the thread that creates the region. This works on every system.
    Local,
    /// On this node.
    Node(usize),
    /// Page by page over these nodes in turn.
    Interleave(Vec<usize>),
}

/// Zeroed, page-aligned memory of its own, already faulted in, and never backed by huge pages.
#[derive(Debug)]
pub struct Region {
    start: NonNull<u8>,
    len: usize,
}

// SAFETY: a region owns its mapping, and after `new` only hands out a raw pointer to it.
unsafe impl Send for Region {}
// SAFETY: no method that takes `&self` reads or writes the memory.
unsafe impl Sync for Region {}

impl Region {
    /// Maps at least `bytes`, binds the pages and touches each.
    ///
    /// Where the system forbids binding, the error is [`Error::NumaUnavailable`], unless there is
    /// only one node for the pages to land on.
    pub fn new(bytes: usize, policy: &MemoryPolicy) -> Result<Self> {
        let region = Self::map(bytes).map_err(|cause| Error::Map { bytes, cause })?;
        match policy {
            // Overrides an inherited `numactl` policy and keeps automatic NUMA balancing away.
            // Where the call is refused, first touch gives the same node.
            MemoryPolicy::Local => drop(region.mbind(libc::MPOL_PREFERRED, &[])),
            MemoryPolicy::Node(node) => region.bind(libc::MPOL_BIND, &[*node])?,
            MemoryPolicy::Interleave(nodes) => region.bind(libc::MPOL_INTERLEAVE, nodes)?,
        }
        for page in region.pages() {
            // SAFETY: the page is mapped and writable, and nobody else has its address yet.
            unsafe { page.write_volatile(0) };
        }
        Ok(region)
    }

    /// The first byte.
    pub fn as_ptr(&self) -> NonNull<u8> {
        self.start
    }

    /// The size in bytes: the request, rounded up to at least one whole page.
    #[expect(clippy::len_without_is_empty, reason = "a region is never empty")]
    pub fn len(&self) -> usize {
        self.len
    }

    /// The nodes that hold the pages now, ascending and without repeats.
    pub fn nodes(&self) -> Result<Vec<usize>> {
        PageFinder::default().nodes_of(self)
    }

    /// An inaccessible page on each side keeps the kernel from merging neighbouring regions.
    fn map(bytes: usize) -> io::Result<Self> {
        let page = page_size();
        if bytes > isize::MAX as usize {
            return Err(io::ErrorKind::OutOfMemory.into());
        }
        let len = bytes.max(1).next_multiple_of(page);
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // SAFETY: a new anonymous mapping, at an address of the kernel's choice, aliases nothing.
        let base =
            unsafe { libc::mmap(ptr::null_mut(), len + 2 * page, libc::PROT_NONE, flags, -1, 0) };
        if base == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        let start = base.wrapping_byte_add(page);
        // SAFETY: `start` is one page into a mapping, so it is not null.
        let region = Self { start: unsafe { NonNull::new_unchecked(start.cast()) }, len };
        // SAFETY: both calls cover only the inside of the new mapping.
        unsafe {
            if libc::mprotect(start, len, libc::PROT_READ | libc::PROT_WRITE) != 0 {
                return Err(io::Error::last_os_error());
            }
            // Fails only on kernels that have no transparent huge pages.
            libc::madvise(start, len, libc::MADV_NOHUGEPAGE);
        }
        Ok(region)
    }

    fn bind(&self, mode: libc::c_int, nodes: &[usize]) -> Result<()> {
        // The kernel would silently drop an unusable node from an interleaved set.
        let usable = usable_nodes(&Root::live());
        if let Some(&node) = nodes.iter().find(|node| !usable.contains(node)) {
            return Err(Error::UnusableNode { node, usable: format_cpu_list(&usable) });
        }
        self.mbind(mode, nodes).or_else(|cause| match cause.raw_os_error() {
            Some(libc::ENOSYS | libc::EPERM | libc::EACCES) if usable == nodes => Ok(()),
            Some(libc::ENOSYS | libc::EPERM | libc::EACCES) => {
                Err(Error::NumaUnavailable { call: "mbind", cause })
            }
            _ => Err(Error::Bind { nodes: format_cpu_list(nodes), cause }),
        })
    }

    fn mbind(&self, mode: libc::c_int, nodes: &[usize]) -> io::Result<()> {
        let mask = bit_mask(nodes);
        // The kernel reads one bit fewer than it is told.
        let bits = size_of_val(mask.as_slice()) * 8 + 1;
        let (start, mode) = (self.start.as_ptr(), libc::c_long::from(mode));
        // SAFETY: the range is this region's, and `mask` holds the bits that the kernel reads.
        let status = unsafe {
            libc::syscall(libc::SYS_mbind, start, self.len, mode, mask.as_ptr(), bits, 0_usize)
        };
        if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
    }

    fn ask_page_nodes(&self) -> io::Result<Vec<usize>> {
        let pages: Vec<_> = self.pages().collect();
        let mut nodes: Vec<libc::c_int> = vec![-1; pages.len()];
        let (from, to, into) = (pages.as_ptr(), ptr::null::<libc::c_int>(), nodes.as_mut_ptr());
        // SAFETY: both arrays have an entry for each page; with no targets, nothing is moved.
        let status = unsafe {
            libc::syscall(libc::SYS_move_pages, 0_usize, pages.len(), from, to, into, 0_usize)
        };
        if status != 0 {
            return Err(io::Error::last_os_error());
        }
        let node =
            |n: libc::c_int| usize::try_from(n).map_err(|_| io::Error::from_raw_os_error(-n));
        nodes.into_iter().map(node).collect()
    }

    fn pages(&self) -> impl Iterator<Item = *mut u8> {
        (0..self.len).step_by(page_size()).map(|offset| self.start.as_ptr().wrapping_add(offset))
    }
}

/// Finds the nodes of many regions. Where the kernel will not say, it reads a file that describes
/// every mapping of the process, and so reads it only once.
#[derive(Default)]
pub struct PageFinder {
    maps: OnceCell<Option<String>>,
}

impl PageFinder {
    /// The nodes that hold the pages of `region`, ascending and without repeats.
    pub fn nodes_of(&self, region: &Region) -> Result<Vec<usize>> {
        let mut nodes = region.ask_page_nodes().or_else(|cause| {
            let root = Root::live();
            let maps = self.maps.get_or_init(|| root.text("proc/self/numa_maps"));
            let listed =
                maps.as_ref().and_then(|maps| nodes_in_maps(maps, region.start.addr().get()));
            let only = || Some(usable_nodes(&root)).filter(|nodes| nodes.len() == 1);
            listed.or_else(only).ok_or(Error::NumaUnavailable { call: "move_pages", cause })
        })?;
        nodes.sort_unstable();
        nodes.dedup();
        Ok(nodes)
    }
}

/// Where whoever started this process, such as `numactl`, asked its memory to go. A [`Region`]
/// goes where its own policy says.
pub fn inherited_policy() -> MemoryPolicy {
    const BITS: usize = libc::c_ulong::BITS as usize;
    /// The bits above these are flags.
    const MODE: libc::c_int = 0xff;
    const WEIGHTED_INTERLEAVE: libc::c_int = 6;
    let (mut mode, mut mask) = (0 as libc::c_int, [0 as libc::c_ulong; 1024 / BITS]);
    // SAFETY: the kernel writes one mode, and no more bits than it is told that `mask` has.
    unsafe {
        libc::syscall(
            libc::SYS_get_mempolicy,
            &raw mut mode,
            mask.as_mut_ptr(),
            mask.len() * BITS,
            0_usize,
            0_usize,
        )
    };
    let mut nodes =
        (0..mask.len() * BITS).filter(|node| mask[node / BITS] >> (node % BITS) & 1 == 1);
    match mode & MODE {
        libc::MPOL_INTERLEAVE | WEIGHTED_INTERLEAVE => MemoryPolicy::Interleave(nodes.collect()),
        _ => nodes.next().map_or(MemoryPolicy::Local, MemoryPolicy::Node),
    }
}

impl Drop for Region {
    fn drop(&mut self) {
        let page = page_size();
        // SAFETY: this is exactly the range that `map` made, with its two guard pages.
        unsafe { libc::munmap(self.start.as_ptr().sub(page).cast(), self.len + 2 * page) };
    }
}

fn page_size() -> usize {
    // SAFETY: `sysconf` has no preconditions, and Linux always knows its page size.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// The kernel keeps a task's allowed nodes within those that have memory.
fn usable_nodes(root: &Root) -> Vec<usize> {
    let with_memory = || root.join(NODE_DIR).list("has_memory");
    root.status_list("Mems_allowed_list").or_else(with_memory).unwrap_or_else(|| vec![0])
}

/// Reads a mapping's nodes from `numa_maps`, which containers leave readable.
fn nodes_in_maps(maps: &str, address: usize) -> Option<Vec<usize>> {
    let start = format!("{address:08x} ");
    let line = maps.lines().find(|line| line.starts_with(&start))?;
    let node = |word: &str| word.strip_prefix('N')?.split_once('=')?.0.parse().ok();
    Some(line.split(' ').filter_map(node).collect::<Vec<_>>()).filter(|nodes| !nodes.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numa_maps_gives_the_nodes_of_one_mapping() {
        let maps = "7f0000001000 default anon=1 N3=1\n\
                    7f0000003000 interleave:0,33 anon=4 dirty=4 N0=2 N33=2 kernelpagesize_kB=4\n\
                    7f0000008000 default";
        assert_eq!(nodes_in_maps(maps, 0x7f00_0000_3000), Some(vec![0, 33]));
        assert_eq!(nodes_in_maps(maps, 0x7f00_0000_8000), None);
        assert_eq!(nodes_in_maps(maps, 0x7f00_0000_2000), None);
    }
}
