//! Finds what generated code is at an address in HotSpot's code cache.

use std::collections::HashMap;
use std::ops::Range;

use super::super::memory::Bytes;
use super::super::{MAX_CACHED, Memory};
use super::compiled::{Compiled, Place};
use super::methods::Methods;
use super::tables::Tables;

/// Marks a segment that is in no block.
const FREE: u8 = 0xff;
/// A step back covers up to 254 segments, or fewer in a block that was merged from others.
const MAX_STEPS: usize = 1024;

pub(super) enum Code {
    Interpreter,
    /// Glue between Java and the VM.
    Stub,
    Method(Place),
}

/// The code at one address.
pub(super) struct Site {
    pub code: Code,
    /// In bytes, with the return address. Zero if it is not fixed.
    pub frame_size: u64,
    /// Whether the address is past the instructions that build the frame.
    pub is_past_prologue: bool,
    block: u64,
    /// Tells the code from what later takes its place.
    identity: [u64; 3],
}

struct Heap {
    addresses: Range<u64>,
    /// A byte for each segment: how many to go back towards the start of its block.
    segment_map: u64,
    segment_shift: u64,
}

pub(super) struct CodeCache {
    heaps: Vec<Heap>,
    compiled: Compiled,
    block_size: u64,
    block_used: u64,
    header_size: u64,
    name: u64,
    size: u64,
    frame_size: u64,
    frame_complete: u64,
    compile_id: u64,
    sites: HashMap<u64, Site>,
}

impl CodeCache {
    pub(super) fn new(memory: &dyn Memory, tables: &Tables) -> Option<Self> {
        Some(Self {
            heaps: heaps(memory, tables)?,
            compiled: Compiled::new(tables)?,
            block_size: tables.get("HeapBlock")?,
            block_used: tables.get("HeapBlock::Header::_used")?,
            header_size: tables.get("nmethod")?,
            name: tables.get("CodeBlob::_name")?,
            size: tables.get("CodeBlob::_size")?,
            frame_size: tables.get("CodeBlob::_frame_size")?,
            frame_complete: tables.get("CodeBlob::_frame_complete_offset")?,
            compile_id: tables.get("nmethod::_compile_id")?,
            sites: HashMap::new(),
        })
    }

    pub(super) fn site(
        &mut self,
        memory: &dyn Memory,
        methods: &mut Methods,
        pc: u64,
    ) -> Option<&Site> {
        if !self.sites.get(&pc).is_some_and(|site| self.is_current(memory, site)) {
            let site = self.read_site(memory, methods, pc)?;
            if self.sites.len() >= MAX_CACHED {
                self.sites.clear();
            }
            self.sites.insert(pc, site);
        }
        self.sites.get(&pc)
    }

    fn is_current(&self, memory: &dyn Memory, site: &Site) -> bool {
        // The interpreter is never freed.
        matches!(site.code, Code::Interpreter)
            || self.header(memory, site.block).and_then(|header| self.identity(&header))
                == Some(site.identity)
    }

    /// The header of the code in a block that is in use.
    fn header(&self, memory: &dyn Memory, block: u64) -> Option<Bytes> {
        let mut bytes = memory.bytes(block, 0, self.block_size + self.header_size)?;
        let is_used = bytes.u8(self.block_used)? == 1;
        bytes.0.drain(..self.block_size as usize);
        is_used.then_some(bytes)
    }

    fn identity(&self, header: &Bytes) -> Option<[u64; 3]> {
        Some([header.u64(self.name)?, header.u32(self.size)?, header.u32(self.compile_id)?])
    }

    fn read_site(&self, memory: &dyn Memory, methods: &mut Methods, pc: u64) -> Option<Site> {
        let heap = self.heaps.iter().find(|heap| heap.addresses.contains(&pc))?;
        let block = heap.block(memory, pc)?;
        let header = self.header(memory, block)?;
        let start = block.checked_add(self.block_size)?;
        if pc.checked_sub(start)? >= header.u32(self.size)? {
            return None;
        }
        let code = match memory.c_string(header.u64(self.name)?)?.as_str() {
            "Interpreter" => Code::Interpreter,
            "nmethod" | "native nmethod" => {
                Code::Method(self.compiled.place(memory, methods, (start, &header), pc)?)
            }
            _ => Code::Stub,
        };
        // The field is 16 bits wide in newer JDKs. A frame that is never complete has all ones.
        let prologue = header.u16(self.frame_complete)?;
        let offset = self.compiled.code_offset(start, &header, pc)?;
        let words = u64::try_from(header.u32(self.frame_size)? as i32).unwrap_or(0);
        Some(Site {
            code,
            frame_size: 8 * words,
            is_past_prologue: prologue != 0xffff && offset >= prologue,
            block,
            identity: self.identity(&header)?,
        })
    }
}

impl Heap {
    fn block(&self, memory: &dyn Memory, pc: u64) -> Option<u64> {
        let mut segment = (pc - self.addresses.start) >> self.segment_shift;
        for _ in 0..MAX_STEPS {
            match memory.bytes(self.segment_map, segment, 1)?.u8(0)? {
                0 => return Some(self.addresses.start + (segment << self.segment_shift)),
                FREE => return None,
                back => segment = segment.checked_sub(back.into())?,
            }
        }
        None
    }
}

fn heaps(memory: &dyn Memory, tables: &Tables) -> Option<Vec<Heap>> {
    let list = memory.u64(tables.address("CodeCache::_heaps")?, 0)?;
    let length = tables.any(&["GrowableArrayBase::_len", "GenericGrowableArray::_len"])?;
    let count = memory.u32(list, length).filter(|count| (1..=8).contains(count))?;
    let items = memory.u64(list, tables.get("GrowableArray<int>::_data")?)?;
    let low = tables.get("VirtualSpace::_low_boundary")?;
    let high = tables.get("VirtualSpace::_high_boundary")?;
    let (space, map) = (tables.get("CodeHeap::_memory")?, tables.get("CodeHeap::_segmap")?);
    let shift = tables.get("CodeHeap::_log2_segment_size")?;
    let heap = |index| {
        let heap = memory.u64(items, 8 * index)?;
        Some(Heap {
            addresses: memory.u64(heap, space + low)?..memory.u64(heap, space + high)?,
            segment_map: memory.u64(heap, map + low)?,
            segment_shift: memory.u32(heap, shift).filter(|&shift| shift < 16)?,
        })
    };
    (0..count).map(heap).collect()
}
