//! glibc's locks, as the protocol sees them.

use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use super::host::RealProcess;
use super::protocol::{Access, GlibcLock, GlibcMutex, GlibcRwlock};
use crate::glibc::{self, Mutex, Rwlock};
use crate::system;
use crate::thread::Thread;

/// Gives a lock's fields under the protocol's names.
macro_rules! fields {
    ($($name:ident: $type:ty = |$lock:ident| $field:expr;)*) => {$(
        #[inline(always)]
        fn $name(&self) -> &$type {
            let $lock = self;
            &$field
        }
    )*};
}

impl GlibcLock<RealProcess> for Mutex {
    fields! {
        tag: AtomicU64 = |mutex| mutex.spare[0];
        note: AtomicU32 = |mutex| mutex.spins;
        owner: AtomicU32 = |mutex| mutex.owner;
    }

    fn is_special(&self) -> bool {
        self.kind.load(Relaxed) & 0xfc != 0
    }
}

impl GlibcMutex<RealProcess> for Mutex {
    fields! {
        link: AtomicU64 = |mutex| mutex.spare[1];
        word: AtomicU32 = |mutex| mutex.word;
        count: AtomicU32 = |mutex| mutex.count;
        users: AtomicU32 = |mutex| mutex.users;
    }

    #[inline(always)]
    fn is_recursive(&self) -> bool {
        Mutex::is_recursive(self)
    }

    fn checks_owner(&self) -> bool {
        matches!(self.kind.load(Relaxed) & 3, Self::RECURSIVE | Self::ERROR_CHECKING)
    }

    #[inline(always)]
    unsafe fn lock(&self, _: &Thread) -> c_int {
        // SAFETY: the caller keeps the same contract.
        unsafe { glibc::mutex_lock(self) }
    }

    #[inline(always)]
    unsafe fn unlock(mutex: *const Self, _: &Thread) -> c_int {
        // SAFETY: the caller keeps the same contract.
        unsafe { glibc::mutex_unlock(mutex) }
    }

    unsafe fn wake_one(word: *const AtomicU32) {
        system::wake_one(word);
    }
}

impl GlibcLock<RealProcess> for Rwlock {
    fields! {
        tag: AtomicU64 = |lock| lock.spare_after;
        note: AtomicU32 = |lock| lock.spare_before[0];
        owner: AtomicU32 = |lock| lock.writer;
    }

    fn is_special(&self) -> bool {
        self.is_process_shared()
    }
}

impl GlibcRwlock<RealProcess> for Rwlock {
    fn try_lock(&self, _: &Thread, access: Access) -> bool {
        // SAFETY: the program is in a call on it, so it is a rwlock.
        0 == unsafe {
            match access {
                Access::Shared => glibc::rwlock_tryrdlock(self),
                Access::Exclusive => glibc::rwlock_trywrlock(self),
            }
        }
    }

    unsafe fn unlock(&self, _: &Thread) {
        // SAFETY: the caller keeps the same contract.
        unsafe { glibc::rwlock_unlock(self) };
    }
}
