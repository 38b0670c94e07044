//! The exports again, under each of the names and versions that glibc has for them.
//!
//! An export without a version serves a reference to any. But `dlvsym` takes only the version that it
//! asks for, and would otherwise reach glibc with a mutex that is swapped.

#![cfg(preloaded)]

#[cfg(target_arch = "x86_64")]
macro_rules! this_processors {
    (jump) => {
        "jmp"
    };
    (first) => {
        "GLIBC_2.2.5"
    };
}

#[cfg(target_arch = "aarch64")]
macro_rules! this_processors {
    (jump) => {
        "b"
    };
    (first) => {
        "GLIBC_2.17"
    };
}

/// Exports `$prefix$name@$version`, which jumps to `$target$name`.
macro_rules! aliases {
    ($version:expr, $prefix:literal => $target:literal: $($name:ident)*) => {$(
        aliases!(
            concat!("lockbench_", $version, $prefix, stringify!($name)),
            concat!($prefix, stringify!($name), "@", $version),
            concat!($target, stringify!($name))
        );
    )*};
    ($label:expr, $versioned:expr, $target:expr) => {
        std::arch::global_asm!(
            ".pushsection .text",
            ".p2align 2",
            concat!(".globl ", $label),
            concat!(".type ", $label, ", %function"),
            concat!(".symver ", $label, ", ", $versioned),
            concat!($label, ":"),
            ".cfi_startproc",
            concat!(this_processors!(jump), " ", $target),
            ".cfi_endproc",
            ".popsection",
        );
    };
}

/// What glibc 2.34 moved into libc has the version that it came in, and that one.
macro_rules! moved {
    ($version:expr => $($name:ident)*) => {
        aliases!($version, "" => "": $($name)*);
        aliases!("GLIBC_2.34", "" => "": $($name)*);
    };
}

aliases!(this_processors!(first), "" => "":
    pthread_mutex_init pthread_mutex_destroy pthread_mutex_lock pthread_mutex_unlock);
aliases!(this_processors!(first), "__" => "":
    pthread_mutex_init pthread_mutex_destroy pthread_mutex_lock pthread_mutex_unlock
    pthread_mutex_trylock pthread_rwlock_init pthread_rwlock_destroy pthread_rwlock_unlock
    pthread_rwlock_rdlock pthread_rwlock_wrlock pthread_rwlock_tryrdlock pthread_rwlock_trywrlock);
moved!(this_processors!(first) =>
    pthread_mutex_trylock pthread_mutex_timedlock pthread_rwlock_init pthread_rwlock_destroy
    pthread_rwlock_unlock pthread_rwlock_rdlock pthread_rwlock_wrlock pthread_rwlock_tryrdlock
    pthread_rwlock_trywrlock pthread_rwlock_timedrdlock pthread_rwlock_timedwrlock
    sem_post sem_wait sem_timedwait dlclose);
moved!("GLIBC_2.30" =>
    pthread_mutex_clocklock pthread_cond_clockwait pthread_rwlock_clockrdlock
    pthread_rwlock_clockwrlock sem_clockwait);

// These four have a version of their own in `versions.map`, since x86-64 has two kinds of condition.
#[cfg(target_arch = "x86_64")]
aliases!("GLIBC_2.2.5", "" => "lockbench_old_":
    pthread_cond_wait pthread_cond_timedwait pthread_cond_signal pthread_cond_broadcast);
#[cfg(target_arch = "aarch64")]
aliases!("GLIBC_2.17", "" => "":
    pthread_cond_wait pthread_cond_timedwait pthread_cond_signal pthread_cond_broadcast);
