//! The sweep that replays the lock that cost a recorded program most.

use std::fmt::Write;

use lockbench_archive::LockKind;
use lockbench_scenario::{MILLISECOND, SECOND, duration_text};

use super::Recorded;
pub(super) use super::workload::Workload;

const MUTEXES: &str =
    r#"["pthread-mutex", "pthread-adaptive", "futex", "mutexee", "ttas", "ticket", "mcs"]"#;
const RWLOCKS: &str = r#"["rw", "pthread-mutex", "mcs"]"#;
/// Of a name or a command. A sweep file has a limit, and the profile has them in full.
const MOST_CHARACTERS: usize = 2000;

/// The text of `sweep.toml`; `None` if no lock was seen.
pub fn replaying_sweep(recorded: &Recorded, name: &str) -> Option<String> {
    let (profile, workload) = (&recorded.profile, recorded.hottest.as_ref()?);
    Some(sweep_text(workload, name, &profile.command.join(" "), profile.host.cpus.len()))
}

/// Shortened, and without what a sweep file refuses or a terminal would obey.
fn readable(text: &str) -> String {
    let is_unreadable =
        |it: char| it == char::REPLACEMENT_CHARACTER || it.is_control() && !"\n\t".contains(it);
    let mut characters = text.chars().map(|it| if is_unreadable(it) { '?' } else { it });
    let start = String::from_iter(characters.by_ref().take(MOST_CHARACTERS));
    if characters.next().is_some() { start + "..." } else { start }
}

fn sweep_text(workload: &Workload, name: &str, command: &str, cpus: usize) -> String {
    let Workload { site, threads, critical, think, reads, stripes, kind } = workload;
    let quoted = |text: &str| toml::Value::from(text).to_string();
    let notes = format!("The lock at {}, as recorded from: {}", readable(site), readable(command));
    let mut text = format!(
        "# Replays the lock that cost a recorded program most, for `lockbench run` or `lockbench model`.\n\
         # Raise `threads` to see it on a larger machine.\n\
         name = {}\nnotes = {}\nlocks = {}\nthreads = {threads}\n",
        quoted(&readable(name)),
        quoted(&notes),
        if *kind == LockKind::Rwlock { RWLOCKS } else { MUTEXES },
    );
    let mut put = |line: String| _ = writeln!(text, "{line}");
    if *threads > cpus {
        put("oversubscribe = true".to_owned());
    }
    for (key, length) in [("critical", critical), ("think", think)] {
        put(match length {
            Some(length) => {
                format!("# The mean is {:.0} ns.\n{key} = \"{length}\"", length.mean_ns())
            }
            None => format!("# No time was taken for `{key}`."),
        });
    }
    reads.inspect(|reads| put(format!("reads = {reads:.4}")));
    if *stripes > 1 {
        put(format!("stripes = {stripes}"));
    }
    // The default would be over before each thread had drawn from the whole of its mixes.
    let operation_ns: f64 = [critical, think].into_iter().flatten().map(|it| it.mean_ns()).sum();
    let duration_ns =
        ((1000.0 * operation_ns) as u64).min(2 * SECOND).next_multiple_of(100 * MILLISECOND);
    if duration_ns > 200 * MILLISECOND {
        put(format!("duration = \"{}\"", duration_text(duration_ns)));
    }
    put("# A recording cannot see how many shared lines the holder writes.\nlines = 1".to_owned());
    text
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;
    use lockbench_archive::LockUse;
    use lockbench_machine::Topology;
    use lockbench_sweep::{Catalogue, Draft, Limits, Plan};

    use super::super::usage::{Part, Usage};
    use super::*;

    /// Of any magnitude up to `bits`, with the extremes likely.
    fn number(random: &mut Rng, bits: u32) -> u64 {
        let bits = [0, bits, random.u32(..=bits), random.u32(..=bits)][random.usize(..4)];
        random.u64(..1 << bits)
    }

    fn text(random: &mut Rng) -> String {
        let pieces =
            b"caf\xe9|\0|\r|\n|\x1a|\x7f|\"\"\"|'''|\\| |#|a,b|\xef\xbb\xbf|\xf0\x9f\x94\x92";
        let pieces = Vec::from_iter(pieces.split(|&it| it == b'|'));
        let few = (0..random.usize(..8)).map(|_| pieces[random.usize(..pieces.len())]);
        let few = Vec::from_iter(few).concat();
        String::from_utf8_lossy(&few).repeat([1, 1, 1, 55_000][random.usize(..4)])
    }

    fn usage(random: &mut Rng) -> Usage {
        let mut usage = Usage::default();
        usage.counts.acquisitions = number(random, 40);
        for times in [&mut usage.hold, &mut usage.think, &mut usage.blocking_hold] {
            for _ in 0..random.usize(..5) {
                times.add(number(random, 50) as f64, number(random, 40));
            }
        }
        usage
    }

    fn workload(random: &mut Rng) -> Workload {
        let (mut group, member) = (usage(random), usage(random));
        let [acquisitions, waited_ns, blamed_ns] = [(); 3].map(|()| number(random, 50));
        let part = Part { acquisitions, waited_ns, blamed_ns };
        group.parts = (0..number(random, 14) as usize).map(|slot| (slot, part)).collect();
        let is_rwlock = random.bool();
        let site = LockUse {
            site: text(random),
            kind: if is_rwlock { LockKind::Rwlock } else { LockKind::Mutex },
            acquisitions: number(random, 40),
            reads: is_rwlock.then(|| number(random, 40)),
            threads: number(random, 20) as u32,
            ..LockUse::default()
        };
        Workload::new(&site, &group, &vec![&member; number(random, 15) as usize])
    }

    #[test]
    fn whatever_was_recorded_its_sweep_is_planned() {
        let (catalogue, file) = (Catalogue::built_in(), tempfile::NamedTempFile::new().unwrap());
        for seed in 0..200 {
            let random = &mut Rng::with_seed(seed);
            let text = sweep_text(&workload(random), &text(random), &text(random), 4);
            std::fs::write(&file, &text).unwrap();
            let limits = Limits { cpu_quota: None, memory_bytes: Some(1 << 30) };
            let plan = Draft::from_file(file.path())
                .and_then(Draft::check)
                .and_then(|sweep| Plan::new(sweep, &catalogue, Topology::synthetic(1, 4), limits));
            assert_eq!(plan.err().map(|why| why.to_string()), None, "seed {seed}");
        }
    }
}
