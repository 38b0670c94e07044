//! No finished trial is ever lost, and no worker is left behind.

use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{BRIEF, Desk, eventually, of_lock};

/// A run that does three trials of a plug-in and then stays in the fourth, until it is stopped.
struct Held {
    desk: Desk,
    parent: Child,
    /// The fourth trial's process.
    worker: String,
}

impl Held {
    fn start() -> Self {
        let desk = Desk::new();
        let count_trials = r#"ON_INIT=FILE *f = fopen("started", "a"); fprintf(f, "%d\n", getpid()); fflush(f);
            int lines = 0, c; f = fopen("started", "r"); while ((c = fgetc(f)) != EOF) lines += c == 10;
            while (lines == 4) {}"#;
        desk.build_plugin("held", &[&count_trials.replace('\n', " ")]);
        let sweep = format!("--plugins held=held.so --locks held --threads 1 --repeats 6 {BRIEF}");
        let mut command = desk.command(&format!("run --out r {sweep}"));
        let parent = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        let mut held = Self { desk, parent, worker: String::new() };
        eventually("the fourth trial starts", || held.started().len() == 4);
        held.worker = held.started().remove(3);
        held
    }

    fn started(&self) -> Vec<String> {
        let ids = std::fs::read_to_string(self.desk.path("started")).unwrap_or_default();
        ids.lines().map(str::to_owned).collect()
    }

    fn stop(&mut self, signal: Signal) -> Option<i32> {
        kill_process(Pid::from_child(&self.parent), signal).unwrap();
        let status = self.parent.wait().unwrap();
        eventually("the worker dies", || !is_running(&self.worker));
        status.code()
    }

    /// Checks that three trials were saved, and that resuming adds the other three to them.
    fn resume(&self) {
        let before = self.desk.trials("r");
        assert_eq!((before.len(), &self.desk.archive("r")["complete"]), (3, &false.into()));
        assert!(self.desk.path("r/report.html").exists());
        self.desk.expect(2, "run --resume r").says("--allow-plugins");
        self.desk.expect(0, "run --resume r --allow-plugins");
        let after = self.desk.trials("r");
        assert_eq!((&after[..3], after.len(), self.started().len()), (&before[..], 6, 7));
        self.desk.expect(0, "run --resume r").says("already complete");
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        let _ = (self.parent.kill(), self.parent.wait());
    }
}

/// A process that has died but has not been reaped has no command line.
fn is_running(id: &str) -> bool {
    std::fs::read(format!("/proc/{}/cmdline", id.trim())).is_ok_and(|line| !line.is_empty())
}

#[test]
fn an_interrupted_run_leaves_an_archive_and_a_report_and_resumes() {
    // Under `nohup` a run rightly ignores the hang-up.
    let hangs_up =
        Command::new("sh").args(["-c", "kill -HUP $$"]).status().unwrap().code().is_none();
    for signal in [Signal::INT, Signal::TERM].into_iter().chain(hangs_up.then_some(Signal::HUP)) {
        let mut held = Held::start();
        assert_eq!(held.stop(signal), Some(130));
        held.resume();
    }
}

#[test]
fn a_killed_run_takes_its_worker_with_it_and_keeps_its_trials() {
    let mut held = Held::start();
    assert!(is_running(&held.worker));
    assert_eq!(held.stop(Signal::KILL), None);
    held.desk.write("r/journal.jsonl", held.desk.read("r/journal.jsonl") + "{\"lock\":\"he");
    held.desk.expect(0, "report r").prints("held");
    held.resume();
}

#[test]
fn two_runs_cannot_share_a_folder() {
    let held = Held::start();
    held.desk.expect(2, "run --out r").says("in use");
    held.desk.expect(2, "run --resume r --allow-plugins").says("in use");
}

#[test]
fn a_run_is_not_resumed_on_another_machine_or_build() {
    let mut held = Held::start();
    held.stop(Signal::KILL);
    let (desk, resume) = (&held.desk, "run --resume r --allow-plugins");
    let journal = desk.read("r/journal.jsonl");
    for (then, now, named) in
        [("\"kernel\":\"", "\"kernel\":\"old-", "`kernel`"), ("\"core\":", "\"core\":1", "`cpus`")]
    {
        desk.write("r/journal.jsonl", journal.replacen(then, now, 1));
        desk.expect(2, resume).says("different machine or build").says(named);
    }
    desk.write("r/journal.jsonl", &journal);
    desk.build_plugin("held", &[]);
    desk.expect(2, resume).says("build.fingerprint");
    assert_eq!(desk.read("r/journal.jsonl"), journal);
}

#[test]
fn a_run_that_can_write_no_more_keeps_its_trials_and_resumes() {
    let desk = Desk::new();
    let run = format!("run --out r --locks mcs --threads 1 --repeats 80 --counters none {BRIEF}");
    desk.after_shell("ulimit -f 80", &run)
        .with_status(1)
        .says("cannot save a trial")
        .says("--resume r");
    desk.expect(0, "report r");
    let saved = desk.trials("r");
    assert!((1..80).contains(&saved.len()));
    desk.expect(2, "run --resume r --repeats 81").says("`repeats` is 80 against 81");
    desk.expect(2, "run --resume r --shard 1/2").says("not that shard");
    desk.expect(0, &format!("{run} --resume r"));
    assert_eq!((&desk.trials("r")[..saved.len()], desk.trials("r").len()), (&saved[..], 80));
}

#[test]
fn a_lock_that_cannot_have_its_memory_is_not_to_blame() {
    let desk = Desk::new();
    let run =
        format!("run --out r --locks anderson --threads 64 --stripes 65536 --repeats 1 {BRIEF}");
    desk.after_shell("export MALLOC_ARENA_MAX=1; ulimit -v 500000", &run)
        .with_status(1)
        .says("no fault of their locks")
        .says("memory");
    assert!(desk.trials("r").is_empty());
}

#[test]
fn a_trial_that_cannot_have_its_threads_is_left_to_be_done() {
    let desk = Desk::new();
    // The stacks of 1,000 threads do not fit in this address space.
    let run = format!(
        "run --out r --locks std-mutex --threads 1,1000 --repeats 1 --counters none {BRIEF}"
    );
    desk.after_shell("ulimit -v 500000", &run)
        .with_status(1)
        .says("no fault of their locks")
        .says("--resume r");
    let statuses = || Vec::from_iter(desk.trials("r").iter().map(|trial| trial["status"].clone()));
    assert_eq!((statuses(), &desk.archive("r")["complete"]), (vec!["ok".into()], &false.into()));
    desk.expect(0, "run --resume r");
    assert_eq!(statuses(), ["ok", "ok"]);
}

#[test]
fn a_lock_that_crashes_or_hangs_costs_one_trial() {
    let desk = Desk::new();
    let note_id = r#"FILE *f = fopen("stuck", "a"); fprintf(f, "%d\n", getpid()); fclose(f)"#;
    let faults = [
        ("segfault", "ON_ACQUIRE=*(volatile int *)0 = 0".to_owned(), "crashed", "SIGSEGV"),
        ("exits", "ON_ACQUIRE=exit(0)".to_owned(), "crashed", "no result"),
        ("refuses", "ON_THREAD=return 12".to_owned(), "crashed", "init_thread returned 12"),
        (
            "spins",
            format!("ON_ACQUIRE=fork(); {note_id}; for (;;) {{}}"),
            "stalled",
            "never finished",
        ),
        ("never-starts", format!("ON_INIT={note_id}; pause()"), "stalled", "no sign"),
    ];
    for (name, fault, status, reason) in faults {
        desk.build_plugin(name, &[&fault]);
        let patience = if status == "stalled" { "1s" } else { "1min" };
        let sweep =
            format!("--plugins {name}={name}.so --locks {name},mcs --stall-timeout {patience}");
        desk.expect(
            1,
            &format!(
                "run --out {name} {sweep} --threads 1 --repeats 1 --duration 300ms --retries 0"
            ),
        );
        let trials = desk.trials(name);
        assert_eq!(of_lock(&trials, "mcs")["status"], "ok");
        assert_eq!(of_lock(&trials, name)["status"], status);
        let given = of_lock(&trials, name)["reason"].as_str().unwrap();
        assert!(given.contains(reason), "{given}");
    }
    let stuck = desk.read("stuck");
    assert_eq!(stuck.lines().count(), 3);
    eventually("every stuck process dies", || !stuck.lines().any(is_running));
}
