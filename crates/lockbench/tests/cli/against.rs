//! Another build's locks as rivals.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::support::{BRIEF, Desk, of_lock};

const PROGRAM: &str = env!("CARGO_BIN_EXE_lockbench");

fn write_script(desk: &Desk, name: &str, body: &str) {
    desk.write(name, format!("#!/bin/sh\n{body}\n"));
    std::fs::set_permissions(desk.path(name), PermissionsExt::from_mode(0o755)).unwrap();
}

#[test]
fn the_gate_fails_on_a_slower_or_broken_lock_and_not_on_a_mended_one() {
    let desk = Desk::new();
    write_script(&desk, "old", &format!("OLD=1 exec '{PROGRAM}' \"$@\""));
    let (in_ours, in_old) =
        (r#"ON_ACQUIRE=if (!getenv("OLD"))"#, r#"ON_ACQUIRE=if (getenv("OLD"))"#);
    for (name, fault, status, verdict) in [
        ("slowed", format!("{in_ours} usleep(20000)"), 1, "slower"),
        ("sped", format!("{in_old} usleep(20000)"), 0, "faster"),
        ("broken", format!("{in_ours} abort()"), 1, "slower"),
        ("mended", format!("{in_old} abort()"), 0, "inconclusive"),
    ] {
        desk.build_plugin(name, &[&fault]);
        let sweep =
            format!("--plugins mine={name}.so --locks mine --threads 1 --repeats 12 {BRIEF}");
        let ran = desk.expect(
            status,
            &format!("run --out {name} --against old --fail-on-regression {sweep}"),
        );
        assert_eq!(ran.err.contains("the gate decided nothing"), name == "mended");
        ran.prints(verdict);
        let point = desk.expect(0, &format!("compare {name} --json")).json()["points"][0].take();
        assert_eq!((&point["lock"], &point["verdict"]), (&"mine".into(), &verdict.into()));
    }
}

#[test]
fn each_lock_that_both_builds_have_runs_in_both() {
    let desk = Desk::new();
    let example = Path::new(PROGRAM).with_file_name("examples/native_locks");
    let run = format!(
        "run --out r --against {PROGRAM} --locks mcs,yielding --threads 1 --repeats 1 {BRIEF}"
    );
    crate::support::Ran::from(&mut desk.program(example, &run))
        .with_status(0)
        .says("--against lacks yielding");
    let (archive, trials) = (desk.archive("r"), desk.trials("r"));
    assert!(
        trials.len() == 3
            && ["mcs", "mcs@old", "yielding"]
                .iter()
                .all(|it| of_lock(&trials, it)["status"] == "ok")
    );
    assert_ne!(archive["against"]["build"]["fingerprint"], archive["host"]["build"]["fingerprint"]);
    desk.expect(0, "report r")
        .prints("Only in the new build: yielding")
        .prints("NOTHING WAS DECIDED");
}

#[test]
fn a_run_against_another_build_resumes_only_against_that_build() {
    let desk = Desk::new();
    let run = format!(
        "run --out r --against {PROGRAM} --locks mcs --threads 1 --repeats 30 --counters none {BRIEF}"
    );
    desk.after_shell("ulimit -f 80", &run).with_status(1).says("cannot save a trial");
    desk.expect(2, "run --resume r").says("name that program again");
    let example = Path::new(PROGRAM).with_file_name("examples/native_locks");
    desk.expect(2, &format!("run --resume r --against {}", example.display()))
        .says("different build");
    desk.expect(0, &format!("run --resume r --against {PROGRAM}"));
    assert_eq!(desk.trials("r").len(), 60);
}

#[test]
fn a_program_that_cannot_take_part_is_refused_before_anything_runs() {
    let desk = Desk::new();
    // The first release reads its request to the end, and gives up on one that it does not know.
    write_script(&desk, "first", "cat >/dev/null; echo 'unknown variant' >&2; exit 1");
    write_script(&desk, "future", r#"echo 'lockbench-reply {"Description":{"protocol":99}}'"#);
    desk.write("text", "not a program");
    for (program, why) in [
        ("first", "too old"),
        ("future", "too new"),
        ("text", "cannot be run"),
        ("absent", "cannot be found"),
    ] {
        assert!(
            !desk.expect(2, &format!("run --against {program}")).says(why).err.contains("variant")
        );
    }
    desk.expect(2, "run --fail-on-regression").says("--against");
    desk.expect(2, &format!("run --against {PROGRAM} --threshold 100%")).says("under 100%");
    assert!(!desk.path("results").exists());
}

#[test]
fn only_a_build_that_draws_mixes_is_sent_one() {
    let desk = Desk::new();
    write_script(
        &desk,
        "old",
        &format!(r#"'{PROGRAM}' "$@" | sed -u 's/"draws_mixes"/"unknown"/'"#),
    );
    desk.write("mixed.toml", "locks = 'mcs'\nthreads = 1\nthink = 'mix(0ns 90%, 1us 10%)'");
    desk.expect(2, "run mixed.toml --against old").says("too old to draw lengths from a mix");
    desk.expect(0, &format!("run mixed.toml --out r --against {PROGRAM} --repeats 1 {BRIEF}"));
    assert_eq!(desk.trials("r")[0]["think_distribution"], "mix(0ns 90%, 1us 10%)");
}

#[test]
fn a_program_that_prints_without_end_is_given_up() {
    let desk = Desk::new();
    for flood in ["yes 'some text'", "cat /dev/zero"] {
        write_script(&desk, "floods", flood);
        desk.expect(2, "run --against floods").says("printed without end");
    }
    let signs_of_life = r#"yes 'lockbench-reply "StillGoing"'"#;
    write_script(&desk, "floods", signs_of_life);
    desk.expect(2, "run --against floods").says("cannot take part");

    for (folder, flood) in ["cat /dev/zero", "yes >&2", signs_of_life].into_iter().enumerate() {
        let script = format!("mkdir described{folder} && exec '{PROGRAM}' \"$@\"; {flood}");
        write_script(&desk, "floods", &script);
        let run =
            format!("run --out {folder} --against floods --locks mcs --threads 1 --repeats 1");
        let ran = desk.expect(1, &format!("{run} {BRIEF}")).says("printed without end");
        assert!(ran.err.len() < 1 << 20);
        assert_eq!(of_lock(&desk.trials(&folder.to_string()), "mcs")["status"], "ok");
    }
}
