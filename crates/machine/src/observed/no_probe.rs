//! What stands for a probe on processors whose registers lockbench does not know.

use std::io;

use super::Interruption;

/// None can be opened.
pub enum Probe {}

impl Probe {
    /// It always fails.
    pub fn open(_: u32, _: u64) -> io::Result<Self> {
        let arch = std::env::consts::ARCH;
        Err(io::Error::other(format!("lockbench cannot sample running threads on {arch}")))
    }

    /// There is none to ask.
    pub fn drain(&mut self, _: impl FnMut(Interruption)) -> u64 {
        match *self {}
    }

    /// Likewise.
    pub fn close(self) -> u64 {
        match self {}
    }
}
