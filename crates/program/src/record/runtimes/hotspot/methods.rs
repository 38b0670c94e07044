//! The names and lines of Java methods.

use std::collections::HashMap;
use std::sync::Arc;

use super::super::memory::printable;
use super::super::{MAX_CACHED, Memory, RuntimeCall};
use super::numbers::Encoding;
use super::tables::Tables;

const LIBRARY_PACKAGES: [&str; 5] = ["java.", "javax.", "jdk.", "sun.", "com.sun."];
/// The flag of a `ConstMethod` whose line table follows its bytecodes.
const HAS_LINES: u64 = 1;

pub(super) struct Method {
    name: String,
    file: String,
    /// The VM made its class, as it does for a lambda, so it has no source.
    is_hidden: bool,
    /// Where the bytecodes start.
    code: u64,
    pub code_size: u64,
    lines: Vec<(u16, u16)>,
    /// The indices just after each `monitorenter`.
    after_locks: Vec<u64>,
    /// Tells it from a method that takes its address after its class is unloaded.
    identity: [u64; 5],
}

impl Method {
    pub(super) fn is_native(&self) -> bool {
        self.code_size == 0
    }

    /// The index of the bytecode at an address, if it is one of this method's.
    pub(super) fn index_of(&self, bytecode: u64) -> Option<u64> {
        bytecode.checked_sub(self.code).filter(|&index| index < self.code_size)
    }

    /// The call at a bytecode index, unless the method is hidden.
    pub(super) fn call(&self, index: Option<u64>) -> Option<RuntimeCall> {
        let line = index.and_then(|index| {
            // A thread that waits at `synchronized` has often counted that bytecode as done.
            let index = index - u64::from(self.after_locks.contains(&index));
            let before = self.lines.iter().filter(|line| u64::from(line.0) <= index);
            before.max_by_key(|line| line.0).map(|line| u32::from(line.1))
        });
        let is_library = LIBRARY_PACKAGES.iter().any(|package| self.name.starts_with(package));
        (!self.is_hidden).then(|| RuntimeCall::new(&self.name, &self.file, line, is_library))
    }
}

/// Finds `monitorenter` by the store of the locked object that compilers put before it.
fn after_locks(code: &[u8]) -> Vec<u64> {
    let is_after_lock = |&end: &usize| {
        matches!(code[..end], [.., 0x59, 0x4b..=0x4e, 0xc2] | [.., 0x59, 0x3a, _, 0xc2])
    };
    (0..code.len()).filter(is_after_lock).map(|end| end as u64).collect()
}

/// Where a class's source file is recorded.
enum SourceFile {
    InPool(u64),
    InClass(u64),
}

/// The offsets that lead from a method to its names, and the methods that were read with them.
pub(super) struct Methods {
    pub encoding: Encoding,
    const_method: u64,
    const_method_size: u64,
    pool: u64,
    flags: u64,
    code_size: u64,
    name_index: u64,
    signature_index: u64,
    pool_size: u64,
    pool_class: u64,
    source_file: SourceFile,
    class_name: u64,
    symbol_length: u64,
    symbol_body: u64,
    known: HashMap<u64, Arc<Method>>,
}

impl Methods {
    pub(super) fn new(tables: &Tables, encoding: Encoding) -> Option<Self> {
        let in_pool = tables.get("ConstantPool::_source_file_name_index").map(SourceFile::InPool);
        let in_class = tables.get("InstanceKlass::_source_file_name_index");
        Some(Self {
            encoding,
            const_method: tables.get("Method::_constMethod")?,
            const_method_size: tables.get("ConstMethod")?,
            pool: tables.get("ConstMethod::_constants")?,
            flags: tables.any(&["ConstMethod::_flags", "ConstMethod::_flags._flags"])?,
            code_size: tables.get("ConstMethod::_code_size")?,
            name_index: tables.get("ConstMethod::_name_index")?,
            signature_index: tables.get("ConstMethod::_signature_index")?,
            pool_size: tables.get("ConstantPool")?,
            pool_class: tables.get("ConstantPool::_pool_holder")?,
            source_file: in_pool.or(in_class.map(SourceFile::InClass))?,
            class_name: tables.get("Klass::_name")?,
            symbol_length: tables.get("Symbol::_length")?,
            symbol_body: tables.get("Symbol::_body")?,
            known: HashMap::new(),
        })
    }

    pub(super) fn forget(&mut self) {
        self.known.clear();
    }

    pub(super) fn get(&mut self, memory: &dyn Memory, address: u64) -> Option<Arc<Method>> {
        self.read(memory, address, memory.u64(address, self.const_method)?)
    }

    /// Like `get`, but a read cheaper if `bytecode` shows that the method is where it was.
    pub(super) fn running(
        &mut self,
        memory: &dyn Memory,
        address: u64,
        bytecode: u64,
    ) -> Option<Arc<Method>> {
        match self.known.get(&address).filter(|old| old.index_of(bytecode).is_some()) {
            Some(old) => self.read(memory, address, old.code.wrapping_sub(self.const_method_size)),
            None => self.get(memory, address),
        }
    }

    fn read(
        &mut self,
        memory: &dyn Memory,
        address: u64,
        const_method: u64,
    ) -> Option<Arc<Method>> {
        let header = memory.bytes(const_method, 0, self.const_method_size)?;
        let (pool, code_size) = (header.u64(self.pool)?, header.u16(self.code_size)?);
        let name_index = header.u16(self.name_index)?;
        let identity =
            [const_method, pool, code_size, name_index, header.u16(self.signature_index)?];
        if let Some(method) = self.known.get(&address).filter(|old| old.identity == identity) {
            return Some(Arc::clone(method));
        }

        let constant = |index| self.symbol(memory, memory.u64(pool, self.pool_size + 8 * index)?);
        let class = memory.u64(pool, self.pool_class)?;
        let class_name = self.symbol(memory, memory.u64(class, self.class_name)?)?;
        let file_index = match self.source_file {
            SourceFile::InPool(offset) => memory.u16(pool, offset)?,
            SourceFile::InClass(offset) => memory.u16(class, offset)?,
        };
        let file = match file_index {
            0 => format!("{}.class", class_name.rsplit('/').next()?),
            index => constant(index)?.rsplit('/').next()?.to_owned(),
        };
        let code = const_method.wrapping_add(self.const_method_size);
        let lines = match header.u16(self.flags)? & HAS_LINES {
            0 => Vec::new(),
            _ => self.encoding.lines(memory.stream(code.wrapping_add(code_size)))?,
        };
        let method = Arc::new(Method {
            name: format!("{}.{}", class_name.replace('/', "."), constant(name_index)?),
            file,
            is_hidden: class_name.contains("+0x") || class_name.contains("$$Lambda"),
            code,
            code_size,
            lines,
            after_locks: after_locks(&memory.bytes(code, 0, code_size)?.0),
            identity,
        });
        if self.known.len() >= MAX_CACHED {
            self.forget();
        }
        self.known.insert(address, Arc::clone(&method));
        Some(method)
    }

    fn symbol(&self, memory: &dyn Memory, address: u64) -> Option<String> {
        let length = memory.u16(address, self.symbol_length).filter(|&length| length <= 1024)?;
        printable(String::from_utf8(memory.bytes(address, self.symbol_body, length)?.0).ok()?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_just_after_monitorenter_is_on_the_line_of_synchronized() {
        // aload_0, dup, astore_1, monitorenter; then sipush 194, whose operand is no lock.
        let code = [0x2a, 0x59, 0x4c, 0xc2, 0x11, 0, 0xc2, 0x57];
        let method = Method {
            name: "Bank.deposit".into(),
            file: "Bank.java".into(),
            is_hidden: false,
            code: 0,
            code_size: 8,
            lines: vec![(7, 12), (0, 10), (4, 11)],
            after_locks: after_locks(&code),
            identity: [0; 5],
        };
        let place = |index| method.call(index).unwrap().call.place;
        assert_eq!(
            [Some(4), Some(5), Some(7), None].map(place),
            ["Bank.java:10", "Bank.java:11", "Bank.java:12", "Bank.java"]
        );
    }
}
