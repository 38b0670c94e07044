//! A real program that ran under each lock. It is its own workload.

use std::collections::{BTreeMap, BTreeSet};

use lockbench_archive::{Run, Status, SwapSettings, SwappedTrial};
use lockbench_verdict::{Hop, HopClass, Ranking, Role, Sample, Uncertainty};
use serde_json::json;

use super::baselines::Baselines;
use super::{NO_REASON, absence_notes, class_of_each_trial, measured, plain_contest};
use super::{routes, title_on_host, with_keys};
use crate::dataset::Dataset;
use crate::doubts::{Doubts, of_any_run, warning_kinds};
use crate::figures::{CPU_TIME, FIGURE, FIGURE_TO_PLAIN, Figure, SWAPPED, TIME, TIME_TO_PLAIN};
use crate::results::TableColumn::{self, Lock, Margin, Rank, Trials, Value};
use crate::results::{Background, Contest, Fact, Measure, Note, Placed, Records, Results, Rows};
use crate::tables::Matters::{Most, Much, Somewhat};
use crate::text::{counted, listed, plain};
use crate::units::{Unit, hop_text};
use crate::{Error, Result};

/// How many hops' tables a brief output has.
const BRIEF_CLASSES: usize = 2;
/// How many doubts stand beside the answer.
const DOUBTS_IN_VIEW: usize = 5;
/// With less than this swapped, glibc did most of the locking in every trial.
const FEW_SWAPPED: f64 = 0.5;

pub(super) fn results<'a>(
    dataset: &Dataset<'a>,
    run: usize,
    archive: &'a Run<SwappedTrial>,
) -> Result<Results<'a>> {
    let (header, trials) = (&archive.header, &archive.trials);
    let settings = SwapSettings::of(header)?;
    let is_by_figure = settings.figure.is_some();
    let rankings = Ranking::of_each(Sample::all_swapped(archive, &settings), Uncertainty::Repeats);
    let contest = |ranking| contest(dataset, run, archive, &settings, ranking);
    let mut contests = Vec::from_iter(rankings.into_iter().map(contest));
    if contests.is_empty() {
        contests.push(contest(Ranking::default()));
    }
    let classes = class_of_each_trial(&contests, trials.len());
    let row =
        |trial: &SwappedTrial, class: Option<u32>| with_keys(trial, json!({"hop_class": class}));
    let blank = SwappedTrial { acquisitions: Some(Default::default()), ..SwappedTrial::default() };
    let routes = routes::summary(archive, &settings);
    let swapped = routes.clone().map(|it| ("what was swapped".into(), it));
    let measure = measure(&settings);
    let Baselines { references, key, legend } = Baselines::of(archive, &settings);
    Ok(Results {
        header,
        title: title_on_host(header.name(), header, trials),
        subject: subject(&settings),
        answers: Vec::from_iter(
            settings.time_lost_elsewhere.as_deref().map(|site| why_unranked(site, &settings)),
        ),
        caveat: None,
        overall: vec![],
        references,
        columns: columns(is_by_figure, settings.time_lost_elsewhere.is_none()),
        keys: [key; 2],
        background: Background {
            title: "The program",
            facts: swapped.into_iter().chain(other_settings(&settings)).collect(),
            brief: Vec::from_iter(routes),
            chart_notes: [Some(legend.into()), Some(legend.into()), None],
        },
        doubts: doubts(dataset, run, archive, &settings, &contests[0], &classes),
        repeat_command: None,
        records: Records {
            of_run: json!({}),
            of_contest: json!({
                "command": settings.command,
                "site": settings.site,
                "threads": settings.threads,
                "ranked_by": measure.figure.key,
                "lower_is_better": measure.lower_is_better,
            }),
            of_standing: Box::new(move |placed, sample| {
                let keys = standing_keys(placed, is_by_figure);
                match why_unusable(archive, &settings, sample).filter(|_| placed.is_none()) {
                    Some(why) if sample.status == Status::Ok => {
                        with_keys(keys, json!({"reason": why}))
                    }
                    _ => keys,
                }
            }),
            trials: Rows {
                count: trials.len(),
                row: Box::new(move |index| row(&trials[index], classes[index])),
                blank: row(&blank, None),
            },
            timed_trials: Err(|| Error::SwappedHistograms),
        },
        measure,
        contests,
    })
}

fn measure(settings: &SwapSettings) -> Measure {
    let by_time = Measure {
        figure: TIME,
        is_of_sweep: false,
        prices: [TIME_TO_PLAIN, CPU_TIME],
        lower_is_better: true,
        leads: "leads the locks",
        unclear: ("cannot be told from", String::new()),
        charts: &[("time-by-lock", "Wall time", TIME_TO_PLAIN)],
        compared: &[TIME],
        ratio_key: "old time over new, so below 1 is slower",
        ..measured::throughput()
    };
    match (&settings.figure, settings.lower_is_better) {
        (None, _) => by_time,
        (Some(_), lower_is_better) => Measure {
            figure: FIGURE,
            is_rate: false,
            lower_is_better,
            wins: "has the best figure",
            charts: &[("figure-by-lock", "The program's figure", FIGURE_TO_PLAIN)],
            compared: &[FIGURE],
            ratio_key: match lower_is_better {
                true => "old figure over new, so below 1 is worse",
                false => "new figure over old, so below 1 is worse",
            },
            ..by_time
        },
    }
}

fn ranked_by(settings: &SwapSettings) -> &'static str {
    match (&settings.figure, settings.lower_is_better) {
        (None, _) => "wall time",
        (_, false) => "the program's figure (higher is better)",
        (_, true) => "the program's figure (lower is better)",
    }
}

fn why_unranked(site: &str, settings: &SwapSettings) -> String {
    let kind = if settings.for_rwlocks.is_empty() { "mutexes" } else { "locks" };
    format!(
        "The locks are not ranked: the swapped {kind} have next to none of the time that this program \
         loses to locks. Most of it is lost at {}, as `lockbench record` shows.",
        plain(site)
    )
}

fn columns(is_by_figure: bool, is_ranked: bool) -> Vec<TableColumn<'static>> {
    let mut columns = if is_ranked { vec![Rank, Lock] } else { vec![Lock] };
    if is_by_figure {
        columns.extend(
            [FIGURE, FIGURE_TO_PLAIN].iter().flat_map(|&it| [Value(it, Most), Margin(it, Most)]),
        );
    }
    let of_time = if is_by_figure { Somewhat } else { Most };
    columns.extend([Value(TIME, Most), Margin(TIME, of_time)]);
    columns.extend([Value(TIME_TO_PLAIN, of_time), Margin(TIME_TO_PLAIN, of_time)]);
    columns.extend([Value(CPU_TIME, Much), Value(SWAPPED, Much), Trials]);
    columns
}

fn standing_keys(placed: Placed, is_by_figure: bool) -> serde_json::Value {
    let of = |figure: Figure| placed.and_then(|(class, it)| figure.in_class(class, it));
    let of_figure = |figure| of(figure).filter(|_| is_by_figure);
    // Runs of the program a second. A figure's unit is unknown.
    let runs = placed.map(|(_, it)| it.score).filter(|_| !is_by_figure);
    let mut keys = json!({"cpu_ns": of(CPU_TIME).map(|it| it.value), "swapped_share": of(SWAPPED).map(|it| it.value)});
    for (key, interval_key, estimate) in [
        ("ops_per_sec", "interval", runs),
        ("elapsed_ns", "elapsed_interval", of(TIME)),
        ("relative_to_plain", "relative_interval", of(TIME_TO_PLAIN)),
        ("figure", "figure_interval", of_figure(FIGURE)),
        ("figure_relative_to_plain", "figure_relative_interval", of_figure(FIGURE_TO_PLAIN)),
    ] {
        keys[key] = json!(estimate.map(|it| it.value));
        keys[interval_key] = json!(estimate.and_then(|it| it.interval));
    }
    keys
}

fn contest<'a>(
    dataset: &Dataset,
    run: usize,
    archive: &Run<SwappedTrial>,
    settings: &SwapSettings,
    ranking: Ranking<'a>,
) -> Contest<'a> {
    let mut notes = absence_notes(dataset, run, &ranking, |it| why_unusable(archive, settings, it));
    let mut skipped: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
    for trial in archive.trials.iter().filter(|it| it.status == Status::Skipped) {
        if ranking.standings().any(|(_, it)| *it.contender == trial.contender) {
            let labels = skipped.entry(trial.reason.as_deref().unwrap_or(NO_REASON)).or_default();
            labels.insert(dataset.label(run, &trial.contender));
        }
    }
    notes.extend(skipped.into_iter().map(|(why, labels)| {
        Note::from(format!("skipped some repeats of {}: {why}", listed(labels, usize::MAX)))
    }));
    let mut captions = ranking.classes.iter().map(|class| caption(settings, class));
    let heading = captions.next().unwrap_or("No trial gave figures".into());
    let captions = captions.collect();
    let shown =
        (0..ranking.classes.len().max(1)).filter(|&it| it == 0 || is_ranked(&ranking.classes[it]));
    let brief_classes = shown.take(BRIEF_CLASSES).collect();
    Contest { heading, captions, brief_classes, ..plain_contest(dataset, ranking, notes) }
}

fn is_ranked(class: &HopClass) -> bool {
    class.standings.iter().any(|it| it.rank.is_some() && it.role == Role::Rival)
}

fn caption(settings: &SwapSettings, class: &HopClass) -> String {
    let trials = counted(class.standings.iter().map(|it| it.samples.len()).sum(), "trial");
    let by = if is_ranked(class) { "ranked by" } else { "unranked, in order of" };
    let by = format!("{by} {}", ranked_by(settings));
    match class.hop {
        Hop::Steady(ns) => format!("{trials} at a cache-line hop of {}, {by}", hop_text(ns)),
        Hop::Unprobed => format!("{trials}, {by}"),
        Hop::Apart => format!("{trials} whose hop could not be probed, {by}"),
        Hop::Changed => format!("{trials} under which the hop changed, {by}"),
    }
}

fn why_unusable(
    archive: &Run<SwappedTrial>,
    settings: &SwapSettings,
    of: &Sample,
) -> Option<String> {
    let own = archive.trials.iter().filter(|it| it.contender == *of.contender);
    own.filter(|it| it.status == Status::Ok).find_map(|it| it.score(settings).err())
}

fn subject(settings: &SwapSettings) -> Vec<Fact> {
    // As a shell would take it.
    let is_bare = |c: char| c.is_alphanumeric() || "/._-=:,+@%".contains(c);
    let word = |word: &String| match !word.is_empty() && word.chars().all(is_bare) {
        true => word.clone(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    };
    let facts = [
        ("command", Some(Vec::from_iter(settings.command.iter().map(word)).join(" "))),
        ("swapped site", settings.site.clone()),
        ("figure's pattern", settings.figure.clone()),
    ];
    facts.into_iter().filter_map(|(name, value)| Some((name.into(), value?))).collect()
}

fn other_settings(settings: &SwapSettings) -> [Fact; 7] {
    let count = |count: Option<u32>| count.map_or("unknown".into(), |count| count.to_string());
    let facts = [
        ("ranked by", ranked_by(settings).into()),
        ("locks", settings.locks.join(", ")),
        ("repeats", settings.repeats.to_string()),
        ("seed", settings.seed.to_string()),
        ("time limit", Unit::Time.brief(settings.timeout_ns as f64)),
        ("threads that took locks", count(settings.threads)),
        ("busy threads", count(settings.busy_threads)),
    ];
    facts.map(|(name, value)| (name.into(), value))
}

fn doubts(
    dataset: &Dataset,
    run: usize,
    archive: &Run<SwappedTrial>,
    settings: &SwapSettings,
    contest: &Contest,
    classes: &[Option<u32>],
) -> Doubts {
    let mut in_view = of_any_run(archive);
    let share =
        routes::swapped_share_of_run(archive, settings).filter(|&share| share < FEW_SWAPPED);
    if let Some(share) = share.filter(|&share| share > 0.0 && settings.site.is_none()) {
        in_view.push(format!(
            "Only {} of acquisitions were swapped, so the ranking says little of the rest.",
            Unit::Share.brief(share)
        ));
    }
    let main = contest.ranking.classes.iter().take(1).flat_map(|class| &class.standings);
    let disturbed =
        listed(main.filter(|it| it.disturbed).map(|it| dataset.label(run, it.contender)), 8);
    if !disturbed.is_empty() {
        in_view.push(format!("For want of clean trials, these use disturbed ones: {disturbed}."));
    }
    in_view.extend(Doubts::warnings(&archive.header));
    // What disturbed a trial that was then left out has no bearing on the ranks.
    let bearing = archive.trials.iter().zip(classes);
    let bearing = bearing.filter(|(trial, class)| class.is_some() || trial.status != Status::Ok);
    let warnings = bearing
        .flat_map(|(it, _)| it.warnings.iter().map(|text| (text, Some(&*it.contender.lock))));
    let kinds = warning_kinds(warnings).into_iter();
    in_view.extend(kinds.map(|it| format!("Under {}{}", listed(&it.locks, 8), it.example())));

    let mut others = in_view.split_off(in_view.len().min(DOUBTS_IN_VIEW));
    let unseen = others.len();
    if !archive.set_aside.is_empty() {
        let attempts = counted(archive.set_aside.len(), "attempt");
        others.push(format!("Set aside as disturbed, and tried again: {attempts}."));
    }
    Doubts { in_view, others, unseen }
}
