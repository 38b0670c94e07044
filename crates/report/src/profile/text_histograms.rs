//! The distributions of times, drawn in block characters.

use lockbench_archive::LockUse;

use super::histogram::{BLOCKING_MEANS, Distribution, TimeAxis};
use super::site::short_site;
use crate::tables::Screen;
use crate::text::shorten;

const PERCENTILE_WIDTH: usize = " 1.23us".len();
/// Fewer would show no shape.
const FEWEST_BINS: usize = 10;
const BLOCKS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// A paragraph for each entry, all on one axis.
pub(super) fn histograms(entries: &[&LockUse], screen: Screen) -> Vec<Vec<String>> {
    let width = screen.width;
    let distributions: Vec<_> = entries.iter().map(|it| Distribution::all_of(it)).collect();
    let name_width = distributions.iter().flatten().map(|it| it.name.len() + 1).max().unwrap_or(0);
    let room = width.saturating_sub(name_width + 2 * PERCENTILE_WIDTH);
    let axis = TimeAxis::fit(&distributions, room, 1).filter(|_| room >= FEWEST_BINS);
    let reasons = distributions.iter().flatten().filter_map(|it| it.samples.as_ref().err());
    let needed = reasons.map(|why| why.len()).chain(axis.as_ref().map(TimeAxis::bins)).max();
    let room = if room < FEWEST_BINS { 0 } else { room.min(needed.unwrap_or(0)) };
    let line = |name: &str, middle: &str, [p50, p99]: [String; 2]| {
        format!(
            "{name:name_width$}{middle:room$.room$}{p50:>PERCENTILE_WIDTH$}{p99:>PERCENTILE_WIDTH$}"
        )
    };
    let row = |distribution: &Distribution| {
        let middle = match (&distribution.samples, &axis) {
            (Ok(samples), Some(axis)) => bars(&axis.shares(samples)),
            (Ok(_), None) => String::new(),
            (Err(why), _) => shorten(why, room),
        };
        let unknown = || ["-", "-"].map(String::from);
        line(distribution.name, &middle, distribution.percentiles().unwrap_or_else(unknown))
    };
    let ticks = axis.as_ref().map(tick_labels).unwrap_or_default();
    let paragraphs = entries.iter().zip(&distributions).zip(1..).map(|((entry, times), number)| {
        let site = short_site(&entry.site, width.saturating_sub("#1 ".len()));
        let headings =
            [format!("#{number} {site}"), line("", &ticks, ["p50", "p99"].map(String::from))];
        headings.into_iter().chain(times.iter().map(row)).collect()
    });
    let mut paragraphs: Vec<Vec<_>> = paragraphs.collect();
    if entries.iter().any(|it| it.blocking_hold_ns.is_some())
        && let Some(last) = paragraphs.last_mut()
    {
        last.extend(screen.paragraph("", &format!("blocking: {BLOCKING_MEANS}.")));
    }
    paragraphs
}

/// Scaled to the tallest bin. One that holds anything is never blank.
fn bars(shares: &[f64]) -> String {
    let tallest = shares.iter().copied().fold(0.0, f64::max);
    let block = |share: &f64| match (share / tallest * BLOCKS.len() as f64).ceil() as usize {
        0 => ' ',
        height => BLOCKS[height - 1],
    };
    shares.iter().map(block).collect()
}

/// Each label follows a stroke over the bin that starts at its time. Those without room are left off.
fn tick_labels(axis: &TimeAxis) -> String {
    let mut line = String::new();
    for (position, label) in axis.ticks() {
        let (column, label) =
            (position as usize, if label == "0" { label } else { format!("|{label}") });
        let is_clear = line.is_empty() || line.len() < column;
        if is_clear && column + label.len() <= axis.bins() {
            line = format!("{line:column$}{label}");
        }
    }
    line
}
