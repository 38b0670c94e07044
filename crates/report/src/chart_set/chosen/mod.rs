//! One chart of the user's choice, for a paper.

mod selection;

use std::path::Path;

use lockbench_archive::{Archive, write_whole};

use super::groups::{Group, groups_among};
use super::line_chart::{Along, LineChart};
use super::reading::dimension;
use super::{by_lock, maps};
use crate::axes::{AXES, Axis};
use crate::chart::{Body, Chart, Paper};
use crate::dataset::Dataset;
use crate::figures::Figure;
use crate::overall::OverallResult;
use crate::sources::check_overlay;
use crate::text::{listed, plain};
use crate::{Error, Result};
use selection::{OFFERED, unknown_axis, values};

/// The values of `x` that are no axis of a sweep.
const BY_LOCK: &str = "lock";
const BY_WORKLOAD: &str = "workload";

/// What to draw, in the words of the flags of `plot`.
#[derive(Clone, Debug)]
pub struct PlotRequest {
    /// An axis, one or two tunables, `lock` or `workload`.
    pub x: Option<String>,
    /// A figure's name.
    pub y: Option<String>,
    /// Each is `AXIS=VALUE`.
    pub conditions: Vec<String>,
    /// Locks or families; none means all.
    pub locks: Vec<String>,
    /// Each is `LOCK=TEXT`.
    pub labels: Vec<String>,
    /// The title of the axis of `x`.
    pub x_label: Option<String>,
    /// The title of the axis of `y`.
    pub y_label: Option<String>,
    /// The size and the scales.
    pub paper: Paper,
}

/// What the user must know of a figure, which has no title or notes of its own.
#[derive(Debug)]
pub struct Plotted {
    /// What it shows, and how to read its marks.
    pub caption: String,
    /// What is wrong with it.
    pub warnings: Vec<String>,
}

/// Draws one figure into `out`, whose extension gives the format.
pub fn plot(archives: &[Archive], request: &PlotRequest, out: &Path) -> Result<Plotted> {
    let format = out.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    if !["pdf", "svg", "png"].contains(&&*format) {
        let why = format!("{} names no format of a figure", out.display());
        return Err(refusal(why, "end it in .pdf, .svg or .png"));
    }
    check_overlay(archives, true)?;
    let mut dataset = Dataset::of(archives)?;
    let cases = selection::select(&mut dataset, request)?;
    let mut chart = choose(&dataset, &cases, request)?;
    let titles = [&chart.title, &chart.subtitle].into_iter().filter(|it| !it.is_empty());
    // A chart's subtitle has the workload, but not the locks' settings.
    let is_setting = |it: &&String| {
        AXES.iter().all(|axis| it.split('=').next().map(str::trim) != Some(axis.name))
    };
    let titles = titles.chain(request.conditions.iter().filter(is_setting));
    let caption = Vec::from_iter(titles.cloned()).join("; ") + ".";
    let hops = take_hops(&mut chart.body);
    retitle(&mut chart.body, request);
    let scene = chart.draw_on(request.paper)?;
    let bytes = match &*format {
        "pdf" => scene.pdf()?,
        "png" => scene.png("lockbench plot")?,
        _ => scene.svg().into_bytes(),
    };
    write_whole(out, |file| file.write_all(&bytes))?;

    let missing = String::from_iter(scene.missing_glyphs()).chars().take(20).collect::<String>();
    let boxes = (format != "svg" && !missing.is_empty()).then(|| {
        format!("the font lacks {missing:?}, drawn as boxes\n  hint: an SVG can use other fonts")
    });
    let doubts = dataset.runs.iter().flat_map(|it| &it.doubts.in_view).map(|it| plain(it));
    let notes = [caption].into_iter().chain(hops).chain(chart.notes).chain(scene.unwritten);
    Ok(Plotted {
        caption: plain(&Vec::from_iter(notes).join(" ")),
        warnings: doubts.chain(boxes).collect(),
    })
}

fn refusal(why: impl AsRef<str>, hint: impl AsRef<str>) -> Error {
    Error::Plot(plain(why.as_ref()), plain(hint.as_ref()))
}

fn choose(dataset: &Dataset, cases: &[usize], request: &PlotRequest) -> Result<Chart> {
    let figure = match &request.y {
        Some(name) => selection::figure(dataset, cases, name)?,
        None => dataset.runs[0].measure.figure,
    };
    let tunables = dataset.tunables();
    let is_drawn = |it: &&Axis| it.quantity.is_some() && values(dataset, cases, it).len() > 1;
    let first = AXES.iter().find(is_drawn).map(|it| it.name).or(tunables.first().copied());
    let x = request.x.as_deref().or(first).unwrap_or(BY_LOCK);
    let is_tunable =
        |name: &str| dataset.entrants.iter().any(|it| it.contender.tune.contains_key(name));
    let along = match (AXES.iter().find(|axis| axis.name == x), x.split_once(',')) {
        _ if x == BY_WORKLOAD => {
            return Ok(maps::of_workloads(dataset, 0, &overall(dataset, cases, figure)?));
        }
        _ if x == BY_LOCK => None,
        (Some(axis), _) if axis.quantity.is_some() && dataset.runs[0].measure.is_of_sweep => {
            Some(Along::Axis(axis))
        }
        (Some(_), _) => {
            let why = format!("{x} is not a quantity of this run, so no line can run along it");
            return Err(refusal(why, "draw --x lock, or --x workload"));
        }
        (None, Some((across, down))) => {
            let pair = [across.trim(), down.trim()];
            return match pair.into_iter().find(|it| !is_tunable(it)) {
                Some(name) => Err(refusal(
                    format!("{name:?} is not a tunable of this run"),
                    "two names make a map of tunables; --x workload makes one of the other axes",
                )),
                None => tuning_map(dataset, &overall(dataset, cases, figure)?, pair),
            };
        }
        (None, None) if is_tunable(x) => Some(Along::Tunable(x)),
        (None, None) => return Err(unknown_axis(dataset, x)),
    };
    let group = only_group(dataset, cases, along)?;
    let title = dimension(figure).title;
    let chart = match along {
        Some(along) => LineChart::new(&title, figure, along).chart(dataset, &group),
        None => by_lock::chart(dataset, group.cases[0], &title, figure),
    };
    chart.ok_or_else(|| nothing_along(figure.heading, x))
}

fn nothing_along(what: &str, x: &str) -> Error {
    refusal(format!("those locks have no {what} along {x}"), "see `lockbench report`")
}

/// The one set of `cases` that differ only `along`.
fn only_group(dataset: &Dataset, cases: &[usize], along: Option<Along>) -> Result<Group> {
    let free = Vec::from_iter(along.and_then(Along::axis));
    let mut groups = groups_among(dataset, cases, &free);
    let name = along.map_or(BY_LOCK, Along::name);
    let open =
        AXES.iter().filter(|it| it.name != name).map(|it| (it.name, values(dataset, cases, it)));
    let open = Vec::from_iter(open.filter(|it| it.1.len() > 1));
    if groups.len() > 1 {
        let each = open.iter().map(|(axis, all)| format!("{axis} is {}", listed(all, OFFERED)));
        let flags = open.iter().map(|(axis, all)| match format!("{axis}={}", all[0]) {
            word if word.contains([' ', '(']) => format!(" --where '{word}'"),
            word => format!(" --where {word}"),
        });
        return Err(refusal(
            format!(
                "that would take {} figures: {}",
                groups.len(),
                Vec::from_iter(each).join("; ")
            ),
            format!("choose one, as with{}", String::from_iter(flags)),
        ));
    }
    groups.pop().ok_or_else(|| nothing_along("workload", name))
}

/// The ranking over `cases`. Its shares are of the best in the run, drawn or not, as in the tables.
fn overall<'a>(
    dataset: &Dataset<'a>,
    cases: &[usize],
    figure: Figure,
) -> Result<OverallResult<'a>> {
    let [results] = &dataset.runs[..] else {
        return Err(refusal("a map shows one run", "draw each run alone"));
    };
    results.need_speeds("speeds to take shares of")?;
    if figure.key != results.measure.figure.key {
        return Err(refusal("a map shows shares of the best throughput", "leave out --y"));
    }
    let contests = Vec::from_iter(cases.iter().filter_map(|&case| results.contest(case)));
    let mut all = OverallResult::of_each(dataset, &contests);
    match all.len() {
        0 => Err(refusal("no two locks competed there", "draw --x lock, or along an axis")),
        1 => Ok(all.remove(0)),
        _ => Err(refusal(
            format!("locks for {} never met", listed(all.iter().map(|it| it.problem.name()), 4)),
            "choose those of one kind with --locks, such as `mutexes`",
        )),
    }
}

fn tuning_map(dataset: &Dataset, overall: &OverallResult, pair: [&str; 2]) -> Result<Chart> {
    let mut all = maps::of_tunables(dataset, 0, overall, pair);
    match all.len() {
        0 => Err(refusal(
            format!("no lock ran with several values of both {} and {}", pair[0], pair[1]),
            "give --x one tunable",
        )),
        1 => Ok(all.remove(0)),
        _ => Err(refusal(
            format!("that would take several maps: {}", listed(all.iter().map(|it| &it.title), 6)),
            "choose one with --locks or --where",
        )),
    }
}

/// A paper has no use for the rows of hops above the lines, so the caption gets them.
fn take_hops(body: &mut Body) -> Vec<String> {
    let Body::Plot(plot) = body else { return vec![] };
    let rows = plot.headers.extract_if(.., |(name, _)| name.starts_with("hop"));
    let sentence = |(name, hops): (String, Vec<(f64, String)>)| {
        if hops.iter().all(|it| it.1 == hops[0].1) {
            return format!("The {name} was {}.", hops[0].1);
        }
        let each = hops.iter().map(|(x, hop)| format!("{hop} at {}", plot.x.unit.exact(*x)));
        format!("The {name} was {}.", listed(each, OFFERED))
    };
    rows.map(sentence).collect()
}

fn retitle(body: &mut Body, PlotRequest { x_label, y_label, .. }: &PlotRequest) {
    let (x, y) = match body {
        Body::Plot(plot) => (Some(&mut plot.x.title), &mut plot.y.title),
        Body::Intervals(intervals) => (None, &mut intervals.x_title),
        Body::Map(map) => (map.headers.last_mut().map(|it| &mut it.0), &mut map.key_title),
        Body::Bars(_) | Body::Columns(_) | Body::Flames(_) | Body::Grid(_) => return,
    };
    for (title, label) in [(x, x_label), (Some(y), y_label)] {
        if let Some((title, label)) = title.zip(label.as_ref()) {
            title.clone_from(label);
        }
    }
}
