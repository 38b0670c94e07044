//! Internal to lockbench: a lock in a shared library, as `lockbench header` describes it. Trials and
//! the preloaded library read one by this, and [`export_plugin!`](crate::export_plugin) writes one.

#[cfg(not(preloaded))]
pub mod export;

use std::ffi::{CStr, c_int, c_void};

use crate::{ChosenWait, Setup, Tunable};

const VERSION: u32 = 2;
const RUST_VERSION: u32 = 1;
const MOST_STATE_BYTES: usize = 64 << 20;

/// Both states start at a multiple of this.
pub const STATE_ALIGN: usize = 128;

/// The state of a lock, or of one thread for one lock.
pub type State = *mut c_void;
type Call = unsafe extern "C" fn(State, State);
type TimedCall = unsafe extern "C" fn(State, State, u64) -> c_int;

/// `struct lockbench_plugin`, as far as version 1 goes.
#[derive(Clone, Copy)]
#[repr(C)]
struct Interface {
    version: u32,
    max_threads: u32,
    lock_size: usize,
    thread_size: usize,
    init_lock: Option<unsafe extern "C" fn(State, u32, u32) -> c_int>,
    init_thread: Option<unsafe extern "C" fn(State, State, u32, u32) -> c_int>,
    acquire: Option<Call>,
    release: Option<Call>,
}

/// What follows that from version 2 on.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct Extension {
    acquire_shared: Option<Call>,
    release_shared: Option<Call>,
    acquire_within: Option<TimedCall>,
    acquire_shared_within: Option<TimedCall>,
}

/// The symbol `lockbench_rust_lock`, by which a Rust lock is told what the header has no place for.
/// The two sides may be of different releases and compilers.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct RustLock {
    version: u32,
    revision: u32,
    follows_wait_policy: bool,
    tunables: usize,
    tunable: extern "C" fn(usize) -> RawTunable,
    /// To be called before each `init_lock`, with the same choices.
    configure: unsafe extern "C" fn(&Choices),
}

/// A [`Tunable`].
#[repr(C)]
struct RawTunable {
    /// Of its name and its meaning.
    starts: [*const u8; 2],
    lengths: [usize; 2],
    default: u32,
    min: u32,
    max: u32,
}

/// A [`Setup`], and the waiting policy.
#[repr(C)]
struct Choices {
    yields: bool,
    threads: usize,
    /// What the two functions take.
    setup: *const c_void,
    node_of: unsafe extern "C" fn(*const c_void, usize) -> usize,
    tuned: unsafe extern "C" fn(*const c_void, RawTunable) -> u32,
}

/// A plug-in that has been loaded for good.
pub struct Plugin {
    interface: Interface,
    rust: Option<RustLock>,
    /// A writer's.
    pub exclusive: Calls,
    /// A reader's, if it is a readers-writer lock.
    pub shared: Option<Calls>,
}

/// One way of taking a plug-in's lock. Each function takes the lock's state and the thread's.
#[derive(Clone, Copy)]
pub struct Calls {
    /// Returns with the lock.
    pub acquire: Call,
    /// Lets go of it.
    pub release: Call,
    /// Gives up with 0 after so many nanoseconds.
    pub acquire_within: Option<TimedCall>,
}

impl Plugin {
    /// Reads a library's symbols, or says what is wrong with them.
    ///
    /// # Safety
    ///
    /// `find` gives a symbol's address, or null, in a library that keeps to the header and is never
    /// unloaded.
    pub unsafe fn read(find: impl Fn(&CStr) -> *const c_void) -> Result<Self, String> {
        let address: *const Interface = find(c"lockbench_plugin").cast();
        // SAFETY: every version of the header begins with the version.
        let version = *unsafe { address.cast::<u32>().as_ref() }
            .ok_or("it does not export the symbol `lockbench_plugin`")?;
        if !(1..=VERSION).contains(&version) {
            return Err(format!(
                "it was built for version {version} of the header, not version 1 to {VERSION}"
            ));
        }
        // SAFETY: these versions have this layout, and the extension is read only where there is one.
        let (interface, more) = unsafe {
            (address.read(), (version > 1).then(|| address.add(1).cast::<Extension>().read()))
        };
        let more = more.unwrap_or_default();
        let has_readers = more.acquire_shared.is_some();
        if more.release_shared.is_some() != has_readers {
            return Err("it has only one of `acquire_shared` and `release_shared`".into());
        }
        if more.acquire_shared_within.is_some() != (has_readers && more.acquire_within.is_some()) {
            return Err("it must have `acquire_shared_within` exactly if it has both \
                        `acquire_shared` and `acquire_within`"
                .into());
        }
        let exclusive = Calls {
            acquire: interface.acquire.ok_or("its `acquire` is NULL")?,
            release: interface.release.ok_or("its `release` is NULL")?,
            acquire_within: more.acquire_within,
        };
        let shared = more.acquire_shared.zip(more.release_shared).map(|(acquire, release)| Calls {
            acquire,
            release,
            acquire_within: more.acquire_shared_within,
        });
        if interface.lock_size.max(interface.thread_size) > MOST_STATE_BYTES {
            return Err(format!("its state is over the limit of {} MiB", MOST_STATE_BYTES >> 20));
        }
        let rust: *const RustLock = find(c"lockbench_rust_lock").cast();
        // SAFETY: every release begins it with the version, which says what follows.
        let rust = match unsafe { rust.cast::<u32>().as_ref() } {
            None => None,
            // SAFETY: as above.
            Some(&RUST_VERSION) => Some(unsafe { rust.read() }),
            Some(_) => return Err("it was built with a later release of lockbench".into()),
        };
        Ok(Self { interface, rust, exclusive, shared })
    }

    /// Its limit, if it has one.
    pub fn max_threads(&self) -> Option<usize> {
        Some(self.interface.max_threads as usize).filter(|&most| most > 0)
    }

    /// The bytes of a lock's state.
    pub fn lock_size(&self) -> usize {
        self.interface.lock_size
    }

    /// The bytes of a thread's.
    pub fn thread_size(&self) -> usize {
        self.interface.thread_size
    }

    /// Of a Rust lock: its revision, whether it follows the waiting policy, and its constants.
    pub fn rust_entry(&self) -> Option<(u32, bool, Vec<Tunable>)> {
        let RustLock { revision, follows_wait_policy, tunables, tunable, .. } = self.rust?;
        // SAFETY: the library made each from a constant of its own, and stays loaded.
        let tunables = (0..tunables).map(|index| unsafe { tunable(index).read() });
        Some((revision, follows_wait_policy, tunables.collect()))
    }

    /// # Safety
    ///
    /// `lock` is as the header promises. Every call in the process has the same `setup`.
    pub unsafe fn init_lock(&self, lock: State, setup: &Setup) -> Result<(), String> {
        let (threads, nodes) = (setup.threads() as u32, setup.nodes() as u32);
        // SAFETY: the caller vouches for the state, and the setup outlasts the call.
        let code = unsafe {
            self.rust.inspect(|rust| (rust.configure)(&Choices::of(setup)));
            self.interface.init_lock.map_or(0, |init| init(lock, threads, nodes))
        };
        succeeded("init_lock", code)
    }

    /// # Safety
    ///
    /// `lock` has been initialised with `setup`, and `thread` is as the header promises.
    pub unsafe fn init_thread(
        &self,
        [lock, thread]: [State; 2],
        setup: &Setup,
        number: usize,
    ) -> Result<(), String> {
        let (index, node) = (number as u32, setup.node_of(number) as u32);
        // SAFETY: the caller vouches for both states.
        let code =
            unsafe { self.interface.init_thread.map(|init| init(lock, thread, index, node)) };
        succeeded("init_thread", code.unwrap_or(0))
    }
}

fn succeeded(function: &str, code: c_int) -> Result<(), String> {
    if code == 0 { Ok(()) } else { Err(format!("the plug-in's {function} returned {code}")) }
}

impl Choices {
    fn of(setup: &Setup) -> Self {
        unsafe extern "C" fn node_of(setup: *const c_void, thread: usize) -> usize {
            // SAFETY: it is the pointer below, given back while the setup lasts.
            unsafe { &*setup.cast::<Setup>() }.node_of(thread)
        }

        unsafe extern "C" fn tuned(setup: *const c_void, tunable: RawTunable) -> u32 {
            // SAFETY: as above, and the library made the tunable from a constant of its own.
            unsafe { (*setup.cast::<Setup>()).tuned(&tunable.read()) }
        }

        let (yields, threads) = (ChosenWait::yields(), setup.threads());
        Self { yields, threads, setup: std::ptr::from_ref(setup).cast(), node_of, tuned }
    }
}

impl RawTunable {
    /// # Safety
    ///
    /// It was made from a tunable, in a library that is never unloaded.
    unsafe fn read(&self) -> Tunable {
        let text = |index: usize| {
            // SAFETY: the two are those of a `&'static str`.
            unsafe {
                str::from_utf8_unchecked(std::slice::from_raw_parts(
                    self.starts[index],
                    self.lengths[index],
                ))
            }
        };
        Tunable::new(text(0), text(1), self.default, self.min..=self.max)
    }
}
