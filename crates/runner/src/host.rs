//! What an archive says of the machine and the build, and what about them spoils a run.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;

use lockbench_archive::{Build, ClockFacts, CounterFacts, Host, Trial};
use lockbench_machine::{Clock, CounterSupport, HostFacts};
use lockbench_sweep::{Plan, archived_cpus};

/// This machine, surveyed once before the first trial.
pub(crate) struct Survey {
    pub(crate) host: Host,
    pub(crate) clock: Clock,
    pub(crate) warnings: Vec<String>,
}

impl Survey {
    pub(crate) fn new(plan: &Plan, build: Build) -> Self {
        let (facts, clock) = (HostFacts::read(), Clock::calibrate());
        let support = CounterSupport::probe(plan.events());
        let counted = support.events.iter().any(|event| event.unavailable.is_empty());
        let counters = support.events.iter().map(|event| {
            let facts = CounterFacts {
                meaning: by_pmu(&event.meanings),
                missing: by_pmu(&event.unavailable),
            };
            (event.name.clone(), facts)
        });
        let host = Host {
            name: facts.hostname,
            cpu_model: Some(facts.cpu_model),
            arch: facts.arch,
            kernel: Some(facts.kernel),
            libc: Some(facts.libc),
            governor: facts.governor,
            turbo: facts.turbo,
            hypervisor: facts.hypervisor,
            cpu_quota: facts.cpu_quota,
            cpus: archived_cpus(plan.topology()),
            clock: Some(ClockFacts {
                source: clock.source().to_owned(),
                cost_ns: clock.cost_ns(),
                step_ns: clock.step_ns(),
            }),
            counters: counters.collect(),
            counters_include_kernel: counted.then_some(support.kernel_included),
            build: Build {
                fingerprint: fingerprint(plan.sweep().plugins().values().map(PathBuf::from)),
                ..build
            },
        };
        let mut warnings = doubts(&host, plan);
        warnings.extend(
            clock.coarse_warning().into_iter().chain(support.warning()).chain(plan.warnings()),
        );
        Self { host, clock, warnings }
    }

    /// Marks `trial` as this host's.
    pub(crate) fn stamp(&self, mut trial: Trial) -> Trial {
        for (name, facts) in &self.host.counters {
            trial.counters.entry(name.clone()).or_default();
            // The archive's host says this once for all trials.
            let key = format!("counters.{name}");
            if trial.missing.get(&key) == facts.missing.as_ref() {
                trial.missing.remove(&key);
            }
        }
        Trial { host: self.host.name.clone(), ..trial }
    }
}

/// One text, naming the PMUs only where there are several.
fn by_pmu(texts: &BTreeMap<String, String>) -> Option<String> {
    match texts.len() {
        0 | 1 => texts.values().next().cloned(),
        _ => Some(
            Vec::from_iter(texts.iter().map(|(pmu, text)| format!("{pmu}: {text}"))).join("; "),
        ),
    }
}

fn doubts(host: &Host, plan: &Plan) -> Vec<String> {
    let mut doubts = vec![];
    if host.build.profile != "release" {
        doubts.push(
            "THIS IS A DEBUG BUILD: ITS NUMBERS SAY NOTHING ABOUT THE LOCKS\n  \
             hint: measure with `cargo run --release`"
                .to_owned(),
        );
    }
    let busiest = plan.points().map(|point| point.scenario().threads.min(host.cpus.len())).max();
    if let Some(quota) = host.cpu_quota.filter(|&quota| quota < busiest.unwrap_or(0) as f64) {
        doubts.push(format!(
            "a quota of {quota} CPUs will throttle the larger trials\n  \
             hint: limit the container with a cpuset rather than a quota"
        ));
    }
    if let Some(governor) = host.governor.as_ref().filter(|&governor| governor != "performance") {
        doubts.push(format!(
            "the frequency governor is {governor}, so a lock that sleeps may run at a lower clock\n  \
             hint: `lockbench doctor` gives the remedy"
        ));
    }
    doubts
}

/// A checksum of this program and its `plugins`.
pub(crate) fn fingerprint(plugins: impl IntoIterator<Item = PathBuf>) -> Option<String> {
    let mut checksum = crc32fast::Hasher::new();
    for path in [std::env::current_exe().ok()?].into_iter().chain(plugins) {
        let mut file = BufReader::with_capacity(1 << 16, File::open(path).ok()?);
        while let bytes @ [_, ..] = file.fill_buf().ok()? {
            checksum.update(bytes);
            let count = bytes.len();
            file.consume(count);
        }
    }
    Some(format!("crc32:{:08x}", checksum.finalize()))
}
