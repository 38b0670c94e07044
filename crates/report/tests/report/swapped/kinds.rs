//! Runs in which rwlocks were swapped, alone or beside mutexes.

use lockbench_archive::{Routes, SwapSettings, SwappedTrial};

use super::{brief, field, repeats, settings, swapped};

fn text_of(mut trials: Vec<SwappedTrial>) -> String {
    let routes = Routes { swapped: 600, mutex: 400, ..Routes::default() };
    for (lock, seconds) in [("pthread-rwlock", 1.25), ("rw-mcs", 0.5)] {
        let own = repeats(lock, seconds, 40.0).into_iter();
        trials.extend(own.map(|it| SwappedTrial { acquisitions: Some(routes), ..it }));
    }
    let for_rwlocks = vec!["pthread-rwlock".into(), "rw-mcs".into()];
    let text = brief(&swapped(&SwapSettings { for_rwlocks, ..settings() }, trials));
    Vec::from_iter(text.split_whitespace()).join(" ")
}

#[test]
fn a_readers_writer_lock_is_held_against_glibcs_rwlock() {
    let text = text_of(repeats("plain", 1.0, 40.0));
    assert!(text.contains("× the time of the interposer with glibc's rwlock"), "{text}");
    assert!(text.contains("60% were swapped. Passed through to glibc: 40% mutexes."), "{text}");
    assert!(!text.contains("pthread-mutex"), "{text}");
}

#[test]
fn the_routes_of_the_two_kinds_are_not_added_up() {
    let text = text_of(field(&[("mcs", 0.9)], 40.0));
    assert!(text.contains("under a mutex, 92% were swapped"), "{text}");
    assert!(text.contains("under a readers-writer lock, 60% were swapped"), "{text}");
}
