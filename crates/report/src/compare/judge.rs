//! The verdict on one point.

use lockbench_archive::Status;
use lockbench_verdict::{Change, Estimate, Standing};
use serde::Serialize;

/// The chance of any false verdict in a whole comparison, shared out among its points.
const FALSE_ALARMS: f64 = 0.05;

/// How far a whole run may sit from another of the same build, which its repeats cannot show.
pub(super) const DRIFT: f64 = 0.08;

/// One run's part of a point.
pub(super) struct Side<'a> {
    pub status: Status,
    /// One for each hop class; none unless the point worked.
    pub standings: Vec<&'a Standing<'a>>,
}

impl Side<'_> {
    pub(super) fn is_skipped(&self) -> bool {
        self.status == Status::Skipped
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Verdict {
    Faster,
    Slower,
    Same,
    #[default]
    Inconclusive,
}

#[derive(Debug, Default, Serialize)]
pub(super) struct Finding {
    /// New throughput over old; null unless both were measured at like hops.
    pub ratio: Option<f64>,
    /// Allows for the number of points, for what differs between the hops and the cores, and for drift.
    pub interval: Option<[f64; 2]>,
    pub verdict: Verdict,
    /// Why, where the ratio does not say.
    pub reason: Option<String>,
    pub old: Figures,
    pub new: Figures,
}

#[derive(Debug, Default, Serialize)]
pub(super) struct Figures {
    pub status: Status,
    pub ops_per_sec: Option<f64>,
    pub hop_ns: Option<f64>,
    pub core_speed: Option<f64>,
    pub trials: usize,
}

impl Figures {
    fn of(status: Status, standing: Option<&Standing>) -> Self {
        Self {
            status,
            ops_per_sec: standing.map(|it| it.throughput.value),
            hop_ns: standing.and_then(|it| it.hop.ns()),
            core_speed: standing.and_then(core_speed),
            trials: standing.map_or(0, |it| it.trials.len()),
        }
    }
}

fn core_speed(standing: &Standing) -> Option<f64> {
    let speeds = standing.trials.iter().filter_map(|trial| trial.core_speed);
    Estimate::geometric(speeds.filter(|&speed| speed > 0.0)).map(|speed| speed.value)
}

/// The two runs' classes at like hops, chosen by their number of trials and never by what they show.
pub(super) fn like_classes<'a>(
    old: &Side<'a>,
    new: &Side<'a>,
) -> Option<(&'a Standing<'a>, &'a Standing<'a>)> {
    let pairs =
        old.standings.iter().flat_map(|&old| new.standings.iter().map(move |&new| (old, new)));
    pairs.filter(|(old, new)| old.hop.is_like(new.hop)).max_by_key(|(old, new)| {
        (old.trials.len().min(new.trials.len()), old.trials.len() + new.trials.len())
    })
}

/// Judges a point, in a comparison where `points` have like hops.
pub(super) fn judge<'a>(old: &Side<'a>, new: &Side<'a>, threshold: f64, points: usize) -> Finding {
    let like = like_classes(old, new);
    let finding = Finding {
        old: Figures::of(old.status, like.map(|it| it.0).or(old.standings.first().copied())),
        new: Figures::of(new.status, like.map(|it| it.1).or(new.standings.first().copied())),
        ..Finding::default()
    };
    let (verdict, reason) = match (old.status, new.status, like) {
        (_, _, Some((old, new))) => return measure(old, new, threshold, points, finding),
        (Status::Ok, Status::Ok, None) if old.standings.is_empty() || new.standings.is_empty() => {
            (Verdict::Inconclusive, "no usable throughput".into())
        }
        (Status::Ok, Status::Ok, None) => (Verdict::Inconclusive, "unlike hops".into()),
        (Status::Ok, now, None) if now.is_failure() => {
            (Verdict::Slower, format!("was ok, now {now}"))
        }
        (before, now, None) => (Verdict::Inconclusive, format!("was {before}, now {now}")),
    };
    Finding { verdict, reason: Some(reason), ..finding }
}

fn measure(
    old: &Standing,
    new: &Standing,
    threshold: f64,
    points: usize,
    finding: Finding,
) -> Finding {
    let Some(change) = Change::between(old, new) else {
        let stopped = new.throughput.value == 0.0 && Change::between(old, old).is_some();
        let verdict = if stopped { Verdict::Slower } else { Verdict::Inconclusive };
        return Finding { verdict, reason: Some("a trial completed nothing".into()), ..finding };
    };
    let ratio = change.ratio;
    let Some(margin) = change.log_margin(1.0 - FALSE_ALARMS / points as f64) else {
        return Finding { ratio: Some(ratio), reason: Some("one repeat".into()), ..finding };
    };
    // Like hops still differ, and at worst throughput moves in step with them.
    let longer = old.hop.ns().zip(new.hop.ns()).map_or(1.0, |(old, new)| new / old);
    // So does the speed of the cores, which a neighbour on a shared host can halve for a whole run.
    let slower = core_speed(old).zip(core_speed(new)).map_or(1.0, |(old, new)| old / new);
    let interval = |margin: f64| {
        let spread = margin.exp().min(1e9);
        [
            ratio / spread * longer.min(1.0) * slower.min(1.0),
            ratio * spread * longer.max(1.0) * slower.max(1.0),
        ]
    };
    // Drift and the repeats' noise are independent, so they add as squares.
    let ([least, most], [low, high]) = (interval(margin), interval(margin.hypot(DRIFT.ln_1p())));
    let (floor, ceiling) = (1.0 - threshold, 1.0 / (1.0 - threshold));
    let verdict = if high < 1.0 && ratio < floor {
        Verdict::Slower
    } else if low > 1.0 && ratio > ceiling {
        Verdict::Faster
    } else if least >= floor && most <= ceiling {
        Verdict::Same
    } else {
        Verdict::Inconclusive
    };
    let reason = (old.disturbed || new.disturbed).then(|| "disturbed trials".into());
    Finding { ratio: Some(ratio), interval: Some([low, high]), verdict, reason, ..finding }
}
