//! Meeting a mutex: whether it is to be swapped, and which gate it gets.

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::choice::is_chosen;
use super::driver;
use super::mutex_gate::{DISABLED_OWNER, MutexGate};
use super::swapping::Swapping;
use super::tag::Tag;
use crate::glibc::Mutex;
use crate::layout::{Route, mix};
use crate::thread::Thread;
use crate::{arena, system};

/// The mutex's gate, or why glibc is to have it. Only a plain lock call, from `caller`, gives it one.
#[inline(always)]
pub fn find(
    me: &Thread,
    mutex: &Mutex,
    caller: Option<usize>,
) -> Result<&'static MutexGate, Route> {
    Tag::of(mutex).gate(me.key.get(), mutex).map_or_else(|| meet(me, mutex, caller), Ok)
}

#[inline(never)]
fn meet(me: &Thread, mutex: &Mutex, caller: Option<usize>) -> Result<&'static MutexGate, Route> {
    let Some(swapping) = me.swapper.swapping().filter(|_| !mutex.is_special()) else {
        return Err(Route::SpecialKind);
    };
    let busy = Tag::new(me, mutex, Tag::BUSY);
    loop {
        let tag = Tag::of(mutex);
        let is_stranger = match tag.unit(me, mutex) {
            None => true,
            Some(Tag::OPEN) => false,
            Some(Tag::PAST_LIMIT) => return Err(Route::PastLimit),
            Some(Tag::BUSY) => {
                system::wait_until(|| Tag::of(mutex) != busy);
                continue;
            }
            Some(_) => return tag.gate(me.key.get(), mutex).ok_or(Route::PastLimit),
        };
        let is_chosen = caller
            .is_some_and(|caller| is_chosen(me, ptr::from_ref(mutex).addr(), caller, is_stranger));
        if !is_chosen && !is_stranger {
            return Err(Route::NotChosen);
        }
        if !tag.replace(mutex, busy) {
            continue;
        }
        if is_stranger {
            mend(mutex, tag, swapping);
        }
        let address = ptr::from_ref(mutex).addr();
        let gate = if is_chosen { gate_at(address, swapping) } else { None };
        let without_gate = if is_chosen { Tag::PAST_LIMIT } else { Tag::OPEN };
        let tag = Tag::new(me, mutex, gate.map_or(without_gate, arena::unit_of));
        if let Some(gate) = gate {
            gate.begin_life(mutex, tag, is_stranger && driver::may_disable_words());
        }
        tag.write(mutex);
        return gate.ok_or(if is_chosen { Route::PastLimit } else { Route::NotChosen });
    }
}

/// Gives a mutex that was moved or inherited the state that it would have had under glibc.
fn mend(mutex: &Mutex, former: Tag, swapping: &Swapping) {
    mutex.spare[1].store(0, Relaxed);
    if mutex.owner.load(Relaxed) != DISABLED_OWNER {
        return;
    }
    let former = former.former_gate().filter(|gate| gate.address == ptr::from_ref(mutex).addr());
    let inherited = former.filter(|gate| !ptr::eq(gate.swapping, swapping));
    match inherited.and_then(|gate| gate.swapping.holder_at_fork(gate)) {
        Some((thread, depth)) => mutex.mark_held(thread, depth),
        None => {
            mutex.owner.store(0, Relaxed);
            mutex.word.store(0, Relaxed);
        }
    }
}

/// The caller has marked the mutex at `address` as busy, so no other thread adds a gate for it.
fn gate_at(address: usize, swapping: &'static Swapping) -> Option<&'static MutexGate> {
    let (driver, setup) = swapping.lock.as_ref()?;
    let chain = &swapping.gates[(mix(address as u64) >> 32) as usize % swapping.gates.len()];
    // SAFETY: a gate is whole when it is linked, and is never freed.
    let follow =
        |link: &std::sync::atomic::AtomicPtr<MutexGate>| unsafe { link.load(Acquire).as_ref() };
    let mut gates =
        std::iter::successors(follow(chain), |gate: &&'static MutexGate| follow(&gate.next));
    if let Some(gate) = gates.find(|gate| gate.address == address) {
        return Some(gate);
    }
    if !arena::is_below(2) {
        return None;
    }
    let gate = MutexGate::new(swapping, driver, setup.threads(), address);
    let gate = system::keeping_errno(|| (driver.make_gate)(gate, setup));
    let _ = chain.fetch_update(Release, Acquire, |first| {
        gate.next.store(first, Relaxed);
        Some(ptr::from_ref(gate).cast_mut())
    });
    Some(gate)
}
