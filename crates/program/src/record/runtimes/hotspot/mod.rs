//! The Java frames of a thread in HotSpot, the virtual machine of OpenJDK.

mod code;
mod compiled;
mod methods;
mod numbers;
mod tables;
mod walk;

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::threads::{MAX_THREADS, Threads};
use super::{Memory, RuntimeCall, ThreadState};
use methods::Methods;
use numbers::Encoding;
use tables::{Exports, Tables};
use walk::{Frame, Stack, Walker};

pub(super) const MARK: &str = "gHotSpotVMStructs";

/// Bounds how long an unloaded method can lend its name to a look-alike at the same address.
const METHOD_LIFETIME: Duration = Duration::from_secs(2);
/// Reading the tables takes milliseconds, so a VM that is starting is asked no more often.
const FIRST_PAUSE: Duration = Duration::from_millis(20);

pub(super) struct HotSpot {
    exports: Exports,
    vm: Option<Vm>,
    found: Instant,
    next_try: Instant,
}

impl HotSpot {
    pub(super) fn find(symbol: &dyn Fn(&str) -> Option<u64>) -> Option<Self> {
        let now = Instant::now();
        Some(Self { exports: Exports::find(symbol)?, vm: None, found: now, next_try: now })
    }

    pub(super) fn calls(
        &mut self,
        memory: &dyn Memory,
        thread: &ThreadState,
    ) -> Option<Vec<RuntimeCall>> {
        if self.vm.is_none() && Instant::now() >= self.next_try {
            self.vm = Tables::read(memory, &self.exports).and_then(|t| Vm::new(memory, &t));
            // The pauses grow, since an unknown version never becomes readable.
            self.next_try = Instant::now() + FIRST_PAUSE.max(self.found.elapsed() / 2);
        }
        self.vm.as_mut()?.calls(memory, thread)
    }
}

/// A virtual machine that has started.
struct Vm {
    layout: ThreadLayout,
    threads: Threads,
    walker: Walker,
    methods_since: Instant,
}

impl Vm {
    fn new(memory: &dyn Memory, tables: &Tables) -> Option<Self> {
        let version = tables.address("Abstract_VM_Version::_vm_major_version")?;
        let version = memory.u32(version, 0).filter(|&version| version >= 11)?;
        let methods = Methods::new(tables, Encoding { avoids_zero: version >= 20 })?;
        Some(Self {
            layout: ThreadLayout::new(tables)?,
            threads: Threads::default(),
            walker: Walker::new(memory, tables, methods)?,
            methods_since: Instant::now(),
        })
    }

    fn calls(&mut self, memory: &dyn Memory, thread: &ThreadState) -> Option<Vec<RuntimeCall>> {
        if self.methods_since.elapsed() > METHOD_LIFETIME {
            self.walker.methods.forget();
            self.methods_since = Instant::now();
        }
        let layout = &self.layout;
        let read = |address| {
            let record = memory.bytes(address, 0, layout.size)?;
            let end = record.u64(layout.stack_base)?;
            let is_its_stack = end.checked_sub(thread.sp)? <= record.u64(layout.stack_size)?;
            let [sp, pc, fp] = self.walker.anchor.map(|field| record.u64(layout.anchor + field));
            is_its_stack.then_some((end, [sp?, pc?, fp?]))
        };
        let (end, anchor) = self.threads.read(thread.id, read, || layout.list(memory))?;
        let stack = Stack { memory, thread, end };

        // The sampled frame goes first: it is as old as the copy, while the anchor is live.
        let sampled = Frame { pc: thread.pc, sp: thread.sp, fp: thread.fp.unwrap_or(0) };
        let calls = self.walker.walk(&stack, sampled);
        if calls.len() > 1 || !thread.is_asleep {
            return Some(calls);
        }
        Some(stack.anchored(anchor).map_or(calls, |frame| self.walker.walk(&stack, frame)))
    }
}

/// Where the VM lists its threads. JDK 11 publishes only a linked list.
enum ThreadList {
    Array { pointer: u64, length: u64, items: u64 },
    Linked { first: u64, next: u64 },
}

impl ThreadList {
    fn new(tables: &Tables) -> Option<Self> {
        Some(match tables.address("ThreadsSMRSupport::_java_thread_list") {
            Some(pointer) => Self::Array {
                pointer,
                length: tables.get("ThreadsList::_length")?,
                items: tables.get("ThreadsList::_threads")?,
            },
            None => Self::Linked {
                first: tables.address("Threads::_thread_list")?,
                next: tables.get("JavaThread::_next")?,
            },
        })
    }

    fn addresses(&self, memory: &dyn Memory) -> Option<Vec<u64>> {
        match *self {
            Self::Array { pointer, length, items } => {
                let list = memory.u64(pointer, 0)?;
                let count = memory.u32(list, length)?.min(MAX_THREADS as u64);
                let items = memory.bytes(memory.u64(list, items)?, 0, 8 * count)?;
                (0..count).map(|index| items.u64(8 * index)).collect()
            }
            Self::Linked { first, next } => {
                Some(memory.linked(memory.u64(first, 0), next).take(MAX_THREADS).collect())
            }
        }
    }
}

/// The layout of a `JavaThread`, and of the list of them.
struct ThreadLayout {
    list: ThreadList,
    size: u64,
    anchor: u64,
    stack_base: u64,
    stack_size: u64,
    os_thread: u64,
    id: u64,
}

impl ThreadLayout {
    fn new(tables: &Tables) -> Option<Self> {
        let field =
            |name| tables.any(&[&format!("JavaThread::{name}"), &format!("Thread::{name}")]);
        Some(Self {
            list: ThreadList::new(tables)?,
            size: tables.get("JavaThread")?,
            anchor: field("_anchor")?,
            stack_base: field("_stack_base")?,
            stack_size: field("_stack_size")?,
            os_thread: field("_osthread")?,
            id: tables.get("OSThread::_thread_id")?,
        })
    }

    fn list(&self, memory: &dyn Memory) -> Option<HashMap<u32, u64>> {
        let thread = |address| {
            Some((memory.u32(memory.u64(address, self.os_thread)?, self.id)? as u32, address))
        };
        Some(self.list.addresses(memory)?.into_iter().filter_map(thread).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::super::memory::Garbage;
    use super::*;

    #[test]
    fn garbage_has_no_names() {
        let garbage = Garbage(fastrand::Rng::with_seed(1).into());
        let thread = ThreadState {
            id: 1,
            is_asleep: true,
            pc: 1,
            sp: 1,
            fp: None,
            stack: &[],
            stack_start: 1,
        };
        for _ in 0..500 {
            assert_eq!(HotSpot::find(&|_| Some(8)).unwrap().calls(&garbage, &thread), None);
        }
    }
}
