//! The exports again, under each of the names and versions that glibc has for them.
//!
//! An export without a version serves a reference to any. But `dlvsym` takes only the version that it
//! asks for, and would otherwise reach glibc with a mutex that is swapped.

#![cfg(preloaded)]

/// The oldest version that this processor's glibc has.
#[cfg(target_arch = "x86_64")]
macro_rules! oldest {
    () => {
        "GLIBC_2.2.5"
    };
}

#[cfg(target_arch = "aarch64")]
macro_rules! oldest {
    () => {
        "GLIBC_2.17"
    };
}

/// Exports `$prefix$name@$version`, at the address of `$target$name`. The library is one object file,
/// so the assembler knows that.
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
            concat!(".globl ", $label),
            concat!(".set ", $label, ", ", $target),
            concat!(".symver ", $label, ", ", $versioned),
        );
    };
}

/// What glibc has in `$version`. A linker drops an export that has such an alias, and `dlsym` would then
/// pass us by. So it gets one more, whose version `build.rs` takes away.
macro_rules! since {
    ($version:expr => $($name:ident)*) => {
        aliases!($version, "" => "": $($name)*);
        aliases!("NONE", "" => "": $($name)*);
    };
}

/// What glibc 2.34 moved into libc has the version that it came in, and that one.
macro_rules! moved {
    ($version:expr => $($name:ident)*) => {
        since!($version => $($name)*);
        aliases!("GLIBC_2.34", "" => "": $($name)*);
    };
}

since!(oldest!() =>
    pthread_mutex_init pthread_mutex_destroy pthread_mutex_lock pthread_mutex_unlock);
aliases!(oldest!(), "__" => "":
    pthread_mutex_init pthread_mutex_destroy pthread_mutex_lock pthread_mutex_unlock
    pthread_mutex_trylock pthread_rwlock_init pthread_rwlock_destroy pthread_rwlock_unlock
    pthread_rwlock_rdlock pthread_rwlock_wrlock pthread_rwlock_tryrdlock pthread_rwlock_trywrlock);
moved!(oldest!() =>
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
since!("GLIBC_2.17" =>
    pthread_cond_wait pthread_cond_timedwait pthread_cond_signal pthread_cond_broadcast);
