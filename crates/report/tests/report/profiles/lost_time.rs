//! Lost time on the page.

use std::fs;

use lockbench_archive::{Deadlock, Profile, StuckThread, Timeline};
use lockbench_report::{profile_text, write_profile_page};

use super::{MS, NASTY, USUAL, page, sampled, stack};
use crate::assert_says;

fn tips(chart: &str) -> Vec<String> {
    let document = roxmltree::Document::parse(chart).unwrap();
    let titles = document.descendants().filter(|node| node.has_tag_name("title"));
    titles.map(|node| node.text().unwrap().into()).collect()
}

#[test]
fn the_page_shows_the_losses_by_site_by_waiter_by_holder_and_along_the_run() {
    let (page, charts) = page(&Profile { pid: Some(77), after_ns: 1500 * MS, ..sampled() });
    assert_says(
        &page,
        &[
            "<p>4 threads: 3s running, 0ns waiting for a CPU, 4s held up by locks, 1s at rest.</p>",
            "It was already running, as process 77. The recording began after a wait of 1.5s.",
            ">1.9x</td><td class=\"text\">compact (queue.c:88): 75%; pop (queue.c:31): 15%</td>",
            "<td>-</td><td class=\"text\">not known</td>",
            "<b>Blocking</b> shows the holds, each weighted by the waiting that it caused.",
        ],
    );
    let waiters = [
        "all: 4s, 100%",
        "main (main.c:40): 3.2s, 80%",
        "work (main.c:21): 3s, 75%",
        "push (queue.c:12): 3s, 75%",
        "count (stats.c:7): 800ms, 20%",
        "push (queue.c:12): 200ms, 5%",
    ];
    let holders = [
        "all: 4s, 100%",
        "main (main.c:40): 3.04s, 76%",
        "compact (queue.c:88): 2.4s, 60%",
        "holder not known: 960ms, 24%",
        "pop (queue.c:31): 480ms, 12%",
        "push (queue.c:12): 160ms, 4%",
    ];
    assert_eq!(tips(&charts[0]), waiters);
    assert_eq!(tips(&charts[1]), holders);
    assert_eq!(
        tips(&charts[2])[1],
        "500ms to 1s: 2.5 held up by locks, 1 running or waiting for a CPU"
    );
    assert_says(&charts[3], &["blocking: 100% at 10ns to 12.1ns"]);
}

#[test]
fn the_sweep_is_spoken_of_only_if_it_is_there() {
    assert!(!page(&sampled()).0.contains("sweep.toml"));
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("sweep.toml"), "").unwrap();
    let page = fs::read_to_string(write_profile_page(&sampled(), folder.path()).unwrap()).unwrap();
    assert_says(&page, &["beside this page, replays the pthread lock that costs most"]);
}

#[test]
fn ten_thousand_deep_stacks_and_a_long_run_make_a_small_page() {
    let mut profile = sampled();
    let deep = |index: usize| {
        let caller = format!("caller (a.c:{})", index % 200);
        stack(&[&[&*format!("f{index}")][..], &[&*caller; 60]].concat(), 1)
    };
    let entry = &mut profile.blocking[0];
    (entry.stacks, entry.lost_ns) = ((0..10_000).map(deep).collect(), 10_000 * MS);
    entry.stacks.push(stack(&["recurse"; 500], 4000));
    entry.lost_ns += 4000 * MS;
    let (running, lost) = (vec![1.0; 100_000], [0.0, 4.0].repeat(50_000));
    profile.timeline = Some(Timeline { step_ns: MS, running, lost });
    let (page, charts) = page(&profile);
    assert!(page.len() < 500_000, "{}", page.len());
    assert_says(&charts[0], &["(more calls): 4s, 27%", "The narrowest boxes are left out."]);
    assert_eq!(charts[0].matches("<title>recurse").count(), 40);
    assert_eq!(tips(&charts[0]).len(), 1200);
    let columns = tips(&charts[2]);
    assert_eq!(columns.len(), 250);
    assert_eq!(columns[0], "0ns to 400ms: 2 held up by locks, 1 running or waiting for a CPU");
}

#[test]
fn no_time_and_the_most_time_are_drawn_without_panic() {
    for (lost_ns, charts) in [(0, 1), (u64::MAX, 3)] {
        let mut profile = Profile { timeline: Some(Timeline::default()), ..sampled() };
        profile.blocking.iter_mut().for_each(|entry| entry.lost_ns = lost_ns);
        assert_eq!(page(&profile).1.len(), charts);
        assert!(!profile_text(&profile, true, USUAL).contains("NaN"));
    }
}

#[test]
fn users_text_stays_text() {
    let mut profile =
        Profile { locks_matter: None, why_not_known: Some(NASTY.into()), ..sampled() };
    let entry = &mut profile.blocking[0];
    (entry.site, entry.stacks) = (NASTY.into(), vec![stack(&[NASTY], 3200)]);
    (entry.holders[0].site, entry.holders[0].stacks) = (NASTY.into(), vec![]);
    let threads = vec![StuckThread { site: NASTY.into(), ..StuckThread::default() }];
    (profile.deadlocks, profile.nothing_seen) = (vec![Deadlock { threads }], Some(NASTY.into()));
    let (text, (page, charts)) = (profile_text(&profile, true, USUAL), page(&profile));
    for chart in &charts[..2] {
        assert!(tips(chart)[1].starts_with("</script><b x=\"'>&amp;\u{fffd}[2J"), "{chart}");
    }
    assert_eq!((page.matches("</script>").count(), page.contains("<b ")), (1, false));
    let is_harmful = |c: char| (c.is_control() && c != '\n') || c == '\u{202e}';
    assert!(!text.contains(is_harmful) && !page.contains(is_harmful));
}
