//! Which methods, inlined or not, a place in compiled Java code belongs to.

use super::super::memory::Bytes;
use super::super::{MAX_CALLS, Memory, RuntimeCall};
use super::methods::Methods;
use super::tables::Tables;

/// An address that a header gives as a base plus offsets. Each JDK divides them differently.
#[derive(Clone, Copy)]
enum Location {
    /// The field is a pointer.
    Pointer(u64),
    /// The field counts from the header.
    Offset(u64),
    /// The second field counts from the pointer in the first.
    PointerOffset(u64, u64),
    /// The second field, of 16 bits, counts from the offset in the first.
    TwoOffsets(u64, u64),
}

impl Location {
    fn address(self, start: u64, header: &Bytes) -> Option<u64> {
        match self {
            Self::Pointer(field) => header.u64(field),
            Self::Offset(field) => start.checked_add(header.u32(field)?),
            Self::PointerOffset(base, field) => header.u64(base)?.checked_add(header.u32(field)?),
            Self::TwoOffsets(base, field) => {
                start.checked_add(header.u32(base)? + header.u16(field)?)
            }
        }
    }
}

/// What is known of a place in a compiled method.
pub(super) enum Place {
    /// A call or a safepoint, for which the compiler recorded the methods and lines.
    Described(Vec<RuntimeCall>),
    /// Elsewhere in the body, where only the outermost method is known.
    Body(Option<RuntimeCall>),
    /// The code was discarded while in use. The frame keeps the true pc at this offset.
    Deoptimized(u64),
}

/// The layout of an `nmethod`, which is the header of a compiled method.
pub(super) struct Compiled {
    method: u64,
    original_pc: u64,
    code: Location,
    stubs: Location,
    descriptors: Location,
    descriptors_end: Location,
    scopes: Location,
    metadata: Location,
    descriptor_size: u64,
    descriptor_pc: u64,
    descriptor_scope: u64,
}

impl Compiled {
    pub(super) fn new(tables: &Tables) -> Option<Self> {
        use Location::{Offset, Pointer, PointerOffset, TwoOffsets};
        let field = |name: &str| {
            let owners = ["nmethod", "CompiledMethod", "CodeBlob"];
            owners.iter().find_map(|owner| tables.get(&format!("{owner}::{name}")))
        };
        let (descriptors, descriptors_end, scopes, metadata);
        // JDK 23 moved the descriptions out of the code cache, and JDK 25 the metadata.
        if let Some(data) = field("_immutable_data") {
            descriptors = PointerOffset(data, field("_scopes_pcs_offset")?);
            scopes = PointerOffset(data, field("_scopes_data_offset")?);
            descriptors_end = scopes;
            metadata = match field("_mutable_data") {
                Some(data) => PointerOffset(data, field("_relocation_size")?),
                None => TwoOffsets(field("_data_offset")?, field("_metadata_offset")?),
            };
        } else {
            descriptors = Offset(field("_scopes_pcs_offset")?);
            descriptors_end = Offset(field("_dependencies_offset")?);
            scopes = Pointer(field("_scopes_data_begin")?);
            metadata = Offset(field("_metadata_offset")?);
        }
        Some(Self {
            method: field("_method")?,
            original_pc: field("_orig_pc_offset")?,
            code: field("_code_begin").map(Pointer).or(field("_code_offset").map(Offset))?,
            stubs: Offset(field("_stub_offset")?),
            descriptors,
            descriptors_end,
            scopes,
            metadata,
            descriptor_size: tables.get("PcDesc").filter(|&size| size > 0)?,
            descriptor_pc: tables.get("PcDesc::_pc_offset")?,
            descriptor_scope: tables.get("PcDesc::_scope_decode_offset")?,
        })
    }

    /// How far `pc` is into the instructions. Stubs have this part of the header too.
    pub(super) fn code_offset(&self, start: u64, header: &Bytes, pc: u64) -> Option<u64> {
        pc.checked_sub(self.code.address(start, header)?)
    }

    /// Describes `pc` in the compiled method whose `header` is at `start`.
    pub(super) fn place(
        &self,
        memory: &dyn Memory,
        methods: &mut Methods,
        (start, header): (u64, &Bytes),
        pc: u64,
    ) -> Option<Place> {
        let address = |location: Location| location.address(start, header);
        let outermost = header.u64(self.method)?;
        let method = methods.get(memory, outermost)?;
        if method.is_native() {
            return Some(Place::Described(method.call(None).into_iter().collect()));
        }

        let offset = self.code_offset(start, header, pc)?;
        let first = address(self.descriptors)?;
        let table = memory.bytes(first, 0, address(self.descriptors_end)?.checked_sub(first)?)?;
        let scope = (0..table.0.len() as u64)
            .step_by(self.descriptor_size as usize)
            .find(|entry| table.u32(entry + self.descriptor_pc) == Some(offset))
            .and_then(|entry| table.u32(entry + self.descriptor_scope));
        let Some(mut scope) = scope.filter(|&scope| scope != 0) else {
            return Some(if pc < address(self.stubs)? {
                Place::Body(method.call(None))
            } else {
                Place::Deoptimized(header.u32(self.original_pc)?)
            });
        };

        // A scope starts with its caller's scope, its method and its bytecode index plus one.
        let mut calls = Vec::new();
        for _ in 0..MAX_CALLS {
            let mut bytes = memory.stream(address(self.scopes)?.checked_add(scope)?);
            let mut number = || methods.encoding.unsigned(&mut bytes).map(u64::from);
            let (caller, method, index) = (number()?, number()?, number()?);
            let inlined = memory.u64(address(self.metadata)?, 8 * method.checked_sub(1)?)?;
            let method = methods.get(memory, inlined)?;
            // Zero is the entry of a synchronized method, which takes its first line.
            let index = index.saturating_sub(1);
            if index > method.code_size {
                return None;
            }
            calls.extend(method.call(Some(index)));
            if caller == 0 {
                return (inlined == outermost).then_some(Place::Described(calls));
            }
            scope = caller;
        }
        None
    }
}
