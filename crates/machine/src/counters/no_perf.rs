//! What stands for a counter on processors for which there are no bindings. None can be opened.

use std::io;
use std::os::fd::RawFd;

use super::{Code, Sample};

pub(super) enum Counter {}

impl Counter {
    pub(super) fn open(_: &Code, _: bool, _: bool) -> io::Result<Self> {
        let arch = std::env::consts::ARCH;
        Err(io::Error::other(format!("lockbench is built without counters on {arch}")))
    }

    pub(super) fn descriptor(&self) -> RawFd {
        match *self {}
    }

    pub(super) fn set_running(&mut self, _: bool) {
        match *self {}
    }

    pub(super) fn totals(&mut self) -> io::Result<Sample> {
        match *self {}
    }
}
