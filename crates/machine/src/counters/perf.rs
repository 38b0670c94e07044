//! A counter of the kernel's, on processors for which there are bindings.

use std::io;
use std::os::fd::{AsRawFd, RawFd};

use perf_event::Builder;
use perf_event::events::Raw;

use super::{Code, Sample};

pub(super) struct Counter(perf_event::Counter);

impl Counter {
    /// A stopped counter on the calling thread. One that is `pinned` never takes turns on the PMU.
    ///
    /// Each stands alone: a group that does not fit the PMU would never run at all.
    pub(super) fn open(code: &Code, with_kernel: bool, pinned: bool) -> io::Result<Self> {
        let [config, config1, config2] = code.config;
        let mut builder = Builder::new(Raw::new(config).config1(config1).config2(config2));
        builder.attrs_mut().type_ = code.pmu_type;
        builder.exclude_kernel(!with_kernel).exclude_hv(!with_kernel).pinned(pinned);
        // Apple's PMU insists on this flag, and some others refuse it.
        let counter = builder.build().or_else(|cause| match cause.raw_os_error() {
            Some(libc::EOPNOTSUPP) => builder.exclude_guest(true).build(),
            _ => Err(cause),
        });
        counter.map(Self)
    }

    pub(super) fn descriptor(&self) -> RawFd {
        self.0.as_raw_fd()
    }

    /// One that fails to start never runs, which its totals show.
    pub(super) fn set_running(&mut self, running: bool) {
        let _ = if running { self.0.enable() } else { self.0.disable() };
    }

    pub(super) fn totals(&mut self) -> io::Result<Sample> {
        let total = self.0.read_count_and_time()?;
        Ok(Sample {
            count: total.count,
            enabled_ns: total.time_enabled,
            running_ns: total.time_running,
        })
    }
}
