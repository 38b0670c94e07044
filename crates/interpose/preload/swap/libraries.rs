//! The locks that can be swapped in. Those of the C library and of Rust's are written again here, since
//! the catalogue's own would call back into this library.

mod loader;
mod plugin_lock;

use std::ptr;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_lock_impls::catalogue::{Visitor, visit_algorithms};
use lockbench_lock_impls::{About, ChosenWait, Lock, Native, Rule, Setup, enter_by_holding};

use crate::glibc::{self, Mutex};
use crate::request::{LIBRARY_LOCKS, Swap};
use crate::{system, thread};
use plugin_lock::PluginLock;

/// Visits every lock that `request` may name.
pub fn visit_offered(request: &Swap, visitor: &mut impl Visitor) {
    let Some(wanted) = &request.plugin else {
        visit_algorithms::<Native<ChosenWait>>(visitor);
        return visit_libraries(visitor);
    };
    loader::ask_for(wanted);
    match wanted.has_readers {
        true => visitor.visit::<PluginLock<true>>(),
        false => visitor.visit::<PluginLock<false>>(),
    }
}

macro_rules! locks {
    ($(
        $type:ident($inner:ty) = $index:literal, $rule:ident, $new:expr,
        |$lock:ident| $hold:expr $(, $hold_shared:expr)?;
    )*) => {
        fn visit_libraries(visitor: &mut impl Visitor) {
            $(visitor.visit::<$type>();)*
        }

        $(
            struct $type($inner);

            // SAFETY: the critical section runs between the library's lock and unlock.
            unsafe impl Lock for $type {
                const ABOUT: About = About::new(LIBRARY_LOCKS[$index], "").keeping(Rule::$rule);
                const LOCAL_IS_PORTABLE: bool = true;

                type Local = ();

                fn new(_: &Setup) -> Self {
                    Self($new)
                }

                fn local(&self, _: &Setup, _: usize) {}

                enter_by_holding!();

                #[inline(always)]
                unsafe fn hold(&self, _: &()) -> impl FnOnce() {
                    let $lock = &self.0;
                    $hold
                }

                $(
                    #[inline(always)]
                    unsafe fn hold_shared(&self, _: &()) -> impl FnOnce() {
                        let $lock = &self.0;
                        $hold_shared
                    }
                )?
            }
        )*
    };
}

locks! {
    PthreadMutex(Mutex) = 0, Mutex, Mutex::default(), |mutex| hold_mutex(mutex);
    PthreadAdaptive(Mutex) = 1, Mutex, adaptive_mutex(), |mutex| hold_mutex(mutex);
    PthreadSpin(AtomicU32) = 2, Mutex, spin_lock(), |lock| hold_spin_lock(lock);
    StdMutex(std::sync::Mutex<()>) = 3, Mutex, std::sync::Mutex::new(()),
        |mutex| hold_guard(mutex.try_lock().ok(), || mutex.lock().ok());
    PthreadRwlock(Rwlock) = 4, ReadersWriter, Rwlock::default(), |lock| lock.write(), lock.read();
    StdRwlock(std::sync::RwLock<()>) = 5, ReadersWriter, std::sync::RwLock::new(()),
        |lock| hold_guard(lock.try_write().ok(), || lock.write().ok()),
        hold_guard(lock.try_read().ok(), || lock.read().ok());
}

/// Rust's locks set `errno` when they sleep. On Linux their guards can be dropped by any thread, and
/// nothing here can poison them.
#[inline(always)]
fn hold_guard<G>(at_once: Option<G>, wait: impl FnOnce() -> Option<G>) -> impl FnOnce() {
    let guard = at_once.or_else(|| system::keeping_errno(wait));
    move || drop(guard)
}

fn adaptive_mutex() -> Mutex {
    let mutex = Mutex::default();
    mutex.kind.store(Mutex::ADAPTIVE, Relaxed);
    mutex
}

#[inline(always)]
fn hold_mutex(mutex: &Mutex) -> impl FnOnce() {
    // SAFETY: it is as its static initialiser makes it, and any thread may unlock these kinds.
    unsafe {
        glibc::mutex_lock(mutex);
        move || _ = glibc::mutex_unlock(mutex)
    }
}

fn spin_lock() -> AtomicU32 {
    let lock = AtomicU32::new(0);
    // SAFETY: it is a bare integer, which may move.
    unsafe { glibc::spin_init(&lock, 0) };
    lock
}

#[inline(always)]
fn hold_spin_lock(lock: &AtomicU32) -> impl FnOnce() {
    // SAFETY: it is initialised, and has no owner to check.
    unsafe {
        glibc::spin_lock(lock);
        move || _ = glibc::spin_unlock(lock)
    }
}

/// A whole `pthread_rwlock_t`, of which zeros are the static initialiser.
#[derive(Default)]
#[repr(C, align(8))]
struct Rwlock([AtomicU32; 14]);

impl Rwlock {
    /// Where glibc keeps the writer's id, by which an unlock tells a writer from a reader.
    const WRITER: usize = 6;

    #[inline(always)]
    fn read(&self) -> impl FnOnce() {
        let lock = ptr::from_ref(self).cast();
        // SAFETY: it is initialised and never moves, and any thread may unlock for a reader.
        unsafe {
            glibc::rwlock_rdlock(lock);
            move || _ = glibc::rwlock_unlock(lock)
        }
    }

    #[inline(always)]
    fn write(&self) -> impl FnOnce() {
        let writer = thread::this_thread();
        // SAFETY: it is initialised and never moves.
        unsafe { glibc::rwlock_wrlock(ptr::from_ref(self).cast()) };
        move || {
            if !ptr::eq(writer, thread::this_thread()) {
                self.0[Self::WRITER].store(system::thread_id(), Relaxed);
            }
            // SAFETY: it is held, and names this thread as its writer.
            unsafe { glibc::rwlock_unlock(ptr::from_ref(self).cast()) };
        }
    }
}
