//! The page's section on time lost to locks of any kind.

use std::ops::Range;

use lockbench_archive::Profile;

use super::{SITE_WIDTH, write_ranked, write_sheet};
use crate::Result;
use crate::chart::Style;
use crate::profile::files::PROFILE_FILES;
use crate::profile::flame_graph::flame_graph;
use crate::profile::losses::{Losses, main_holders};
use crate::profile::stacks::Stacks;
use crate::profile::timeline::timeline_chart;
use crate::tables::{Cell, Column};

const DEFINITIONS: &str = "A <b>site</b> is where threads were held up, in the program's own code. \
    The time <b>lost</b> there is summed over threads. <b>Gain</b> is an estimate of how much \
    faster the program would run on these CPUs without that lock. <b>Held by</b> names the code \
    that held the lock meanwhile, with its share of the site's lost time.";

pub(super) fn has_lost_time(profile: &Profile) -> bool {
    !profile.blocking.is_empty() || profile.timeline.as_ref().and_then(timeline_chart).is_some()
}

pub(super) fn write_lost_time(
    out: &mut String,
    profile: &Profile,
    [waiters, holders]: [&Stacks; 2],
) -> Result<()> {
    out.push_str("<section id=\"lost\"><h2>Lost time</h2>\n");
    let losses = Losses::of(profile);
    if !losses.entries.is_empty() {
        put!(out, "<p class=\"aside\">{DEFINITIONS}</p>\n");
        let write_rows = |out: &mut String, shown| write_table(out, &losses, shown);
        write_ranked(out, losses.entries.len(), write_rows, |shown| losses.left_out(shown));
    }
    let charts = [
        flame_graph(
            waiters,
            "Lost time by waiter",
            "Where threads were held up. A box stands on its caller, and is as wide as the time \
             lost through it.",
            Style::new(1, 1),
        ),
        flame_graph(
            holders,
            "Lost time by holder",
            "The same time, laid to the code that held the lock meanwhile.",
            Style::new(2, 2),
        ),
        profile.timeline.as_ref().and_then(timeline_chart),
    ];
    for chart in charts.iter().flatten() {
        put!(out, "<figure>{}</figure>\n", chart.draw()?.svg());
    }
    if !losses.entries.is_empty() {
        let [_, waiters, holders, pprof] = PROFILE_FILES;
        put!(
            out,
            "<p class=\"aside\">Beside this page, <code>{waiters}</code> and <code>{holders}</code> \
             have these stacks, in nanoseconds. <code>go tool pprof {pprof}</code> shows the \
             waiters, and with <code>-sample_index=holder_delay</code> the holders.</p>\n"
        );
    }
    out.push_str("</section>\n");
    Ok(())
}

fn write_table(out: &mut String, losses: &Losses, shown: Range<usize>) {
    let mut sheet = losses.sheet(shown.clone(), SITE_WIDTH);
    sheet.columns.push(Column::text("held by"));
    for (row, entry) in sheet.rows.iter_mut().zip(&losses.entries[shown]) {
        let holders = main_holders(entry, SITE_WIDTH).join("; ");
        row.cells.push(Cell::text(if holders.is_empty() { "not known" } else { &holders }));
    }
    write_sheet(out, sheet);
}
