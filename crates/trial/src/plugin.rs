//! Locks from shared libraries. Only a child process ever loads one.

use std::cell::UnsafeCell;
use std::ffi::{c_int, c_void};
use std::path::Path;
use std::sync::OnceLock;

use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};
use lockbench_lock_impls::{About, Array, Lock, Padded, Setup, finally};

use crate::Driver;

/// The C header that a plug-in is written against.
pub const PLUGIN_HEADER: &str = include_str!("../include/lockbench_plugin.h");

const VERSION: u32 = 1;
const SYMBOL: &str = "lockbench_plugin";
const MOST_STATE_BYTES: usize = 64 << 20;

type Call = unsafe extern "C" fn(*mut c_void, *mut c_void);

/// `struct lockbench_plugin`.
#[derive(Clone, Copy)]
#[repr(C)]
struct Interface {
    version: u32,
    max_threads: u32,
    lock_size: usize,
    thread_size: usize,
    init_lock: Option<unsafe extern "C" fn(*mut c_void, u32, u32) -> c_int>,
    init_thread: Option<unsafe extern "C" fn(*mut c_void, *mut c_void, u32, u32) -> c_int>,
    acquire: Option<Call>,
    release: Option<Call>,
}

/// The plug-in of this process's trial.
static LOADED: OnceLock<Interface> = OnceLock::new();

/// Loads the library for good, and gives its driver and its limit on threads.
pub fn load_plugin(path: &Path) -> Result<(Driver, Option<usize>), String> {
    let explain = |why: libloading::Error| match std::error::Error::source(&why) {
        Some(cause) => cause.to_string(),
        None => why.to_string(),
    };
    // SAFETY: the user has asked for this code to be run. Binding now finds a missing symbol before
    // any trial does.
    let library = unsafe { Library::open(Some(path), RTLD_NOW | RTLD_LOCAL) }.map_err(explain)?;
    // SAFETY: only the symbol's address is taken.
    let symbol = unsafe { library.get::<*const Interface>(SYMBOL) }
        .map_err(|_| format!("it does not export the symbol `{SYMBOL}`"))?;
    let address: *const Interface = *symbol;
    std::mem::forget(library);
    // SAFETY: every version of the header begins with the version.
    let version = unsafe { address.cast::<u32>().read() };
    if version != VERSION {
        return Err(format!(
            "it was built for version {version} of the header, not version {VERSION}"
        ));
    }
    // SAFETY: this version has this layout.
    let interface = unsafe { address.read() };
    for (name, call) in [("acquire", interface.acquire), ("release", interface.release)] {
        call.ok_or_else(|| format!("its `{name}` is NULL"))?;
    }
    if interface.lock_size.max(interface.thread_size) > MOST_STATE_BYTES {
        return Err(format!("its state is over the limit of {} MiB", MOST_STATE_BYTES >> 20));
    }
    let limit = LOADED.get_or_init(|| interface).max_threads;
    Ok((Driver::of::<Plugin>(), (limit > 0).then_some(limit as usize)))
}

/// Memory that only the plug-in reads or writes.
struct State(Array<Padded<UnsafeCell<[u8; 128]>>>);

// SAFETY: Rust never touches the bytes; sharing them safely is the plug-in's whole job.
unsafe impl Sync for State {}

impl State {
    fn new(setup: &Setup, bytes: usize) -> Self {
        Self(setup.array(bytes.div_ceil(128).max(1), |_| Padded(UnsafeCell::new([0; 128]))))
    }

    fn address(&self) -> *mut c_void {
        self.0.as_ptr().cast_mut().cast()
    }
}

/// The lock that [`load_plugin`] has loaded.
struct Plugin(State);

/// All that an acquisition needs, kept where no other thread writes.
struct Caller {
    state: State,
    acquire: Call,
    release: Call,
}

// SAFETY: the user vouches for the plug-in, and a trial only counts through it.
unsafe impl Lock for Plugin {
    const ABOUT: About = About::new("plug-in", "");

    type Local = Caller;

    fn new(setup: &Setup) -> Self {
        let interface = LOADED.get().expect("a trial loads its plug-in first");
        let state = State::new(setup, interface.lock_size);
        let (threads, nodes) = (setup.threads() as u32, setup.nodes() as u32);
        // SAFETY: the state is as the header promises.
        let code =
            interface.init_lock.map_or(0, |init| unsafe { init(state.address(), threads, nodes) });
        assert!(code == 0, "the plug-in's init_lock returned {code}");
        Self(state)
    }

    fn local(&self, setup: &Setup, thread: usize) -> Caller {
        let interface = LOADED.get().expect("a trial loads its plug-in first");
        let state = State::new(setup, interface.thread_size);
        let (lock, node) = (self.0.address(), setup.node_of(thread) as u32);
        // SAFETY: both states are as the header promises.
        let init = |init: unsafe extern "C" fn(_, _, _, _) -> c_int| unsafe {
            init(lock, state.address(), thread as u32, node)
        };
        let code = interface.init_thread.map_or(0, init);
        assert!(code == 0, "the plug-in's init_thread returned {code}");
        let (acquire, release) = interface.acquire.zip(interface.release).expect("loading checked");
        Caller { state, acquire, release }
    }

    #[inline(always)]
    unsafe fn enter<R: Send>(&self, me: &Caller, critical: impl FnOnce() -> R + Send) -> R {
        let (lock, thread) = (self.0.address(), me.state.address());
        // SAFETY: both states are initialised, and this thread does not hold the lock.
        unsafe { (me.acquire)(lock, thread) };
        // SAFETY: this thread holds it.
        finally(critical, || unsafe { (me.release)(lock, thread) })
    }
}
