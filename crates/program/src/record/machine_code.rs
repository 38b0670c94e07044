//! A file's functions, what they call, and whether one both takes a lock and releases it. That needs no
//! symbols.

use std::cell::{OnceCell, RefCell};
use std::collections::{HashMap, HashSet};
use std::ops::Range;

use addr2line::gimli::{
    BaseAddresses, CieOrFde, EhFrame, EhFrameHdr, LittleEndian, ParsedEhFrameHdr, UnwindSection,
};
use object::{
    Architecture, Object, ObjectSection, ObjectSegment, ObjectSymbol, ObjectSymbolTable,
    RelocationTarget,
};

use super::debug_info::{Elf, Reader};
use super::instructions::{Flow, Instruction, Target, decode_aarch64, decode_x86};

/// How far calls are followed. Unoptimised C++ takes four to get out of `unique_lock`.
const CALL_DEPTH: u32 = 5;
/// A longer function is no way of locking or unlocking, though it may do both.
const CALLEE_BYTES: u64 = 512;
/// The C library's functions that wrappers call: to note an owner or a time, or to report an error.
/// Any other that is imported may be another library's way of locking or unlocking.
const HARMLESS: &str = "pthread_self gettid clock_gettime gettimeofday sched_yield __errno_location \
    __tls_get_addr abort exit _exit __assert_fail __stack_chk_fail strerror perror fprintf __fprintf_chk \
    fputs fwrite fflush";

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Action {
    Take,
    Release,
}

/// Whether a call takes a lock, or whether it releases one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Answer {
    No,
    /// Through a pointer, or in another file.
    Perhaps,
    Yes,
}

/// The calls that may do so, each by the address that follows it.
pub(super) type Answers = Vec<(u64, Answer)>;

pub(super) fn surest(answers: &[(u64, Answer)]) -> Answer {
    answers.iter().map(|it| it.1).max().unwrap_or(Answer::No)
}

/// One call, and the rest of its function.
pub(super) struct CallContext {
    /// Whether the call takes a lock.
    pub takes: Answer,
    /// Whether it releases one.
    pub releases: Answer,
    /// Of all the function's other calls.
    pub other_takes: Answers,
    /// Of the calls that can follow it.
    pub later_releases: Answers,
    /// Whether the function can come to it again.
    pub repeats: bool,
    pub function_bytes: u64,
}

pub(super) struct MachineCode {
    decode: fn(&[u8], u64) -> Vec<Instruction>,
    segments: Vec<(u64, &'static [u8])>,
    /// They say where each function is, and `strip` leaves them.
    unwind_tables: (Option<ParsedEhFrameHdr<Reader>>, EhFrame<Reader>, BaseAddresses),
    /// In order, for tables that have no index, as a static program's.
    functions: OnceCell<Vec<Range<u64>>>,
    file: &'static [u8],
    /// The symbol whose address the loader puts in each slot, and where it is if this file has it.
    slots: OnceCell<HashMap<u64, (&'static str, Option<u64>)>>,
    answers: RefCell<HashMap<(u64, Action, u32), Answer>>,
}

fn answer_for_import(name: &str, action: Action) -> Answer {
    let takes = name.ends_with("lock")
        && ["pthread_", "mtx_"].iter().any(|it| name.starts_with(it))
        || name.starts_with("pthread_cond_") && name.ends_with("wait");
    let does = match name.to_lowercase().contains("unlock") {
        true => Some(Action::Release),
        false => takes.then_some(Action::Take),
    };
    match does {
        Some(does) if does == action => Answer::Yes,
        None if !HARMLESS.split(' ').any(|it| it == name) => Answer::Perhaps,
        _ => Answer::No,
    }
}

fn read_slots(file: &'static [u8]) -> Option<HashMap<u64, (&'static str, Option<u64>)>> {
    let elf = Elf::parse(file).ok()?;
    let symbols = elf.dynamic_symbol_table()?;
    let slots = elf.dynamic_relocations()?.filter_map(|(slot, it)| {
        let RelocationTarget::Symbol(index) = it.target() else { return None };
        let symbol = symbols.symbol_by_index(index).ok()?;
        Some((slot, (symbol.name().ok()?, symbol.is_definition().then(|| symbol.address()))))
    });
    Some(slots.collect())
}

impl MachineCode {
    pub(super) fn read(elf: &Elf) -> Option<Self> {
        let decode = match elf.architecture() {
            Architecture::X86_64 => decode_x86,
            Architecture::Aarch64 => decode_aarch64,
            _ => return None,
        };
        let (index, table) =
            (elf.section_by_name(".eh_frame_hdr"), elf.section_by_name(".eh_frame")?);
        let bases = BaseAddresses::default()
            .set_eh_frame_hdr(index.as_ref().map_or(0, |it| it.address()))
            .set_eh_frame(table.address());
        let index = index
            .and_then(|it| EhFrameHdr::new(it.data().ok()?, LittleEndian).parse(&bases, 8).ok());
        Some(Self {
            decode,
            segments: elf
                .segments()
                .filter_map(|it| Some((it.address(), it.data().ok()?)))
                .collect(),
            unwind_tables: (index, EhFrame::new(table.data().ok()?, LittleEndian), bases),
            functions: OnceCell::new(),
            file: elf.data(),
            slots: OnceCell::new(),
            answers: RefCell::default(),
        })
    }

    pub(super) fn function_at(&self, address: u64) -> Option<Range<u64>> {
        let (index, table, bases) = &self.unwind_tables;
        if let Some(index) = index.as_ref().and_then(ParsedEhFrameHdr::table) {
            let entry =
                index.fde_for_address(table, bases, address, EhFrame::cie_from_offset).ok()?;
            return Some(entry.initial_address()..entry.end_address()).filter(|it| !it.is_empty());
        }
        let functions = self.functions.get_or_init(|| {
            let (mut entries, mut functions) = (table.entries(bases), vec![]);
            while let Ok(Some(entry)) = entries.next() {
                let CieOrFde::Fde(entry) = entry else { continue };
                let entry = entry.parse(EhFrame::cie_from_offset);
                functions.extend(entry.map(|it| it.initial_address()..it.end_address()));
            }
            functions.sort_unstable_by_key(|it| it.start);
            functions
        });
        let before = &functions[..functions.partition_point(|it| it.start <= address)];
        before.last().filter(|it| it.contains(&address)).cloned()
    }

    /// What is loaded from `address` to the end of its segment.
    pub(super) fn bytes_from(&self, address: u64) -> &'static [u8] {
        let rest = self.segments.iter().find_map(|&(start, bytes)| {
            bytes.get(address.checked_sub(start)? as usize..).filter(|rest| !rest.is_empty())
        });
        rest.unwrap_or_default()
    }

    fn instructions(&self, range: &Range<u64>) -> Vec<Instruction> {
        let code = self.bytes_from(range.start).get(..(range.end - range.start) as usize);
        (self.decode)(code.unwrap_or_default(), range.start)
    }

    /// Each call of the function that `return_address` is in: where it returns to, and where it goes.
    pub(super) fn calls_around(&self, return_address: u64) -> Vec<(u64, Target)> {
        let function = self.function_at(return_address.saturating_sub(1)).unwrap_or_default();
        let calls = self.instructions(&function).into_iter().filter_map(|it| match it.flow {
            Flow::Call(target) if target != Target::Unknown => Some((it.end, target)),
            _ => None,
        });
        calls.collect()
    }

    /// Where the call that returns there went.
    pub(super) fn callee(&self, return_address: u64) -> Option<Target> {
        // The lengths of a call on aarch64, and of the two on x86-64 that say where they go.
        [4, 5, 6].into_iter().find_map(|bytes| {
            match self.instructions(&(return_address.checked_sub(bytes)?..return_address))[..] {
                [Instruction { flow: Flow::Call(target), end, .. }] if end == return_address => {
                    Some(target).filter(|&it| it != Target::Unknown)
                }
                _ => None,
            }
        })
    }

    /// Whether a call to `target` takes a pthread lock, and keeps it.
    pub(super) fn takes_lock(&self, target: Target) -> bool {
        let [takes, releases] =
            [Action::Take, Action::Release].map(|it| self.answer(target, it, CALL_DEPTH));
        takes == Answer::Yes && releases != Answer::Yes
    }

    /// `None` unless a call returns to `return_address`.
    pub(super) fn call_context(&self, return_address: u64) -> Option<CallContext> {
        let function = self.function_at(return_address.checked_sub(1)?)?;
        let instructions = self.instructions(&function);
        let call = instructions.iter().find(|it| it.end == return_address)?;
        let Flow::Call(callee) = call.flow else { return None };
        let (later_releases, reached) =
            self.follow(&instructions, return_address, Action::Release, CALL_DEPTH);
        let (mut other_takes, _) =
            self.follow(&instructions, function.start, Action::Take, CALL_DEPTH);
        other_takes.retain(|&(end, _)| end != return_address);
        Some(CallContext {
            takes: self.answer(callee, Action::Take, CALL_DEPTH),
            releases: self.answer(callee, Action::Release, CALL_DEPTH),
            other_takes,
            later_releases,
            repeats: reached.contains(&call.start),
            function_bytes: function.end - function.start,
        })
    }

    /// The calls that may do `action`, and all the addresses, that can be reached from `start`.
    fn follow(
        &self,
        function: &[Instruction],
        start: u64,
        action: Action,
        depth: u32,
    ) -> (Answers, HashSet<u64>) {
        let find = |address| function.binary_search_by_key(&address, |it| it.start).ok();
        // What lies past the last jump or return never comes back: it reports an error.
        let last = function.iter().rposition(|it| matches!(it.flow, Flow::Jump(_) | Flow::End));
        let (mut answers, mut reached, mut ahead) = (vec![], HashSet::new(), vec![start]);
        while let Some(address) = ahead.pop() {
            let Some(index) = find(address).filter(|_| reached.insert(address)) else { continue };
            let Instruction { end, flow, .. } = function[index];
            let answer = match flow {
                Flow::Jump(Target::Address(to)) | Flow::Branch(to) if find(to).is_some() => {
                    ahead.push(to);
                    Answer::No
                }
                Flow::Call(target) | Flow::Jump(target) => self.answer(target, action, depth),
                Flow::Branch(to) => self.answer(Target::Address(to), action, depth),
                Flow::Next | Flow::End => Answer::No,
            };
            // A branch out of a function is mostly to its handling of errors.
            let is_error = matches!(flow, Flow::Branch(_)) || last.is_some_and(|it| index > it);
            if answer == Answer::Yes || answer == Answer::Perhaps && !is_error {
                answers.push((end, answer));
            }
            if !matches!(flow, Flow::Jump(_) | Flow::End) {
                ahead.push(end);
            }
        }
        (answers, reached)
    }

    /// What `target` leads to through the loader's slots, directly or by a stub.
    pub(super) fn symbol(&self, target: Target) -> Option<(&'static str, Option<u64>)> {
        const STUB_BYTES: u64 = 20;
        let slot = match target {
            Target::Slot(slot) => slot,
            Target::Address(stub) => {
                let instructions = self.instructions(&(stub..stub.saturating_add(STUB_BYTES)));
                let first = instructions.iter().find(|it| it.flow != Flow::Next)?;
                let Flow::Jump(Target::Slot(slot)) = first.flow else { return None };
                slot
            }
            Target::Unknown => return None,
        };
        self.slots.get_or_init(|| read_slots(self.file).unwrap_or_default()).get(&slot).copied()
    }

    fn answer(&self, target: Target, action: Action, depth: u32) -> Answer {
        let address = match (self.symbol(target), target) {
            (Some((_, Some(address))), _) | (None, Target::Address(address)) => address,
            (Some((name, None)), _) => return answer_for_import(name, action),
            _ => return Answer::Perhaps,
        };
        if let Some(&known) = self.answers.borrow().get(&(address, action, depth)) {
            return known;
        }
        let function = self.function_at(address).filter(|it| it.end - it.start <= CALLEE_BYTES);
        let Some(function) = function.filter(|_| depth > 0) else { return Answer::Perhaps };
        let answer =
            surest(&self.follow(&self.instructions(&function), address, action, depth - 1).0);
        self.answers.borrow_mut().insert((address, action, depth), answer);
        answer
    }
}
