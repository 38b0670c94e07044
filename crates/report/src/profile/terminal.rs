//! A profile as plain text.

use lockbench_archive::Profile;

use super::answer::{Answer, saw_locks};
use super::deadlock::DeadlockText;
use super::listing::{Listing, is_several};
use super::losses::{Losses, main_holders};
use super::text_histograms::histograms;
use crate::tables::{Screen, Sheet};

const MAX_HISTOGRAMS: usize = 3;
/// A brief output gives up histograms before its table of pthread locks gets shorter than this.
const FEW_ROWS: usize = 6;
const MAX_BRIEF_ROWS: usize = 12;
const MAX_BRIEF_LOSSES: usize = 6;

/// What the number, kind, acquisitions and share take beside a site, with their gaps.
const BESIDE_SITE: usize = 33;
const LOCKS_COLUMN: usize = 6;
/// What the number, lost time, share and gain take beside a site and its kind, with their gaps.
const BESIDE_LOSS: usize = 28;
/// A site keeps this much even if its figures must then move to another part of the table.
const NARROWEST_SITE: usize = 24;

const LOSSES_KEY: &str =
    "lost: summed over threads. gain: the estimated speed-up without that lock.";
const PTHREAD_KEY: &str = "waited: the total. hold, wait (if contended), think (from a release to \
                           the thread's next attempt): medians.";

type Paragraph = Vec<String>;

/// How much is shown after the answer.
#[derive(Clone, Copy)]
struct Extent {
    losses: usize,
    pthread_rows: usize,
    histograms: usize,
}

/// The answer, the sites that lost most time, the pthread sites (or single locks, unless `by_site`),
/// and their times as histograms. The profile's `warnings` and `failure` are left to the caller.
pub fn profile_text(profile: &Profile, by_site: bool, screen: Screen) -> String {
    let mut paragraphs = answer(profile, screen);
    let losses = Losses::of(profile);
    let mut listing = if by_site { Listing::of_sites(profile) } else { Listing::of_locks(profile) };
    if !saw_locks(profile) {
        listing.entries.clear();
    }
    let is_sampled = profile.thread_time.is_some();
    let details = |extent| details(&losses, &listing, is_sampled, extent, screen);
    match screen.height {
        None => paragraphs.extend(details(Extent::ALL)),
        Some(_) if is_sampled && profile.locks_matter == Some(false) => {
            if !losses.entries.is_empty() || !listing.entries.is_empty() {
                paragraphs.push(screen.paragraph("", "--full lists the locks all the same."));
            }
        }
        Some(height) => {
            let lines = |all: &[Paragraph]| all.iter().map(|it| 1 + it.len()).sum::<usize>();
            let room = (height + 1).saturating_sub(lines(&paragraphs));
            // If none fits, the least that still has a table.
            let choices = Extent::brief_choices().map(details).filter(|it| !it.is_empty());
            let mut chosen = vec![];
            for choice in choices {
                chosen = choice;
                if lines(&chosen) <= room {
                    break;
                }
            }
            paragraphs.extend(chosen);
        }
    }
    Vec::from_iter(paragraphs.iter().map(|lines| lines.join("\n") + "\n")).join("\n")
}

impl Extent {
    const ALL: Self =
        Self { losses: usize::MAX, pthread_rows: usize::MAX, histograms: MAX_HISTOGRAMS };

    /// From most to least. The lost time is the last to give way.
    fn brief_choices() -> impl Iterator<Item = Self> {
        let fewer_rows = (FEW_ROWS..=MAX_BRIEF_ROWS).rev().map(|rows| (rows, MAX_HISTOGRAMS));
        let fewer_histograms = (1..MAX_HISTOGRAMS).rev().map(|drawn| (FEW_ROWS, drawn));
        let few_rows = (2..FEW_ROWS).rev().map(|rows| (rows, 1));
        let no_histogram = (2..FEW_ROWS).rev().map(|rows| (rows, 0));
        let both = fewer_rows.chain(fewer_histograms).chain(few_rows).chain(no_histogram);
        let both = both.map(|(rows, drawn)| (MAX_BRIEF_LOSSES, rows, drawn));
        let only_losses = (1..=MAX_BRIEF_LOSSES).rev().map(|losses| (losses, 0, 0));
        both.chain(only_losses).map(|(losses, pthread_rows, histograms)| Self {
            losses,
            pthread_rows,
            histograms,
        })
    }
}

fn answer(profile: &Profile, screen: Screen) -> Vec<Paragraph> {
    let site_width = widest_cell(screen);
    let mut deadlocks = vec![];
    for it in DeadlockText::all_of(profile, screen.height.is_some(), site_width) {
        deadlocks.extend(screen.paragraph("", &it.heading));
        deadlocks.extend(it.threads.iter().flat_map(|text| screen.paragraph("- ", text)));
    }
    let Answer { verdict, costliest, thread_time, aside } = Answer::of(profile, site_width);
    let verdict = Vec::from_iter(verdict.into_iter().chain(costliest)).join(" ");
    let account = thread_time.iter().chain(&aside).flat_map(|text| screen.paragraph("", text));
    let all = [deadlocks, screen.paragraph("", &verdict), account.collect()];
    all.into_iter().filter(|lines| !lines.is_empty()).collect()
}

fn details(
    losses: &Losses,
    listing: &Listing,
    is_sampled: bool,
    extent: Extent,
    screen: Screen,
) -> Vec<Paragraph> {
    let mut paragraphs = vec![];
    if !losses.entries.is_empty() {
        paragraphs.push(losses_table(losses, extent.losses.min(losses.entries.len()), screen));
    }
    let rows = extent.pthread_rows.min(listing.entries.len());
    if rows > 0 {
        let heading =
            if is_sampled { "Completed pthread calls, most waited for first:" } else { "" };
        paragraphs
            .push([screen.paragraph("", heading), pthread_table(listing, rows, screen)].concat());
        paragraphs.extend(histograms(&listing.entries[..extent.histograms.min(rows)], screen));
    }
    paragraphs
}

/// A sheet cuts longer cells in the middle, which could lose a site's file.
fn widest_cell(screen: Screen) -> usize {
    (screen.width * 3 / 5).max(12)
}

fn site_width(screen: Screen, beside: usize) -> usize {
    screen.width.saturating_sub(beside).max(NARROWEST_SITE).min(widest_cell(screen))
}

/// With an empty line between the parts of a sheet that is too wide.
fn sheet_lines(sheet: &Sheet, screen: Screen) -> Paragraph {
    let lines = sheet.full_lines(screen.width);
    Vec::from_iter(lines.chunks(sheet.rows.len() + 1)).join(&String::new())
}

fn losses_table(losses: &Losses, rows: usize, screen: Screen) -> Paragraph {
    let shown = &losses.entries[..rows];
    let kind_width = shown.iter().map(|it| it.kind.name().len()).max().unwrap_or(0);
    let sheet = losses.sheet(0..rows, site_width(screen, BESIDE_LOSS + kind_width));
    let mut table = sheet_lines(&sheet, screen).into_iter();
    let mut lines = Vec::from_iter(table.next());
    let lead = format!("{:1$}held by ", "", rows.to_string().len() + 4);
    let holder_width = screen.width.saturating_sub(lead.len() + ": <0.01%".len());
    for entry in shown {
        lines.extend(table.next());
        lines.extend(main_holders(entry, holder_width).iter().map(|it| format!("{lead}{it}")));
    }
    lines.extend(table);
    lines.extend(screen.paragraph("", LOSSES_KEY));
    lines.extend(losses.left_out(rows).iter().flat_map(|text| screen.paragraph("", text)));
    lines
}

fn pthread_table(listing: &Listing, rows: usize, screen: Screen) -> Paragraph {
    let counts_locks = listing.entries[..rows].iter().any(|it| is_several(it));
    let beside = BESIDE_SITE + if counts_locks { LOCKS_COLUMN } else { 0 };
    let mut lines = sheet_lines(&listing.sheet(0..rows, site_width(screen, beside)), screen);
    lines.extend(screen.paragraph("", PTHREAD_KEY));
    lines.extend(listing.left_out(rows).iter().flat_map(|text| screen.paragraph("", text)));
    lines
}
