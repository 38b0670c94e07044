//! Made-up runs of a program under each lock, whose truth is known.

mod comparing;
mod kinds;
mod outputs;
mod ranking;

use lockbench_archive::{
    Archive, Contender, FORMAT, Header, Kind, Routes, Run, Status, SwapSettings, SwappedTrial,
};
use lockbench_report::Screen;
use serde_json::Value;

const BRIEF: Screen = Screen { width: 100, height: Some(49) };

/// Five repeats within 1% of `seconds`, which each contender goes through in its own order.
fn repeats(lock: &str, seconds: f64, hop_ns: f64) -> Vec<SwappedTrial> {
    let trial = |repeat: u32| {
        let noise = [0.99, 1.005, 1.0, 0.995, 1.01][(repeat as usize + lock.len()) % 5];
        let routes = Routes { swapped: 880, both: 40, tried: 50, rwlock: 30, ..Routes::default() };
        SwappedTrial {
            contender: Contender { lock: lock.into(), ..Contender::default() },
            repeat,
            elapsed_ns: Some((seconds * noise * 1e9) as u64),
            cpu_ns: Some((seconds * noise * 2e9) as u64),
            hop_ns: Some(hop_ns),
            acquisitions: (lock != SwappedTrial::PLAIN).then_some(routes),
            ..SwappedTrial::default()
        }
    };
    (0..5).map(trial).collect()
}

/// The plain program at a second, the interposer at 1.1, and `locks` at their own times.
fn field(locks: &[(&str, f64)], hop_ns: f64) -> Vec<SwappedTrial> {
    let all = [("plain", 1.0), ("pthread-mutex", 1.1)].into_iter().chain(locks.iter().copied());
    all.flat_map(|(lock, seconds)| repeats(lock, seconds, hop_ns)).collect()
}

/// ttas wins at the short hop and loses at the long one.
fn two_hops() -> Vec<SwappedTrial> {
    let later =
        field(&[("ttas", 1.24), ("mcs", 0.8)], 160.0).into_iter().filter(|it| it.repeat < 4);
    let later = later.map(|it| SwappedTrial { repeat: it.repeat + 5, ..it });
    field(&[("ttas", 0.58), ("mcs", 1.5)], 40.0).into_iter().chain(later).collect()
}

/// Gives each trial its time in milliseconds as its figure, and then the same time as all others.
fn with_figures(trials: Vec<SwappedTrial>) -> Vec<SwappedTrial> {
    let moved = |trial: SwappedTrial| SwappedTrial {
        figure: trial.elapsed_ns.map(|ns| ns as f64 / 1e6),
        elapsed_ns: Some(3_000_000_000),
        ..trial
    };
    trials.into_iter().map(moved).collect()
}

fn end(trial: &mut SwappedTrial, status: Status, reason: &str) {
    (trial.status, trial.reason, trial.elapsed_ns) = (status, Some(reason.into()), None);
}

fn settings() -> SwapSettings {
    let command = vec!["./inserts".into(), "two words".into()];
    SwapSettings { name: "inserts".into(), command, repeats: 5, ..SwapSettings::default() }
}

fn by_figure(lower_is_better: bool) -> SwapSettings {
    SwapSettings { figure: Some(r"took (\d+)".into()), lower_is_better, ..settings() }
}

fn run(settings: &SwapSettings, trials: Vec<SwappedTrial>) -> Run<SwappedTrial> {
    let mut header = Header {
        format: FORMAT,
        kind: Kind::Swapped,
        sweep: settings.to_map(),
        planned_trials: trials.len(),
        ..Header::default()
    };
    (header.host.name, header.host.arch) = ("made-up".into(), "x86_64".into());
    Run { header, complete: true, trials, set_aside: vec![] }
}

fn swapped(settings: &SwapSettings, trials: Vec<SwappedTrial>) -> Archive {
    Archive::Swapped(run(settings, trials))
}

fn brief(archive: &Archive) -> String {
    crate::table_on(std::slice::from_ref(archive), BRIEF).unwrap()
}

/// The one workload of `report --json`.
fn program(archive: &Archive) -> Value {
    let standings = serde_json::to_value(lockbench_report::standings(archive).unwrap()).unwrap();
    standings["workloads"][0].clone()
}

/// Each standing as "lock rank".
fn ranks(class: &Value) -> Vec<String> {
    let ranked = |it: &Value| format!("{} {}", it["lock"].as_str().unwrap(), it["rank"]);
    class["standings"].as_array().unwrap().iter().map(ranked).collect()
}

#[track_caller]
fn assert_near(value: &Value, expected: f64) {
    assert!((value.as_f64().unwrap() / expected - 1.0).abs() < 0.005, "{value} is not {expected}");
}
