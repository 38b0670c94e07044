//! Opening and mapping the file that lockbench reads. No descriptor is kept.

use std::ffi::CStr;
use std::ptr::{self, NonNull};

use crate::layout::{DescriptorMessage, MAGIC};
use crate::system::{AT_FDCWD, CLOSE, MMAP, MUNMAP, OPENAT, PAGE, READ, READ_WRITE, Timespec};

numbers! {
    CONNECT = 42, 203;
    GETEUID = 107, 175;
    GETSOCKOPT = 55, 209;
    RECVMSG = 47, 212;
    SETSOCKOPT = 54, 208;
    SOCKET = 41, 198;
}

/// It makes only the calls that the loader has made.
pub fn by_path(path: &CStr) -> Option<NonNull<[u8]>> {
    const FLAGS: usize = 0x8_0902; // O_RDWR, O_NOCTTY, O_NONBLOCK and O_CLOEXEC
    let file = call!(OPENAT, AT_FDCWD, path.as_ptr(), FLAGS)?;
    // Once lockbench has ended, the path may lead to anything. A pipe must not be read, and has no pages.
    let mapped = map(file, PAGE).and_then(|page| {
        let mut words = [0_u64; 2];
        call!(READ, file, words.as_mut_ptr(), size_of_val(&words));
        call!(MUNMAP, page.addr().get(), PAGE);
        map_all(file, words)
    });
    call!(CLOSE, file);
    mapped
}

/// For a process that is kept from the path by a namespace, or by having fewer capabilities than lockbench.
pub fn by_socket(name: &CStr) -> Option<NonNull<[u8]>> {
    const UNIX: u8 = 1;
    const STREAM_CLOSE_ON_EXEC: usize = 0x8_0001;
    // The family, and the zero that makes the name abstract.
    let mut address = [0_u8; 64];
    address[0] = UNIX;
    address.get_mut(3..3 + name.count_bytes())?.copy_from_slice(name.to_bytes());
    let socket = call!(SOCKET, UNIX, STREAM_CLOSE_ON_EXEC)?;
    let file = receive(socket, &address[..3 + name.count_bytes()]);
    call!(CLOSE, socket);
    let file = file?;
    let mapped = map(file, PAGE).and_then(|page| {
        // SAFETY: it is lockbench's own, and these two words were written before the program began.
        let words = unsafe { page.cast().read() };
        call!(MUNMAP, page.addr().get(), PAGE);
        map_all(file, words)
    });
    call!(CLOSE, file);
    mapped
}

fn receive(socket: usize, address: &[u8]) -> Option<usize> {
    const SOL_SOCKET: usize = 1;
    const SO_PEERCRED: usize = 17;
    const TIMEOUTS: [usize; 2] = [20, 21];
    const CLOSE_ON_EXEC: usize = 0x4000_0000;
    /// What a namespace shows for every user that it does not know.
    const UNKNOWN_USER: usize = 65_534;
    // lockbench may be stopped.
    let patience = Timespec { seconds: 5, nanoseconds: 0 };
    for option in TIMEOUTS {
        call!(SETSOCKOPT, socket, SOL_SOCKET, option, &raw const patience, size_of::<Timespec>())?;
    }
    call!(CONNECT, socket, address.as_ptr(), address.len())?;
    // Once lockbench has ended, anybody may take the name.
    let (mut peer, mut bytes) = ([0_u32; 3], 12_u32);
    call!(GETSOCKOPT, socket, SOL_SOCKET, SO_PEERCRED, &raw mut peer, &raw mut bytes)?;
    call!(GETEUID).filter(|&user| user == peer[1] as usize && user != UNKNOWN_USER)?;

    let (mut byte, mut message) = (0_u8, DescriptorMessage::of(-1));
    let part = [(&raw mut byte).expose_provenance(), 1];
    let (part, control) =
        (part.as_ptr().expose_provenance(), (&raw mut message).expose_provenance());
    // A `msghdr`.
    let mut header = [0, 0, part, 1, control, size_of::<DescriptorMessage>(), 0];
    call!(RECVMSG, socket, header.as_mut_ptr(), CLOSE_ON_EXEC)?;
    message.descriptor.try_into().ok()
}

/// If there is no room for it all, it maps one page, in which to say so.
fn map_all(file: usize, [magic, bytes]: [u64; 2]) -> Option<NonNull<[u8]>> {
    (magic == MAGIC).then(|| map(file, bytes as usize).or_else(|| map(file, PAGE)))?
}

fn map(file: usize, bytes: usize) -> Option<NonNull<[u8]>> {
    const SHARED: usize = 1;
    let start = call!(MMAP, 0, bytes, READ_WRITE, SHARED, file)?;
    NonNull::new(ptr::slice_from_raw_parts_mut(ptr::with_exposed_provenance_mut(start), bytes))
}
