//! A profile's pthread sites or locks as a table: which are shown, their columns, and what is left out.

use std::cmp::Reverse;
use std::ops::Range;

use lockbench_archive::{LockKind, LockUse, Profile, Times};

use super::site::short_site;
use crate::tables::{Cell, Column, Row, Sheet};
use crate::text::counted;
use crate::units::Unit;

/// Either of a profile's two lists.
pub(super) struct Listing<'a> {
    /// Most waited for first, and then most taken.
    pub entries: Vec<&'a LockUse>,
    noun: &'static str,
    all_acquisitions: f64,
    all_waited_ns: f64,
}

impl<'a> Listing<'a> {
    pub(super) fn of_sites(profile: &'a Profile) -> Self {
        Self::new(&profile.sites, "site")
    }

    pub(super) fn of_locks(profile: &'a Profile) -> Self {
        Self::new(&profile.locks, "lock")
    }

    fn new(entries: &'a [LockUse], noun: &'static str) -> Self {
        let all_acquisitions = entries.iter().map(|it| it.acquisitions as f64).sum();
        let all_waited_ns = entries.iter().map(|it| it.waited_ns as f64).sum();
        let mut entries = Vec::from_iter(entries);
        entries.sort_by_key(|it| Reverse((it.waited_ns, it.acquisitions)));
        Self { entries, noun, all_acquisitions, all_waited_ns }
    }

    fn share_of_acquisitions(&self, entry: &LockUse) -> Option<f64> {
        share(entry.acquisitions as f64, self.all_acquisitions)
    }

    pub(super) fn share_of_waiting(&self, entry: &LockUse) -> Option<f64> {
        share(entry.waited_ns as f64, self.all_waited_ns)
    }

    /// A sentence on the entries after the first `shown`.
    pub(super) fn left_out(&self, shown: usize) -> Option<String> {
        let rest = self.entries.get(shown..).filter(|rest| !rest.is_empty())?;
        let together = |share_of: fn(&Self, &LockUse) -> Option<f64>| {
            let share: Option<f64> = rest.iter().map(|entry| share_of(self, entry)).sum();
            share.map(|share| Unit::Share.brief(share))
        };
        let mut text = format!("Left out: {}", counted(rest.len(), self.noun));
        if let Some(acquisitions) = together(Self::share_of_acquisitions) {
            put!(text, ", with {acquisitions} of the acquisitions");
            if let Some(waiting) = together(Self::share_of_waiting) {
                put!(text, " and {waiting} of the waiting");
            }
        }
        Some(text + ".")
    }

    /// The entries at `shown`, without the columns that apply to none of them.
    pub(super) fn sheet(&self, shown: Range<usize>, site_width: usize) -> Sheet<'static> {
        let entries = || self.entries[shown.clone()].iter().copied();
        let Sheet { mut columns, mut rows } = numbered(shown.clone());
        let mut add = |column, cell: &dyn Fn(&LockUse) -> Cell| {
            columns.push(column);
            rows.iter_mut().zip(entries()).for_each(|(row, entry)| row.cells.push(cell(entry)));
        };
        let count = |count: u64| Cell::number(Some(count as f64), Unit::Count);
        let share_of = |part: Option<u64>, entry: &LockUse| {
            let share = part.and_then(|part| share(part as f64, entry.acquisitions as f64));
            Cell::number(share, Unit::Share)
        };
        let median = |times: &Option<Times>| {
            Cell::number(times.as_ref().map(|times| times.p50 as f64), Unit::Time)
        };

        add(Column::text("site"), &|it| Cell::text(short_site(&it.site, site_width)));
        add(Column::number("acquisitions", "the calls that took it"), &|it| count(it.acquisitions));
        add(Column::number("share", "of all acquisitions"), &|it| {
            Cell::number(self.share_of_acquisitions(it), Unit::Share)
        });
        add(Column::number("kind", "the kind of pthread lock"), &|it| Cell::text(kind_name(it)));
        if entries().any(is_several) {
            let title = "how many locks are seen as one; +: and more that were not told apart";
            add(Column::number("locks", title), &|it| {
                Cell::shown(Some(it.locks.into()), |_| lock_count(it))
            });
        }
        let contended = Column::number("contended", "the acquisitions that had to wait");
        add(contended.starting_part(true), &|it| share_of(Some(it.contended), it));
        let title = "how many took it; of several locks, the most that took one";
        add(Column::number("threads", title), &|it| count(it.threads.into()));
        if entries().any(|it| it.reads.is_some()) {
            add(Column::number("reads", "the acquisitions for reading"), &|it| {
                share_of(it.reads, it)
            });
        }
        add(Column::number("waited", "all the time that threads waited for it"), &|it| {
            Cell::number(Some(it.waited_ns as f64), Unit::Time)
        });
        add(Column::number("hold", "the median hold"), &|it| median(&it.hold_ns));
        add(Column::number("wait", "the median contended wait"), &|it| median(&it.wait_ns));
        add(Column::number("think", "the median think time"), &|it| median(&it.think_ns));
        if entries().any(|it| it.failed_tries > 0) {
            let title = "trylocks and timed locks that gave up";
            add(Column::number("failed tries", title), &|it| count(it.failed_tries));
        }
        if entries().any(|it| it.condition_waits > 0) {
            let title = "waits on a condition with it";
            add(Column::number("cond waits", title), &|it| count(it.condition_waits));
        }
        Sheet { columns, rows }
    }
}

/// A sheet with only the places of the rows in `shown`.
pub(super) fn numbered(shown: Range<usize>) -> Sheet<'static> {
    let row = |index| {
        let place = Cell::shown(Some(index as f64 + 1.0), |it| it.to_string());
        Row { lock: None, is_pinned: false, cells: vec![place] }
    };
    // As text, so that each part of a sheet that is too wide repeats it.
    Sheet { columns: vec![Column::text("#")], rows: shown.map(row).collect() }
}

pub(super) fn share(part: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| part / whole)
}

pub(super) fn kind_name(entry: &LockUse) -> &'static str {
    match entry.kind {
        LockKind::Mutex => "mutex",
        LockKind::Rwlock => "rwlock",
    }
}

pub(super) fn is_several(entry: &LockUse) -> bool {
    entry.locks > 1 || entry.has_more_locks
}

/// "64", or "64+" if there were more than could be told apart.
pub(super) fn lock_count(entry: &LockUse) -> String {
    format!("{}{}", entry.locks, if entry.has_more_locks { "+" } else { "" })
}
