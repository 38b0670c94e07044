//! Sampling one thread while it runs, through `perf_event_open`.

use std::io;

use perf_event::data::Record;
use perf_event::events::Software;
use perf_event::{Builder, ReadFormat, SampleFlag, Sampler};

use super::{Interruption, STACK_BYTES};

/// Eight samples. An ordinary user may lock little memory, and only their proportions are used.
const BUFFER_BYTES: usize = 64 << 10;

/// The kernel's numbers for the second argument, the frame pointer, the link register, the stack
/// pointer and the instruction pointer.
const REGISTERS: [u32; 5] =
    if cfg!(target_arch = "x86_64") { [4, 6, 6, 7, 8] } else { [1, 29, 30, 31, 32] };

/// It interrupts the thread after each period of running. Only root may look at a thread that
/// is in the kernel, so those turns are only counted, whoever the user is.
pub struct Probe {
    sampler: Sampler,
    period_ns: u64,
    /// The thread's running time at the last sample; `None` if samples may have been lost since.
    last_ns: Option<u64>,
}

impl Probe {
    /// Starts on the thread `id`.
    pub fn open(id: u32, period_ns: u64) -> io::Result<Self> {
        let mut builder = Builder::new(Software::CPU_CLOCK);
        builder.observe_pid(id as i32).enabled(true).sample_period(period_ns);
        builder.read_format(ReadFormat::empty());
        builder.sample(SampleFlag::READ | SampleFlag::REGS_USER | SampleFlag::STACK_USER);
        builder.sample_regs_user(mask()).sample_stack_user(STACK_BYTES as u32);
        let sampler = builder.build()?.sampled(BUFFER_BYTES);
        // Its refusal would read as one to sample at all.
        let sampler = sampler.map_err(|why| io::Error::new(io::ErrorKind::OutOfMemory, why))?;
        Ok(Self { sampler, period_ns, last_ns: Some(0) })
    }

    /// Gives `visit` each new sample, and says how many turns between them fell in the kernel.
    pub fn drain(&mut self, mut visit: impl FnMut(Interruption)) -> u64 {
        let (mut in_kernel, mut taken) = (0, 0);
        while let Some(record) = self.sampler.next_record() {
            let Ok(Record::Sample(sample)) = record.parse_record() else { continue };
            let now_ns = sample.values().and_then(|it| it.entries().next()).map(|it| it.value());
            if let Some((now_ns, last_ns)) = now_ns.zip(self.last_ns) {
                let turns = (now_ns.saturating_sub(last_ns) + self.period_ns / 2) / self.period_ns;
                in_kernel += turns.saturating_sub(1);
            }
            (self.last_ns, taken) = (now_ns, taken + 1);
            let Some(registers) = sample.regs_user() else { continue };
            let [second_argument, fp, link, sp, pc] = REGISTERS.map(|number| {
                let place = (mask() & ((1 << number) - 1)).count_ones();
                registers.regs.get(place as usize).copied().unwrap_or(0)
            });
            let stack = sample.stack_user().unwrap_or_default();
            visit(Interruption { pc, sp, fp, link, second_argument, stack });
        }
        if taken >= BUFFER_BYTES / STACK_BYTES {
            self.last_ns = None;
        }
        in_kernel
    }

    /// Says how many turns fell in the kernel after the last sample that was drained.
    pub fn close(mut self) -> u64 {
        let times = self.sampler.read().ok().zip(self.last_ns);
        times.map_or(0, |(now_ns, last_ns)| now_ns.saturating_sub(last_ns) / self.period_ns)
    }
}

fn mask() -> u64 {
    REGISTERS.iter().fold(0, |mask, number| mask | 1 << number)
}
