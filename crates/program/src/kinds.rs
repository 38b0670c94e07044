//! The two kinds of pthread lock. One run swaps a program's mutexes or its rwlocks.

use lockbench_archive::LockKind;

pub(crate) const KINDS: [LockKind; 2] = [LockKind::Mutex, LockKind::Rwlock];

pub(crate) fn other(kind: LockKind) -> LockKind {
    match kind {
        LockKind::Mutex => LockKind::Rwlock,
        LockKind::Rwlock => LockKind::Mutex,
    }
}

pub(crate) fn plural(kind: LockKind) -> &'static str {
    match kind {
        LockKind::Mutex => "mutexes",
        LockKind::Rwlock => "rwlocks",
    }
}

/// A few that differ in how they wait and in whom they let in next.
pub(crate) fn usual_locks(kind: LockKind) -> &'static str {
    match kind {
        LockKind::Mutex => "pthread-adaptive,mutexee,ttas,ticket,mcs",
        LockKind::Rwlock => "std-rwlock,rw-writer-pref,rw-phase-fair,rw-big-reader,rw-bravo",
    }
}

/// What to do if the program's locks of `kind` are those to swap, and no lock for them was named.
pub(crate) fn how_to_swap(kind: LockKind, has_plugin: bool) -> String {
    let (locks, plugin) = match kind {
        LockKind::Mutex => ("a mutex, such as `mutexee`", "only if `acquire_shared` is NULL"),
        LockKind::Rwlock => {
            ("a readers-writer lock, such as `rw-phase-fair`", "only if it has `acquire_shared`")
        }
    };
    let mut hint = format!("to swap its {}, name {locks}", plural(kind));
    hint.extend(has_plugin.then(|| format!("; a plug-in is one {plugin}")));
    hint
}

/// Why a program that runs plain may hang with `lock` in place of its locks of `kind`.
pub(crate) fn why_it_may_hang(lock: &str, kind: LockKind) -> Option<&'static str> {
    let prefers_readers = ["pthread-rwlock", "rw-reader-pref"].contains(&lock);
    (kind == LockKind::Rwlock && !prefers_readers).then_some(
        "the swap may be the cause: glibc lets a reader pass a waiting writer, and where a lock does \
         not, a reader that waits for another reader waits for ever; `rw-reader-pref` does as glibc does",
    )
}
