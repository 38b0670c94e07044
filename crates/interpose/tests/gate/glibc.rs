//! Stand-ins for glibc's locks, which keep the fields that the protocol reads as glibc keeps them.

use std::ffi::c_int;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use lockbench_lock_impls::{Atomic, Platform};

use crate::faults::Operation;
use crate::platform::{Interruptible, Word, is_spoilt};
use crate::process::{Simulated, Thread};
use crate::protocol::{Access, Caller, EBUSY, ETIMEDOUT, GlibcLock, GlibcMutex, GlibcRwlock, Host};

const EPERM: c_int = 1;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Patience {
    None,
    /// It says that it may be asleep, looks once more, and then times out.
    Brief,
    Endless,
}

/// The words of a mutex or of a rwlock.
pub(crate) struct Fields {
    tag: Word,
    note: Word,
    link: Word,
    owner: Word,
    /// A rwlock's is its readers, or [`WRITER`].
    word: Word,
    count: Word,
    users: Word,
    is_recursive: bool,
}

const WRITER: u32 = u32::MAX;

fn read(word: &Word) -> u32 {
    word.load(Relaxed)
}

/// Only a holder writes these, so glibc adds without an atomic instruction.
fn add(word: &Word, more: i32) -> u32 {
    let sum = read(word).wrapping_add_signed(more);
    word.store(sum, Relaxed);
    sum
}

impl Fields {
    pub(crate) fn new(is_recursive: bool) -> Self {
        let (wide, narrow) = (|| Word::new(0_u64), || Word::new(0_u32));
        let (owner, word, count, users) = (narrow(), narrow(), narrow(), narrow());
        Self { tag: wide(), note: narrow(), link: wide(), owner, word, count, users, is_recursive }
    }

    fn words(&self) -> [&Word; 7] {
        [&self.tag, &self.note, &self.link, &self.owner, &self.word, &self.count, &self.users]
    }

    pub(crate) fn free(&self) {
        self.words().iter().for_each(|word| word.is_freed.set(true));
    }

    /// As assigning the static initialiser does.
    pub(crate) fn overwrite(&self) {
        self.words().iter().for_each(|word| word.store(0_u64, Relaxed));
    }

    pub(crate) fn is_as_new(&self) -> bool {
        self.words().iter().all(|word| Atomic::<u64>::load(*word, Relaxed) == 0)
    }

    pub(crate) fn is_unused(&self) -> bool {
        [&self.owner, &self.word, &self.count, &self.users].into_iter().all(|it| read(it) == 0)
    }

    pub(crate) fn lock_mutex(&self, me: &Thread, patience: Patience) -> c_int {
        if self.is_recursive && read(&self.owner) == me.id() {
            add(&self.count, 1);
            return 0;
        }
        if self.word.compare_exchange(0_u32, 1, Acquire, Relaxed).is_err() {
            match patience {
                Patience::None => return EBUSY,
                Patience::Brief if self.word.swap(2_u32, Acquire) != 0 => return ETIMEDOUT,
                Patience::Brief => {}
                Patience::Endless => self.await_word(),
            }
        }
        self.become_owner(me);
        add(&self.users, 1);
        0
    }

    fn await_word(&self) {
        while self.word.swap(2_u32, Acquire) != 0 {
            Interruptible::sleep(&self.word, 2);
        }
    }

    fn become_owner(&self, me: &Thread) {
        assert_eq!(read(&self.owner), 0, "glibc would abort");
        if self.is_recursive {
            self.count.store(1_u32, Relaxed);
        }
        self.owner.store(me.id(), Relaxed);
    }

    fn unlock_mutex(&self, me: &Thread, leaving_users: i32) -> c_int {
        // In glibc too, a handler that took a recursive mutex here would break it.
        let status = me.without_signals(|| {
            if self.is_recursive && read(&self.owner) != me.id() {
                return Some(EPERM);
            } else if self.is_recursive && add(&self.count, -1) != 0 {
                return Some(0);
            }
            self.owner.store(0_u32, Relaxed);
            None
        });
        status.unwrap_or_else(|| {
            add(&self.users, -leaving_users);
            if self.word.swap(0_u32, Release) > 1 {
                Interruptible::wake_one(&self.word);
            }
            0
        })
    }

    /// The waiter stays among the users. The schedule decides how long it is away.
    pub(crate) fn await_condition(&self, me: &Thread) -> c_int {
        assert_eq!(self.unlock_mutex(me, 0), 0, "a condition wait was refused");
        if self.is_recursive && read(&self.owner) == me.id() {
            add(&self.count, 1);
        } else {
            self.await_word();
            self.become_owner(me);
        }
        0
    }

    pub(crate) fn destroy_mutex(&self) -> c_int {
        if read(&self.users) == 0 { 0 } else { EBUSY }
    }

    /// Readers come first, as they do by default.
    pub(crate) fn lock_rwlock(&self, me: &Thread, access: Access, patience: Patience) -> c_int {
        let mut seen: u32 = 0;
        loop {
            let admits = |word| word == 0 || access == Access::Shared && word != WRITER;
            if !admits(seen) && patience != Patience::Endless {
                return EBUSY;
            } else if !admits(seen) {
                Simulated::wait_until(|| admits(read(&self.word)));
                seen = 0;
            }
            let next = if access == Access::Shared { seen + 1 } else { WRITER };
            match self.word.compare_exchange(seen, next, Acquire, Relaxed) {
                Ok(_) => break,
                Err(changed) => seen = changed,
            }
        }
        if access == Access::Exclusive {
            self.owner.store(me.id(), Relaxed);
        }
        0
    }

    pub(crate) fn unlock_rwlock(&self, me: &Thread) {
        if read(&self.owner) == me.id() {
            self.owner.store(0_u32, Relaxed);
            assert_eq!(self.word.swap(0_u32, Release), WRITER, "no writer was there to unlock");
        } else {
            let readers = self.word.fetch_sub(1_u32, Release);
            assert!(readers != 0 && readers != WRITER, "no reader was there to unlock");
        }
    }
}

impl GlibcLock<Simulated> for Fields {
    fn tag(&self) -> &Word {
        &self.tag
    }

    fn note(&self) -> &Word {
        &self.note
    }

    fn owner(&self) -> &Word {
        &self.owner
    }

    fn is_special(&self) -> bool {
        false
    }
}

impl GlibcMutex<Simulated> for Fields {
    fn link(&self) -> &Word {
        &self.link
    }

    fn word(&self) -> &Word {
        &self.word
    }

    fn count(&self) -> &Word {
        &self.count
    }

    fn users(&self) -> &Word {
        &self.users
    }

    fn is_recursive(&self) -> bool {
        self.is_recursive
    }

    fn checks_owner(&self) -> bool {
        self.is_recursive
    }

    unsafe fn lock(&self, me: &Thread) -> c_int {
        self.lock_mutex(me, Patience::Endless)
    }

    unsafe fn unlock(mutex: *const Self, me: &Thread) -> c_int {
        // SAFETY: freeing only marks it.
        unsafe { &*mutex }.unlock_mutex(me, 1)
    }

    #[track_caller]
    unsafe fn wake_one(word: *const Word) {
        if !is_spoilt(Operation::Wake) {
            // SAFETY: freeing only marks it.
            Interruptible::wake_one(unsafe { &*word });
        }
    }
}

impl GlibcRwlock<Simulated> for Fields {
    fn try_lock(&self, me: &Thread, access: Access) -> bool {
        self.lock_rwlock(me, access, Patience::None) == 0
    }

    unsafe fn unlock(&self, me: &Thread) {
        self.unlock_rwlock(me);
    }
}
