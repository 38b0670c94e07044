//! `record`'s account of the threads' time, on programs that know what they lost.
//!
//! A busy machine can hide anything from a sampler for a while, so each right answer is waited for. One
//! that says that locks do not matter, where they do, fails at once.

use std::process::{Child, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use crate::record::profile;
use crate::support::{Desk, Ran, eventually};

/// Records `command` until its profile and output are right, and gives that profile's folder.
#[track_caller]
fn record_until(desk: &Desk, command: &str, is_right: impl Fn(&Value, &Ran) -> bool) -> String {
    let mut folders = (0..).map(|number| format!("r{number}")).filter(|it| !desk.path(it).exists());
    let mut folder = String::new();
    eventually(command, || {
        folder = folders.next().unwrap();
        let ran = Ran::from(&mut desk.with_script(&format!("record --out {folder}"), command));
        eprintln!("{}", ran.err);
        is_right(&profile(desk, &folder), &ran)
    });
    folder
}

fn function(entry: &Value) -> &str {
    entry["site"].as_str().and_then(|it| it.split(' ').next()).unwrap_or_default()
}

/// Whether the first row is this, and has within 15% of the time that the program printed.
fn loses(profile: &Value, ran: &Ran, kind: &str, site: &str) -> bool {
    assert_ne!(profile["locks_matter"], false, "{}", ran.err);
    let (first, waited_ns) = (&profile["blocking"][0], ran.out.trim().parse::<f64>().unwrap());
    let is_close = first["lost_ns"].as_f64().is_some_and(|ns| (ns / waited_ns - 1.0).abs() < 0.15);
    profile["locks_matter"] == true && first["kind"] == kind && function(first) == site && is_close
}

#[test]
fn every_kind_of_lock_is_found_at_its_site_with_its_time() {
    let desk = Desk::with_program("blocked");
    for (mode, kind, site) in [
        ("by_mutex", "mutex", "by_mutex"),
        ("by_rwlock", "rwlock", "by_rwlock"),
        ("by_semaphore", "semaphore", "by_semaphore"),
        ("by_condition", "condition", "come_in"),
        ("by_c11", "mutex", "by_c11"),
        ("by_stream", "libc", "by_stream"),
        ("by_file", "file", "by_file"),
        ("by_trying", "spin", "by_trying"),
        ("retaking", "mutex", "retaking"),
    ] {
        let command = format!("./blocked {mode}");
        let folder = record_until(&desk, &command, |it, ran| loses(it, ran, kind, site));
        let is_pthread_lock = ["by_mutex", "by_rwlock", "by_trying", "retaking"].contains(&mode);
        assert_eq!(desk.path(&format!("{folder}/sweep.toml")).exists(), is_pthread_lock, "{mode}");
    }
}

#[test]
fn spinning_is_found_or_is_said_not_to_be_known() {
    let desk = Desk::with_program("blocked");
    record_until(&desk, "./blocked by_spinning", |profile, ran| {
        assert_ne!(profile["locks_matter"], false, "{}", ran.err);
        let first = &profile["blocking"][0];
        let is_forbidden =
            profile["why_not_known"].as_str().is_some_and(|it| it.contains("could not be sampled"));
        is_forbidden || first["kind"] == "spin" && function(first) == "by_spinning"
    });
}

#[test]
fn nothing_needs_to_be_preloaded() {
    let desk = Desk::with_program("blocked");
    desk.compile("static", "-O1 -g -static", include_str!("../programs/blocked.c"));
    for command in ["./static by_mutex", "env -i ./blocked by_mutex"] {
        record_until(&desk, command, |it, ran| loses(it, ran, "mutex", "by_mutex"));
    }
    desk.write(
        "bank.rs",
        "use std::{sync::Mutex, thread, time::Duration};
        #[inline(never)] fn audit(sum: &Mutex<u64>) { let _held = sum.lock(); thread::sleep(Duration::from_millis(15)) }
        #[inline(never)] fn deposit(sum: &Mutex<u64>) { *sum.lock().unwrap() += 1 }
        fn main() {
            let (sum, pause) = (Mutex::new(0), || thread::sleep(Duration::from_millis(1)));
            thread::scope(|scope| {
                let auditor = scope.spawn(|| for _ in 0..20 { audit(&sum); pause() });
                while !auditor.is_finished() { deposit(&sum); pause() }
            })
        }",
    );
    Ran::from(&mut desk.program("rustc", "--edition=2021 -O -g bank.rs")).with_status(0);
    record_until(&desk, "./bank", |profile, ran| {
        assert_ne!(profile["locks_matter"], false, "{}", ran.err);
        let first = &profile["blocking"][0];
        [function(first), function(&first["holders"][0])] == ["bank::deposit", "bank::audit"]
    });
}

#[test]
fn the_holder_is_blamed_and_its_lock_is_replayed_whatever_is_idle_around_it() {
    let desk = Desk::with_program("blocked");
    let folder = record_until(&desk, "sleep 0.5; env ./blocked blame; sleep 1", |profile, ran| {
        let (first, holds) = (&profile["blocking"][0], &profile["sites"][1]["blocking_hold_ns"]);
        let holder = &first["holders"][0];
        loses(profile, ran, "mutex", "lookup")
            && function(holder) == "compact"
            && holder["lost_ns"].as_f64() > first["lost_ns"].as_f64().map(|ns| 0.9 * ns)
            && holds["p50"].as_u64() >= Some(14_000_000)
    });
    let profile = profile(&desk, &folder);
    assert_eq!(function(&profile["sites"][0]), "count");
    let plan = desk.expect(0, &format!("plan {folder}/sweep.toml --json")).json();
    assert!(plan["sweep"]["notes"].as_str().unwrap().contains("lookup"), "{}", plan["sweep"]);
    assert_eq!(plan["trials"][0]["threads"], 2);

    let lost_ns = |entry: &Value| entry["lost_ns"].as_u64().unwrap();
    let all_ns: u64 = profile["blocking"].as_array().unwrap().iter().map(lost_ns).sum();
    assert!(all_ns.abs_diff(lost_ns(&profile["thread_time"])) < 1000, "{profile}");
    for (file, innermost) in [("waiters.folded", "lookup"), ("holders.folded", "compact")] {
        let stacks = desk.read(&format!("{folder}/{file}"));
        assert!(
            stacks.lines().any(|it| it.rsplit(';').next().unwrap().starts_with(innermost)),
            "{stacks}"
        );
    }
}

#[test]
fn rest_is_not_contention() {
    let desk = Desk::with_program("blocked");
    for mode in ["latch", "pool", "meeting"] {
        record_until(&desk, &format!("./blocked {mode}"), |profile, _| {
            let resting_ns = profile["thread_time"]["resting_ns"].as_u64();
            profile["locks_matter"] == false && resting_ns > Some(500_000_000)
        });
    }
}

/// It is killed when this is dropped.
struct Running(Child);

impl Running {
    fn start(desk: &Desk, mode: &str) -> Self {
        let _ = std::fs::remove_file(desk.path("ready"));
        let child = Self(desk.program(desk.path("blocked"), mode).spawn().unwrap());
        eventually("it is ready", || desk.path("ready").exists());
        child
    }

    /// Records it until the profile is right, or says that Yama forbids that.
    #[track_caller]
    fn join_until(&mut self, desk: &Desk, is_right: impl Fn(&Value, &Ran) -> bool) {
        let mut folders = (0..).map(|number| format!("joined-{}-{number}", self.0.id()));
        eventually("the running process is understood", || {
            let folder = folders.next().unwrap();
            let ran =
                desk.expect(0, &format!("record --pid {} --for 400ms --out {folder}", self.0.id()));
            let profile = profile(desk, &folder);
            assert_ne!(profile["locks_matter"], false, "{}", ran.err);
            assert_eq!(profile["pid"], self.0.id());
            profile["why_not_known"].as_str().is_some_and(|it| it.contains("ptrace_scope"))
                || is_right(&profile, &ran)
        });
        assert_eq!(self.0.try_wait().unwrap(), None);
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

/// Each thread's function and whether it joins, if they wait for each other in a ring.
fn cycle(profile: &Value) -> Option<Vec<(&str, bool)>> {
    let threads = profile["deadlocks"][0]["threads"].as_array()?;
    let next = threads.iter().cycle().skip(1);
    threads.iter().zip(next).all(|(it, next)| it["waits_for"] == next["thread"]).then_some(())?;
    let mut cycle = Vec::from_iter(threads.iter().map(|it| (function(it), it["joins"] == true)));
    cycle.sort_unstable();
    Some(cycle)
}

#[test]
fn a_deadlock_is_named_with_its_cycle() {
    let desk = Desk::with_program("blocked");
    record_until(&desk, "timeout 1 ./blocked crosswise; ./blocked pool", |profile, ran| {
        cycle(profile) == Some(vec![("crosswise", false); 2])
            && profile["blocking"][0]["lost_ns"].as_u64() > Some(1_000_000_000)
            && ran.err.contains("Deadlock")
    });
    Running::start(&desk, "joining_its_waiter").join_until(&desk, |profile, _| {
        cycle(profile) == Some(vec![("joining_its_waiter", false), ("main", true)])
    });
}

#[test]
fn a_running_process_is_joined_and_left_running() {
    let desk = Desk::with_program("blocked");
    Running::start(&desk, "endless").join_until(&desk, |profile, _| {
        let first = &profile["blocking"][0];
        profile["locks_matter"] == true
            && function(first) == "by_mutex"
            && function(&first["holders"][0]) == "by_mutex"
    });
    desk.expect(2, "record --pid 4194305 --out none")
        .says("no program is running as process 4194305");
    desk.expect(2, "record --pid 1 -- true").says("cannot be used with");
    desk.expect(2, "record --for soon -- true").says("soon");
    assert!(!desk.path("none").exists());
}

#[test]
fn a_window_leaves_out_the_rest_and_the_program_runs_on() {
    let desk = Desk::with_program("blocked");
    let script =
        "./blocked by_mutex; : > began; until [ -e r/profile.html ]; do sleep 0.05; done; exit 3";
    eventually("the window opens after the contention", || {
        let _ = std::fs::remove_dir_all(desk.path("r"));
        let mut command = desk.with_script("record --out r --after 1500ms --for 200ms", script);
        Ran::from(&mut command).with_status(1).says("the program runs on").says("status 3");
        let profile = profile(&desk, "r");
        assert_eq!(
            [&profile["after_ns"], &profile["failure"]],
            [&json!(1_500_000_000), &Value::Null]
        );
        assert!(profile["elapsed_ns"].as_u64().unwrap() >= 200_000_000);
        profile["locks_matter"] == false && profile["locks"] == json!([])
    });
    desk.expect(2, "record --out early --after 1min -- false")
        .says("ended before the recording")
        .says("status 1");
}

#[test]
fn a_daemon_is_followed_until_it_ends_or_lockbench_is_told_to() {
    let desk = Desk::with_program("blocked");
    record_until(&desk, "./blocked by_mutex detached", |it, ran| {
        loses(it, ran, "mutex", "by_mutex")
    });

    let mut command = desk.with_script("record --out told", "sleep 1000 & echo $! > child");
    let log = std::fs::File::create(desk.path("log")).unwrap();
    let mut lockbench = command.stdout(Stdio::null()).stderr(log).spawn().unwrap();
    eventually("it follows", || desk.read("log").contains("following"));
    kill_process(Pid::from_child(&lockbench), Signal::TERM).unwrap();
    assert!(lockbench.wait().unwrap().success());
    let child = Pid::from_raw(desk.read("child").trim().parse().unwrap()).unwrap();
    assert_eq!(kill_process(child, Signal::KILL), Ok(()));
    assert!(
        desk.read("log").contains("(1) are still running")
            && desk.path("told/profile.json").exists()
    );
}

#[test]
fn go_is_pointed_to_its_own_profiler() {
    let desk = Desk::new();
    let source =
        "#include <unistd.h>\n__attribute__((used, section(\".go.buildinfo\"))) char info = 1;
        int main(void) { return usleep(200000); }";
    desk.compile("go", "-static", source);
    record_until(&desk, "./go", |profile, ran| {
        profile["locks_matter"].is_null() && ran.err.contains("SetMutexProfileFraction")
    });
}

#[test]
fn swap_does_not_rank_what_costs_nothing() {
    let desk = Desk::with_program("blocked");
    let mut folders = (0..).map(|number| format!("s{number}"));
    eventually("swap sees the semaphore", || {
        let folder = folders.next().unwrap();
        let flags = "--locks ticket --wait yield --repeats 2 --retries 0 --timeout 1min";
        let ran = desk.expect(0, &format!("swap {flags} --out {folder} -- ./blocked elsewhere"));
        let said = ran.out.replace('\n', " ");
        let report = desk.expect(0, &format!("report {folder} --json")).json();
        let standings = report["workloads"][0]["standings"].as_array().unwrap();
        said.contains("are not ranked")
            && said.contains("lost at by_semaphore")
            && !said.contains("--repeats")
            && standings.iter().all(|it| it["rank"].is_null())
    });
}

#[test]
fn many_short_processes_leave_each_site_its_own_count() {
    let desk = Desk::new();
    let site = |number| {
        format!(
            "__attribute__((noinline)) void site{number}(void) {{ static pthread_mutex_t m[10];
                for (int i = 0; i < 10; i++) {{ pthread_mutex_lock(m + i); pthread_mutex_unlock(m + i); }} }}\n"
        )
    };
    let calls = String::from_iter((0..100).map(|number| format!("site{number}();")));
    let sites = String::from_iter((0..100).map(site));
    desk.compile(
        "p",
        "-O1 -g",
        &format!("#include <pthread.h>\n{sites}int main(void) {{ {calls} }}"),
    );
    Ran::from(&mut desk.with_script("record --out r", "for i in $(seq 120); do ./p; done"))
        .with_status(0);
    let profile = profile(&desk, "r");
    let sites =
        profile["sites"].as_array().unwrap().iter().filter(|it| function(it).starts_with("site"));
    assert_eq!(Vec::from_iter(sites.map(|it| it["acquisitions"].as_u64().unwrap())), [1200; 100]);
}
