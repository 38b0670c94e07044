//! Job control works as it does plain, and a stop is never put down to a lock.

use libc::{SIGCONT, SIGSTOP, SIGTSTP};

use super::{AWAIT_GO, SWAP, Started, await_line, once_under_mcs, send, state_of};
use crate::support::{Desk, Ran, eventually, of_lock};

const CTRL_Z: &str = "\x1a";

#[test]
fn a_shell_sees_the_job_stop_and_a_recording_says_that_it_did() {
    let desk = Desk::with_program("jobs");
    let mut job = Started::as_job(&desk, "record --out r", "echo > ready; exec ./jobs terminal");
    await_line(&desk, "ready");
    job.press(CTRL_Z);
    assert_eq!(await_line(&desk, "stops"), SIGTSTP.to_string());
    job.press("typed\n");
    job.ends_with(0);
    assert!(desk.read("r/profile.json").contains("was stopped during the recording"));

    Started::as_job(&desk, "exec mcs", "exec ./jobs stop").ends_with(0);
    assert_eq!(desk.read("stops"), format!("{SIGTSTP}\n{SIGSTOP}\n"));
}

#[test]
fn a_stopped_program_can_be_continued_through_lockbench_or_directly() {
    let desk = Desk::with_program("jobs");
    let script = "echo $$ > id; kill -STOP $$; echo > between; kill -STOP $$";
    let mut exec = Started::new(&desk, desk.with_script("exec mcs", script));
    let id = exec.1.id();
    eventually("it stops", || state_of(id) == Some('T'));
    exec.send(SIGCONT, "");
    await_line(&desk, "between");
    let program = await_line(&desk, "id");
    eventually("both stop", || [state_of(id), state_of(&program)] == [Some('T'); 2]);
    send(&desk, program.parse().unwrap(), SIGCONT, "");
    exec.ends_with(0);
}

#[test]
fn swap_gives_the_program_no_terminal_to_be_stopped_by_and_says_so_if_it_fails() {
    let desk = Desk::with_program("jobs");
    Started::as_job(&desk, SWAP, "./jobs terminal").ends_with(0);
    Started::as_job(&desk, SWAP, "read answer < /dev/tty")
        .ends_with(1)
        .says("lockbench is the cause");
}

#[test]
fn a_program_that_stops_itself_is_refused() {
    let desk = Desk::with_program("jobs");
    Ran::from(&mut desk.with_script(&format!("{SWAP} --out r"), "./jobs stop; true"))
        .with_status(1)
        .says("stopped again and again");
    assert_eq!(desk.trials("r").len(), 0);
}

#[test]
fn ctrl_z_stops_the_program_too_and_its_trial_is_flagged_or_run_again() {
    for (ending, is_flagged) in [("true", true), ("exit 3", false)] {
        let desk = Desk::with_program("jobs");
        desk.write("stay", "");
        let script = once_under_mcs(&format!("echo $$ > id; {AWAIT_GO}; {ending}"));
        let mut job = Started::as_job(&desk, &format!("{SWAP} --timeout 2min --out r"), &script);
        let program = await_line(&desk, "id");
        job.press(CTRL_Z);
        await_line(&desk, "stops");
        // A shell waits in the kernel for the child of a `vfork`.
        eventually("the program stops", || matches!(state_of(&program), Some('T' | 'D')));
        desk.write("go", "");
        std::fs::remove_file(desk.path("stay")).unwrap();
        job.ends_with(0);
        let trials = desk.trials("r");
        let was_stopped = |lock| of_lock(&trials, lock)["warnings"].to_string().contains("stopped");
        assert_eq!([was_stopped("mcs"), was_stopped("plain")], [is_flagged, false]);
        assert!(
            !is_flagged
                || of_lock(&trials, "mcs")["disturbances"].to_string().contains("preempted")
        );
    }
}

#[test]
fn a_stop_of_lockbench_or_of_the_program_alone_is_flagged() {
    for stopped in ["$PPID", "$$"] {
        let desk = Desk::with_program("jobs");
        let until_stopped = format!("until grep -q stopped /proc/{stopped}/status; do :; done");
        let pause = format!(
            "(kill -STOP {stopped}; {until_stopped}; sleep 0.2; kill -CONT {stopped}) & wait"
        );
        let swap = format!("{SWAP} --timeout 2min --out r");
        Ran::from(&mut desk.with_script(&swap, &once_under_mcs(&pause))).with_status(0);
        assert!(of_lock(&desk.trials("r"), "mcs")["warnings"].to_string().contains("stopped"));
    }
}

#[test]
fn a_trials_process_that_stays_stopped_is_no_stall() {
    let desk = Desk::new();
    desk.build_plugin("stops", &[&format!("ON_INIT=int raise(int); raise({SIGSTOP})")]);
    let sweep =
        "--threads 1 --repeats 1 --duration 5ms --warmup 0 --retries 0 --stall-timeout 100ms";
    desk.expect(1, &format!("run --out r --plugins stops=stops.so --locks stops {sweep}"))
        .says("no fault of their locks: its process was stopped by a signal");
    assert_eq!(desk.trials("r").len(), 0);
}

#[test]
fn a_child_that_the_program_keeps_stopped_is_left_so() {
    let desk = Desk::with_program("jobs");
    // Only the first run waits long enough for an impatient lockbench to continue the child.
    let script = "./jobs; sh -c 'kill -STOP $$; : > continued' & mkdir once && sleep 2; sleep 0.2; kill -9 $!";
    Ran::from(&mut desk.with_script(&format!("{SWAP} --timeout 2min --out r"), script))
        .with_status(0);
    assert!(!desk.path("continued").exists());
}
