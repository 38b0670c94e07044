//! What a function's name says of a thread that waits in it.
//!
//! Many locks put each waiter to sleep on a futex of its own, and then only names tell them from a pool.

use lockbench_archive::BlockingKind;

use crate::record::lock_names::{without_brackets, words};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Says {
    Lock(BlockingKind),
    /// It waits for another thread, or for a state of affairs.
    Rest,
    /// It waits to be given something to do.
    ForWork,
}

const TAKES: [&str; 8] =
    ["lock", "trylock", "timedlock", "clocklock", "spinlock", "unlock", "flockfile", "critical"];
const TAKES_RWLOCK: [&str; 6] = ["rwlock", "rdlock", "wrlock", "tryrdlock", "trywrlock", "rw"];
const LOCK_TYPES: [&str; 7] = ["lock", "mutex", "rwlock", "spinlock", "mtx", "monitor", "latch"];
const LOCK_METHODS: [&str; 11] = [
    "acquire",
    "enter",
    "contended",
    "slow",
    "block",
    "spin",
    "wake",
    "exit",
    "release",
    "rd",
    "wr",
];
/// Such a function has a lock for its subject, and does not take one.
const ABOUT_LOCKS: [&str; 9] =
    ["thread", "worker", "main", "loop", "free", "with", "under", "holding", "test"];

pub(super) fn says(function: &str) -> Option<Says> {
    let name = without_brackets(function).replace('.', "::");
    let mut path = name.rsplit("::");
    let [own, class] = [(); 2].map(|()| words(path.next().unwrap_or_default()));
    let has = |words: &[String], among: &[&str]| words.iter().any(|word| among.contains(&&**word));
    let either = |among: &[&str]| has(&own, among) || has(&class, among);
    let is_about_locks = own.iter().enumerate().any(|(index, word)| {
        // A library's prefix, as in `PyThread_acquire_lock`, is no subject.
        ABOUT_LOCKS.contains(&&**word) && (word != "thread" || index + 1 == own.len())
    });
    let is_channel =
        name.contains("mpsc::") || name.contains("mpmc::") || name.contains("channel::");
    let waits =
        own.first().is_some_and(|it| it == "wait") || own.last().is_some_and(|it| it == "wait");
    if has(&own, &["recv"]) && is_channel {
        Some(Says::ForWork)
    } else if either(&["barrier"])
        || has(&own, &["join", "clockjoin", "await", "idle"])
        || has(&class, &["monitor"]) && waits
        || own == ["gomp", "parallel"]
        || own == ["gomp", "loop", "end"]
    {
        Some(Says::Rest)
    } else if is_about_locks || class == ["lock", "support"] || either(&["cond", "condvar"]) {
        None
    } else if has(&own, &TAKES)
        || has(&own, &TAKES_RWLOCK[..5])
        || either(&LOCK_TYPES) && has(&own, &LOCK_METHODS)
    {
        Some(Says::Lock(match () {
            () if either(&TAKES_RWLOCK) => BlockingKind::Rwlock,
            () if either(&["mutex", "mtx", "monitor", "reentrant"]) => BlockingKind::Mutex,
            () if either(&["spin", "spinlock"]) => BlockingKind::Spin,
            () => BlockingKind::Other,
        }))
    } else {
        None
    }
}

#[test]
fn names_tell_a_lock_from_a_rest_or_say_nothing() {
    use BlockingKind::{Mutex, Other, Rwlock, Spin};
    for (said, names) in [
        (
            Some(Says::Lock(Mutex)),
            &[
                "std::sys::sync::mutex::futex::Mutex::lock_contended",
                "absl::debian3::Mutex::Block(absl::PerThreadSynch*)",
                "ObjectMonitor::EnterI(JavaThread*)",
                "java.util.concurrent.locks.ReentrantLock.lock",
                "pthread_mutex_unlock",
                "<std::sys::sync::mutex::futex::Mutex>::wake",
            ][..],
        ),
        (Some(Says::Lock(Rwlock)), &["std::sys::sync::rwlock::futex::RwLock::read_contended"]),
        (Some(Says::Lock(Spin)), &["pthread_spin_lock"]),
        (
            Some(Says::Lock(Other)),
            &[
                "LWLockAcquire",
                "thr_multi_lock",
                "PyThread_acquire_lock_timed",
                "ssux_lock_impl<true>::rd_wait()",
            ],
        ),
        (
            Some(Says::Rest),
            &[
                "pthread_barrier_wait",
                "ObjectMonitor::wait(long)",
                "absl::Mutex::Await(Condition const&)",
                "Thread.join",
            ],
        ),
        (Some(Says::ForWork), &["std::sync::mpmc::list::Channel<T>::recv"]),
        (
            None,
            &[
                "std::condition_variable::wait(std::unique_lock<std::mutex>&)",
                "java.util.concurrent.locks.LockSupport.park",
                "lock_wait_timeout_thread",
                "LockFreeQueue::pop()",
                "BlockingQueue::pop_locked()",
                "WaitLatch",
                "",
            ],
        ),
    ] {
        names.iter().for_each(|name| assert_eq!(says(name), said, "{name}"));
    }
}
