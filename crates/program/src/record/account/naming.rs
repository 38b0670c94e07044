//! The calls of a stack by name, and which of them is the site: the first in the program's own code.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::words::{Says, says};
use crate::record::Sites;
use crate::record::lock_names::without_brackets;
use crate::record::sampler::{History, Place};
use crate::record::symbols::{Call, demangled};

/// Where the system and a language keep their locks. No site is in these.
const SYSTEM_FILES: [&str; 14] = [
    "libc.so",
    "libc-",
    "libpthread",
    "ld-",
    "libstdc++",
    "libc++",
    "libgcc_s",
    "[vdso]",
    "libabsl",
    "libgomp",
    "libomp",
    "libjvm",
    "libpython",
    "libnsync",
];
/// The same, for those that are linked in.
const SYSTEM_FUNCTIONS: [&str; 22] = [
    "std::",
    "core::",
    "alloc::",
    "absl::",
    "parking_lot",
    "lock_api::",
    "spin::",
    "__",
    "_IO_",
    "_int_",
    "pthread_",
    "sem_",
    "mtx_",
    "cnd_",
    "futex_",
    "do_futex_",
    "syscall",
    "sched_yield",
    "clock_nanosleep",
    "nanosleep",
    "usleep",
    "flock",
];
/// Of the frames beneath Java's or Python's, so many are the lock's. The rest are the interpreter's.
const FRAMES_BENEATH_RUNTIME: usize = 4;
/// The place of a call that is known only from its caller's code.
const IMPORTED: &str = "imported";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Owner {
    /// The preloaded library.
    Lockbench,
    System,
    /// The program's, and all that it does is take locks for its callers.
    Wrapper,
    Program,
}

pub(super) struct NamedCall {
    pub call: Call,
    pub owner: Owner,
    pub says: Option<Says>,
    /// Which of the native frames it is in; `None` for Java's and Python's.
    pub frame: Option<usize>,
}

/// The innermost first.
#[derive(Default)]
pub(super) struct NamedStack(pub Vec<NamedCall>);

/// Where time was lost, and the calls that led there.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Whereabouts {
    pub site: String,
    /// The site's function, or the site if that has no name.
    pub function: String,
    pub calls: Vec<String>,
}

pub(super) struct Namer<'a, 'b> {
    sites: &'a mut Sites<'b>,
    history: &'a History,
    /// The upper bits by which `sites` knows each image.
    files: FxHashMap<usize, u64>,
    stacks: FxHashMap<u32, Rc<NamedStack>>,
}

fn is_system_function(function: &str) -> bool {
    let name = without_brackets(function);
    SYSTEM_FUNCTIONS.iter().any(|it| name.starts_with(it))
}

impl<'a, 'b> Namer<'a, 'b> {
    pub(super) fn new(sites: &'a mut Sites<'b>, history: &'a History) -> Self {
        Self { sites, history, files: FxHashMap::default(), stacks: FxHashMap::default() }
    }

    fn add_frame(
        &mut self,
        to: &mut NamedStack,
        (index, frame): (usize, u64),
        owner: Option<Owner>,
    ) {
        for call in self.sites.symbols().calls(frame).iter() {
            let owner = owner.unwrap_or_else(|| match &call.function {
                Some(function) if is_system_function(function) => Owner::System,
                _ if self.sites.is_wrapper(frame, call) => Owner::Wrapper,
                _ => Owner::Program,
            });
            let says =
                call.function.as_deref().filter(|_| owner != Owner::Lockbench).and_then(says);
            to.0.push(NamedCall { call: call.clone(), owner, says, frame: Some(index) });
        }
    }

    /// Of a call path of the preloaded library's.
    pub(super) fn path(&mut self, frames: &[u64]) -> NamedStack {
        let mut named = NamedStack::default();
        let frames = frames.iter().copied().take_while(|&frame| frame != 0);
        frames.enumerate().for_each(|frame| self.add_frame(&mut named, frame, None));
        named
    }

    /// Of a hold that began at the frame `taken_at`, and ended by the path `frames`.
    pub(super) fn hold(&mut self, taken_at: u64, frames: &[u64]) -> NamedStack {
        let mut function =
            |frame| self.sites.symbols().calls(frame).last().and_then(|it| it.function.clone());
        // A function that ends by unlocking has left the stack by then.
        let is_same = function(taken_at).is_some_and(|it| Some(it) == function(frames[0]));
        let taken_at = Vec::from_iter(Some(taken_at).filter(|&it| it != 0));
        self.path(&[&taken_at, &frames[usize::from(is_same)..]].concat())
    }

    pub(super) fn places(&mut self, places: &[Place]) -> NamedStack {
        let (images, mut named) = (&self.history.stacks.images, NamedStack::default());
        for (index, &place) in places.iter().enumerate() {
            let Some((number, image)) = place.image().zip(images.at(place)) else { break };
            let file = || self.sites.symbols().add_file(&image.path, image.bytes);
            let frame = *self.files.entry(number).or_insert_with(file) | place.address();
            let owner = match image.name() {
                name if name.starts_with("liblockbench") => Some(Owner::Lockbench),
                name if SYSTEM_FILES.iter().any(|it| name.starts_with(it)) => Some(Owner::System),
                _ => None,
            };
            // A function that ends by jumping to another has no frame, and the other may have no name.
            let inner = named.0.last().filter(|_| places[index - 1].image() != place.image());
            if let Some(inner) = inner.filter(|it| it.owner != Owner::Program)
                && let Some((callee, _)) =
                    image.code().and_then(|it| it.symbol(it.callee(place.address())?))
                && let callee = demangled(callee)
                && (inner.owner == Owner::Lockbench
                    || !inner.call.function.as_ref().is_some_and(|it| it.ends_with(&callee)))
            {
                let (says, place) = (says(&callee), IMPORTED.to_owned());
                let call = Call { function: Some(callee), place };
                named.0.push(NamedCall { call, owner: Owner::System, says, frame: inner.frame });
            }
            self.add_frame(&mut named, (index, frame), owner);
        }
        named
    }

    /// Of one of the sampler's stacks.
    pub(super) fn stack(&mut self, number: u32) -> Rc<NamedStack> {
        if let Some(named) = self.stacks.get(&number) {
            return named.clone();
        }
        let stacks = &self.history.stacks;
        let stack = &stacks.all[number];
        let mut named = self.places(&stack.places);
        if !stack.runtime_calls.is_empty() {
            let is_eval = |it: &NamedCall| {
                it.call.function.as_ref().is_some_and(|it| it.contains("PyEval_Eval"))
            };
            let is_python = |it: &u32| stacks.runtime_calls[*it].call.place.contains(".py");
            let end = named.0.iter().position(|it| {
                is_eval(it)
                    || it.frame >= Some(2 * FRAMES_BENEATH_RUNTIME)
                        && stack.runtime_calls.iter().any(is_python)
            });
            named.0.truncate(end.unwrap_or(usize::MAX));
            named
                .0
                .iter_mut()
                .filter(|it| it.owner != Owner::Lockbench)
                .for_each(|it| it.owner = Owner::System);
        }
        named.0.extend(stack.runtime_calls.iter().map(|&number| {
            let called = &stacks.runtime_calls[number];
            let owner = if called.is_library { Owner::System } else { Owner::Program };
            // In these Python builds its events, queues and joins out of locks.
            let rests = ["threading.py", "queue.py", "queues.py", "thread.py", "pool.py"]
                .iter()
                .any(|file| called.call.place.starts_with(file));
            let is_innermost = Some(&number) == stack.runtime_calls.first();
            let says = match called.call.function.as_deref() {
                _ if rests && called.is_library => is_innermost.then_some(Says::Rest),
                function => function.and_then(says),
            };
            NamedCall { call: called.call.clone(), owner, says, frame: None }
        }));
        self.stacks.entry(number).or_insert(Rc::new(named)).clone()
    }
}

impl NamedStack {
    /// How many calls come before the program's first.
    fn system_calls(&self) -> usize {
        self.0.iter().take_while(|it| matches!(it.owner, Owner::System | Owner::Lockbench)).count()
    }

    /// The system's functions that the thread is in.
    pub(super) fn system_functions(&self) -> impl Iterator<Item = &str> {
        let system = self.0[..self.system_calls()].iter().filter(|it| it.owner == Owner::System);
        system.filter_map(|it| it.call.function.as_deref())
    }

    pub(super) fn is_in(&self, part_of_name: &str) -> bool {
        self.system_functions().any(|it| it.contains(part_of_name))
    }

    /// What the system's calls say, or else those in the program's first `frames`; and which call does.
    /// Within the system a rest is made of locks, so its word counts for more.
    pub(super) fn says(&self, frames: usize) -> Option<(Says, usize)> {
        self.says_from(0, frames)
    }

    /// The same of the program's calls alone.
    pub(super) fn program_says(&self, frames: usize) -> Option<(Says, usize)> {
        self.says_from(self.system_calls(), frames)
    }

    fn says_from(&self, first: usize, frames: usize) -> Option<(Says, usize)> {
        let (system, all) = (self.system_calls(), || self.0.iter().zip(0..).skip(first));
        let first_frame = self.0.get(system).and_then(|it| it.frame);
        let is_near = |it: &NamedCall| {
            it.frame.zip(first_frame).is_some_and(|(it, first)| it < first + frames)
        };
        let said = |(it, index): (&NamedCall, usize)| Some((it.says?, index));
        let rests = |it: &(Says, usize)| !matches!(it.0, Says::Lock(_));
        let near = all().take_while(|&(it, index)| index < system || is_near(it));
        all()
            .take(system - first)
            .filter_map(said)
            .find(rests)
            .or_else(|| near.filter_map(said).next())
    }

    /// The index of the site. Calls up to `lock_call` are the lock's own.
    pub(super) fn site_index(&self, lock_call: Option<usize>) -> Option<usize> {
        let is_own = |index: &usize| self.0[*index].owner == Owner::Program;
        let all = || 0..self.0.len();
        let beyond = all().filter(|&index| Some(index) > lock_call).find(is_own);
        let wrapper = || all().rfind(|&index| self.0[index].owner == Owner::Wrapper);
        // Without debug information, the program's code may all be inlined into the system's.
        let inner = || {
            all().find(|&index| self.0[index].owner != Owner::Lockbench && Some(index) > lock_call)
        };
        beyond.or_else(|| all().find(is_own)).or_else(wrapper).or_else(inner)
    }

    pub(super) fn whereabouts(&self, lock_call: Option<usize>) -> Whereabouts {
        let Some(index) = self.site_index(lock_call) else {
            let site = "unknown code".to_owned();
            return Whereabouts { function: site.clone(), calls: vec![site.clone()], site };
        };
        let call = &self.0[index].call;
        let mut site = call.to_string();
        // An offset in a stripped file says little, and the exported function above it says more.
        if call.function.is_none() {
            let own = self.0[index..].iter().take_while(|it| it.owner != Owner::System);
            site.extend(
                own.filter_map(|it| it.call.function.as_ref())
                    .next()
                    .map(|it| format!(" (via {it})")),
            );
        }
        let shown =
            self.0.iter().filter(|it| it.owner != Owner::Lockbench && it.call.place != IMPORTED);
        let calls = shown.map(|it| it.call.to_string()).collect();
        Whereabouts { function: call.function.clone().unwrap_or_else(|| site.clone()), site, calls }
    }
}
