//! Threads that wait for each other, in words.

use lockbench_archive::{Deadlock, Profile, StuckThread};

use super::site::short_site;
use crate::text::counted;

/// How many deadlocks are told, and how many threads of each. `profile.json` has them all.
const BRIEF_LIMITS: [usize; 2] = [1, 6];
const FULL_LIMITS: [usize; 2] = [10, 50];

pub(super) struct DeadlockText {
    pub heading: String,
    /// A sentence for each.
    pub threads: Vec<String>,
}

impl DeadlockText {
    /// The first deadlocks, and then a heading that counts any others.
    pub(super) fn all_of(profile: &Profile, is_brief: bool, site_width: usize) -> Vec<Self> {
        let [max_deadlocks, max_threads] = if is_brief { BRIEF_LIMITS } else { FULL_LIMITS };
        let tell = |deadlock: &Deadlock| {
            let all = &deadlock.threads;
            let told = all.iter().take(max_threads).map(|it| waiting(it, deadlock, site_width));
            Self {
                heading: format!("Deadlock: {} can never go on.", counted(all.len(), "thread")),
                threads: told.chain(left_out(all.len(), max_threads, "more thread")).collect(),
            }
        };
        let others = left_out(profile.deadlocks.len(), max_deadlocks, "more deadlock");
        let others = others.map(|heading| Self { heading, threads: vec![] });
        profile.deadlocks.iter().take(max_deadlocks).map(tell).chain(others).collect()
    }
}

fn left_out(count: usize, limit: usize, noun: &str) -> Option<String> {
    (count > limit).then(|| format!("profile.json has {}.", counted(count - limit, noun)))
}

fn waiting(stuck: &StuckThread, deadlock: &Deadlock, site_width: usize) -> String {
    let has_ended = |thread| deadlock.threads.iter().all(|it| it.thread != thread);
    let what = match (stuck.joins, stuck.waits_for) {
        (true, None) => "another thread to end".into(),
        (true, Some(other)) if has_ended(other) => format!("thread {other}, which has ended"),
        (true, Some(other)) => format!("thread {other} to end"),
        (false, None) => "a lock whose holder is not known".into(),
        (false, Some(other)) if other == stuck.thread => "a lock that it holds itself".into(),
        (false, Some(other)) if has_ended(other) => {
            format!("a lock that thread {other} held when it ended")
        }
        (false, Some(other)) => format!("a lock that thread {other} holds"),
    };
    format!("Thread {} waits at {} for {what}.", stuck.thread, short_site(&stuck.site, site_width))
}
