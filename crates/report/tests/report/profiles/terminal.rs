//! Lost time in the terminal.

use lockbench_archive::{Blocking, BlockingKind, Profile};
use lockbench_report::{Screen, profile_text};

use super::{CPP_SITE, MS, USUAL, assert_fits, sampled, server};
use crate::assert_says;

#[test]
fn the_answer_is_followed_by_all_thread_time_the_losses_and_the_pthread_calls() {
    let expected = "\
Locks hold this program up: threads lost 4s, 57.1% of their working time. 80% of
the lost time was at push (queue.c:12), on a mutex. For 75% of that, the lock
was held by compact (queue.c:88). Without that lock the program would run about
1.9 times as fast on these CPUs.

4 threads: 3s running, 0ns waiting for a CPU, 4s held up by locks, 1s at rest.

#  site                kind   lost  share  gain
1  push (queue.c:12)  mutex   3.2s    80%  1.9x
     held by compact (queue.c:88): 75%
     held by pop (queue.c:31): 15%
2  count (stats.c:7)   spin  800ms    20%     -
lost: summed over threads. gain: the estimated speed-up without that lock.

Completed pthread calls, most waited for first:
#  site               acquisitions  share   kind
1  push (queue.c:12)            1k   100%  mutex

#  contended  threads  waited  hold   wait  think
1        25%        2  1.25ms  10ns  200ns  100ns
waited: the total. hold, wait (if contended), think (from a release to the
thread's next attempt): medians.

#1 push (queue.c:12)
         0 |10ns       |100ns      |1us            p50    p99
hold     ▃ █                                      10ns   10ns
wait                      █                ▁     200ns  200ns
think                  █                         100ns  100ns
blocking   █                                      10ns   10ns
blocking: the holds, each weighted by the waiting that it caused.
";
    assert_eq!(profile_text(&sampled(), true, USUAL), expected);
}

#[test]
fn where_locks_do_not_matter_only_the_full_output_has_tables() {
    let profile = Profile { locks_matter: Some(false), lost_share: Some(0.004), ..sampled() };
    let expected = "\
Locks do not matter to this program: threads lost 0.4% of their working time to
them.

4 threads: 3s running, 0ns waiting for a CPU, 4s held up by locks, 1s at rest.

--full lists the locks all the same.
";
    assert_eq!(profile_text(&profile, true, USUAL), expected);
    let full = profile_text(&profile, true, Screen { height: None, ..USUAL });
    assert_says(&full, &["2 count (stats.c:7) spin", "Completed pthread calls"]);
}

#[test]
fn that_no_pthread_lock_was_seen_is_an_aside() {
    let nothing_seen = Some("it is static".into());
    let profile = Profile { nothing_seen, locks: vec![], sites: vec![], ..sampled() };
    let text = profile_text(&profile, true, USUAL);
    assert!(text.starts_with("Locks hold this program up:"), "{text}");
    assert!(
        text.contains("at rest.\nNo pthread lock was seen: it is static.\n\n#  site"),
        "{text}"
    );
    assert!(text.ends_with("without that lock.\n"), "{text}");
}

#[test]
fn many_long_sites_keep_to_the_screen() {
    let mut profile = Profile { locks: server().locks, sites: server().sites, ..sampled() };
    let (site, kind) = (CPP_SITE.into(), BlockingKind::Uncontended);
    let mut long = Blocking { site, kind, lost_ns: 3210 * MS, ..profile.blocking[0].clone() };
    long.holders[0].site = CPP_SITE.into();
    profile.blocking = vec![long; 120];
    profile.sites[0].blocking_hold_ns = profile.sites[0].hold_ns.clone();
    for width in [30, 40, 60, 80, 200] {
        for height in [None, Some(45)] {
            let screen = Screen { width, height };
            assert_fits(&profile_text(&profile, true, screen), screen);
        }
    }
    let short = Screen { height: Some(24), ..USUAL };
    assert_fits(&profile_text(&profile, true, short), short);
    assert_says(
        &profile_text(&profile, true, USUAL),
        &[
            "1 ShardedCache::Lookup (lru_cache.cc:431) uncontended 3.21s 0.83% 1.9x held by \
             rocksdb::ShardedCache::Lookup (cache/lru_cache.cc:431): 74.8%",
            "Left out: 114 sites, with 95% of the lost time.",
            "1 flush (log.c:77)",
        ],
    );
}
