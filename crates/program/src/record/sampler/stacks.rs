//! From a thread's registers and a copy of its stack to the calls that it is in.

use std::time::{Duration, Instant};

use lockbench_machine::observed::{Mapping, Process};
use rustc_hash::FxHashMap;

use super::activity::{Doing, Need, Numbered};
use super::image::{Image, Images, Place};
use super::processor::{self, Unwinder};
use crate::record::runtimes::{Memory, Runtime, RuntimeCall, ThreadState};
use crate::record::symbols::Call;

const MOST_FRAMES: usize = 32;
const MOST_STACKS: usize = 50_000;
/// Each of the two caches is emptied at this size.
const MOST_PLACES: usize = 1 << 18;
/// A process's mappings are read again after this, or after so many times what reading them costs.
const MAPPINGS_LAST: (Duration, u32) = (Duration::from_millis(500), 1000);
/// The same, once code has been met that they lack.
const STALE_MAPPINGS_LAST: (Duration, u32) = (Duration::ZERO, 20);

/// Those that unwinding needs. One that is not known is 0.
#[derive(Clone, Copy)]
pub(super) struct Registers {
    pub pc: u64,
    pub sp: u64,
    pub fp: u64,
    #[cfg_attr(target_arch = "x86_64", expect(dead_code, reason = "it has no link register"))]
    pub link: u64,
}

pub(super) struct StackCopy<'a> {
    pub start: u64,
    pub bytes: &'a [u8],
}

impl StackCopy<'_> {
    pub(super) fn word(&self, address: u64) -> Option<u64> {
        let rest = self.bytes.get(address.checked_sub(self.start)? as usize..)?;
        Some(u64::from_ne_bytes(*rest.first_chunk()?))
    }
}

#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Stack {
    /// The innermost first, each just past its instruction.
    pub places: Vec<Place>,
    /// Those of Java or Python, likewise, by their numbers.
    pub runtime_calls: Vec<u32>,
}

/// Where one process has its code.
pub(super) struct AddressSpace {
    /// Any of its threads, since the first may have ended.
    pub thread: Process,
    /// Each with the place of its start, once that has been needed.
    mappings: Vec<(Mapping, Option<Place>)>,
    read_at: Instant,
    cost: Duration,
    pub runtime: Option<Runtime>,
}

impl Memory for Process {
    fn read(&self, address: u64, into: &mut [u8]) -> bool {
        Process::read(*self, address, into) == into.len()
    }
}

impl AddressSpace {
    pub(super) fn new(thread: Process) -> Self {
        let (read_at, cost) = (Instant::now(), Duration::ZERO);
        Self { thread, mappings: vec![], read_at, cost, runtime: None }
    }

    fn refresh(&mut self, (least, times_cost): (Duration, u32)) {
        if self.read_at.elapsed() < least.max(self.cost * times_cost) {
            return;
        }
        let began = Instant::now();
        // A process that has ended has none, and may have left samples.
        let now = Some(self.thread.code()).filter(|it| !it.is_empty());
        (self.read_at, self.cost) = (Instant::now(), began.elapsed());
        let Some(now) = now else { return };
        let before = std::mem::take(&mut self.mappings);
        self.mappings.extend(now.into_iter().map(|mapping| {
            let index =
                before.binary_search_by_key(&mapping.addresses.start, |it| it.0.addresses.start);
            let same = index.ok().map(|index| &before[index]).filter(|it| it.0 == mapping);
            (mapping, same.and_then(|it| it.1))
        }));
        if before.first().map(|it| &it.0) != self.mappings.first().map(|it| &it.0) {
            // It has become another program.
            self.runtime = None;
            self.mappings.iter_mut().for_each(|it| it.1 = None);
        }
    }

    /// `None` if there is no code at `address`.
    fn place(&mut self, address: u64, images: &mut Images) -> Option<Place> {
        let find = |this: &Self| {
            let index = this.mappings.partition_point(|it| it.0.addresses.end <= address);
            this.mappings.get(index).filter(|it| it.0.addresses.contains(&address)).map(|_| index)
        };
        let index = find(self).or_else(|| {
            self.refresh(STALE_MAPPINGS_LAST);
            find(self)
        })?;
        let Self { thread, mappings, runtime, .. } = self;
        let (mapping, start) = &mut mappings[index];
        let start = *start.get_or_insert_with(|| {
            let Some(number) = images.number(*thread, mapping) else { return Place::default() };
            let image = &images.all()[number];
            let (own, symbols) = (image.address_of(mapping), image.runtime_symbols());
            if runtime.is_none() && !symbols.is_empty() {
                let shift = mapping.addresses.start.wrapping_sub(own);
                *runtime = Runtime::find(&|name| Some(symbols.get(name)?.wrapping_add(shift)));
            }
            Place::new(number, own)
        });
        Some(start.image().map_or(start, |_| Place(start.0 + (address - mapping.addresses.start))))
    }
}

/// Every stack that has been seen.
pub(crate) struct Stacks {
    pub images: Images,
    pub all: Numbered<Stack>,
    pub runtime_calls: Numbered<RuntimeCall>,
    unwinder: Unwinder,
    doings: FxHashMap<Place, Doing>,
    follows_call: FxHashMap<Place, bool>,
}

impl Stacks {
    pub(super) fn new() -> Self {
        Self {
            images: Images::default(),
            all: Numbered::new(MOST_STACKS, Stack::default()),
            runtime_calls: Numbered::new(
                MOST_STACKS,
                RuntimeCall {
                    call: Call { function: None, place: "unknown code".into() },
                    is_library: true,
                },
            ),
            unwinder: Unwinder::default(),
            doings: FxHashMap::default(),
            follows_call: FxHashMap::default(),
        }
    }

    /// Of a thread that was interrupted at `pc`.
    pub(super) fn doing(&mut self, space: &mut AddressSpace, pc: u64) -> Doing {
        let place = space.place(pc, &mut self.images).unwrap_or_default();
        let Some(code) = self.images.at(place).and_then(Image::code) else { return Doing::Work };
        if self.doings.len() >= MOST_PLACES {
            self.doings.clear();
        }
        *self.doings.entry(place).or_insert_with(|| processor::doing_at(code, place.address()))
    }

    /// The number of the stack of the thread whose own id is `id`.
    pub(super) fn unwind(
        &mut self,
        space: &mut AddressSpace,
        id: u32,
        doing: Doing,
        innermost: Registers,
        bytes: &[u8],
    ) -> u32 {
        space.refresh(MAPPINGS_LAST);
        if self.follows_call.len() >= MOST_PLACES {
            self.follows_call.clear();
        }
        let (copy, mut stack) = (StackCopy { start: innermost.sp, bytes }, Stack::default());
        let (mut next, mut outside_files) = (Some(innermost), None);
        while let Some(registers) = next.filter(|_| stack.places.len() < MOST_FRAMES) {
            let Some(place) = space.place(registers.pc, &mut self.images) else { break };
            let is_innermost = stack.places.is_empty();
            if place.image().is_none() {
                outside_files = Some(registers);
                break;
            }
            let Self { images, unwinder, follows_call, .. } = self;
            // Code without unwind tables can lead anywhere, and a false caller is worse than none.
            if !is_innermost && !is_after_call(place, images, follows_call) {
                break;
            }
            stack.places.push(place);
            let is_return_address = &mut |address| {
                let known = space.mappings.iter().find(|it| it.0.addresses.contains(&address));
                known.is_some_and(|(mapping, start)| {
                    match start.filter(|it| it.image().is_some()) {
                        Some(start) => {
                            let place = Place(start.0 + (address - mapping.addresses.start));
                            is_after_call(place, images, follows_call)
                        }
                        None => true,
                    }
                })
            };
            next =
                unwinder.caller((place, is_innermost), registers, &copy, images, is_return_address);
        }
        if let Some(runtime) = space.runtime.as_mut().filter(|_| doing != Doing::Work) {
            let Registers { pc, sp, fp, .. } = outside_files.unwrap_or(innermost);
            let (fp, stack_start) = (Some(fp).filter(|&it| it != 0), copy.start);
            let is_asleep = matches!(doing, Doing::Sleep(_));
            let thread = ThreadState { id, is_asleep, pc, sp, fp, stack: bytes, stack_start };
            let calls = runtime.calls(&space.thread, &thread).into_iter().take(MOST_FRAMES);
            stack
                .runtime_calls
                .extend(calls.map(|call| self.runtime_calls.number(call, Need::Great)));
        }
        self.all.number(stack, doing.need())
    }
}

fn is_after_call(place: Place, images: &Images, known: &mut FxHashMap<Place, bool>) -> bool {
    let code = images.at(place).and_then(Image::code);
    let follows = || code.is_some_and(|code| processor::follows_call(code, place.address()));
    *known.entry(place).or_insert_with(follows)
}
