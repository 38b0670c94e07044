//! Intervals, ties and hop classes.

use fastrand::Rng;
use lockbench_archive::{Disturbance, LockFacts, Status, Trial};
use lockbench_verdict::{Estimate, Hop, HopClass, Summary, hops_alike, imprecise};

use crate::{run, trial};

/// Three repeats within 1% of `rate`.
fn steady(lock: &str, rate: f64, hop_ns: f64) -> Vec<Trial> {
    [0.99, 1.0, 1.01].map(|factor| trial(lock, rate * factor, hop_ns)).into()
}

fn disturbed(trial: Trial, by: Disturbance) -> Trial {
    Trial { disturbances: vec![by], ..trial }
}

/// "a 1-2, b 1-2, c -".
fn places(class: &HopClass) -> String {
    let places = class.standings.iter().map(|standing| match standing.rank {
        Some(rank) => format!("{} {}-{}", standing.contender.lock, rank.best, rank.worst),
        None => format!("{} -", standing.contender.lock),
    });
    places.collect::<Vec<_>>().join(", ")
}

fn classes(trials: &[Vec<Trial>]) -> Vec<String> {
    Summary::of(&run(trials.concat())).rankings[0].classes.iter().map(places).collect()
}

fn noise(rng: &mut Rng, spread: f64) -> f64 {
    (((0..12).map(|_| rng.f64()).sum::<f64>() - 6.0) * spread).exp()
}

#[test]
fn an_interval_is_students_on_logarithms() {
    // The logarithms in base 2 are 0 to 4: a mean of 2, with a standard error of √0.5.
    let estimate = Estimate::geometric([1.0, 2.0, 4.0, 8.0, 16.0]).unwrap();
    let factor = (2.776_445 * 0.5_f64.sqrt()).exp2();
    let [low, high] = estimate.interval.unwrap();
    for (found, wanted) in [(estimate.value, 4.0), (low, 4.0 / factor), (high, 4.0 * factor)] {
        assert!((found / wanted - 1.0).abs() < 1e-5, "{found} for {wanted}");
    }
    assert_eq!(Estimate::geometric([7.0]), Some(Estimate { value: 7.0, interval: None }));
    assert_eq!(Estimate::geometric([0.0, 0.0]).unwrap().margin(), Some(0.0));
    assert_eq!(Estimate::geometric([0.0, 4.0]).unwrap().value, 2.0);
    assert_eq!(Estimate::geometric([f64::NAN, -1.0, f64::MAX]), None);
}

#[test]
fn intervals_hold_the_truth_19_times_in_20() {
    let mut rng = Rng::with_seed(1);
    for repeats in [2, 5] {
        let held = (0..4000).filter(|_| {
            let estimate = Estimate::geometric((0..repeats).map(|_| noise(&mut rng, 0.2))).unwrap();
            estimate.interval.is_some_and(|[low, high]| (low..high).contains(&1.0))
        });
        assert!((3750..3850).contains(&held.count()));
    }
}

#[test]
fn overlapping_intervals_tie_and_a_single_repeat_has_no_rank() {
    let wide = vec![trial("wide", 60.0, 50.0), trial("wide", 90.0, 50.0)];
    let lone = vec![trial("lone", 500.0, 50.0)];
    let field =
        [steady("a", 100.0, 50.0), steady("b", 99.0, 50.0), steady("c", 80.0, 50.0), wide, lone];
    assert_eq!(classes(&field), ["lone -, a 1-3, b 1-3, c 3-4, wide 1-4"]);
}

#[test]
fn a_gap_under_one_percent_is_a_tie_however_steady() {
    let exactly = |lock, rate| vec![trial(lock, rate, 50.0); 5];
    let field = [exactly("a", 1000.0), exactly("b", 999.0), exactly("c", 980.0)];
    assert_eq!(classes(&field), ["a 1-2, b 1-2, c 3-3"]);
}

#[test]
fn hops_are_never_mixed_and_nobody_is_dropped() {
    let field = [
        steady("a", 4.0, 165.0),
        steady("b", 5.0, 160.0),
        steady("c", 3.0, 170.0),
        steady("a", 16.0, 43.0),
        steady("lucky", 12.0, 45.0),
        steady("moved", 9.0, 160.0)
            .into_iter()
            .map(|it| disturbed(it, Disturbance::HopChanged))
            .collect(),
    ];
    assert_eq!(classes(&field), ["b 1-1, a 2-2, c 3-3", "a 1-1, lucky 2-2", "moved -"]);
    let run = run(field.concat());
    let summary = Summary::of(&run);
    let once =
        summary.rankings[0].standings().map(|(class, it)| (class, it.throughput.value.round()));
    assert_eq!(Vec::from_iter(once), [(0, 5.0), (0, 4.0), (0, 3.0), (1, 12.0), (2, 9.0)]);
}

#[test]
fn a_servers_scatter_is_one_class_but_a_long_drift_is_not() {
    let spread =
        |hops: std::ops::Range<u32>| run(hops.map(|hop| trial("a", 1.0, hop.into())).collect());
    assert_eq!(Summary::of(&spread(80..121)).rankings[0].classes.len(), 1);
    let drifting = spread(40..400);
    let classes = &Summary::of(&drifting).rankings[0].classes;
    for trials in classes.iter().map(|class| &class.standings[0].trials) {
        assert!(trials.iter().all(|a| trials.iter().all(|b| Hop::of(a).is_like(Hop::of(b)))));
    }
    assert_eq!(classes.iter().map(|class| class.standings[0].trials.len()).sum::<usize>(), 360);
    assert!(!hops_alike(43.0, 165.0) && !hops_alike(165.0, 43.0) && !hops_alike(f64::NAN, 43.0));
}

#[test]
fn disturbed_trials_count_only_where_there_are_no_others() {
    let preempted = |trial| disturbed(trial, Disturbance::Preempted);
    let mut run = run([steady("a", 100.0, 50.0), vec![preempted(trial("a", 1.0, 50.0))]].concat());
    run.trials.extend(steady("b", 50.0, 50.0).into_iter().map(preempted));
    run.set_aside.push(preempted(trial("b", 1.0, 50.0)));
    let ranking = &Summary::of(&run).rankings[0];
    let used = ranking.standings().map(|(_, it)| (it.throughput.value.round(), it.disturbed));
    assert_eq!(Vec::from_iter(used), [(100.0, false), (50.0, true)]);
    assert_eq!((ranking.left_out.len(), ranking.retried.len()), (1, 1));
}

#[test]
fn broken_locks_and_specimens_never_win() {
    let failed = |lock, status| Trial { status, ..trial(lock, 900.0, 50.0) };
    let locks = ["none", "racy", "retried"].map(|lock| steady(lock, 900.0, 50.0));
    let mut run = run([locks.concat(), steady("sound", 1.0, 50.0)].concat());
    run.trials.extend([failed("racy", Status::Crashed), failed("racy", Status::ExclusionViolated)]);
    run.set_aside.push(failed("retried", Status::Stalled));
    let (name, family) = ("none".into(), "specimen".into());
    run.header.locks.push(LockFacts { name, family, ..LockFacts::default() });
    let ranking = &Summary::of(&run).rankings[0];
    assert_eq!(places(&ranking.classes[0]), "none -, sound 1-1");
    let absent = ranking.absent.iter().map(|it| (it.trial.status, it.times, it.attempts));
    assert_eq!(
        Vec::from_iter(absent),
        [(Status::ExclusionViolated, 1, 5), (Status::Stalled, 1, 4)]
    );
}

#[test]
fn imprecise_names_those_that_more_repeats_would_help() {
    let trials = [
        steady("tight", 100.0, 50.0),
        steady("tight-too", 90.0, 50.0),
        steady("elsewhere", 25.0, 200.0),
        vec![trial("loose", 100.0, 50.0), trial("loose", 80.0, 50.0), trial("lone", 70.0, 50.0)],
        vec![Trial { status: Status::Skipped, ..trial("skipped", 1.0, 50.0) }],
        vec![Trial { status: Status::Stalled, ..trial("stalled", 1.0, 50.0) }],
    ];
    let trials: Vec<_> = trials.iter().flatten().collect();
    let open =
        |precision| Vec::from_iter(imprecise(&trials, precision).into_iter().map(|it| it.lock));
    assert_eq!(open(0.03), ["loose", "lone", "elsewhere"]);
    assert_eq!(open(0.02).len(), 5);
    assert_eq!(imprecise(&[], 0.02), []);
}

/// In how many of 400 points two locks `gap` apart are ranked apart, on a machine whose hop flips.
fn ranked_apart(gap: f64, spread: f64, precision: Option<f64>) -> usize {
    let mut rng = Rng::with_seed(5);
    let mut draw = |lock: &str| {
        let hop = if rng.bool() { 43.0 } else { 165.0 };
        let rate = if lock == "a" { gap } else { 1.0 } * noise(&mut rng, spread) / hop;
        trial(lock, rate, hop * noise(&mut rng, 0.04))
    };
    let is_apart = |_: &u32| {
        let mut trials: Vec<_> = ["a", "b"].repeat(5).into_iter().map(&mut draw).collect();
        while let Some(precision) = precision.filter(|_| trials.len() < 200) {
            let open = imprecise(&trials.iter().collect::<Vec<_>>(), precision);
            if open.is_empty() {
                break;
            }
            trials.extend(open.iter().map(|contender| draw(&contender.lock)));
        }
        let run = run(trials);
        let summary = Summary::of(&run);
        let ranks: Vec<_> =
            summary.rankings[0].classes[0].standings.iter().map(|it| it.rank).collect();
        matches!(ranks[..], [Some(first), Some(second)] if first != second)
    };
    (0..400).filter(is_apart).count()
}

#[test]
fn a_drift_that_moves_each_round_as_one_hides_no_gap_and_makes_none() {
    let ranked_apart = |gap: f64| {
        let mut rng = Rng::with_seed(6);
        let is_apart = |_: &u32| {
            let round = |repeat| {
                let drift = noise(&mut rng, 0.3);
                [("a", gap), ("b", 1.0)].map(|(lock, rate)| lockbench_archive::Trial {
                    repeat,
                    ..trial(lock, rate * drift * noise(&mut rng, 0.03), 43.0)
                })
            };
            let run = run((0..15).flat_map(round).collect());
            let first = Summary::of(&run).rankings[0].classes[0].standings[0].rank;
            first.is_some_and(|rank| rank.worst == 1)
        };
        (0..400).filter(is_apart).count()
    };
    assert!(ranked_apart(1.0) <= 8 && ranked_apart(1.1) >= 380);
}

#[test]
fn twins_tie_and_a_tenth_is_found() {
    let twins = [ranked_apart(1.0, 0.1, None), ranked_apart(1.0, 0.03, Some(0.02))];
    let found = ranked_apart(1.1, 0.03, Some(0.02));
    println!("of 400: twins apart {twins:?}, a tenth found {found}");
    assert!(twins.iter().all(|&apart| apart <= 16) && found >= 380);
}
