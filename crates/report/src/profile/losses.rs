//! The sites at which threads lost time to locks of any kind, as a table.

use std::ops::Range;

use lockbench_archive::{Blocking, Holder, Profile};

use super::listing::{numbered, share};
use super::site::short_site;
use crate::tables::{Cell, Column, Sheet};
use crate::text::counted;
use crate::units::{Unit, digits};

const MAX_HOLDERS: usize = 3;
/// A holder after the first is named if it has this share of a site's lost time.
const MAIN_HOLDER_SHARE: f64 = 0.1;

pub(super) struct Losses<'a> {
    /// Most time lost first.
    pub entries: &'a [Blocking],
    all_lost_ns: f64,
}

impl<'a> Losses<'a> {
    pub(super) fn of(profile: &'a Profile) -> Self {
        let listed: f64 = profile.blocking.iter().map(|it| it.lost_ns as f64).sum();
        // Some lost time may have no site.
        let all = profile.thread_time.map_or(0.0, |time| time.lost_ns as f64);
        Self { entries: &profile.blocking, all_lost_ns: listed.max(all) }
    }

    pub(super) fn share_of(&self, entry: &Blocking) -> Option<f64> {
        share(entry.lost_ns as f64, self.all_lost_ns)
    }

    /// A sentence on the entries after the first `shown`.
    pub(super) fn left_out(&self, shown: usize) -> Option<String> {
        let rest = self.entries.get(shown..).filter(|rest| !rest.is_empty())?;
        let share = Unit::Share.brief(rest.iter().filter_map(|it| self.share_of(it)).sum());
        Some(format!("Left out: {}, with {share} of the lost time.", counted(rest.len(), "site")))
    }

    /// The entries at `shown`, without their holders.
    pub(super) fn sheet(&self, shown: Range<usize>, site_width: usize) -> Sheet<'static> {
        let mut sheet = numbered(shown.clone());
        sheet.columns.extend([
            Column::text("site"),
            Column::number("kind", "what held the threads up"),
            Column::number("lost", "the time that threads lost there, summed over threads"),
            Column::number("share", "of all lost time"),
            Column::number(
                "gain",
                "the speed-up without that lock on these CPUs, as estimated; +: or more",
            ),
        ]);
        for (row, entry) in sheet.rows.iter_mut().zip(&self.entries[shown]) {
            row.cells.extend([
                Cell::text(short_site(&entry.site, site_width)),
                Cell::text(entry.kind.name()),
                Cell::number(Some(entry.lost_ns as f64), Unit::Time),
                Cell::number(self.share_of(entry), Unit::Share),
                Cell::shown(entry.gain, |gain| {
                    digits(gain, 2) + if entry.gain_is_least { "x+" } else { "x" }
                }),
            ]);
        }
        sheet
    }
}

pub(super) fn holder_share(entry: &Blocking, holder: &Holder) -> Option<f64> {
    share(holder.lost_ns.min(entry.lost_ns) as f64, entry.lost_ns as f64)
}

/// Each as `site: 75%`, the share being of the time lost at `entry`.
pub(super) fn main_holders(entry: &Blocking, site_width: usize) -> Vec<String> {
    let holders = entry.holders.iter().take(MAX_HOLDERS).enumerate();
    let named = holders.filter_map(|(index, holder)| {
        let share = holder_share(entry, holder)?;
        (index == 0 || share >= MAIN_HOLDER_SHARE).then(|| {
            format!("{}: {}", short_site(&holder.site, site_width), Unit::Share.brief(share))
        })
    });
    named.collect()
}
