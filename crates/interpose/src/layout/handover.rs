//! How a process that cannot open the file is given it.

/// Names the abstract socket that gives the file's descriptor.
pub const SOCKET_VARIABLE: &str = "LOCKBENCH_SHARED_SOCKET";

/// A `cmsghdr` that carries one descriptor.
#[repr(C)]
pub struct DescriptorMessage {
    bytes: usize,
    level: i32,
    kind: i32,
    /// The descriptor.
    pub descriptor: i32,
}

impl DescriptorMessage {
    /// To send `descriptor`, or with -1 to receive one.
    pub fn of(descriptor: i32) -> Self {
        const SOL_SOCKET: i32 = 1;
        const SCM_RIGHTS: i32 = 1;
        let bytes = std::mem::offset_of!(Self, descriptor) + size_of::<i32>();
        Self { bytes, level: SOL_SOCKET, kind: SCM_RIGHTS, descriptor }
    }
}
