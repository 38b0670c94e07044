//! Meeting one of the program's locks: whether it is to be swapped, and which gate it gets.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use lockbench_lock_impls::Atomic;

use super::call::Call;
use super::gate::Holder;
use super::{DISABLED_OWNER, Gate, GlibcLock, Host, Tagged, moves};
use crate::layout::Route;

/// Why a call meets a lock.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// A plain lock call, from this return address. No other gives a lock a gate.
    Lock(usize),
    /// A mutex's trylock, which waits for nobody. It is refused with `Route::Tried` if it would have to.
    Try,
    /// To unlock it, or to wait on a condition, so it is probably held.
    Release,
    Other,
}

/// What differs between a mutex and a rwlock.
pub trait Kind<H: Host> {
    type Lock: GlibcLock<H>;

    /// That costs two system calls for each new lock.
    const IS_MET_WITHOUT_SIGNALS: bool = false;

    /// Clears what a stranger has of another gate, besides its tag and its note.
    fn forget_former_life(_: &Self::Lock) {}
    /// Makes a free lock look held, and says whether it was free.
    fn disable(me: &H::Thread, lock: &Self::Lock) -> bool;
    /// Makes a disabled lock what glibc would have made it for `holders`. No other thread is using it.
    fn restore(me: &H::Thread, lock: &Self::Lock, holders: impl Iterator<Item = Holder>);
}

/// The lock's gate, or why glibc is to have it.
#[inline(always)]
pub fn find<H: Host, K: Kind<H>>(
    call: &Call<H>,
    lock: &K::Lock,
    purpose: Purpose,
) -> Result<&'static Gate<H>, Route> {
    // Acquire: pairs with the last store of `meet`, so the gate is whole.
    match H::read_tag(call.me, call.address, lock.tag().load(Acquire)) {
        Tagged::Gated(gate) => Ok(gate),
        _ => meet::<H, K>(call, lock, purpose),
    }
}

#[inline(never)]
fn meet<H: Host, K: Kind<H>>(
    call: &Call<H>,
    lock: &K::Lock,
    purpose: Purpose,
) -> Result<&'static Gate<H>, Route> {
    let (me, address) = (call.me, call.address);
    if lock.is_special() {
        return Err(Route::SpecialKind);
    }
    let busy = H::make_tag(me, address, Tagged::Busy);
    loop {
        let tag = lock.tag().load(Acquire);
        let is_stranger = match H::read_tag(me, address, tag) {
            Tagged::Stranger => true,
            Tagged::Open => false,
            Tagged::PastLimit => return Err(Route::PastLimit),
            Tagged::Gated(gate) => return Ok(gate),
            // Whoever is meeting it is about to take it, or has it.
            Tagged::Busy if purpose == Purpose::Try => return Err(Route::Tried),
            Tagged::Busy => {
                H::wait_until(|| lock.tag().load(Relaxed) != busy);
                continue;
            }
        };
        // A process without this library may be next to use it, so it is to bear no trace of a gate.
        let is_shared = is_stranger && !H::is_private(address);
        if is_shared && tag == 0 {
            return Err(Route::SpecialKind);
        }
        let is_chosen = !is_shared
            && matches!(purpose, Purpose::Lock(at) if H::is_chosen(me, address, at, is_stranger));
        if !is_chosen && !is_stranger {
            return Err(Route::NotChosen);
        }
        let adopt = || {
            lock.tag().compare_exchange(tag, busy, Acquire, Relaxed).ok()?;
            if is_stranger {
                if lock.owner().load(Relaxed) == DISABLED_OWNER {
                    moves::mend::<H, K>(call, lock, tag, purpose == Purpose::Release);
                }
                lock.note().store(0, Relaxed);
                K::forget_former_life(lock);
            }
            let (tag, found) = match is_chosen.then(|| H::gate_at(me, address)) {
                _ if is_shared => (0, Err(Route::SpecialKind)),
                None => (H::make_tag(me, address, Tagged::Open), Err(Route::NotChosen)),
                Some(None) => (H::make_tag(me, address, Tagged::PastLimit), Err(Route::PastLimit)),
                Some(Some(gate)) => (H::make_tag(me, address, Tagged::Gated(gate)), Ok(gate)),
            };
            if let Ok(gate) = found {
                gate.begin_life(tag, || is_stranger && H::may_disable() && K::disable(me, lock));
            }
            lock.tag().store(tag, Release);
            Some(found)
        };
        if let Some(found) =
            if K::IS_MET_WITHOUT_SIGNALS { H::without_signals(adopt) } else { adopt() }
        {
            return found;
        }
    }
}
