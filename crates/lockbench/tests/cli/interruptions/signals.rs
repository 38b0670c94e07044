//! Signals reach the program, or end lockbench with its work saved.

use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;

use libc::{SIGALRM, SIGKILL, SIGQUIT, SIGRTMAX, SIGRTMIN, SIGSEGV, SIGSTOP};

use super::{AWAIT_GO, PROGRAM, SWAP, Started, await_line, state_of};
use crate::support::{Desk, Ran, eventually};

#[test]
fn every_signal_is_passed_on_once_with_its_value() {
    for command in ["record --out r", "exec mcs"] {
        let desk = Desk::with_program("jobs");
        let mut lockbench = Started::new(&desk, desk.command(&format!("{command} -- ./jobs log")));
        eventually("it starts", || desk.path("got").exists());
        let mut expected = String::new();
        let signals = (1..32).chain(SIGRTMIN()..=SIGRTMAX());
        for signal in signals.filter(|it| ![SIGKILL, SIGSTOP].contains(it)) {
            lockbench.send(signal, "");
            expected += &format!("{signal} 0\n");
            eventually("it arrives", || desk.read("got").len() >= expected.len());
        }
        lockbench.send(SIGRTMIN(), "7 -8 7 99");
        expected.extend([7, -8, 7].map(|value| format!("{} {value}\n", SIGRTMIN())));
        lockbench.ends_with(0);
        assert_eq!(desk.read("got"), expected);
    }
}

#[test]
fn a_signal_that_kills_the_program_loses_no_recording_and_leaves_no_file() {
    let script = "./jobs; echo $LOCKBENCH_SHARED_FILE > shared; exec sleep 1000";
    for signal in [SIGALRM, SIGRTMAX()] {
        let desk = Desk::with_program("jobs");
        let mut record = Started::new(&desk, desk.with_script("record --out r", script));
        let shared = await_line(&desk, "shared");
        assert!(Path::new(&shared).exists());
        // They keep coming while the profile is made, and it is not reaped until they stop.
        eventually("it ends", || {
            record.send(signal, "");
            state_of(record.1.id()).is_none()
        });
        record.ends_with(1).says("it was ended by");
        assert!(desk.path("r/profile.html").exists() && !Path::new(&shared).exists());

        std::fs::remove_file(desk.path("shared")).unwrap();
        let mut exec = Started::new(&desk, desk.with_script("exec mcs", script));
        let shared = await_line(&desk, "shared");
        exec.send(signal, "");
        assert_eq!(exec.1.wait().unwrap().signal(), Some(signal));
        assert!(!Path::new(&shared).exists());
    }
}

#[test]
fn ctrl_c_again_and_again_loses_no_recording() {
    let desk = Desk::with_program("jobs");
    let mut job = Started::as_job(&desk, "record --out r", "./jobs; echo > ready; exec sleep 1000");
    await_line(&desk, "ready");
    eventually("it is saved", || {
        let _ = std::io::Write::write_all(job.1.stdin.as_mut().unwrap(), b"\x03");
        desk.path("r/profile.html").exists()
    });
    job.ends_with(130);
}

#[test]
fn any_fatal_signal_ends_the_recording_of_a_running_process() {
    let desk = Desk::with_program("jobs");
    let subject = Started::new(&desk, desk.program("sleep", "1000"));
    let record = format!("record --out r --pid {}", subject.1.id());
    let mut record = Started::new(&desk, desk.command(&record));
    await_line(&desk, "said");
    record.send(SIGALRM, "");
    record.ends_with(0);
    assert!(desk.path("r/profile.json").exists() && state_of(subject.1.id()).is_some());
}

#[test]
fn the_program_ignores_and_blocks_what_it_would_plain() {
    let desk = Desk::with_program("jobs");
    let source = r#"
        #include <pthread.h>
        #include <signal.h>
        #include <stdio.h>
        static pthread_mutex_t mutex;
        int main(void) {
            FILE *file = fopen("inherited", "a");
            sigset_t blocked; struct sigaction action;
            sigprocmask(SIG_BLOCK, 0, &blocked);
            for (int signal = 1; signal < 32; signal++) {
                sigaction(signal, 0, &action);
                fprintf(file, "%d%d ", sigismember(&blocked, signal), action.sa_handler == SIG_IGN);
            }
            fprintf(file, "\n");
            return pthread_mutex_lock(&mutex);
        }"#;
    desk.compile("inherits", "", source);
    Ran::from(&mut desk.program(desk.path("jobs"), "deaf ./inherits")).with_status(0);
    for command in ["record", "exec mcs", SWAP] {
        let mut deaf = desk.program(desk.path("jobs"), "deaf");
        Ran::from(deaf.arg(PROGRAM).args(command.split(' ')).args(["--", "./inherits"]))
            .with_status(0);
    }
    let plain = await_line(&desk, "inherited");
    assert!(plain.contains("10 ") && plain.contains("01 "));
    assert_eq!(desk.read("inherited"), format!("{plain}\n").repeat(8));
}

#[test]
fn however_swap_is_ended_its_trials_are_kept_and_nothing_runs_on() {
    let family =
        "sleep 1000 & echo $! > child; (env -i setsid sleep 1000 & echo $! > daemon); wait";
    for signal in [SIGQUIT, SIGSEGV, SIGRTMIN(), SIGKILL] {
        let desk = Desk::with_program("jobs");
        let script = format!("./jobs; echo >> runs; [ $(wc -l < runs) -lt 4 ] || {{ {family}; }}");
        // A script's `&` leaves SIGQUIT ignored.
        let mut swap = Started::as_job(
            &desk,
            &format!("{SWAP} --timeout 2min --out r"),
            &format!("echo $PPID > lockbench; {script}"),
        );
        let left = ["child", "daemon"].map(|name| await_line(&desk, name));
        super::send(&desk, await_line(&desk, "lockbench").parse().unwrap(), signal, "");
        swap.ends_with(if signal == SIGKILL { 128 + SIGKILL } else { 130 });
        eventually("they end", || left.iter().all(|id| state_of(id).is_none()));
        if signal == SIGKILL {
            desk.expect(0, "report r");
        }
        assert_eq!(desk.trials("r").len(), 1);
    }
}

#[test]
fn what_a_descendant_sends_does_not_come_back_and_is_warned_of_once() {
    for command in ["record --out r", "exec mcs"] {
        let desk = Desk::with_program("jobs");
        let (own, last) = (SIGRTMIN(), SIGRTMIN() + 1);
        let sender =
            format!("kill -{own} $PPID; kill -{own} $PPID; echo > sent; {AWAIT_GO}; echo > gone");
        let script = format!("(until [ -e got ]; do sleep 0.01; done; {sender}) & exec ./jobs log");
        let mut lockbench = Started::new(&desk, desk.with_script(command, &script));
        await_line(&desk, "sent");
        // The lower number is taken first.
        lockbench.send(last, "");
        assert_eq!(await_line(&desk, "got"), format!("{last} 0"));
        desk.write("go", "");
        await_line(&desk, "gone");
        lockbench.send(last, "99");
        assert_eq!(lockbench.ends_with(0).err.matches("its parent, which is").count(), 1);
    }
}

#[test]
fn a_signal_to_the_group_from_a_child_that_is_gone_at_once_arrives_once() {
    let desk = Desk::new();
    let source = r#"
        #include <signal.h>
        #include <sys/wait.h>
        #include <unistd.h>
        static volatile int got;
        static void count(int signal) { got++; }
        int main(void) {
            signal(SIGRTMIN, count);
            for (int i = 0; i < 50; i++) {
                if (!fork()) _exit(kill(0, SIGRTMIN));
                wait(0), usleep(2000);
            }
            return got != 50;
        }"#;
    desk.compile("group", "", source);
    for command in ["record --out r", "exec mcs"] {
        let mut lockbench = desk.command(&format!("{command} -- ./group"));
        let ran = Ran::from(lockbench.process_group(0)).with_status(0);
        assert!(!ran.err.contains("its parent"), "{ran:?}");
    }
}
