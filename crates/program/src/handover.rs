//! Handing the shared file to a child that may not open it by its path: one that has dropped its
//! capabilities, or is in a namespace of its own.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::sync::{Arc, mpsc};

use lockbench_interpose::layout::DescriptorMessage;

use crate::signals;

/// A socket with no file, which gives a descriptor to each caller of the same user until this is dropped.
pub(crate) struct Handover {
    pub name: String,
    listener: Arc<UnixListener>,
}

impl Handover {
    pub(crate) fn of(file: &File) -> io::Result<Self> {
        let name = format!("lockbench-{:016x}", fastrand::u64(..));
        let listener = Arc::new(UnixListener::bind_addr(&SocketAddr::from_abstract_name(&name)?)?);
        let (file, callers, (tell, told)) = (file.try_clone()?, listener.clone(), mpsc::channel());
        std::thread::Builder::new().spawn(move || {
            // The signals that lockbench gets are the program's.
            signals::block_all();
            let _ = tell.send(());
            let callers = callers.incoming().map_while(Result::ok);
            callers.filter(is_same_user).for_each(|caller| send(&file, &caller));
        })?;
        let _ = told.recv();
        Ok(Self { name, listener })
    }
}

impl Drop for Handover {
    fn drop(&mut self) {
        // SAFETY: it takes any descriptor. The thread's `accept` then fails.
        unsafe { libc::shutdown(self.listener.as_raw_fd(), libc::SHUT_RDWR) };
    }
}

fn is_same_user(caller: &UnixStream) -> bool {
    let mut peer = libc::ucred { pid: 0, uid: !0, gid: 0 };
    let (socket, mut bytes) = (caller.as_raw_fd(), size_of_val(&peer) as libc::socklen_t);
    // SAFETY: it writes only to the two.
    unsafe {
        libc::getsockopt(
            socket,
            libc::SOL_SOCKET,
            libc::SO_PEERCRED,
            (&raw mut peer).cast(),
            &raw mut bytes,
        )
    };
    peer.uid == rustix::process::geteuid().as_raw()
}

fn send(file: &File, caller: &UnixStream) {
    let mut descriptor = DescriptorMessage::of(file.as_raw_fd());
    // A stream carries no descriptor without a byte.
    let mut byte = libc::iovec { iov_base: c"".as_ptr().cast_mut().cast(), iov_len: 1 };
    // SAFETY: zeros are a message, and what it points to outlives the call.
    unsafe {
        let mut message: libc::msghdr = std::mem::zeroed();
        (message.msg_iov, message.msg_iovlen) = (&raw mut byte, 1);
        message.msg_control = (&raw mut descriptor).cast();
        message.msg_controllen = size_of_val(&descriptor) as _;
        libc::sendmsg(
            caller.as_raw_fd(),
            &raw const message,
            libc::MSG_NOSIGNAL | libc::MSG_DONTWAIT,
        );
    }
}
