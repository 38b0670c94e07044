//! Pinning: through `core_affinity` up to CPU 1023, where its masks end, and with our own beyond.

use std::io;

use crate::cpu_list::{ID_LIMIT, bit_mask};
use crate::root::{CPU_DIR, Root};
use crate::{Error, Result, format_cpu_list};

const CALLING_THREAD: libc::pid_t = 0;

/// Pins the calling thread to `cpu`, and checks that the kernel did so.
pub fn pin(cpu: usize) -> Result<()> {
    let refusal = |why: &str| Error::Pin { cpu, why: why.to_owned() };
    if cpu >= ID_LIMIT {
        return Err(refusal("there is no such CPU"));
    }
    if !set_affinity(cpu) {
        let (cause, root) = (io::Error::last_os_error(), Root::live());
        return Err(match cause.raw_os_error() {
            Some(libc::EINVAL) if !root.cpu(cpu).path().exists() => refusal("there is no such CPU"),
            Some(libc::EINVAL) if is_offline(&root, cpu) => refusal("it is offline"),
            Some(libc::EINVAL) => refusal("it is outside this process's cpuset"),
            _ => refusal(&cause.to_string()),
        });
    }
    still_pinned(cpu)
}

/// Says whether it worked, and leaves the cause in `errno` if not.
fn set_affinity(cpu: usize) -> bool {
    if cpu < 8 * size_of::<libc::cpu_set_t>() {
        return core_affinity::set_for_current(core_affinity::CoreId { id: cpu });
    }
    let mask = bit_mask(&[cpu]);
    // SAFETY: the kernel reads no more than the length of `mask`.
    unsafe {
        libc::sched_setaffinity(CALLING_THREAD, size_of_val(mask.as_slice()), mask.as_ptr().cast())
            == 0
    }
}

/// Checks that the calling thread may run on `cpu` alone, and is running there.
///
/// The kernel widens the mask of a thread whose CPU is taken away, so this notices afterwards.
pub fn still_pinned(cpu: usize) -> Result<()> {
    let allowed = allowed_cpus(CALLING_THREAD)
        .map_err(|cause| Error::Pin { cpu, why: format!("cannot read the mask back: {cause}") })?;
    let running = current_cpu().unwrap_or(cpu);
    if allowed == [cpu] && running == cpu {
        Ok(())
    } else if is_offline(&Root::live(), cpu) {
        Err(Error::WentOffline(cpu))
    } else if allowed == [cpu] {
        Err(Error::Pin { cpu, why: format!("the kernel agreed, yet runs it on CPU {running}") })
    } else {
        Err(Error::PinLost { cpu, now: format_cpu_list(&allowed) })
    }
}

/// The CPU that the calling thread is running on. It makes no system call on common platforms.
#[inline]
pub fn current_cpu() -> Option<usize> {
    // SAFETY: `sched_getcpu` has no preconditions.
    usize::try_from(unsafe { libc::sched_getcpu() }).ok()
}

/// The main thread's mask, which stands for the process's even when the caller is pinned.
pub(crate) fn process_cpus() -> io::Result<Vec<usize>> {
    allowed_cpus(std::process::id().cast_signed())
}

fn allowed_cpus(thread: libc::pid_t) -> io::Result<Vec<usize>> {
    const BITS: usize = libc::c_ulong::BITS as usize;
    let mut mask = [0 as libc::c_ulong; ID_LIMIT / BITS];
    // SAFETY: the kernel writes at most the length of `mask`.
    if unsafe { libc::sched_getaffinity(thread, size_of_val(&mask), mask.as_mut_ptr().cast()) } != 0
    {
        return Err(io::Error::last_os_error());
    }
    let words = mask.into_iter().enumerate().filter(|&(_, word)| word != 0);
    let ids = words.flat_map(|(index, word)| {
        (0..BITS).filter(move |bit| word >> bit & 1 == 1).map(move |bit| index * BITS + bit)
    });
    Ok(ids.collect())
}

fn is_offline(root: &Root, cpu: usize) -> bool {
    root.join(CPU_DIR).list("online").is_some_and(|online| !online.contains(&cpu))
        // Reading this waits for a hot-unplug that is under way.
        || root.cpu(cpu).number("online") == Some(0)
}
