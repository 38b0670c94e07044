//! The tables and histograms of pthread calls, which are all that an earlier release's profile has.

use std::fs;

use lockbench_archive::{LockUse, Profile, StoredHistogram, Times};
use lockbench_report::{Error, Screen, profile_text, write_profile_page};

use super::{NASTY, USUAL, assert_fits, one_lock, page, profile, server, times, untimed};
use crate::assert_says;

#[test]
fn one_lock_is_told_in_full_with_zero_and_a_lone_outlier_drawn() {
    let expected = "\
A thread spent up to 41% of the run waiting for and taking locks. 100% of the
waiting was at push (queue.c:12).

#  site               acquisitions  share   kind
1  push (queue.c:12)            1k   100%  mutex

#  contended  threads  waited  hold   wait  think
1        25%        2  1.25ms  10ns  200ns  100ns
waited: the total. hold, wait (if contended), think (from a release to the
thread's next attempt): medians.

#1 push (queue.c:12)
      0 |10ns       |100ns      |1us            p50    p99
hold  ▃ █                                      10ns   10ns
wait                   █                ▁     200ns  200ns
think               █                         100ns  100ns
";
    assert_eq!(profile_text(&one_lock(), true, USUAL), expected);
}

#[test]
fn the_page_has_the_answer_the_stack_and_a_bar_for_zero() {
    let mut profile = one_lock();
    (profile.failure, profile.warnings) = (Some("exit 3".into()), vec!["try `-g`".into()]);
    profile.host.kernel = Some("6.1-made-up".into());
    let (page, charts) = page(&profile);
    assert_says(
        &page,
        &[
            "the locks of server</h1>",
            "up to 41% of the run",
            r"/opt/bin/server --name 'it'\''s mine'",
            "It was recorded for 2s, and used 3.5s of CPU time.",
            "The program failed</h3><ul> <li>exit 3</li>",
            "<li>try <code>-g</code></li>",
            "waiting on a condition is not holding",
            "<dd>1000, of which 250 contended</dd>",
            "<dt>hold</dt><dd>p50 10ns, p99 10ns, mean 7.5ns</dd>",
            "<li>push (queue.c:12)</li> <li>main (main.c:40)</li>",
            "<dd>2026-01-02T03:04:05Z</dd>",
            "<dd>6.1-made-up</dd>",
        ],
    );
    let tips = ["hold: 25% at 0ns", "hold: 75% at 10ns to 12.1ns", "think: 100% at 100ns to 121ns"];
    assert_says(&charts[0], &tips);
    assert_says(&charts[0], &["wait: &lt;0.01% at 4.64us to 5.62us", ">0</text>", ">1us</text>"]);
    assert!(!page.contains("src=") && !page.contains("url(") && !page.contains("href=\"http"));
}

#[test]
fn the_lock_that_was_waited_for_longest_comes_first_however_seldom_it_was_taken() {
    let text = profile_text(&server(), true, USUAL);
    assert_fits(&text, USUAL);
    assert_says(
        &text,
        &[
            "66.8% of the waiting was at flush (log.c:77).",
            "1 flush (log.c:77) 10 <0.01% mutex 1 2 sqlite3Malloc (malloc.c:296) 6M 60% mutex 1",
            "4 ShardedCache::Lookup (lru_cache.cc:431) 3.2M 32% rwlock 64 5 cold (cold.c:0)",
            "4 10% 2 90% 288ms 120ns 903ns 30.1us 0 0",
            "3 10% 2 - 304ms 0ns 4.02us 9.02us 17 5.2k",
            "Left out: 35 sites, with 0.35% of the acquisitions and 0% of the waiting.",
            "#3 pop (queue.c:31)",
        ],
    );
    let single = profile_text(&server(), false, USUAL);
    assert_says(&single, &["(lru_cache.cc:431) 50k 0.5% rwlock", "1 flush (log.c:77)"]);
    let (page, charts) = page(&server());
    assert_eq!(charts.len(), 4);
    assert!(page.find(">flush (log.c:77)</td>").unwrap() < page.find("24 more sites").unwrap());
    assert_says(
        &page,
        &["<h3>#10 cold", "<h3>#1 flush", "rwlock, 64 locks", "Single locks: 100 of 107"],
    );
    assert!(!page.contains("<h3>#11"));
}

#[test]
fn a_verdict_from_pthread_calls_alone_says_so() {
    for (share, shown) in [(0.004, "0.4%"), (1e-7, "0.01%")] {
        let profile =
            Profile { lock_time_share: Some(share), locks_matter: Some(false), ..one_lock() };
        let said = format!(
            "Locks do not matter to this program: no thread spent more than {shown} of the run \
             on them. This covers completed pthread calls only; record it again to cover every lock."
        );
        assert_says(&profile_text(&profile, true, USUAL), &[&said, "1 push (queue.c:12)"]);
        assert_says(&page(&profile).0, &[&said]);
    }
}

#[test]
fn where_nothing_was_seen_there_is_only_the_reason() {
    let profile = Profile { nothing_seen: Some("it is static".into()), ..Profile::default() };
    assert_eq!(profile_text(&profile, true, USUAL), "Nothing was seen: it is static.\n");
    let (page, charts) = page(&profile);
    assert_says(&page, &["Nothing was seen: it is static.", "The machine"]);
    assert!(charts.is_empty() && !page.contains("<table") && !page.contains("sweep.toml"));
}

#[test]
fn what_is_unknown_or_damaged_is_not_zero() {
    let mut profile = Profile { lock_time_share: None, ..profile(vec![untimed("f", 5)]) };
    assert_says(
        &profile_text(&profile, true, USUAL),
        &[
            "How much of the run went on locks is not known.",
            "1 f 5 100% mutex 0% 2 0ns - - -",
            "hold none was timed - - wait never contended - - think no thread came back - -",
        ],
    );
    assert!(page(&profile).1.is_empty());

    let stored = |histogram| Some(Times { p50: 7, p99: 9, mean: 7.5, histogram });
    let site = &mut profile.sites[0];
    site.hold_ns = stored(serde_json::from_str("\"HISTFAAAA\"").unwrap());
    (site.wait_ns, site.think_ns) = (stored(None), times(&[(0, 3)]));
    let said = ["hold histogram damaged 7ns 9ns wait histogram not kept 7ns 9ns think █ 0ns 0ns"];
    assert_says(&profile_text(&profile, true, USUAL), &said);
    let (page, charts) = page(&profile);
    assert_says(&page, &["p50 7ns, p99 9ns, mean 7.5ns; histogram damaged"]);
    assert!(charts[0].contains("think: 100% at 0ns") && !charts[0].contains(">hold<"));
}

#[test]
fn seventeen_thousand_locks_are_counted_where_they_are_not_shown() {
    let profile = profile((1..=17_000).map(|it| untimed(&format!("f (a.c:{it})"), 10)).collect());
    let brief = profile_text(&profile, false, USUAL);
    assert_fits(&brief, USUAL);
    assert_says(&brief, &["Left out: 16988 locks, with 99.9% of the acquisitions."]);
    let everything = profile_text(&profile, false, Screen { height: None, ..USUAL });
    assert!(everything.contains("17000  f (a.c:17000)") && !everything.contains("Left out"));
    let (page, _) = page(&profile);
    assert_says(&page, &["Left out: 15980 sites, with 94%", "Left out: 16900 locks, with 99.4%"]);
    assert!(page.len() < 500_000, "{}", page.len());
}

#[test]
fn narrow_and_short_screens_are_kept_to() {
    for width in [30, 40, 60, 79, 100, 200] {
        for height in [None, Some(45)] {
            let screen = Screen { width, height };
            let text = profile_text(&server(), true, screen);
            assert_fits(&text, screen);
            assert_says(&text, &["malloc.c:296", "1 flush (log.c:77)"]);
            assert!(height.is_some() || text.contains("lru_cache.cc:431"), "{text}");
        }
    }
    let short = Screen { width: 80, height: Some(24) };
    assert_fits(&profile_text(&server(), true, short), short);
    let no_room = profile_text(&server(), true, Screen { width: 0, height: Some(0) });
    assert!(no_room.contains("6M"), "{no_room}");
}

#[test]
fn the_largest_counts_and_times_neither_panic_nor_overflow() {
    let extreme = LockUse {
        waited_ns: u64::MAX,
        hold_ns: times(&[(0, 1), (1, 1), (StoredHistogram::TOP, 1)]),
        wait_ns: times(&[]),
        ..untimed("f", u64::MAX)
    };
    let profile = profile(vec![extreme.clone(), extreme, untimed("g", 0)]);
    for width in [30, 80] {
        let screen = Screen { width, height: None };
        let text = profile_text(&profile, true, screen);
        assert_fits(&text, screen);
        assert_says(&text, &["50% of the waiting was at f."]);
        assert_eq!(text.matches('█').count(), 6, "{text}");
    }
    assert_says(&page(&profile).1[0], &["hold: 33.3% at 0ns", ">1000s<"]);
}

#[test]
fn users_text_stays_text() {
    let mut profile = one_lock();
    for entry in profile.sites.iter_mut().chain(&mut profile.locks) {
        (entry.site, entry.stack) = (NASTY.into(), vec![NASTY.into()]);
    }
    (profile.command, profile.warnings) = (vec![NASTY.into(); 2], vec![NASTY.into()]);
    (profile.failure, profile.host.name) = (Some(NASTY.into()), NASTY.into());
    let unseen = Profile { nothing_seen: Some(NASTY.into()), ..profile.clone() };
    for profile in [profile, unseen] {
        let (text, (page, _)) = (profile_text(&profile, true, USUAL), page(&profile));
        assert_says(&text, &["</script><b x=\"'>&amp;\u{fffd}[2J"]);
        assert_says(&page, &["&lt;/script&gt;&lt;b x=&quot;'&gt;&amp;amp;\u{fffd}[2J"]);
        assert_eq!((page.matches("</script>").count(), page.contains("<b ")), (1, false));
        let is_harmful = |c: char| (c.is_control() && c != '\n') || c == '\u{202e}';
        assert!(!text.contains(is_harmful) && !page.contains(is_harmful));
    }
}

#[test]
fn the_page_replaces_only_its_own() {
    let folder = tempfile::tempdir().unwrap();
    write_profile_page(&Profile::default(), folder.path()).unwrap();
    let path = write_profile_page(&one_lock(), folder.path()).unwrap();
    assert_says(&fs::read_to_string(&path).unwrap(), &["queue.c:12"]);
    fs::write(&path, "mine").unwrap();
    assert!(matches!(write_profile_page(&one_lock(), folder.path()), Err(Error::NotOurs(_))));
    assert_eq!(fs::read_to_string(path).unwrap(), "mine");
}
