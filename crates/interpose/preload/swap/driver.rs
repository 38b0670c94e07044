//! The lock that was asked for, with its type put away.

use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_lock_impls::catalogue::Visitor;
use lockbench_lock_impls::{About, ChosenWait, Lock, Setup};

use super::hold::Hold;
use super::mutex_gate::MutexGate;
use super::tag::Tag;
use super::{fast_path, libraries};
use crate::exports::{self, LockCall, UnlockCall};
use crate::request::Swap;
use crate::{arena, system};

/// Half of the arena is for gates. A lock may have a line or two for each thread.
const ARENA_BYTES_A_THREAD: usize = 2 << 20;
const LEAST_ARENA_BYTES: usize = 128 << 20;
const MOST_ARENA_BYTES: usize = 2 << 30;

static CHOSEN: OnceLock<(Driver, Swap)> = OnceLock::new();
static WAS_ASKED: AtomicBool = AtomicBool::new(false);
static MAY_DISABLE_WORDS: AtomicBool = AtomicBool::new(false);

/// The functions take a gate that `make_gate` made.
pub struct Driver {
    pub about: About,
    pub is_portable: bool,
    pub make_gate: fn(MutexGate, &Setup) -> &'static MutexGate,
    pub make_local: unsafe fn(&MutexGate, &Setup, usize) -> *mut (),
    pub acquire: unsafe fn(&Hold, &MutexGate),
    pub release: unsafe fn(&Hold),
    lock: LockCall,
    unlock: UnlockCall,
}

impl Driver {
    fn of<L: Lock>() -> Self {
        #[repr(C)]
        struct WithLock<L>(MutexGate, L);

        const { assert!(align_of::<L>() <= size_of::<MutexGate>()) };
        Self {
            about: L::ABOUT,
            is_portable: L::LOCAL_IS_PORTABLE,
            make_gate: |gate, setup| &arena::keep(WithLock(gate, L::new(setup))).0,
            make_local: |gate, setup, number| {
                // SAFETY: the gate was made above.
                let local = unsafe { gate.lock::<L>() }.local(setup, number);
                ptr::from_ref(arena::keep(local)).cast_mut().cast()
            },
            acquire: Hold::acquire::<L>,
            release: Hold::release::<L>,
            lock: fast_path::lock::<L>,
            unlock: fast_path::unlock::<L>,
        }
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
        arena::skip(Tag::RESERVED_UNITS as usize);
        ChosenWait::choose(request.yields);
        MAY_DISABLE_WORDS
            .store(!request.with_glibc && system::allow_fencing_every_thread(), Relaxed);
        exports::redirect(driver.lock, driver.unlock);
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

/// Whether the user allows it, and the kernel has what enabling a word needs.
pub fn may_disable_words() -> bool {
    MAY_DISABLE_WORDS.load(Relaxed)
}
