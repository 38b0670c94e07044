//! The lock that was asked for, with its type put away.

use std::cell::UnsafeCell;
use std::ffi::c_int;
use std::hint::cold_path;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr};

use lockbench_lock_impls::catalogue::Visitor;
use lockbench_lock_impls::{About, ChosenWait, Lock, Rule, Setup};

use super::host::{Gate, Hold, Holds, RealProcess};
use super::protocol::{Access, Swapped, mutex, rwlock};
use super::{fences, libraries, tag};
use crate::exports::{mutexes, rwlocks};
use crate::glibc::{Mutex, Rwlock};
use crate::request::Swap;
use crate::{arena, thread};

/// Half of the arena is for gates. A lock may have a line or two for each thread.
const ARENA_BYTES_A_THREAD: usize = 2 << 20;
const LEAST_ARENA_BYTES: usize = 128 << 20;
const MOST_ARENA_BYTES: usize = 2 << 30;

const PLUGIN: &[u8] = Swap::PLUGIN.as_bytes();

static CHOSEN: OnceLock<(Driver, Swap)> = OnceLock::new();
static WAS_ASKED: AtomicBool = AtomicBool::new(false);

/// The functions take a gate that `make_gate` made.
pub struct Driver {
    pub about: About,
    pub is_portable: bool,
    pub make_gate: fn(Gate, &Setup) -> &'static Gate,
    pub make_local: unsafe fn(&Gate, &Setup, usize) -> *mut (),
    acquire: unsafe fn(&Hold, &Gate, Access),
    release: unsafe fn(&Hold),
    /// Puts the lock's own quick paths in front of the commonest calls.
    redirect: fn(),
}

impl Driver {
    fn of<L: Lock>() -> Self {
        #[repr(C)]
        struct WithLock<L>(Gate, L);

        const { assert!(align_of::<L>() <= size_of::<Gate>()) };
        Self {
            about: L::ABOUT,
            is_portable: L::LOCAL_IS_PORTABLE,
            make_gate: |gate, setup| &arena::keep(WithLock(gate, L::new(setup))).0,
            make_local: |gate, setup, number| {
                // SAFETY: the gate was made above.
                let local = unsafe { Direct::<L>::behind(gate) }.local(setup, number);
                ptr::from_ref(arena::keep(local)).cast_mut().cast()
            },
            acquire: Direct::<L>::acquire,
            release: Direct::<L>::release,
            redirect: || {
                if const { Direct::<L>::HAS_READERS } {
                    let (read, write) = (Direct::<L>::take::<true>, Direct::<L>::take::<false>);
                    rwlocks::redirect(read, write, Direct::<L>::unlock_rwlock);
                } else {
                    mutexes::redirect(Direct::<L>::lock_mutex, Direct::<L>::unlock_mutex);
                }
            },
        }
    }

    pub fn swaps_rwlocks(&self) -> bool {
        self.about.rule == Rule::ReadersWriter
    }
}

/// Room for a lock's release.
type Closure = MaybeUninit<[usize; 8]>;

/// What a hold keeps for the swapped lock. Zeros are a value.
pub struct LockState {
    /// The thread's state for the lock.
    local: AtomicPtr<()>,
    is_shared: AtomicBool,
    release: UnsafeCell<Closure>,
}

// SAFETY: the cell is written before the hold says that it is inside, and read only by the one thread that
// the protocol then lets release it.
unsafe impl Sync for LockState {}

/// The chosen lock, by its type. Only [`Driver::of`] names it.
struct Direct<L>(PhantomData<L>);

impl<L: Lock> Direct<L> {
    const HAS_READERS: bool = matches!(L::ABOUT.rule, Rule::ReadersWriter);

    /// # Safety
    ///
    /// `gate` was made with a lock of this type.
    #[inline(always)]
    unsafe fn behind(gate: &Gate) -> &'static L {
        // SAFETY: the lock follows the gate in the arena, whose mapping is exposed.
        unsafe { &*ptr::with_exposed_provenance(ptr::from_ref(gate).addr() + size_of::<Gate>()) }
    }

    /// A release's type has no name, and is found from the function that returns it.
    #[inline(always)]
    fn room<F>(hold: &Hold, _: unsafe fn(&'static L, &'static L::Local) -> F) -> *mut F {
        const { assert!(size_of::<F>() <= size_of::<Closure>() && align_of::<F>() <= 8) };
        hold.data.release.get().cast()
    }

    unsafe extern "C" fn lock_mutex(lock: &Mutex, caller: usize) -> c_int {
        // SAFETY: the program keeps glibc's contract.
        let otherwise = || unsafe { mutexes::lock_in_any_role(lock, caller) };
        mutex::lock_quickly::<_, Self>(thread::this_thread(), lock, otherwise)
    }

    unsafe extern "C" fn unlock_mutex(lock: *const Mutex, caller: usize) -> c_int {
        // SAFETY: the program keeps glibc's contract.
        unsafe {
            let otherwise = move |lock| mutexes::unlock_in_any_role(lock, caller);
            mutex::unlock_quickly::<_, Self>(thread::this_thread(), lock, otherwise)
        }
    }

    unsafe extern "C" fn take<const READS: bool>(lock: &Rwlock, caller: usize) -> c_int {
        let access = if READS { Access::Shared } else { Access::Exclusive };
        if rwlock::lock_quickly::<_, Self>(thread::this_thread(), lock, access) {
            return 0;
        }
        cold_path();
        // SAFETY: the program keeps glibc's contract.
        unsafe { rwlocks::take_in_any_role::<READS>(lock, caller) }
    }

    unsafe extern "C" fn unlock_rwlock(lock: *const Rwlock, caller: usize) -> c_int {
        // SAFETY: the program keeps glibc's contract.
        unsafe {
            if rwlock::unlock_quickly::<_, Self>(thread::this_thread(), lock) {
                return 0;
            }
            cold_path();
            rwlocks::unlock_in_any_role(lock, caller)
        }
    }
}

impl<L: Lock> Swapped<RealProcess> for Direct<L> {
    const FOLLOWS_NODES: bool = L::ABOUT.follows_domain;
    const MAY_CALL_BACK: bool = matches!(L::ABOUT.name.as_bytes(), PLUGIN);

    #[inline(always)]
    fn ready(hold: &Hold, holds: &Holds, gate: &Gate) -> bool {
        if L::LOCAL_IS_PORTABLE {
            return size_of::<L::Local>() == 0 || !hold.data.local.load(Relaxed).is_null();
        }
        let Some(local) = gate.data.locals.get(holds.number) else { return false };
        let local = local.load(Relaxed);
        hold.data.local.store(local, Relaxed);
        !local.is_null()
    }

    #[inline(always)]
    unsafe fn acquire(hold: &Hold, gate: &Gate, access: Access) {
        // SAFETY: the lock and the state have one setup and never move, and the state serves this hold
        // alone. No other thread reads the cell until the hold says that it is inside.
        unsafe {
            let local: *const L::Local = match size_of::<L::Local>() {
                0 => ptr::dangling(),
                _ => hold.data.local.load(Relaxed).cast(),
            };
            let (lock, local) = (Self::behind(gate), &*local);
            if const { Self::HAS_READERS } {
                hold.data.is_shared.store(access == Access::Shared, Relaxed);
                if access == Access::Shared {
                    return Self::room(hold, L::hold_shared).write(lock.hold_shared(local));
                }
            }
            Self::room(hold, L::hold).write(lock.hold(local));
        }
    }

    #[inline(always)]
    unsafe fn release(hold: &Hold) {
        // SAFETY: it has acquired, so this release was written, and no other thread will run it.
        unsafe {
            if const { Self::HAS_READERS } && hold.data.is_shared.load(Relaxed) {
                return Self::room(hold, L::hold_shared).read()();
            }
            Self::room(hold, L::hold).read()()
        }
    }
}

/// The chosen lock, through its driver.
pub struct ByDriver;

impl Swapped<RealProcess> for ByDriver {
    const FOLLOWS_NODES: bool = true;
    const MAY_CALL_BACK: bool = true;

    fn ready(hold: &Hold, holds: &Holds, gate: &Gate) -> bool {
        let place = gate.data.locals.get(holds.number).unwrap_or(&hold.data.local);
        if place.load(Relaxed).is_null() {
            let Some(local) = gate.data.swapping.make_local(gate, holds.number) else {
                return false;
            };
            place.store(local, Relaxed);
        }
        hold.data.local.store(place.load(Relaxed), Relaxed);
        true
    }

    unsafe fn acquire(hold: &Hold, gate: &Gate, access: Access) {
        // SAFETY: the caller keeps the same contract, and every gate is this driver's.
        unsafe { (get().acquire)(hold, gate, access) }
    }

    unsafe fn release(hold: &Hold) {
        // SAFETY: the same.
        unsafe { (get().release)(hold) }
    }
}

struct Search<'a>(&'a str, Option<Driver>);

impl Visitor for Search<'_> {
    fn visit<L: Lock>(&mut self) {
        if const { L::CAN_HOLD } && L::ABOUT.name == self.0 {
            self.1 = Some(Driver::of::<L>());
        }
    }
}

/// Reads the request. If that fails, every call passes to glibc, and none is counted as swapped.
pub fn start(request: &str) {
    WAS_ASKED.store(true, Relaxed);
    // Reading it allocates, and says how much more there is to be.
    let has_room = arena::reserve(arena::UNIT * (64 + 4 * request.len()));
    let Some(request) = has_room.then(|| Swap::parse(request)).flatten() else { return };
    let mut search = Search(&request.lock, None);
    libraries::visit_offered(&request, &mut search);
    let bytes = request.threads.saturating_mul(ARENA_BYTES_A_THREAD);
    if let Some(driver) = search.1
        && arena::reserve(bytes.clamp(LEAST_ARENA_BYTES, MOST_ARENA_BYTES))
    {
        arena::skip(tag::RESERVED_UNITS as usize);
        ChosenWait::choose(request.yields);
        fences::start();
        (driver.redirect)();
        let _ = CHOSEN.set((driver, request));
    }
}

pub fn was_asked() -> bool {
    WAS_ASKED.load(Relaxed)
}

pub fn chosen() -> Option<&'static (Driver, Swap)> {
    CHOSEN.get()
}

/// For whoever has a gate, and so knows that a lock was chosen.
pub fn get() -> &'static Driver {
    &chosen().expect("a gate was made by it").0
}
