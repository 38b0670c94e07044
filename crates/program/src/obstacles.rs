//! What the preloaded library met in a program, in words. Where it may have done harm, it is named.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use lockbench_interpose::layout::{Obstacle, Shared};
use rustix::process::{Resource, getrlimit};

/// The kinds of process that the library stands aside in, with what to say of them.
const UNSEEN: [(Obstacle, &str); 5] = [
    (Obstacle::OtherLibc, "has musl or another C library, and the preloaded library needs glibc"),
    (
        Obstacle::ThreadSanitizer,
        "is built with ThreadSanitizer, which would report races in lockbench's library, so that stood aside",
    ),
    (
        Obstacle::MemorySanitizer,
        "is built with MemorySanitizer, which would report errors in lockbench's library, so that stood aside",
    ),
    (
        Obstacle::NoRoomToStart,
        "has a limit on its memory that left no room for lockbench's library",
    ),
    (
        Obstacle::NoClock,
        "forbade reading the clock, and lockbench's library stood aside from then on",
    ),
];

const CAUTIONS: [(Obstacle, &str); 3] = [
    (
        Obstacle::NoRoomToGrow,
        "the program's limits or its seccomp filter left lockbench's library no room for more locks, so \
         the rest stayed glibc's",
    ),
    (
        Obstacle::PinnedLibrary,
        "lockbench's library could not keep its own memory out of the program's mlockall, which may \
         therefore fail, or take longer than it does plain",
    ),
    (
        Obstacle::MovedWhileHeld,
        "a lock was moved or copied while the original was held, and lockbench could not tell whether the \
         copy was held, so it took it to be free\n  hint: `--with-glibc` makes this exact for mutexes",
    ),
];

const UNDER_FILTER: &str = "the program has a seccomp filter, so lockbench's library did without its \
    system calls: each swapped lock and unlock has a full fence, and a waiter sleeps where it would \
    yield, both of which cost time";

/// Why some process's locks were not seen, as a clause.
pub(crate) fn why_unseen(shared: &Shared) -> Option<String> {
    let met = UNSEEN.iter().filter(|it| shared.has_met(it.0));
    let clauses = Vec::from_iter(met.map(|it| format!("a process of the program {}", it.1)));
    (!clauses.is_empty()).then(|| clauses.join("; "))
}

/// For a run in which locks were swapped, or else recorded.
pub(crate) fn warnings(shared: &Shared, was_swapped: bool) -> Vec<String> {
    let cautions =
        CAUTIONS.into_iter().chain(was_swapped.then_some((Obstacle::Filter, UNDER_FILTER)));
    cautions.filter(|it| shared.has_met(it.0)).map(|it| it.1.to_owned()).collect()
}

/// A limit that the program inherits, and that the library cannot raise by its own share.
fn has_memory_limit() -> bool {
    [Resource::As, Resource::Data].iter().any(|&resource| getrlimit(resource).current.is_some())
}

/// How the library may have caused a run to end with `status`, if there is a sign of that.
pub(crate) fn own_part_in(shared: &Shared, status: ExitStatus) -> Option<String> {
    const NO_ROOM: [Obstacle; 4] = [
        Obstacle::NoRoomToStart,
        Obstacle::NoRoomToGrow,
        Obstacle::PinnedLibrary,
        Obstacle::MemoryLimit,
    ];
    // The second is how a shell passes it on.
    let is_ended_by =
        |signal| status.signal() == Some(signal) || status.code() == Some(128 + signal);
    let lacked_room = has_memory_limit() || NO_ROOM.iter().any(|&it| shared.has_met(it));
    let cause = if is_ended_by(libc::SIGSYS) {
        "a seccomp filter forbade a system call, and the library makes a few of its own"
    } else if is_ended_by(libc::SIGSEGV) && shared.has_met(Obstacle::TinyStack) {
        "the program gives a thread a very small stack, and the library takes about 3 kB of that"
    } else if lacked_room && !status.success() {
        "the program has a limit on its memory, and the library takes a part of that"
    } else {
        return None;
    };
    Some(format!("lockbench's library may be the cause of this failure: {cause}"))
}
