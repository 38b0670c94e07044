//! A plug-in as one of our locks.
//!
//! Its states are made by the first hold that needs them, when no other thread can be waiting for this
//! one to finish a gate. Libraries whose constructors run before ours may lock before it is loaded, and
//! a lock of Rust's serves them. The plug-in's own lock calls are nested in ours, and so go to glibc.

use std::alloc::{Layout, alloc_zeroed};
use std::cell::Cell;
use std::ffi::c_void;
use std::ptr;
use std::sync::RwLock;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use lockbench_lock_impls::plugin::{Calls, Plugin, STATE_ALIGN, State};
use lockbench_lock_impls::{About, Lock, Rule, Setup, enter_by_holding};

use super::loader;
use crate::request::Swap;
use crate::{arena, system};

/// That of every lock, in this process and in its forked children.
static SETUP: AtomicPtr<Setup> = AtomicPtr::new(ptr::null_mut());

pub struct PluginLock<const HAS_READERS: bool> {
    /// Null until a thread that has `early` to itself makes it. Nobody is inside by `early` after that.
    state: AtomicPtr<c_void>,
    early: RwLock<()>,
}

pub struct Local {
    number: usize,
    ready: Cell<Option<Ready>>,
}

// SAFETY: the header lets a thread's state pass to another thread.
unsafe impl Send for Local {}

#[derive(Clone, Copy)]
struct Ready {
    plugin: &'static Plugin,
    lock: State,
    thread: State,
}

// SAFETY: the user vouches for the plug-in. A thread is inside by `early` only while there is no state,
// which is made only while nobody is.
unsafe impl<const HAS_READERS: bool> Lock for PluginLock<HAS_READERS> {
    const ABOUT: About = About::new(Swap::PLUGIN, "")
        .keeping(if HAS_READERS { Rule::ReadersWriter } else { Rule::Mutex })
        .following_wait_policy()
        .following_domain();

    type Local = Local;

    fn new(setup: &Setup) -> Self {
        if SETUP.load(Acquire).is_null() {
            SETUP.store(ptr::from_ref(arena::keep(setup.clone())).cast_mut(), Release);
        }
        Self { state: AtomicPtr::default(), early: RwLock::new(()) }
    }

    fn local(&self, _: &Setup, number: usize) -> Local {
        Local { number, ready: Cell::new(None) }
    }

    enter_by_holding!();

    #[inline(always)]
    unsafe fn hold(&self, me: &Local) -> impl FnOnce() {
        self.hold_by(me, |plugin| &plugin.exclusive, || self.early.write().ok())
    }

    #[inline(always)]
    unsafe fn hold_shared(&self, me: &Local) -> impl FnOnce() {
        let calls: fn(&Plugin) -> &Calls = |it| it.shared.as_ref().unwrap_or(&it.exclusive);
        self.hold_by(me, calls, || self.early.read().ok())
    }
}

impl<const HAS_READERS: bool> PluginLock<HAS_READERS> {
    #[inline(always)]
    fn hold_by<G>(
        &self,
        me: &Local,
        calls: fn(&Plugin) -> &Calls,
        hold_early: impl FnOnce() -> G,
    ) -> impl FnOnce() {
        let held = system::keeping_errno(|| {
            let Ready { plugin, lock, thread } = match me.ready.get() {
                Some(ready) => ready,
                None => self.get_ready(me, hold_early)?,
            };
            // SAFETY: both states have been made, and the thread's serves this hold alone.
            unsafe { (calls(plugin).acquire)(lock, thread) };
            Ok((calls(plugin).release, lock, thread))
        });
        move || {
            system::keeping_errno(|| match held {
                // SAFETY: it is held by these states.
                Ok((release, lock, thread)) => unsafe { release(lock, thread) },
                Err(early) => drop::<G>(early),
            })
        }
    }

    /// Makes whatever state is missing, or else takes the early lock.
    #[cold]
    fn get_ready<G>(&self, me: &Local, hold_early: impl FnOnce() -> G) -> Result<Ready, G> {
        let has_state = || !self.state.load(Acquire).is_null();
        // A reader must not wait to have it alone, since one that is inside may be waiting for this one.
        if !has_state()
            && let Some(plugin) = loader::loaded()
            && let Some(_alone) =
                if HAS_READERS { self.early.try_write().ok() } else { self.early.write().ok() }
            && !has_state()
        {
            let lock = new_state(plugin.lock_size());
            // SAFETY: the state is new, and the process has one setup.
            unsafe { plugin.init_lock(lock, setup()) }.unwrap_or_else(|why| loader::give_up(&why));
            // Release: pairs with `has_state`.
            self.state.store(lock, Release);
        }
        if !has_state() {
            let early = hold_early();
            if !has_state() {
                return Err(early);
            }
        }
        let plugin = loader::loaded().expect("it has made a state");
        let (lock, thread) = (self.state.load(Relaxed), new_state(plugin.thread_size()));
        // SAFETY: the lock has been made, and the thread's state is new.
        unsafe { plugin.init_thread([lock, thread], setup(), me.number) }
            .unwrap_or_else(|why| loader::give_up(&why));
        me.ready.set(Some(Ready { plugin, lock, thread }));
        Ok(Ready { plugin, lock, thread })
    }
}

fn setup() -> &'static Setup {
    // SAFETY: making a lock has stored it, and it is never freed.
    unsafe { &*SETUP.load(Acquire) }
}

fn new_state(bytes: usize) -> State {
    let layout = Layout::from_size_align(bytes.max(1), STATE_ALIGN).expect("loading checked it");
    // SAFETY: the size is not zero.
    let state = unsafe { alloc_zeroed(layout) };
    if state.is_null() {
        loader::give_up("lockbench has no more room for its states");
    }
    state.cast()
}
