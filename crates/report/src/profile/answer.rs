//! Whether locks matter to a program, and which.

use lockbench_archive::{BlockingKind, Profile, ThreadTime};

use super::listing::Listing;
use super::losses::{Losses, holder_share};
use super::site::short_site;
use crate::text::counted;
use crate::units::{Unit, digits};

/// With this much unknown time for each unit of lost time, the lost time is only a lower bound.
const MATERIAL_UNKNOWN: f64 = 0.05;
/// Under this, the share of all threads may not show why locks matter, so the worst thread's follows.
const SMALL_SHARE: f64 = 0.1;
/// A reader would not expect so large a share not to matter.
const SHARE_WORTH_EXPLAINING: f64 = 0.05;
/// A smaller gain is within the error of its estimate.
const LEAST_GAIN: f64 = 1.05;

/// Sentences, in the order in which they are said. Any deadlocks come before them.
pub(super) struct Answer {
    pub verdict: Option<String>,
    /// The site that costs most, unless locks do not matter.
    pub costliest: Option<String>,
    /// Where all of the threads' time went.
    pub thread_time: Option<String>,
    /// Why there is no table of pthread locks.
    pub aside: Option<String>,
}

/// Whether any pthread lock was seen.
pub(super) fn saw_locks(profile: &Profile) -> bool {
    profile.nothing_seen.is_none() && !profile.locks.is_empty()
}

impl Answer {
    pub(super) fn of(profile: &Profile, site_width: usize) -> Self {
        let may_matter = profile.locks_matter != Some(false);
        let Some(time) = &profile.thread_time else {
            let names_site = may_matter && saw_locks(profile);
            return Self {
                verdict: Some(pthread_verdict(profile)),
                costliest: names_site.then(|| longest_waited_for(profile, site_width)).flatten(),
                thread_time: None,
                aside: None,
            };
        };
        let unseen = |why| format!("No pthread lock was seen: {}.", clause(why));
        Self {
            // A deadlock matters, however little time it had taken when the recording ended.
            verdict: (may_matter || profile.deadlocks.is_empty()).then(|| verdict(profile, time)),
            costliest: may_matter.then(|| costliest(profile, site_width)).flatten(),
            thread_time: Some(thread_time(time)),
            aside: profile.nothing_seen.as_deref().map(unseen),
        }
    }
}

fn clause(text: &str) -> &str {
    text.trim_end().trim_end_matches('.')
}

fn reason(why: &Option<String>) -> &str {
    why.as_deref().map_or("the profile does not say why", clause)
}

fn percent(share: f64) -> String {
    Unit::Share.brief(share).replace('<', "under ")
}

fn verdict(profile: &Profile, time: &ThreadTime) -> String {
    let lost = Unit::Time.brief(time.lost_ns as f64);
    match (profile.locks_matter, profile.lost_share) {
        (None, _) => {
            format!("Whether locks matter is not known: {}.", reason(&profile.why_not_known))
        }
        (Some(false), share) => {
            let amount = share.map_or(lost, percent);
            let aside = match share >= Some(SHARE_WORTH_EXPLAINING) {
                true => ", but worked for too little of the run for that to count",
                false => "",
            };
            format!(
                "Locks do not matter to this program: threads lost {amount} of their working time \
                 to them{aside}."
            )
        }
        (Some(true), share) => {
            let is_bound = time.unknown_ns as f64 > MATERIAL_UNKNOWN * time.lost_ns as f64;
            let bound = if is_bound { "at least " } else { "" };
            let mut text = format!("Locks hold this program up: threads lost {bound}{lost}");
            share.iter().for_each(|&it| put!(text, ", {} of their working time", percent(it)));
            let share = share.unwrap_or(0.0);
            if let Some(worst) = profile.lock_time_share.filter(|&it| it > share)
                && share < SMALL_SHARE
            {
                put!(text, ". One thread lost {} of the run", percent(worst));
            }
            text + "."
        }
    }
}

fn costliest(profile: &Profile, site_width: usize) -> Option<String> {
    let first = profile.blocking.first()?;
    let (site, cause) = (short_site(&first.site, site_width), cause(first.kind));
    let share = Unit::Share.brief(Losses::of(profile).share_of(first)?);
    let mut text = format!("{share} of the lost time was at {site}, {cause}.");
    if let Some(holder) = first.holders.first()
        && let Some(share) = holder_share(first, holder)
    {
        let site = short_site(&holder.site, site_width);
        put!(text, " For {} of that, the lock was held by {site}.", percent(share));
    }
    match first.gain {
        Some(gain) if gain >= LEAST_GAIN => put!(
            text,
            " Without that lock the program would run {} {} times as fast on these CPUs.",
            if first.gain_is_least { "at least" } else { "about" },
            digits(gain, 2)
        ),
        Some(_) if first.gain_is_least => {}
        Some(_) => text.push_str(" Without that lock, little would be gained on these CPUs."),
        None => {}
    }
    Some(text)
}

fn cause(kind: BlockingKind) -> &'static str {
    match kind {
        BlockingKind::Mutex => "on a mutex",
        BlockingKind::Rwlock => "on a readers-writer lock",
        BlockingKind::Spin => "spinning for a lock",
        BlockingKind::Semaphore => "on a semaphore that serves as a lock",
        BlockingKind::Condition => "on a condition variable that serves as a lock",
        BlockingKind::Libc => "on a lock within the C library",
        BlockingKind::File => "on a file lock",
        BlockingKind::Uncontended => "in taking and releasing locks that were free",
        BlockingKind::Other => "on a lock of the program's own making",
    }
}

fn thread_time(time: &ThreadTime) -> String {
    let states = [
        (time.running_ns, "running"),
        (time.queued_ns, "waiting for a CPU"),
        (time.lost_ns, "held up by locks"),
        (time.resting_ns, "at rest"),
    ];
    let unknown = (time.unknown_ns > 0).then_some((time.unknown_ns, "unknown"));
    let parts = states.into_iter().chain(unknown);
    let parts = parts.map(|(ns, state)| format!("{} {state}", Unit::Time.brief(ns as f64)));
    format!("{}: {}.", counted(time.threads as usize, "thread"), Vec::from_iter(parts).join(", "))
}

/// For a profile of an earlier release, which has only completed pthread calls.
fn pthread_verdict(profile: &Profile) -> String {
    if !saw_locks(profile) {
        return format!("Nothing was seen: {}.", reason(&profile.nothing_seen));
    }
    // Both sentences give a bound, so "<0.01%" needs no sign.
    let share = profile.lock_time_share.map(|share| Unit::Share.brief(share).replace('<', ""));
    match (profile.locks_matter, share) {
        (Some(false), share) => format!(
            "Locks do not matter to this program: no thread spent more than {} of the run on \
             them. This covers completed pthread calls only; record it again to cover every lock.",
            share.as_deref().unwrap_or("a little")
        ),
        (_, Some(share)) => {
            format!("A thread spent up to {share} of the run waiting for and taking locks.")
        }
        (_, None) => "How much of the run went on locks is not known.".into(),
    }
}

fn longest_waited_for(profile: &Profile, site_width: usize) -> Option<String> {
    let sites = Listing::of_sites(profile);
    let first = sites.entries.first()?;
    let site = short_site(&first.site, site_width);
    Some(match sites.share_of_waiting(first) {
        Some(share) => format!("{} of the waiting was at {site}.", Unit::Share.brief(share)),
        None => format!("No wait was seen; the site with the most acquisitions is {site}."),
    })
}
