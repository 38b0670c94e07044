//! The sentences that a profile opens with.

use lockbench_archive::{Deadlock, Profile, StuckThread};
use lockbench_report::{Screen, profile_text};

use super::{MS, USUAL, assert_fits, page, sampled};
use crate::assert_says;

/// The first paragraph, unwrapped. The page must say the same.
fn answer(profile: &Profile) -> String {
    let text = profile_text(profile, true, Screen { width: 1000, height: None });
    let answer = text.split("\n\n").next().unwrap();
    let page = page(profile).0;
    for sentence in answer.lines().flat_map(|line| line.split_inclusive(". ")) {
        assert_says(&page, &[sentence.trim_start_matches("- ").trim_end()]);
    }
    for output in [&text, &page] {
        assert_eq!(output.contains("do not matter"), answer.starts_with("Locks do not matter"));
    }
    answer.into()
}

fn stuck(thread: u32, joins: bool, waits_for: Option<u32>) -> StuckThread {
    StuckThread { thread, site: format!("f (a.c:{thread})"), joins, waits_for }
}

#[test]
fn a_gain_is_an_estimate_and_an_unknown_one_is_not_given() {
    let opening = "Locks hold this program up: threads lost 4s, 57.1% of their working time. 80% of \
                   the lost time was at push (queue.c:12), on a mutex. For 75% of that, the lock \
                   was held by compact (queue.c:88).";
    for (gain, ending) in [
        (
            Some(1.05),
            " Without that lock the program would run about 1.1 times as fast on these CPUs.",
        ),
        (Some(1.04), " Without that lock, little would be gained on these CPUs."),
        (None, ""),
    ] {
        let mut profile = sampled();
        profile.blocking[0].gain = gain;
        assert_eq!(answer(&profile), format!("{opening}{ending}"));
        profile.blocking[0].gain_is_least = true;
        let ending = if ending.contains("little") { "" } else { ending };
        assert_eq!(answer(&profile), format!("{opening}{}", ending.replace("about", "at least")));
    }
}

#[test]
fn much_unknown_time_makes_the_loss_a_lower_bound() {
    for (unknown_ms, lost) in [(100, "4s"), (900, "at least 4s")] {
        let mut profile = Profile { blocking: vec![], ..sampled() };
        profile.thread_time.as_mut().unwrap().unknown_ns = unknown_ms * MS;
        assert_eq!(
            answer(&profile),
            format!(
                "Locks hold this program up: threads lost {lost}, 57.1% of their working time."
            )
        );
        let account = format!("1s at rest, {unknown_ms}ms unknown.");
        assert_says(&profile_text(&profile, true, USUAL), &[&account]);
    }
}

#[test]
fn a_small_share_that_matters_is_explained_by_its_worst_thread() {
    assert_eq!(
        answer(&Profile { lost_share: Some(0.012), blocking: vec![], ..sampled() }),
        "Locks hold this program up: threads lost 4s, 1.2% of their working time. One thread lost \
         41% of the run."
    );
}

#[test]
fn locks_that_do_not_matter_are_said_not_to() {
    for (share, shown) in [(0.004, "0.4%"), (1e-7, "under 0.01%")] {
        assert_eq!(
            answer(&Profile { lost_share: Some(share), locks_matter: Some(false), ..sampled() }),
            format!(
                "Locks do not matter to this program: threads lost {shown} of their working time \
                 to them."
            )
        );
    }
}

#[test]
fn an_unknown_verdict_gives_its_reason_and_what_was_seen() {
    let why_not_known = Some("a child could not be read".into());
    let mut profile = Profile { locks_matter: None, why_not_known, ..sampled() };
    profile.blocking.remove(0);
    assert_eq!(
        answer(&profile),
        "Whether locks matter is not known: a child could not be read. 20% of the lost time was at \
         count (stats.c:7), spinning for a lock."
    );
}

#[test]
fn a_deadlock_comes_first_with_what_each_thread_waits_for() {
    let threads = vec![
        stuck(1, false, Some(2)),
        stuck(2, true, Some(1)),
        stuck(3, false, None),
        stuck(4, false, Some(9)),
        stuck(5, false, Some(5)),
        stuck(6, true, None),
    ];
    let expected = "\
Deadlock: 6 threads can never go on.
- Thread 1 waits at f (a.c:1) for a lock that thread 2 holds.
- Thread 2 waits at f (a.c:2) for thread 1 to end.
- Thread 3 waits at f (a.c:3) for a lock whose holder is not known.
- Thread 4 waits at f (a.c:4) for a lock that thread 9 held when it ended.
- Thread 5 waits at f (a.c:5) for a lock that it holds itself.
- Thread 6 waits at f (a.c:6) for another thread to end.";
    for locks_matter in [Some(true), Some(false), None] {
        let deadlocks = vec![Deadlock { threads: threads.clone() }];
        assert_eq!(answer(&Profile { deadlocks, locks_matter, ..sampled() }), expected);
    }
}

#[test]
fn long_and_many_deadlocks_are_cut_short() {
    let threads = (0..1000).map(|it| stuck(it, false, Some((it + 1) % 1000))).collect();
    let profile = Profile { deadlocks: vec![Deadlock { threads }; 12], ..sampled() };
    let text = profile_text(&profile, true, USUAL);
    assert_fits(&text, USUAL);
    let cut =
        "thread 6 holds. - profile.json has 994 more threads. profile.json has 11 more deadlocks.";
    assert_says(&text, &[cut]);
    assert_says(&page(&profile).0, &["has 950 more threads.", "has 2 more deadlocks."]);
}
