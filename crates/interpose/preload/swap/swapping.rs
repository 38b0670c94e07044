//! One process's gates and participants.

use std::iter::successors;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use lockbench_lock_impls::{Family, Setup};

use super::driver::{self, Driver};
use super::host::{Gate, GateData, Holds};
use super::participant::Participant;
use crate::layout::mix;
use crate::{arena, claim, process, system};

/// The participants of a lock that does not grow with their number.
const PLENTY: usize = 4096;
const CHAINS_OF_GATES: usize = 1 << 16;

/// How many threads are making a lock's state. Making it may take a global lock, which a child that
/// was forked meanwhile would wait for in vain.
static MAKING_STATE: AtomicUsize = AtomicUsize::new(0);

pub struct Swapping {
    /// Whether the lock's waiters stay on their CPUs.
    pub spins: bool,
    gates: &'static [AtomicPtr<Gate>],
    /// `None` if the process can swap nothing, and only mends the locks that it inherited.
    lock: Option<(&'static Driver, Setup)>,
    /// Those of one node are together.
    participants: &'static [AtomicPtr<Participant>],
    pub nodes: usize,
    /// No participant has this number or a higher one.
    made_below: AtomicUsize,
}

impl Swapping {
    /// Null if nothing was ever swapped.
    pub fn new() -> *mut Self {
        static WITHOUT_LOCK: Swapping = Swapping {
            spins: false,
            gates: &[],
            lock: None,
            participants: &[],
            nodes: 1,
            made_below: AtomicUsize::new(0),
        };
        let Some((driver, request)) = driver::chosen() else { return ptr::null_mut() };
        if MAKING_STATE.load(Relaxed) != 0 || !arena::is_below(3) {
            return ptr::from_ref(&WITHOUT_LOCK).cast_mut();
        }
        let about = &driver.about;
        let shared = process::shared().filter(|_| about.follows_domain);
        let most = about.max_threads.or(request.max_threads()).unwrap_or(usize::MAX);
        let nodes = shared.map_or(1, |shared| shared.nodes.load(Relaxed) as usize).clamp(1, most);
        let per_node = match about.family {
            // These look at every participant's words, so a spare one would slow them.
            Family::Registers => request.threads,
            _ if driver.is_portable && !about.follows_domain => PLENTY.max(request.threads),
            _ => 2 * request.threads,
        };
        let per_node = per_node.min(most / nodes).max(1);
        let setup = Setup::on_nodes(&Vec::from_iter((0..nodes * per_node).map(|it| it / per_node)));
        let tuned = |setup: Setup, (name, value): &(String, u32)| setup.with_tuning(name, *value);
        let swapping = arena::keep(Self {
            spins: about.follows_wait_policy && about.family != Family::Blocking,
            gates: arena::null_pointers(CHAINS_OF_GATES),
            lock: Some((driver, request.tune.iter().fold(setup, tuned))),
            participants: arena::null_pointers(nodes * per_node),
            nodes,
            made_below: AtomicUsize::new(0),
        });
        ptr::from_ref(swapping).cast_mut()
    }

    fn participant(&self, number: usize) -> Option<&'static Participant> {
        // SAFETY: it was whole when it was stored, and is never freed.
        unsafe { self.participants[number].load(Acquire).as_ref() }
    }

    /// The holds of every participant whose visitor bit is in `mask`.
    pub fn visitors(&self, mask: u64) -> impl Iterator<Item = &'static Holds> {
        let below = self.made_below.load(Acquire);
        let numbers = bits(mask).flat_map(move |bit| (bit..below).step_by(64));
        numbers.filter_map(|number| Some(&self.participant(number)?.holds))
    }

    /// The caller has marked the lock at `address` as busy, so no other thread adds a gate for it.
    pub fn gate_at(&'static self, address: usize) -> Option<&'static Gate> {
        let (driver, setup) = self.lock.as_ref()?;
        let chain = &self.gates[(mix(address as u64) >> 32) as usize % self.gates.len()];
        // SAFETY: a gate is whole when it is linked, and is never freed.
        let follow = |link: &AtomicPtr<Gate>| unsafe { link.load(Acquire).as_ref() };
        let mut gates = successors(follow(chain), |gate: &&'static Gate| follow(&gate.data.next));
        if let Some(gate) = gates.find(|gate| gate.data.address == address) {
            return Some(gate);
        }
        if !arena::is_below(2) {
            return None;
        }
        let locals = arena::null_pointers(if driver.is_portable { 0 } else { setup.threads() });
        let gate = Gate::new(GateData { locals, swapping: self, address, next: <_>::default() });
        let gate = system::keeping_errno(|| (driver.make_gate)(gate, setup));
        let _ = chain.fetch_update(Release, Acquire, |first| {
            gate.data.next.store(first, Relaxed);
            Some(ptr::from_ref(gate).cast_mut())
        });
        Some(gate)
    }

    pub fn node_here(&self) -> usize {
        let node = || process::shared()?.node_of_cpu.get(system::cpu()?);
        let node = if self.nodes > 1 { node() } else { None };
        node.map_or(0, |node| usize::from(node.load(Relaxed)) % self.nodes)
    }

    pub fn numbers_on(&self, node: usize) -> std::ops::Range<usize> {
        let per_node = self.participants.len() / self.nodes;
        node * per_node..(node + 1) * per_node
    }

    /// A participant's state for the lock of `gate`, if there is room.
    pub fn make_local(&self, gate: &Gate, number: usize) -> Option<*mut ()> {
        let (driver, setup) = self.lock.as_ref().filter(|_| arena::is_below(3))?;
        MAKING_STATE.fetch_add(1, SeqCst);
        // SAFETY: the gate is this driver's.
        let local = system::keeping_errno(|| unsafe { (driver.make_local)(gate, setup, number) });
        MAKING_STATE.fetch_sub(1, SeqCst);
        Some(local)
    }

    pub fn borrow(&self, node: usize) -> Option<&'static Participant> {
        self.numbers_on(node).find_map(|number| match self.participant(number) {
            Some(participant) => participant.take_over().then_some(participant),
            None if arena::is_below(3) => self.make(number),
            None => None,
        })
    }

    fn make(&self, number: usize) -> Option<&'static Participant> {
        let new = Participant::new(number);
        self.made_below.fetch_max(number + 1, SeqCst);
        let address = ptr::from_ref(new).cast_mut();
        let place = &self.participants[number];
        let is_first = place.compare_exchange(ptr::null_mut(), address, Release, Relaxed).is_ok();
        if !is_first {
            claim::give_up(&new.claim);
        }
        is_first.then_some(new)
    }
}

/// The numbers of the bits that are set.
fn bits(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = mask.checked_ilog2()?;
        mask ^= 1 << bit;
        Some(bit as usize)
    })
}
