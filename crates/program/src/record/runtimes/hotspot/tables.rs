//! The tables in which HotSpot describes its own structures to debuggers.

use std::collections::HashMap;

use super::super::Memory;

/// Each table has about a thousand entries.
const MAX_ENTRIES: u64 = 8192;
/// Bounds offsets and sizes, so that sums of them can't overflow.
const MAX_OFFSET: u64 = 1 << 16;

/// The addresses of the exported variables that locate the tables and their columns.
pub(super) struct Exports {
    fields: [u64; 7],
    types: [u64; 4],
}

impl Exports {
    pub(super) fn find(symbol: &dyn Fn(&str) -> Option<u64>) -> Option<Self> {
        let export = |name: &str| symbol(&format!("gHotSpotVM{name}"));
        Some(Self {
            fields: [
                export("Structs")?,
                export("StructEntryArrayStride")?,
                export("StructEntryTypeNameOffset")?,
                export("StructEntryFieldNameOffset")?,
                export("StructEntryIsStaticOffset")?,
                export("StructEntryOffsetOffset")?,
                export("StructEntryAddressOffset")?,
            ],
            types: [
                export("Types")?,
                export("TypeEntryArrayStride")?,
                export("TypeEntryTypeNameOffset")?,
                export("TypeEntrySizeOffset")?,
            ],
        })
    }
}

#[derive(Default)]
pub(super) struct Tables {
    /// Offsets by `Type::field`, and sizes by `Type`.
    numbers: HashMap<String, u64>,
    statics: HashMap<String, u64>,
}

impl Tables {
    pub(super) fn read(memory: &dyn Memory, exports: &Exports) -> Option<Self> {
        let mut tables = Self::default();
        let value = |address| memory.u64(address, 0).unwrap_or(0);

        let [start, stride, owner, name, is_static, offset, address] = exports.fields.map(value);
        for index in 0..MAX_ENTRIES {
            let entry = memory.bytes(start, stride.wrapping_mul(index), stride)?;
            let Some(owner) = memory.c_string(entry.u64(owner)?) else { break };
            let name = format!("{owner}::{}", memory.c_string(entry.u64(name)?)?);
            match entry.u32(is_static)? {
                0 => tables.numbers.insert(name, entry.u64(offset)?),
                _ => tables.statics.insert(name, entry.u64(address)?),
            };
        }

        let [start, stride, name, size] = exports.types.map(value);
        for index in 0..MAX_ENTRIES {
            let entry = memory.bytes(start, stride.wrapping_mul(index), stride)?;
            let Some(name) = memory.c_string(entry.u64(name)?) else { break };
            tables.numbers.insert(name, entry.u64(size)?);
        }
        Some(tables)
    }

    /// The offset of `Type::field`, or the size of `Type`.
    pub(super) fn get(&self, name: &str) -> Option<u64> {
        self.numbers.get(name).copied().filter(|&number| number < MAX_OFFSET)
    }

    /// The offset of a field that has had several names.
    pub(super) fn any(&self, names: &[&str]) -> Option<u64> {
        names.iter().find_map(|name| self.get(name))
    }

    /// The address of a static field.
    pub(super) fn address(&self, name: &str) -> Option<u64> {
        self.statics.get(name).copied()
    }
}
