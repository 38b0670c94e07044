//! `record`, on programs whose counts are known.

use serde_json::{Value, json};

use crate::support::{BRIEF, Desk, Ran};

pub(crate) fn profile(desk: &Desk, folder: &str) -> Value {
    serde_json::from_str(&desk.read(&format!("{folder}/profile.json"))).unwrap()
}

fn recorded(desk: &Desk, workload: &str) -> Value {
    let folder = workload.replace(' ', "-");
    desk.expect(0, &format!("record --out {folder} -- ./workloads {workload}"));
    profile(desk, &folder)
}

/// Each entry's function, and the values of `keys`.
fn rows(list: &Value, keys: &[&str]) -> Value {
    let row = |entry: &Value| {
        let function = entry["site"].as_str().unwrap().split(' ').next().unwrap();
        Value::from_iter(
            [function.into()].into_iter().chain(keys.iter().map(|&key| entry[key].clone())),
        )
    };
    list.as_array().unwrap().iter().map(row).collect()
}

#[test]
fn counts_are_exact_and_sites_have_their_lines() {
    let desk = Desk::with_program("workloads");
    let counts = recorded(&desk, "counts 3 20000");
    assert_eq!(
        rows(&counts["locks"], &["kind", "acquisitions", "reads", "threads"]),
        json!([
            ["hot_section", "mutex", 60000, null, 3],
            ["table_read", "rwlock", 33000, 30000, 3],
            ["cold_section", "mutex", 6000, null, 3],
        ])
    );
    let source = include_str!("../programs/workloads.c");
    let line = 1 + source.lines().position(|it| it.starts_with("SITE void hot_section")).unwrap();
    assert_eq!(counts["locks"][0]["site"], format!("hot_section (workloads.c:{line})"));

    let contended = recorded(&desk, "contended 7");
    assert_eq!(
        [&contended["locks"][0]["acquisitions"], &contended["locks"][0]["contended"]],
        [14, 7]
    );
    let keys = &["acquisitions"];
    assert_eq!(
        rows(&recorded(&desk, "wrapped 100")["locks"], keys),
        json!([["first_user", 200], ["second_user", 100]])
    );
    assert_eq!(
        rows(&recorded(&desk, "reused 50")["locks"], keys),
        json!([["second_life", 100], ["first_life", 50]])
    );
    desk.expect(0, "record --no-stacks --out bare -- ./workloads wrapped 100");
    assert_eq!(rows(&profile(&desk, "bare")["sites"], keys), json!([["my_mutex_lock", 300]]));
    // A fork that ends in `_exit`, and a child that is killed.
    let family = recorded(&desk, "family 500");
    assert_eq!(
        rows(&family["sites"], &["acquisitions", "locks"]),
        json!([["hot_section", 1500, 3]])
    );
    assert_eq!(family["processes"], 3);
}

#[test]
fn times_are_no_shorter_than_the_work_and_a_condition_wait_is_no_hold() {
    let desk = Desk::with_program("workloads");
    let median = |lock: &Value, key: &str| lock[key]["p50"].as_u64().unwrap();
    // A busy machine can only lengthen a time, and the benchmark shows how close they are.
    let lock = &recorded(&desk, "times 1 3000 2000 20000")["locks"][0];
    assert!(median(lock, "hold_ns") >= 1800 && median(lock, "think_ns") >= 18_000, "{lock}");
    assert!(median(lock, "hold_ns") < median(lock, "think_ns"), "{lock}");
    assert_eq!(lock["wait_ns"], Value::Null);

    let lock = &recorded(&desk, "condition 5 50")["locks"][0];
    assert_eq!([&lock["acquisitions"], &lock["condition_waits"]], [5, 5]);
    assert!(median(lock, "hold_ns") < 25_000_000, "{lock}");
}

#[test]
fn shards_are_one_site_whose_sweep_runs_and_is_modelled() {
    let desk = Desk::with_program("workloads");
    desk.expect(0, "record --full --out r -- ./workloads sharded 2 50000 16")
        .says("shard_section")
        .says("r/sweep.toml");
    let sharded = profile(&desk, "r");
    assert_eq!(
        rows(&sharded["sites"], &["acquisitions", "locks"]),
        json!([["shard_section", 100_000, 16]])
    );
    assert_eq!(sharded["locks"].as_array().unwrap().len(), 16);
    assert!(desk.read("r/profile.html").contains("shard_section"));

    desk.expect(0, &format!("run r/sweep.toml --out run --locks mcs --repeats 1 {BRIEF}"));
    let trial = &desk.trials("run")[0];
    assert_eq!(
        [&trial["status"], &trial["threads"], &trial["stripes"]],
        [&json!("ok"), &json!(2), &json!(16)]
    );
    assert!(trial["think_distribution"].as_str().unwrap().starts_with("mix("));
    desk.expect(0, "model r/sweep.toml --out model --locks mcs --machine 2x2");
    assert_eq!(desk.trials("model")[0]["status"], "ok");
}

#[test]
fn memory_is_bounded_and_a_flood_of_mutexes_hides_no_hot_one() {
    let desk = Desk::with_program("workloads");
    let ran = desk.expect(0, "record --out r -- ./workloads many 1000000").says("counted together");
    assert!(ran.out.trim().parse::<u64>().unwrap() < 64_000, "{} kB", ran.out);
    assert_eq!(
        rows(&profile(&desk, "r")["sites"], &["acquisitions", "has_more_locks"]),
        json!([["once_section", 1_000_000, true], ["hot_section", 1000, false]])
    );
}

#[test]
fn it_says_when_locks_do_not_matter_and_why_nothing_was_seen() {
    let desk = Desk::with_program("workloads");
    desk.expect(0, "record --out idle -- ./workloads idle").says("Locks do not matter");

    let c11 = "#include <threads.h>\nint main(void) { mtx_t m; mtx_init(&m, mtx_plain); return mtx_lock(&m); }";
    desk.compile("c11", "", c11);
    let mutex = "#include <pthread.h>\nstatic pthread_mutex_t m;\nint main(void) { return pthread_mutex_lock(&m); }";
    desk.compile("static", "-static", mutex);
    desk.write("rust.rs", "fn main() { drop(std::sync::Mutex::new(()).lock()) }");
    Ran::from(&mut desk.program("rustc", "rust.rs")).with_status(0);
    desk.compile(
        "go",
        "",
        &format!("{mutex}\n__attribute__((used, section(\".go.buildinfo\"))) char info = 1;"),
    );
    for (program, why) in [
        ("c11", "C11's mtx"),
        ("static", "statically linked"),
        ("rust", "in Rust"),
        ("go", "in Go"),
    ] {
        desk.expect(0, &format!("record --full --out r-{program} -- ./{program}"))
            .says("No pthread lock was seen");
        let profile = profile(&desk, &format!("r-{program}"));
        assert!(profile["nothing_seen"].as_str().unwrap().contains(why), "{profile}");
        assert_ne!(profile["locks_matter"], true);
        assert!(!desk.path(&format!("r-{program}/sweep.toml")).exists());
        desk.expect(2, &format!("swap --locks mcs --out s -- ./{program}")).says(why);
        desk.expect(0, &format!("exec mcs -- ./{program}")).says(why);
    }
    assert!(!desk.path("s").exists());
}

#[test]
fn nothing_is_lost_and_the_command_stays_text() {
    let desk = Desk::with_program("workloads");
    let script = "./workloads reused 5; echo out; exit 3 # \"\"\"\n<script>alert(1)</script>";
    let ran =
        Ran::from(&mut desk.with_script("record --out r", script)).with_status(1).says("status 3");
    assert_eq!(ran.out, "out\n");
    assert_eq!(profile(&desk, "r")["locks"][0]["acquisitions"], 10);
    assert!(!desk.read("r/profile.html").contains("<script>alert"));
    assert!(
        desk.expect(0, "plan r/sweep.toml --json").json()["sweep"]["notes"]
            .as_str()
            .unwrap()
            .ends_with(script)
    );

    Ran::from(&mut desk.with_script("record --out r", ": > ran"))
        .with_status(2)
        .says("already holds");
    Ran::from(&mut desk.with_script("record --out workloads/r", ": > ran"))
        .with_status(2)
        .says("cannot write");
    assert!(!desk.path("ran").exists());
}
