//! The page's sections on pthread calls: their counts, times and stacks.

use lockbench_archive::{LockUse, Profile};

use super::{SITE_WIDTH, write_left_out, write_ranked, write_sheet};
use crate::Result;
use crate::chart::{Bar, BarRow, Bars, Body, Chart, Key, Scale, Style};
use crate::profile::histogram::{BLOCKING_MEANS, Distribution, TimeAxis};
use crate::profile::listing::{Listing, is_several, kind_name, lock_count};
use crate::profile::site::short_site;
use crate::text::Xml;
use crate::units::Unit;

const MAX_LOCKS: usize = 100;
const CHARTED_SITES: usize = 10;
const MAX_BINS: usize = 76;
/// In bins: enough for the labels of zero and of the first decade to stand apart.
const GAP_AFTER_ZERO: usize = 4;

const DEFINITIONS: &str = "<b>Hold</b> runs from an acquisition to its release; waiting on a \
    condition is not holding. An acquisition is <b>contended</b> if it had to wait, and <b>wait</b> \
    is how long those waited. <b>Think</b> runs from a release to the same thread's next attempt on \
    that lock. The tables give their medians, and the total <b>waited</b>. Counts are exact, and \
    times are sampled; a dash means that there is no figure.";

pub(super) fn write_pthread_locks(out: &mut String, profile: &Profile) -> Result<()> {
    put!(
        out,
        "<section id=\"sites\"><h2>Completed pthread calls</h2>\n<p class=\"aside\">Here a \
         <b>site</b> is where a lock was most often taken; all locks from one site are seen as one. \
         {DEFINITIONS}</p>\n"
    );
    let sites = Listing::of_sites(profile);
    let write_rows = |out: &mut String, shown| write_sheet(out, sites.sheet(shown, SITE_WIDTH));
    write_ranked(out, sites.entries.len(), write_rows, |shown| sites.left_out(shown));

    let locks = Listing::of_locks(profile);
    let (shown, all) = (locks.entries.len().min(MAX_LOCKS), locks.entries.len());
    put!(out, "<details><summary>Single locks: {shown} of {all}</summary>\n");
    write_sheet(out, locks.sheet(0..shown, SITE_WIDTH));
    write_left_out(out, locks.left_out(shown));
    out.push_str("</details></section>\n");
    write_times(out, &sites)
}

fn write_times(out: &mut String, listing: &Listing) -> Result<()> {
    let sites = &listing.entries[..listing.entries.len().min(CHARTED_SITES)];
    let distributions: Vec<_> = sites.iter().map(|site| Distribution::all_of(site)).collect();
    let axis = TimeAxis::fit(&distributions, MAX_BINS, GAP_AFTER_ZERO);
    out.push_str(
        "<section id=\"times\"><h2>Times and call stacks</h2>\n<p class=\"aside\">The charts share \
         one axis. A row is scaled to its tallest bar, whose share is given on its right.</p>\n",
    );
    if sites.iter().any(|site| site.blocking_hold_ns.is_some()) {
        put!(out, "<p class=\"aside\"><b>Blocking</b> shows {BLOCKING_MEANS}.</p>\n");
    }
    for ((number, site), times) in (1..).zip(sites).zip(&distributions) {
        let name = short_site(&site.site, SITE_WIDTH);
        put!(out, "<h3>#{number} {}</h3>\n<div class=\"opening\">", Xml(&name));
        if let Some(chart) = axis.as_ref().and_then(|axis| chart(&name, times, axis)) {
            put!(out, "<figure>{}</figure>\n", chart.draw()?.svg());
        }
        out.push_str("<div>");
        write_site_facts(out, site, times);
        write_stack(out, &site.stack);
        out.push_str("</div></div>\n");
    }
    out.push_str("</section>\n");
    Ok(())
}

fn write_site_facts(out: &mut String, site: &LockUse, distributions: &[Distribution]) {
    out.push_str("<dl>\n");
    let mut fact = |name: &str, value: &str| put!(out, "<dt>{name}</dt><dd>{}</dd>\n", Xml(value));
    fact("site", &site.site);
    let several =
        if is_several(site) { format!(", {} locks", lock_count(site)) } else { "".into() };
    fact("kind", &format!("{}{several}", kind_name(site)));
    fact("acquisitions", &format!("{}, of which {} contended", site.acquisitions, site.contended));
    for distribution in distributions {
        let figures = distribution.times.zip(distribution.percentiles());
        let figures = figures.map(|(times, [p50, p99])| {
            format!("p50 {p50}, p99 {p99}, mean {}", Unit::Time.brief(times.mean))
        });
        let why_undrawn = distribution.samples.as_ref().err().map(|why| why.to_string());
        fact(distribution.name, &Vec::from_iter(figures.into_iter().chain(why_undrawn)).join("; "));
    }
    out.push_str("</dl>\n");
}

fn write_stack(out: &mut String, stack: &[String]) {
    if stack.is_empty() {
        return out.push_str("<p class=\"aside\">The call stack is not known.</p>\n");
    }
    out.push_str("<p class=\"aside\">The commonest call stack, innermost first:</p>\n");
    out.push_str("<ol class=\"stack\">\n");
    stack.iter().for_each(|frame| put!(out, "<li>{}</li>\n", Xml(frame)));
    out.push_str("</ol>\n");
}

/// A time without samples gets no row, which would read as 0%.
fn chart(site: &str, distributions: &[Distribution], axis: &TimeAxis) -> Option<Chart> {
    let rows = distributions.iter().enumerate().filter_map(|(index, distribution)| {
        let name = distribution.name;
        let shares = axis.shares(distribution.samples.as_ref().ok()?);
        let bars = shares.into_iter().enumerate().map(|(bin, share)| Bar {
            span: [bin, bin + 1].map(|edge| edge as f64),
            share,
            tip: format!("{name}: {} at {}", Unit::Share.brief(share), axis.range_of(bin)),
        });
        let key = Key { lock: index, label: name.into(), style: Style::new(index, index) };
        Some(BarRow { key, bars: bars.collect() })
    });
    let rows: Vec<_> = rows.collect();
    rows.first()?;
    let x = Scale::linear([0.0, axis.bins() as f64], axis.ticks());
    Some(Chart {
        title: "Hold, wait and think".into(),
        subtitle: site.into(),
        body: Body::Bars(Bars { x, x_title: "time (log scale)".into(), rows, level: None }),
        notes: vec![],
    })
}
