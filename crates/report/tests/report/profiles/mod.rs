//! Made-up profiles, in the terminal and as a page.

mod answer;
mod files;
mod lost_time;
mod pthread;
mod terminal;

use std::fs;

use lockbench_archive::{
    Blocking, BlockingKind, Holder, LockKind, LockUse, LostStack, Profile, StoredHistogram,
    ThreadTime, Timeline, Times,
};
use lockbench_report::{Screen, write_profile_page};

const USUAL: Screen = Screen { width: 80, height: Some(45) };
const MS: u64 = 1_000_000;
const NASTY: &str = "</script><b x=\"'>&amp;\x1b[2J\u{9b}\u{202e}\0\r\n# -->";
const CPP_SITE: &str = "rocksdb::(anonymous namespace)::ShardedCache<rocksdb::lru_cache::\
    LRUCacheShard<std::basic_string<char, std::char_traits<char> > > >::Lookup(rocksdb::Slice \
    const&, rocksdb::Statistics*) const (cache/lru_cache.cc:431)";

/// From times with their counts.
fn times(samples: &[(u64, u64)]) -> Option<Times> {
    let mut histogram = StoredHistogram::blank();
    samples.iter().for_each(|&(ns, count)| histogram.record_n(ns, count).unwrap());
    let [p50, p99] = [0.5, 0.99].map(|it| histogram.value_at_quantile(it));
    let (mean, histogram) = (histogram.mean(), Some(StoredHistogram::encode(&histogram)));
    Some(Times { p50, p99, mean, histogram })
}

/// A bell on the logarithmic axis.
fn around(median: f64) -> Option<Times> {
    let bell = (-30..=30).map(|step| {
        let deviations = f64::from(step) / 10.0;
        let count = 1000.0 * (-deviations * deviations / 2.0).exp();
        ((median * (deviations * 0.5).exp()) as u64, count as u64)
    });
    times(&bell.collect::<Vec<_>>())
}

fn untimed(site: &str, acquisitions: u64) -> LockUse {
    LockUse { site: site.into(), locks: 1, acquisitions, threads: 2, ..LockUse::default() }
}

fn profile(entries: Vec<LockUse>) -> Profile {
    Profile {
        started: "2026-01-02T03:04:05Z".into(),
        command: ["/opt/bin/server", "--name", "it's mine"].map(String::from).into(),
        elapsed_ns: 2_000_000_000,
        cpu_ns: 3_500_000_000,
        processes: 1,
        threads: 4,
        lock_time_share: Some(0.41),
        locks_matter: Some(true),
        locks: entries.clone(),
        sites: entries,
        ..Profile::default()
    }
}

fn one_lock() -> Profile {
    profile(vec![LockUse {
        contended: 250,
        waited_ns: 1_250_000,
        stack: vec!["push (queue.c:12)".into(), "main (main.c:40)".into()],
        hold_ns: times(&[(0, 25), (10, 75)]),
        wait_ns: times(&[(200, 100_000), (5000, 1)]),
        think_ns: times(&[(100, 10)]),
        ..untimed("push (queue.c:12)", 1000)
    }])
}

/// A hot mutex, a sharded table, a queue, 40 cold locks, and a colder one that is long waited for.
fn server() -> Profile {
    let timed = |site, acquisitions: u64, [hold, wait, think]: [f64; 3]| LockUse {
        contended: acquisitions / 10,
        waited_ns: acquisitions / 10 * wait as u64,
        stack: [site, "worker (server.c:210)", "libc.so.6+0x891f4"].map(String::from).into(),
        hold_ns: around(hold),
        wait_ns: around(wait),
        think_ns: around(think),
        ..untimed(site, acquisitions)
    };
    let table = |locks, acquisitions| LockUse {
        kind: LockKind::Rwlock,
        locks,
        reads: Some(acquisitions / 10 * 9),
        ..timed(CPP_SITE, acquisitions, [120.0, 900.0, 30_000.0])
    };
    let mut sites = vec![
        timed("sqlite3Malloc (malloc.c:296)", 6_000_000, [40.0, 1500.0, 200.0]),
        table(64, 3_200_000),
        LockUse {
            failed_tries: 17,
            condition_waits: 5200,
            hold_ns: times(&[(0, 50), (11, 30), (22, 15), (33, 5)]),
            ..timed("pop (queue.c:31)", 759_990, [1.0, 4000.0, 9000.0])
        },
    ];
    sites.extend((0..40).map(|line| untimed(&format!("cold (cold.c:{line})"), 1000)));
    let flush = timed("flush (log.c:77)", 10, [2e6, 3e6, 9e6]);
    sites.push(LockUse { waited_ns: 3_000_000_000, ..flush });
    let mut locks = sites.clone();
    locks.splice(1..2, vec![table(1, 50_000); 64]);
    locks.sort_by_key(|lock| std::cmp::Reverse(lock.acquisitions));
    Profile { locks, ..profile(sites) }
}

/// From calls, innermost first.
fn stack(calls: &[&str], lost_ms: u64) -> LostStack {
    LostStack { calls: calls.iter().map(|&it| it.into()).collect(), lost_ns: lost_ms * MS }
}

/// A queue whose lock is mostly held by its compaction, and a spin lock without a known holder.
fn sampled() -> Profile {
    let [push, work, main] = ["push (queue.c:12)", "work (main.c:21)", "main (main.c:40)"];
    let holder = |site: &str, lost_ms| Holder {
        site: site.into(),
        lost_ns: lost_ms * MS,
        stacks: vec![stack(&[site, main], lost_ms)],
    };
    let queue = Blocking {
        kind: BlockingKind::Mutex,
        site: push.into(),
        lost_ns: 3200 * MS,
        gain: Some(1.87),
        gain_is_least: false,
        stacks: vec![stack(&[push, work, main], 3000), stack(&[push, main], 200)],
        holders: vec![
            holder("compact (queue.c:88)", 2400),
            holder("pop (queue.c:31)", 480),
            holder(push, 160),
        ],
    };
    let spin = Blocking {
        kind: BlockingKind::Spin,
        site: "count (stats.c:7)".into(),
        lost_ns: 800 * MS,
        ..Blocking::default()
    };
    let mut profile = Profile {
        lost_share: Some(4.0 / 7.0),
        thread_time: Some(ThreadTime {
            threads: 4,
            running_ns: 3000 * MS,
            queued_ns: 0,
            lost_ns: 4000 * MS,
            resting_ns: 1000 * MS,
            unknown_ns: 0,
        }),
        timeline: Some(Timeline {
            step_ns: 500 * MS,
            running: vec![3.0, 1.0, 1.0, 1.0],
            lost: vec![0.0, 2.5, 3.0, 2.5],
        }),
        blocking: vec![queue, spin],
        ..one_lock()
    };
    profile.sites[0].blocking_hold_ns = times(&[(10, 5)]);
    profile
}

/// The page, and its charts, each of which is checked to be well-formed.
fn page(profile: &Profile) -> (String, Vec<String>) {
    let folder = tempfile::tempdir().unwrap();
    let path = write_profile_page(profile, folder.path()).unwrap();
    assert_eq!(path, folder.path().join("profile.html"));
    let page = fs::read_to_string(path).unwrap();
    let figures = page.split("<figure>").skip(1);
    let charts: Vec<_> = figures.map(|it| it.split("</figure>").next().unwrap().into()).collect();
    for chart in &charts {
        let chart: &String = chart;
        roxmltree::Document::parse(chart).unwrap();
        assert!(!chart.contains("NaN") && !chart.contains("inf"), "{chart}");
    }
    (page, charts)
}

fn assert_fits(text: &str, screen: Screen) {
    assert!(text.lines().all(|line| line.chars().count() <= screen.width), "{screen:?}\n{text}");
    assert!(screen.height.is_none_or(|it| text.lines().count() <= it), "{screen:?}\n{text}");
}
