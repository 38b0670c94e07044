//! Telling a wrapper, which takes a lock for its caller, from the code that needs the lock.
//!
//! A wrapper returns with the lock still held, and its machine code mostly shows that. Where that leaves
//! doubt, its use decides: different callers bring it different locks. A wrapper for unlocking is the
//! reverse: it releases a lock that it did not take.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use super::lock_names::names_a_lock_call;
use super::machine_code::{Answer, surest};
use super::symbols::{Call, CodeAddress, Symbols};

/// A lock with fewer acquisitions has too few paths to show who its callers are.
const WELL_SAMPLED: u64 = 16;
/// A longer function does more than lock. Checks and their messages fit in this.
const WRAPPER_BYTES: u64 = 256;

/// A way by which a lock was taken.
pub(super) struct Taking<'a> {
    pub lock: usize,
    pub weight: u64,
    /// The innermost first, with no zeros.
    pub frames: &'a [u64],
}

#[derive(Default)]
pub(super) struct Wrappers {
    /// For the frames that lead to a pthread lock: whether their callers choose it.
    is_callers_choice: HashMap<CodeAddress, bool>,
    /// Those by which acquisitions were counted. Any other may be a release.
    counted: HashSet<CodeAddress>,
    /// The frames that the C library calls, such as `main`. They have nobody to lock for.
    entries: HashSet<CodeAddress>,
    /// How many of a frame's calls, from the innermost, are in wrappers.
    counts: RefCell<HashMap<u64, usize>>,
}

impl Wrappers {
    /// Works outwards, so that no code is read beyond the sites.
    pub(super) fn find(mut takings: Vec<Taking>, symbols: &Symbols) -> Self {
        let mut wrappers = Self::default();
        loop {
            takings.retain(|taking| !taking.frames.is_empty());
            if takings.is_empty() {
                return wrappers;
            }
            let mut through = HashMap::<u64, Vec<&Taking>>::new();
            takings.iter().for_each(|it| through.entry(it.frames[0]).or_default().push(it));
            for (frame, takings) in through {
                let address = symbols.address(frame);
                *wrappers.is_callers_choice.entry(address).or_default() |=
                    callers_choose_the_lock(&takings, symbols);
                if takings.iter().any(|it| it.weight > 0) {
                    wrappers.counted.insert(address);
                }
                let is_entry =
                    |it: &&Taking| it.frames.get(1).is_some_and(|&it| symbols.is_c_library(it));
                if takings.iter().all(is_entry) {
                    wrappers.entries.insert(address);
                }
            }
            wrappers.counts.get_mut().clear();
            takings.retain(|it| wrappers.site_in(it.frames[0], symbols).is_none());
            takings.iter_mut().for_each(|it| it.frames = &it.frames[1..]);
        }
    }

    /// The innermost of the calls of `frame` that is not in a wrapper.
    pub(super) fn site_in(&self, frame: u64, symbols: &Symbols) -> Option<Call> {
        symbols.calls(frame).get(self.count(frame, symbols)).cloned()
    }

    pub(super) fn has(&self, frame: u64, call: &Call, symbols: &Symbols) -> bool {
        match symbols.calls(frame).iter().position(|it| it == call) {
            Some(depth) if depth < self.count(frame, symbols) => true,
            Some(depth) if symbols.is_in_system_source(frame, depth) => true,
            _ => call.function.as_deref().is_some_and(names_a_lock_call),
        }
    }

    fn count(&self, frame: u64, symbols: &Symbols) -> usize {
        *self.counts.borrow_mut().entry(frame).or_insert_with(|| {
            let depths = 0..symbols.calls(frame).len();
            depths.take_while(|&depth| self.is_wrapper(frame, depth, symbols)).count()
        })
    }

    fn is_wrapper(&self, frame: u64, depth: usize, symbols: &Symbols) -> bool {
        let (calls, address) = (symbols.calls(frame), symbols.address(frame));
        let function = &calls[depth].function;
        if symbols.is_in_system_source(frame, depth)
            || function.as_deref().is_some_and(names_a_lock_call)
        {
            return true;
        }
        let is_callers_choice = self.is_callers_choice.get(&address).copied();
        let is_chosen = is_callers_choice == Some(true);
        let Some(call) = symbols.call_context(frame) else { return is_chosen };
        let is_counted = self.counted.contains(&address);
        // A callee that does both is the site, even if it has left the stack by ending in a jump.
        let is_lock_call = (call.takes == Answer::Yes) != (call.releases == Answer::Yes);
        let may_be_one =
            is_callers_choice.is_some() && call.takes.min(call.releases) != Answer::Yes;
        if !(is_counted || is_lock_call || may_be_one) {
            return false;
        }
        let mut counterparts = call.later_releases.clone();
        if !is_counted && call.releases != Answer::No {
            counterparts.extend(&call.other_takes);
        }
        if depth + 1 < calls.len() {
            // It was inlined, so it is a wrapper if those are all in other functions' code.
            return !counterparts.iter().any(|&(offset, _)| {
                symbols.calls_beside(frame, offset).iter().any(|it| it.function == *function)
            });
        }
        !self.entries.contains(&address)
            && match surest(&counterparts) {
                Answer::No => is_chosen || call.function_bytes <= WRAPPER_BYTES && !call.repeats,
                Answer::Perhaps => is_chosen,
                Answer::Yes => false,
            }
    }
}

/// Of `takings` that have one innermost frame. If they all have one caller too, that may be another layer
/// of wrapping, and its callers are asked.
fn callers_choose_the_lock(takings: &[&Taking], symbols: &Symbols) -> bool {
    let mut weights = HashMap::<usize, u64>::new();
    for taking in takings {
        let weight = weights.entry(taking.lock).or_default();
        *weight = weight.saturating_add(taking.weight);
    }
    weights.retain(|_, weight| *weight >= WELL_SAMPLED);
    if weights.len() < 2 {
        return false;
    }
    for depth in 1.. {
        let sampled = takings.iter().filter(|it| weights.contains_key(&it.lock));
        let pairs =
            Vec::from_iter(sampled.filter_map(|it| Some((*it.frames.get(depth)?, it.lock))));
        let Some(&(first, _)) = pairs.first() else { break };
        if pairs.iter().any(|&(caller, _)| caller != first) {
            return fall_apart(&pairs);
        }
        let caller = symbols.call_context(first);
        if caller.is_none_or(|it| it.repeats || surest(&it.later_releases) == Answer::Yes) {
            break;
        }
    }
    false
}

/// Whether the callers form groups that have no lock in common. Those of a sharded table do not.
fn fall_apart(pairs: &[(u64, usize)]) -> bool {
    let (mut locks_of, mut callers_of) = (HashMap::<_, Vec<_>>::new(), HashMap::<_, Vec<_>>::new());
    for &(caller, lock) in pairs {
        locks_of.entry(caller).or_default().push(lock);
        callers_of.entry(lock).or_default().push(caller);
    }
    let mut reached = Vec::from_iter(pairs.first().map(|&(caller, _)| caller));
    while let Some(caller) = reached.pop() {
        for lock in locks_of.remove(&caller).unwrap_or_default() {
            reached.extend(callers_of.remove(&lock).unwrap_or_default());
        }
    }
    !locks_of.is_empty()
}

#[test]
fn callers_fall_apart_unless_shared_locks_join_them() {
    assert!(fall_apart(&[(1, 10), (2, 10), (3, 11), (3, 12)]));
    assert!(!fall_apart(&[(1, 10), (2, 10), (2, 11), (3, 11), (3, 12)]));
}

#[test]
fn frames_that_no_acquisition_came_by_are_judged_by_their_code() {
    use object::{Object, ObjectSymbol};
    let source = "#include <pthread.h>
        #include <stdlib.h>
        #define APART __attribute__((noinline, noipa))
        pthread_mutex_t m; volatile int work;
        APART void f_take(void) { if (pthread_mutex_lock(&m)) abort(); }
        APART void f_give(void) { if (pthread_mutex_unlock(&m)) abort(); }
        APART void f_direct(void) { pthread_mutex_lock(&m); pthread_mutex_unlock(&m); work++; }
        APART void f_wrapped(void) { f_take(); f_give(); work++; }
        APART void f_outer(void) { f_wrapped(); work++; }
        APART void f_other(void) { work = rand(); }";
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a.c"), source).unwrap();
    let mut compiler = std::process::Command::new("cc");
    compiler.args(["-O1", "-shared", "-fPIC", "a.c"]).current_dir(&folder);
    assert!(compiler.status().unwrap().success());
    let path = folder.path().join("a.out");
    let elf = super::debug_info::open(&path).unwrap();
    // SAFETY: it is all atomics, and starts as zeros.
    let shared = unsafe { Box::new_zeroed().assume_init() };
    let mut symbols = Symbols::new(&shared);
    let file = symbols.add_file(&path, Some(elf.data()));
    let wrappers = Wrappers::default();
    let mut found = Vec::from_iter(elf.symbols().filter_map(|function| {
        let name = function.name().ok().filter(|it| it.starts_with("f_"))?;
        let mut frames = (1..=function.size()).map(|it| file + function.address() + it);
        frames.any(|it| wrappers.has(it, &symbols.calls(it)[0], &symbols)).then_some(name)
    }));
    found.sort_unstable();
    assert_eq!(found, ["f_give", "f_take"]);
}
