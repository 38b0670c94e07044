//! A program that runs plain runs with the library in it, or else lockbench names itself.

use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{Desk, Ran, eventually, of_lock};

/// Runs each case of `tests/programs/NAME.c` plain, recorded and swapped.
fn every_case_holds(name: &str) -> Desk {
    let desk = Desk::with_program(name);
    let cases = Ran::from(&mut desk.program(desk.path(name), "")).with_status(0).out;
    assert!(cases.lines().count() > 5, "{cases}");
    for case in cases.lines() {
        println!("{case}");
        Ran::from(&mut desk.program(desk.path(name), case)).with_status(0);
        desk.expect(0, &format!("record --out {case} -- ./{name} {case}"));
        assert!(desk.read(&format!("{case}/profile.json")).contains("\"acquisitions\""));
        let swapped = desk.expect(0, &format!("exec mcs -- ./{name} {case}"));
        assert!(!swapped.err.contains(" seen"), "{}", swapped.err);
    }
    desk
}

#[test]
fn a_program_keeps_the_room_and_rights_that_it_has_plain() {
    let desk = every_case_holds("restricted");
    // These yield, and read the clock, through Rust's library.
    desk.expect(0, "exec mcs-tp -- ./restricted late_filter").says("has a seccomp filter");
    desk.expect(0, "exec go-mutex -- ./restricted no_clock");
    if cfg!(target_arch = "x86_64") {
        assert!(desk.read("no_clock/profile.json").contains("forbade reading the clock"));
    }

    // A filter that lockbench is under itself is tried, and here found to kill.
    let mut filtered = desk.program(desk.path("restricted"), "inherited_filter");
    filtered.arg(env!("CARGO_BIN_EXE_lockbench")).args(["exec", "mcs", "--"]);
    Ran::from(filtered.args(["./restricted", "contended"])).with_status(0).says("seccomp filter");
}

#[test]
fn locks_work_by_any_version_and_whatever_the_loader_is_doing() {
    every_case_holds("loading");
}

#[test]
fn a_failure_that_the_library_may_have_caused_is_not_the_locks() {
    let desk = Desk::with_program("restricted");
    // As a filter would that was installed behind the library's back.
    let script = r#"./restricted contended; [ -z "$LOCKBENCH_SWAP" ] || kill -SYS $$"#;
    let blame = "lockbench's library may be the cause";
    Ran::from(&mut desk.with_script("exec mcs", script)).says(blame);
    let swap = "swap --locks mutexee --repeats 1 --retries 0 --timeout 2min --out s";
    desk.with_script(swap, script).output().unwrap();
    let trials = desk.trials("s");
    assert_eq!(of_lock(&trials, "mutexee")["status"], "skipped");
    assert!(of_lock(&trials, "mutexee")["reason"].as_str().unwrap().contains(blame));

    desk.after_shell("ulimit -f 8000", "exec mcs -- true").with_status(2).says("ulimit -f");
}

#[test]
fn a_child_with_no_room_for_the_library_runs_and_is_named() {
    let desk = Desk::with_program("restricted");
    let source = "#include <sys/resource.h>\n#include <sys/syscall.h>\n#include <unistd.h>
        int main(int count, char **words) {
            syscall(SYS_prlimit64, 0, RLIMIT_AS, &(struct rlimit){16 << 20, 16 << 20}, 0);
            return execv(words[1], words + 1);
        }";
    desk.compile("limited", "", source);
    desk.expect(0, "exec mcs -- ./limited ./restricted no_files").says("no room for lockbench's");
}

#[test]
fn a_child_that_cannot_open_the_shared_file_is_handed_it() {
    let desk = Desk::with_program("restricted");
    let script =
        "LOCKBENCH_SHARED_FILE=/dev/stdin ./restricted contended; grep Seccomp: /proc/self/status";
    let ran = Ran::from(&mut desk.with_script("exec mcs", script)).with_status(0);
    // Under a container's filter it does not dare to ask.
    assert_eq!(ran.err.contains("nothing was seen"), !ran.out.contains('0'), "{ran:?}");
}

#[test]
fn the_shared_file_goes_with_a_lockbench_that_is_killed() {
    let desk = Desk::new();
    let script = r#"echo "$LOCKBENCH_SHARED_FILE" >draft; mv draft name; exec sleep 120"#;
    let mut lockbench = desk.with_script("exec mcs", script).stderr(Stdio::null()).spawn().unwrap();
    eventually("it started", || desk.path("name").exists());
    let file = std::path::PathBuf::from(desk.read("name").trim());
    assert!(file.exists());
    kill_process(Pid::from_child(&lockbench), Signal::KILL).unwrap();
    lockbench.wait().unwrap();
    assert!(!file.exists(), "{file:?}");
}

#[test]
fn lockbench_names_itself_where_it_cannot_do_as_glibc_does() {
    let desk = Desk::new();
    let source = r#"
        #include <pthread.h>
        #include <signal.h>
        static pthread_mutex_t mutex, copy;
        static pthread_rwlock_t rwlock;
        static void *pair(void *none) { pthread_mutex_lock(&mutex), pthread_mutex_unlock(&mutex); return none; }
        int main(int count, char **words) {
            pthread_t other;
            pair(0), pthread_create(&other, 0, pair, 0), pthread_join(other, 0);
            pthread_mutex_lock(&mutex), pthread_rwlock_rdlock(&rwlock);
            copy = mutex;
            return count > 1 ? raise(SIGTERM) : pthread_mutex_trylock(&copy) == 0;
        }"#;
    desk.compile("moves", "", source);
    // Two threads have used the mutex, so its bytes do not say that it is held.
    desk.expect(1, "exec mcs -- ./moves").says("could not tell whether the copy was held");
    desk.expect(0, "exec mcs --with-glibc -- ./moves");

    let ended_under =
        |lock: &str| Ran::from(&mut desk.command(&format!("exec {lock} -- ./moves hang")));
    ended_under("rw-phase-fair").says("glibc lets a reader pass a waiting writer");
    assert!(!ended_under("rw-reader-pref").err.contains("waiting writer"));
}
