//! A Rust lock as a plug-in.

use std::cell::UnsafeCell;
use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::ptr;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use super::{
    Choices, Extension, Interface, RUST_VERSION, RawTunable, RustLock, STATE_ALIGN, State, VERSION,
};
use crate::{ChosenWait, Lock, Rule, Setup, Tunable};

/// Makes a plug-in of the `cdylib` that it stands in, so that its lock can be swapped into a program.
/// The lock keeps its tunables, its waiting policy and its nodes. A library has one such lock.
///
/// It takes a type whose only parameter is its [`Platform`](crate::Platform), or `native` and any
/// other lock. That must be a mutex or a readers-writer lock with [`hold`](Lock::hold).
///
/// ```
/// lockbench_lock_impls::export_plugin!(lockbench_lock_impls::queue::mcs::Mcs);
/// ```
///
/// ```compile_fail,E0080
/// lockbench_lock_impls::export_plugin!(lockbench_lock_impls::rw::seqlock::Seqlock);
/// ```
#[macro_export]
macro_rules! export_plugin {
    (@ $lock:ty, $is_over_platform:literal) => {
        const _: () = {
            #[unsafe(export_name = "lockbench_plugin")]
            static LOCKBENCH_PLUGIN: $crate::plugin::export::Exported =
                $crate::plugin::export::Exported::of::<$lock>();
            #[unsafe(export_name = "lockbench_rust_lock")]
            static LOCKBENCH_RUST_LOCK: $crate::plugin::RustLock =
                $crate::plugin::RustLock::of::<$lock>($is_over_platform);
        };
    };
    ($($lock:ident)::+) => {
        $crate::export_plugin!(@ $($lock)::+<$crate::Native<$crate::ChosenWait>>, true);
    };
    (native $lock:ty) => {
        $crate::export_plugin!(@ $lock, false);
    };
}

/// All of `struct lockbench_plugin`.
#[repr(C)]
pub struct Exported(Interface, Extension);

/// A thread's state for one lock.
struct ThreadState<L: Lock> {
    local: L::Local,
    /// What `hold` returned, while the lock is held.
    release: UnsafeCell<Room>,
}

#[repr(align(16))]
struct Room(#[expect(dead_code, reason = "it is reached by a cast")] MaybeUninit<[u8; 256]>);

/// That of every lock of the process. It is set without waiting, since a thread may fork meanwhile.
static SETUP: AtomicPtr<Setup> = AtomicPtr::new(ptr::null_mut());

impl Exported {
    /// It does not build for a lock that cannot be a plug-in.
    pub const fn of<L: Lock>() -> Self {
        let has_readers = matches!(L::ABOUT.rule, Rule::ReadersWriter);
        assert!(
            has_readers || matches!(L::ABOUT.rule, Rule::Mutex),
            "only a mutex or a readers-writer lock can be a plug-in"
        );
        assert!(
            L::CAN_HOLD,
            "a plug-in needs its two halves: write `hold` and `enter_by_holding!();` in place of `enter`"
        );
        assert!(
            align_of::<L>() <= STATE_ALIGN && align_of::<L::Local>() <= STATE_ALIGN,
            "a plug-in's state is aligned to 128 bytes and no more"
        );
        let interface = Interface {
            version: VERSION,
            max_threads: match L::ABOUT.max_threads {
                Some(most) if most <= u32::MAX as usize => most as u32,
                _ => 0,
            },
            lock_size: size_of::<L>(),
            thread_size: size_of::<ThreadState<L>>(),
            init_lock: Some(init_lock::<L>),
            init_thread: Some(init_thread::<L>),
            acquire: Some(acquire::<L, false>),
            release: Some(release::<L, false>),
        };
        let extension = Extension {
            acquire_shared: if has_readers { Some(acquire::<L, true>) } else { None },
            release_shared: if has_readers { Some(release::<L, true>) } else { None },
            acquire_within: None,
            acquire_shared_within: None,
        };
        Self(interface, extension)
    }
}

impl RustLock {
    /// A lock over a platform follows the waiting policy whether or not its entry says so.
    pub const fn of<L: Lock>(is_over_platform: bool) -> Self {
        Self {
            version: RUST_VERSION,
            revision: L::ABOUT.revision,
            follows_wait_policy: is_over_platform || L::ABOUT.follows_wait_policy,
            tunables: L::ABOUT.tunables.len(),
            tunable: tunable::<L>,
            configure: configure::<L>,
        }
    }
}

extern "C" fn tunable<L: Lock>(index: usize) -> RawTunable {
    let Tunable { name, meaning, default, min, max } = L::ABOUT.tunables[index];
    let (starts, lengths) = ([name, meaning].map(str::as_ptr), [name, meaning].map(str::len));
    RawTunable { starts, lengths, default, min, max }
}

unsafe extern "C" fn configure<L: Lock>(choices: &Choices) {
    if !SETUP.load(Acquire).is_null() {
        return;
    }
    ChosenWait::choose(choices.yields);
    // SAFETY: the loader made the functions for this pointer.
    let node_of = |thread| unsafe { (choices.node_of)(choices.setup, thread) };
    let mut setup = Setup::on_nodes(&Vec::from_iter((0..choices.threads).map(node_of)));
    for (index, Tunable { name, .. }) in L::ABOUT.tunables.iter().enumerate() {
        // SAFETY: as above.
        let value = unsafe { (choices.tuned)(choices.setup, tunable::<L>(index)) };
        setup = setup.with_tuning(name, value);
    }
    // The loser of a race wastes what it made.
    let _ =
        SETUP.compare_exchange(ptr::null_mut(), Box::into_raw(Box::new(setup)), AcqRel, Acquire);
}

/// Runs `init` with the setup, or gives an error number if there is none that `L` can serve.
fn with_setup<L: Lock>(init: impl FnOnce(&Setup)) -> c_int {
    // SAFETY: it was whole when it was stored, and is never freed.
    let setup = unsafe { SETUP.load(Acquire).as_ref() };
    setup.filter(|it| L::ABOUT.refuses(it).is_none()).map(init).map_or(libc::EINVAL, |()| 0)
}

unsafe extern "C" fn init_lock<L: Lock>(lock: State, _: u32, _: u32) -> c_int {
    // SAFETY: the header promises room of the size and alignment that were declared.
    with_setup::<L>(|setup| unsafe { lock.cast::<L>().write(L::new(setup)) })
}

unsafe extern "C" fn init_thread<L: Lock>(lock: State, thread: State, index: u32, _: u32) -> c_int {
    // SAFETY: as above, and the lock has been made.
    with_setup::<L>(|setup| unsafe {
        let local = (*lock.cast::<L>()).local(setup, index as usize);
        (&raw mut (*thread.cast::<ThreadState<L>>()).local).write(local);
    })
}

unsafe extern "C" fn acquire<L: Lock, const IS_SHARED: bool>(lock: State, thread: State) {
    // SAFETY: both states have been made and never move, and the thread's serves one hold at a time.
    unsafe {
        let (lock, me) = (&*lock.cast::<L>(), &*thread.cast::<ThreadState<L>>());
        match IS_SHARED {
            true => me.room_for(L::hold_shared).write(lock.hold_shared(&me.local)),
            false => me.room_for(L::hold).write(lock.hold(&me.local)),
        }
    }
}

unsafe extern "C" fn release<L: Lock, const IS_SHARED: bool>(_: State, thread: State) {
    // SAFETY: the matching `acquire` left its release there, and nothing else runs it.
    unsafe {
        let me = &*thread.cast::<ThreadState<L>>();
        match IS_SHARED {
            true => me.room_for(L::hold_shared).read()(),
            false => me.room_for(L::hold).read()(),
        }
    }
}

impl<L: Lock> ThreadState<L> {
    /// The release's type has no name, and is found from the function that returns it.
    #[inline(always)]
    fn room_for<F>(&self, _: unsafe fn(&'static L, &'static L::Local) -> F) -> *mut F {
        const {
            assert!(
                size_of::<F>() <= size_of::<Room>() && align_of::<F>() <= align_of::<Room>(),
                "a plug-in's release may capture 256 bytes: keep the rest in its `Local`"
            );
        };
        self.release.get().cast()
    }
}
